"""A store's arrays, less the pixels that the user finds too uncertain."""

from dataclasses import dataclass
from os import PathLike

import numpy as np

from ader_stream.errors import InputError, unknown
from ader_stream.physics import Array
from ader_stream.physics.weather import split_quantity
from ader_stream.store.reader import Store

ALIASES = {"spread": "distance_std", "single_spread": "single_distance_std", "thermal": "brightness_temperature"}
MaxStd = float | str | None


@dataclass(frozen=True)
class SpreadLimit:
    """In m, or as a percentage of the distance."""

    size: float
    unit: str

    @classmethod
    def of(cls, given: float | str) -> "SpreadLimit":
        size, unit = split_quantity(given, "--max-std", "15% or 10m") if isinstance(given, str) else (given, "m")
        if not size > 0 or unit not in ("", "m", "%"):
            raise InputError(f"--max-std {given} is no limit. Give a share of the distance, as in 15%, or metres.")
        return cls(size, unit or "m")

    def passes(self, distance: Array, spread: Array) -> Array:
        """A pixel with no spread is over any limit."""
        return spread <= (self.size / 100 * distance if self.unit == "%" else self.size)

    def __str__(self) -> str:
        return f"{self.size:g}%" if self.unit == "%" else f"{self.size:g} m"


def read_trusted(path: str | PathLike[str], max_std: MaxStd) -> dict[str, Array]:
    """The arrays with one value for each pixel, of one length even while a run writes."""
    limit = None if max_std is None else SpreadLimit.of(max_std)
    store = Store(path)
    if not (frames := store.frames):
        raise InputError(f"{path} has no frames yet. Wait for its run, or finish it with --resume.")
    arrays = {name: store.read(name, 0, frames) for name in store.layers}
    for distance, *others in (("distance", "temperature"), ("single_distance",)):
        if limit is not None and distance in arrays:
            doubtful = ~limit.passes(arrays[distance], arrays[f"{distance}_std"])
            for name in (distance, f"{distance}_std", *others):
                arrays[name][doubtful] = np.nan
    return arrays


def layer_name(layer: str, arrays: dict[str, Array]) -> str:
    """The array that a user means."""
    name = ALIASES.get(layer, layer)
    if name not in arrays:
        known = [*arrays, *(alias for alias, target in ALIASES.items() if target in arrays)]
        raise InputError(unknown("layer", layer, known))
    return name
