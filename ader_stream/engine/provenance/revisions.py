"""The latest revisions of a run's calibrations, kept in its store for a resume."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.contracts.stages import EPOCH, Revision
from ader_stream.errors import InputError
from ader_stream.files.disk import replacing

Revisions = dict[int, Revision]  # by the place of each calibration that revises


def save_revisions(store: Path, epochs: dict[int, Revisions]) -> None:
    arrays: dict[str, Any] = {"epochs": np.array(list(epochs), int)}
    for number, stages in epochs.items():
        for stage, revision in stages.items():
            arrays |= {f"{number} {stage} {name}": array for name, array in revision.items()}
    with replacing(_path(store), make_folder=False) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)


def read_revisions(store: Path) -> dict[int, Revisions]:
    """Those that were saved, by epoch. There are none if the file is lost or damaged."""
    try:
        with np.load(_path(store), allow_pickle=False) as saved:
            epochs: dict[int, Revisions] = {int(number): {} for number in saved["epochs"]}
            for key in set(saved) - {"epochs"}:
                number, stage, name = key.split(" ", 2)
                epochs[int(number)].setdefault(int(stage), {})[name] = saved[key]
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return {}
    return epochs


def revisions_to_resume(store: Path, frame: int) -> dict[int, Revisions]:
    """Those that a run needs to go on from `frame`."""
    epoch = frame // EPOCH
    epochs = read_revisions(store) if epoch else {}
    if any(number > 0 and number not in epochs for number in (epoch - 1, epoch)):
        raise InputError(f"Cannot resume {store}: {_path(store)} is lost or damaged. Use --overwrite.")
    return epochs


def _path(store: Path) -> Path:
    return store / "calibration" / "revisions.npz"
