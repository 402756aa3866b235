"""Reads true distances: a LiDAR picture, a NumPy file, or what the simulator wrote."""

from pathlib import Path

import numpy as np
from PIL import Image

from ader_stream.errors import InputError
from ader_stream.files.text import require_file
from ader_stream.files.variables import read_variables, readable
from ader_stream.physics import Array
from ader_stream.reports.exporting import PNG_STEPS


def truth_file(path: Path) -> Path:
    """A simulated scene's folder stands for its truth."""
    return path / "truth.npz" if path.is_dir() else path


def read_truth(path: Path, shape: tuple[int, ...]) -> tuple[Array, dict[str, Array]]:
    """Distances in m, (frame, pixel), NaN where unknown; and a mask for each group, if the file names groups."""
    path = truth_file(path)
    require_file(path, "truth")
    groups = {}
    if path.suffix.lower() == ".png":
        with readable(path), Image.open(path) as picture:
            _check_shape(picture.size, shape, path, "A PNG has a row for each pixel and a column for each frame")
            if not picture.mode.startswith("I"):
                raise InputError(f"{path} is a picture of mode {picture.mode}. Give 16-bit grey, 128 × metres.")
            distance = np.asarray(picture).T / PNG_STEPS
    elif path.suffix.lower() in (".npy", ".npz"):
        arrays = read_variables(path)
        names = ["distance"] if "distance" in arrays else [name for name, array in arrays.items() if array.ndim == 2]
        if len(names) != 1:
            raise InputError(f"{path} holds {list(arrays)}. Save one array (frame, pixel) in m, or name it 'distance'.")
        _check_shape(arrays[names[0]].shape, shape, path, "An array is (frame, pixel)")
        distance = np.array(arrays[names[0]], float)
        if "group" in arrays and arrays["group"].shape == shape:
            with readable(path), np.load(path, allow_pickle=False) as archive:
                groups = {str(name): arrays["group"] == index for index, name in enumerate(archive.get("groups", ()))}
    else:
        raise InputError(f"{path} is not a truth that can be read. Give a 16-bit .png, a .npy or a .npz file.")
    distance[~(np.isfinite(distance) & (distance > 0))] = np.nan
    if np.isnan(distance).all():
        raise InputError(f"{path} holds no distance above zero. Check that it is the right file.")
    return distance, groups


def _check_shape(found: tuple[int, ...], shape: tuple[int, ...], path: Path, convention: str) -> None:
    if tuple(found) != shape:
        raise InputError(
            f"The truth {path} has the shape {tuple(found)} and the store {shape}, as (frames, pixels). "
            f"{convention}; give the truth of this scan."
        )
