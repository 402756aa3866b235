"""Pairs stores with files named <stem>_depth.png in mirrored folders, as the IH-Depth benchmark has them."""

from pathlib import Path

import numpy as np

from ader_stream.errors import InputError, Note
from ader_stream.files.containers import CUBE_SUFFIXES
from ader_stream.files.envi import DATA_SUFFIXES
from ader_stream.physics import Array
from ader_stream.store import folder
from ader_stream.store.reader import Store


def is_folder_of_stores(path: Path) -> bool:
    return path.is_dir() and not folder.is_store(path) and bool(folder.stores_in(path))


def depth_names(top: Path, ending: str) -> dict[Path, Path]:
    """Each store under `top`, with the relative path of its file."""
    names: dict[Path, Path] = {}
    for store in folder.stores_in(top):
        if not folder.is_store(store) or Store(store).status != "complete":
            raise InputError(f"{store} is not complete. Let its run finish, repeat `ader batch`, or move it away.")
        stem = store.relative_to(top).with_name(store.name.removesuffix(".zarr"))
        stem = stem.with_suffix("") if stem.suffix.lower() in (*CUBE_SUFFIXES, *DATA_SUFFIXES) else stem
        if (name := stem.with_name(f"{stem.name}_depth{ending}")) in names.values():
            raise InputError(f"Two stores under {top} would both be {name}. Rename {store}.")
        names[store] = name
    return names


def pair_with_truths(top: Path, truths: Path, note: Note) -> dict[Path, Path]:
    """Each store's truth: at the mirrored place, or else the only file of that name."""
    if not truths.is_dir():
        raise InputError(
            f"{top} is a folder of stores, and {truths} is no folder. Give one with <stem>_depth.png files."
        )
    found, pairs = sorted(truths.rglob("*_depth.png")), {}
    for store, name in depth_names(top, ".png").items():
        fitting = [path for path in found if path == truths / name] or [
            path for path in found if path.name == name.name
        ]
        if len(fitting) == 1:
            pairs[store] = fitting[0]
        else:
            note(f"Warning: {store} is left out, since there is no {truths / name}.")
    if not pairs or len(set(pairs.values())) < len(pairs):
        raise InputError(
            f"The stores under {top} do not pair with <stem>_depth.png files under {truths}. Mirror the folders."
        )
    for path in (path for path in found if path not in pairs.values()):
        note(f"Warning: {path} has no store.")
    return pairs


def fill_gaps(distance: Array) -> int:
    """Give each pixel without an estimate, sky too, that of the nearest pixel with one. Returns how many there were."""
    from scipy.ndimage import distance_transform_edt

    gaps = ~np.isfinite(distance)
    if gaps.all():
        raise InputError("No pixel has an estimate to fill the others with. Raise --max-std, or check the run.")
    distance[:] = distance[tuple(distance_transform_edt(gaps, return_distances=False, return_indices=True))]
    return int(gaps.sum())
