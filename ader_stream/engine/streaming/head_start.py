"""What a run can get ready while it waits for the warm-up's frames. None of it changes a result."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from ader_stream.contracts.stages import Scan
from ader_stream.toolkit.kernel_cache import kernel_loaders


def head_start(scan: Scan) -> list[Callable[[], None]]:
    """Short steps, the most useful first."""
    return [partial(_model_the_air, scan), *kernel_loaders()]


def _model_the_air(scan: Scan) -> None:
    """An atmosphere may take half a second over new weather. What it refuses, it refuses again when a stage asks."""
    if scan.weather.temperature is not None:
        with suppress(Exception):
            scan.transmittance(np.zeros(1))
