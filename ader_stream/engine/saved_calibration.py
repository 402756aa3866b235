"""A calibration that one scan taught, saved for the next."""

import json
from pathlib import Path

import numpy as np

from ader_stream.contracts.stages import Learned
from ader_stream.engine.chain import Chain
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
        sound = sound and np.array(saved["centres_um"], float).ndim == 1 and saved["pixels"] > 0
    except (ValueError, TypeError, KeyError, RecursionError):
        sound = False
    if not sound:
        raise InputError(f"{path} is not a calibration. Give a store, or a file that --save-calibration wrote.")
    return dict(saved)


def check_calibration(saved: Learned, chain: Chain, path: Path) -> None:
    """Refuse a calibration from another sensor, subset or stage."""
    scan, names = chain.nominal, [stage.name for stage in chain.calibrations]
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
