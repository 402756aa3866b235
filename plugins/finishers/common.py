"""What all parts of the finisher share."""

from pathlib import Path

import numpy as np

from ader_stream.toolkit import Array, read_priors

from ..retrieval.log_axis import LogAxis

PRIORS = read_priors(Path(__file__).with_name("priors.toml"))
KNEE = LogAxis.knee
TAILS = 3.0  # degrees of freedom of Student's distribution: now and then a material misleads the ranger badly


def to_depth(distances: Array) -> Array:
    """log(d + knee), in which a spectrum's error is about as large near as far. The finisher calls it depth."""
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


def correlation(places: Array, length: float) -> Array:
    """Gaussian, (place, place)."""
    scaled = (places / length).astype(np.float32)
    return np.exp(np.float32(-0.5) * np.minimum(np.subtract.outer(scaled, scaled) ** 2, 60))


def student(residuals: Array, variances: Array) -> Array:
    """The density, up to a constant factor."""
    return np.asarray(1 / (1 + residuals**2 / (TAILS * variances)) ** ((TAILS + 1) / 2) / np.sqrt(variances))
