"""What all parts of the finisher share."""

from pathlib import Path

import numpy as np

from ader_stream.toolkit import Array, read_priors

from ..retrieval.log_axis import LogAxis

PRIORS = read_priors(Path(__file__).with_name("priors.toml"))
KNEE = LogAxis.knee


def to_depth(distances: Array) -> Array:
    """log(d + knee), in which a spectrum's error is about as large near as far. All else here calls it depth."""
    return np.log(distances + KNEE)


def to_distance(depths: Array, nearest: float = 1.0) -> Array:
    return np.maximum(np.exp(depths) - KNEE, nearest)


def depth_per_log(distances: Array) -> Array:
    """The derivative of depth with respect to the log of distance."""
    return np.asarray(distances / (distances + KNEE))


def group_means(groups: Array, values: Array, count: int, weights: Array | None = None) -> Array:
    """NaN for a group that has no member."""
    totals = np.bincount(groups, weights, count)
    sums = np.bincount(groups, values if weights is None else values * weights, count)
    return np.divide(sums, totals, out=np.full(count, np.nan), where=totals > 0)
