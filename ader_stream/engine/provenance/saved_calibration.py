"""A calibration from one scan, saved for the next."""

import json
from pathlib import Path

import numpy as np

from ader_stream.contracts.stages import Calibration, Learned, Scan, Stage
from ader_stream.errors import InputError
from ader_stream.files.disk import write_safely
from ader_stream.files.text import read_text
from ader_stream.store.folder import MAX_METADATA_BYTES
from ader_stream.store.reader import Store


def save_calibration(path: Path, learned: Learned) -> None:
    write_safely(path, json.dumps(learned).encode())


def load_calibration(path: Path) -> Learned:
    """From a saved file or from a store."""
    try:
        saved = (
            Store(path).calibration if path.is_dir() else json.loads(read_text(path, "calibration", MAX_METADATA_BYTES))
        )
        sound = saved["format"] == 1 and len(saved["names"]) == len(saved["stages"])
        sound = sound and all(isinstance(each, dict) for each in (*saved["stages"], *saved.get("options", ())))
        sound = sound and np.array(saved["centres_um"], float).ndim == 1 and saved["pixels"] > 0
    except (ValueError, TypeError, KeyError, RecursionError):
        sound = False
    if not sound:
        raise InputError(f"{path} is not a calibration. Give a store, or a file that --save-calibration wrote.")
    return dict(saved)


def holds_calibration(path: Path, store: Path) -> bool:
    """Whether a file is the one that the store's own run saved."""
    try:
        return path.is_file() and load_calibration(path) == Store(store).calibration
    except InputError:
        return False


def check_options(saved: Learned, stages: list[Stage], path: Path) -> None:
    """Refuse an option that steers what is learned, since the saved parameters would overrule it."""
    calibrations = [stage for stage in stages if isinstance(stage, Calibration)]
    for stage, parameters, earlier in zip(calibrations, saved["stages"], saved.get("options", ()), strict=False):
        given = stage.options.model_dump(mode="json", exclude_unset=True) if parameters else {}
        for key, value in given.items():
            if key not in stage.options_after_learning and earlier.get(key, value) != value:
                raise InputError(
                    f"--set calibration.{key} has no effect with --load-calibration: {path} was learned with "
                    f"{key}={earlier[key]}. Leave out one of the two."
                )


def check_calibration(saved: Learned, scan: Scan, stages: list[Stage], path: Path) -> None:
    """Refuse a calibration from another sensor, subset or stage."""
    names = [stage.name for stage in stages if isinstance(stage, Calibration)]
    centres = np.array(saved["centres_um"], float)
    if saved["names"] != names:
        raise InputError(
            f"{path} was learned by {saved['names']}, and this run has {names}. Use the same --calibration."
        )
    if (
        saved["pixels"] != scan.pixels
        or len(centres) != len(scan.bands)
        or not np.allclose(centres, scan.bands.centres)
    ):
        raise InputError(
            f"{path} is for {saved['pixels']} pixels and {len(centres)} bands, and this scan has {scan.pixels} and "
            f"{len(scan.bands)}, or other wavelengths. Use the same --sensor and --bands."
        )
