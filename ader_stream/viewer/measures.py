"""A layer as the page's filters leave it, and what is measured on it: a region, and a line."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ader_stream.physics import Array
from ader_stream.store.reader import DistanceMap

BINS = 40
MOST_FRAMES = 4096  # of a region or a line are read; of a longer one, evenly spaced frames
Place = tuple[int, int]  # frame and pixel


@dataclass(frozen=True)
class Filtered:
    """A layer, less the pixels with a relative standard deviation over `max_std` or with any of `flags`."""

    shown: DistanceMap
    layer: str
    max_std: float | None = None
    flags: int = 0

    @property
    def distance(self) -> str:
        """The array by whose standard deviation this layer is judged."""
        return "single_distance" if self.layer.startswith("single_") else "distance"

    @property
    def is_distance(self) -> bool:
        return self.layer == self.distance

    def read(self, start: int, stop: int, step: int, layer: str | None = None) -> Array:
        values = self.shown.read(layer or self.layer, start, stop, step).astype(np.float32)
        if self.max_std is not None:
            distance, std = (self.shown.read(self.distance + end, start, stop, step) for end in ("", "_std"))
            values[~(std <= self.max_std * distance)] = np.nan
        if self.flags:
            values[self.shown.read("quality", start, stop, step) & self.flags > 0] = np.nan
        return values


def measure_region(layer: Filtered, one: Place, other: Place) -> dict[str, Any]:
    """Between two corners, both included."""
    (first, last), (top, bottom) = np.sort([one, other], axis=0).T.tolist()
    step = 1 + (last - first) // MOST_FRAMES
    values = layer.read(first, last + 1, step)[:, top : bottom + 1]
    found = values[np.isfinite(values)].astype(float)
    figures = {"pixels": values.size, "count": found.size, "step": step}
    if not found.size:
        return figures
    lowest, low, median, high, highest = np.percentile(found, [0.5, 25, 50, 75, 99.5])
    counts, edges = np.histogram(found, BINS, (lowest, highest))
    statistics = {"median": median, "std": found.std(), "quartiles": [low, high]}
    return figures | statistics | {"counts": counts.tolist(), "edges": edges.tolist()}


def measure_line(layer: Filtered, one: Place, other: Place) -> dict[str, Any]:
    """The values from one end to the other, and for a distance its standard deviations."""
    first, last = sorted([one[0], other[0]])
    step, length = 1 + (last - first) // MOST_FRAMES, int(np.abs(np.subtract(one, other)).max())
    frame, pixel = np.rint(np.linspace(one, other, min(length + 1, MOST_FRAMES))).astype(int).T
    rows = (frame - first) // step
    curves = {"frame": first + rows * step, "pixel": pixel, "values": layer.read(first, last + 1, step)[rows, pixel]}
    if layer.is_distance:
        curves["spreads"] = layer.read(first, last + 1, step, f"{layer.layer}_std")[rows, pixel]
    return {name: listed(curve) for name, curve in curves.items()}


def listed(values: Array) -> list[float | None]:
    """JSON has no NaN."""
    return [float(value) if np.isfinite(value) else None for value in values]
