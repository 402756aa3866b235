"""A store's arrays, less the pixels that the user finds too uncertain."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from ader_stream.errors import InputError, Note, unknown
from ader_stream.files.gate import Gate
from ader_stream.physics import Array
from ader_stream.physics.units import LENGTH, split_quantity
from ader_stream.store import folder
from ader_stream.store.reader import DistanceMap

ALIASES = {"spread": "distance_std", "single_spread": "single_distance_std", "thermal": "brightness_temperature"}
FILTERED = (
    ("distance", "distance_std", "temperature", "temperature_std", "emissivity"),
    ("single_distance", "single_distance_std"),
    ("live_distance", "live_distance_std"),
)
MaxStd = float | str | None


@dataclass(frozen=True)
class StdLimit:
    """In m, or as a percentage of the distance."""

    size: float
    unit: str

    @classmethod
    def of(cls, given: float | str) -> "StdLimit":
        size, unit = split_quantity(given, "--max-std", "15% or 10m") if isinstance(given, str) else (given, "m")
        if metres := LENGTH.worth(unit):
            size, unit = size * metres, "m"
        if not size > 0 or unit not in ("", "m", "%"):
            raise InputError(f"--max-std {given} is no limit. Give a share of the distance, as in 15%, or metres.")
        return cls(size, unit or "m")

    def passes(self, distance: Array, std: Array) -> Array:
        """A pixel with no standard deviation is over any limit."""
        return std <= (self.size / 100 * distance if self.unit == "%" else self.size)

    def __str__(self) -> str:
        return f"{self.size:g}%" if self.unit == "%" else f"{self.size:g} m"


def read_trusted(shown: DistanceMap, max_std: MaxStd, *further: str) -> dict[str, Array]:
    """The arrays with one value for each pixel, and the `further` ones, of one length even while a run writes."""
    if not shown.frames:
        raise InputError(f"{shown.store.path} has no frames yet. Wait for its run, or finish it with --resume.")
    with shown.reading():
        arrays = {name: shown.read(name) for name in (*shown.store.layers, *further)}
    hide_uncertain(arrays, max_std)
    return arrays


def hide_uncertain(arrays: dict[str, Array], max_std: MaxStd) -> None:
    """Set to NaN, in place, each distance whose standard deviation is over `max_std`, and what goes with it."""
    limit = None if max_std is None else StdLimit.of(max_std)
    for distance, std, *others in FILTERED:
        if limit is not None and distance in arrays and std in arrays:
            uncertain = ~limit.passes(arrays[distance], arrays[std])
            for name in {distance, std, *others} & set(arrays):
                arrays[name][uncertain] = np.nan


def common_map(names: Iterable[str], note: Note) -> str:
    """ "final" or "live" if the maps of several stores all are, and otherwise "mixed"."""
    counts = Counter(names)
    if len(counts) == 1:
        return next(iter(counts))
    note(
        f"Warning: only {counts['final']} of the {counts.total()} stores have a final map, and the others give their "
        "live one. Run `ader finish` on those, or add --live."
    )
    return "mixed"


def gate_for(store: str | PathLike[str], overwrite: bool, *inputs: Path) -> Gate:
    """The gate for a file made from a store. It spares the store, and all that the store was made from."""
    path = Path(store).expanduser()
    stored = folder.read_attributes(path)
    tables = [stored["atmosphere"].get(part) for part in ("attenuation", "sky")] + (stored["blackbodies"] or [])
    made_from = [stored["source"]["location"], *stored.get("inputs", ()), *(each["path"] for each in tables if each)]
    return Gate([*folder.own_parts(path), *map(Path, made_from), *inputs], overwrite)


def warn_if_unfiltered(layers: Sequence[str], max_std: MaxStd, note: Note) -> None:
    if max_std is not None and not set(layers) & {name for group in FILTERED for name in group}:
        note(f"Warning: --max-std has no effect on {layers[0]}, since it leaves out distances.")


def layer_name(layer: str, arrays: Collection[str]) -> str:
    """The array that a user means."""
    name = ALIASES.get(layer, layer)
    if name not in arrays:
        known = [*arrays, *(alias for alias, target in ALIASES.items() if target in arrays)]
        raise InputError(unknown("layer", layer, known))
    return name
