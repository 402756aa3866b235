"""The backlog as version 0.2 kept it: inside the store, with only the run's bands."""

import zipfile
from pathlib import Path

import numpy as np

from ader_stream.contracts.sources import Frames
from ader_stream.errors import InputError


def path_in(store: Path) -> Path:
    return store / "calibration" / "backlog.npz"


def frames_in(store: Path) -> list[Frames]:
    path = path_in(store)
    try:
        with np.load(path, allow_pickle=False) as saved:
            numbers, values, times = saved["numbers"], saved["values"], saved["times"]
    except FileNotFoundError:
        return []
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged. Delete it: its frames then count as missing.") from error
    return [Frames(int(number), values[row : row + 1], times[row : row + 1]) for row, number in enumerate(numbers)]
