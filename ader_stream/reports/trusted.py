"""A store's arrays, less the pixels that the user finds too uncertain."""

from os import PathLike

import numpy as np

from ader_stream.contracts.stages import STANDARD_OUTPUTS
from ader_stream.errors import InputError
from ader_stream.physics import Array
from ader_stream.store.reader import Store


def read_trusted(path: str | PathLike[str], max_std: float | None) -> dict[str, Array]:
    """The standard arrays, of one length even while a run writes. A pixel with no spread is over any `max_std`."""
    if max_std is not None and not max_std > 0:
        raise InputError(f"--max-std {max_std:g} would leave no pixel. Give metres, as in --max-std 10.")
    store = Store(path)
    if not (frames := store.frames):
        raise InputError(f"{path} has no frames yet. Wait for its run, or finish it with --resume.")
    arrays = {output.name: store.read(output.name, 0, frames) for output in STANDARD_OUTPUTS}
    if max_std is not None:
        doubtful = ~(arrays["distance_std"] <= max_std)
        for name in ("distance", "distance_std", "temperature"):
            arrays[name][doubtful] = np.nan
    return arrays
