"""A calibration from one scan, saved for the next."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.contracts.stages import Calibration, Learned, Scan, Stage
from ader_stream.errors import InputError, Note, quoted
from ader_stream.files.disk import write_safely
from ader_stream.files.text import read_text
from ader_stream.store.folder import MAX_METADATA_BYTES
from ader_stream.store.reader import Store

_REMEDY = "Mend that, or save it again with --save-calibration."


def save_calibration(path: Path, learned: Learned) -> None:
    write_safely(path, json.dumps(learned).encode())


def load_calibration(path: Path) -> Learned:
    """From a saved file or from a store."""
    try:
        saved = Store(path).calibration if path.is_dir() else _read_json(path)
        sound = saved["format"] == 1 and len(saved["names"]) == len(saved["stages"])
        sound = sound and all(isinstance(each, dict) for each in (*saved["stages"], *saved.get("options", ())))
        sound = sound and np.array(saved["centres_um"], float).ndim == 1 and saved["pixels"] > 0
    except (ValueError, TypeError, KeyError, RecursionError):
        sound = False
    if not sound:
        raise InputError(f"{path} is not a calibration. Give a store, or a file that --save-calibration wrote.")
    for parameters in saved["stages"]:
        if damaged := [key for key in parameters if _is_damaged(parameters, key)]:
            raise InputError(f"In the calibration {path}, {quoted(damaged[0])} is not a finite number. {_REMEDY}")
    return dict(saved)


def _read_json(path: Path) -> Any:
    text = read_text(path, "calibration", MAX_METADATA_BYTES)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if '"format"' not in text:
            raise
        raise InputError(f"{path} is not a calibration as it was saved: {error}. {_REMEDY}") from None


def _is_damaged(parameters: Learned, key: str) -> bool:
    """No NaN is ever saved. A stage may save words or null, but not for a value that has a standard deviation."""
    try:
        json.dumps(parameters[key], allow_nan=False)
        if parameters.get(f"{key}_std") is not None:
            return np.array(parameters[key]).dtype.kind not in "if"
    except (ValueError, RecursionError):
        return True
    return False


def check_place(path: Path, store: Path, note: Note) -> None:
    """Refuse to save a calibration where the store keeps its own parts. No array has a dot in its name."""
    if not path.resolve().is_relative_to(store.resolve()):
        return
    if path.resolve().parent != store.resolve() or not path.suffix or path.name.lower() == "zarr.json":
        raise InputError(f"--save-calibration {path} lies among the store's own files. Save it outside.")
    note(f"Warning: --save-calibration {path} lies in the store, which holds it anyway. Zarr readers will warn of it.")


def holds_calibration(path: Path, store: Path) -> bool:
    """Whether a file is the one that the store's own run saved."""
    try:
        return path.is_file() and load_calibration(path) == Store(store).calibration
    except InputError:
        return False


def unless_overruled(saved: Learned, stages: list[Stage], note: Note) -> Learned | None:
    """None if an option steers what is learned, and the saved parameters were learned without it."""
    calibrations = [stage for stage in stages if isinstance(stage, Calibration)]
    for stage, parameters, earlier in zip(calibrations, saved["stages"], saved.get("options", ()), strict=False):
        given = stage.options.model_dump(mode="json", exclude_unset=True) if parameters else {}
        for key, value in given.items():
            if key not in stage.options_after_learning and earlier.get(key, value) != value:
                note(
                    f"Warning: --load-calibration has no effect, since --set calibration.{key} differs from what it "
                    "was learned with. The calibration is fitted anew."
                )
                return None
    return saved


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
