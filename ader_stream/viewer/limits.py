"""The limits of a colour scale that suits the scene."""

import math
from typing import Any

import numpy as np

from ader_stream.contracts.stages import ESTIMATE_FLAGS
from ader_stream.physics import Array
from ader_stream.store.reader import DistanceMap, Store
from ader_stream.store.trust import CONFIDENT
from ader_stream.viewer.measures import Filtered

MOST_FRAMES = 512  # are read, evenly spaced
PERCENTILES = (1, 99)  # so that a few wild values do not stretch the scale
THERMAL_PERCENTILES = (15, 99.5)  # since the cold sky would take most of the greys
LEAST_TRUSTED = 0.1  # of the distances: fewer do not stand for the scene
WIDE = 10  # far over near: on a linear scale, the foreground of a deeper scene would have one colour


def suitable_limits(store: Store, layer: str) -> dict[str, Any]:
    """Round limits, and whether the scale is logarithmic. They hold both maps, so that the two can be compared."""
    maps = {shown.name_for(layer): Filtered(shown, layer) for shown in (DistanceMap(store, True), DistanceMap(store))}
    percentiles = THERMAL_PERCENTILES if layer == "brightness_temperature" else PERCENTILES
    ends = [np.percentile(values, percentiles) for values in map(_sample, maps.values()) if values.size]
    if not ends:
        return {"low": 0, "high": 1, "log": False}
    low, high = _rounded_outwards(float(np.min(ends)), float(np.max(ends)))
    return {"low": low, "high": high, "log": maps["live"].is_distance and 0 < WIDE * low < high}


def _sample(layer: Filtered) -> Array:
    """Finite values from all along the scan. Of distances, the trusted ones, unless they are too few."""
    frames = 0, layer.shown.frames, 1 + layer.shown.frames // MOST_FRAMES
    values = layer.read(*frames)
    values = values[np.isfinite(values)]
    if not layer.is_distance:
        return values
    trusted = Filtered(layer.shown, layer.layer, CONFIDENT, ESTIMATE_FLAGS.value).read(*frames)
    trusted = trusted[np.isfinite(trusted)]
    return trusted if trusted.size >= LEAST_TRUSTED * values.size else values


def _rounded_outwards(low: float, high: float) -> tuple[float, float]:
    """To steps of at most a fifth of the span, and of the limit itself, so that none is rounded to zero."""
    span = high - low or abs(high) or 1.0
    low_step, high_step = (10 ** math.floor(math.log10(min(span, abs(end) or span) / 5)) for end in (low, high))
    low, high = math.floor(low / low_step) * low_step, math.ceil(high / high_step) * high_step
    return float(f"{low:.12g}"), float(f"{max(high, low + high_step):.12g}")
