"""Finds the ground among ranged patches. Level ground is a straight line in inverse distance along the slit."""

from functools import cache

import numpy as np

from ader_stream.toolkit import Array, Ground

HORIZONS = np.linspace(-3, 3, 121)  # positions on the slit, from −1 to 1, at which the horizon is looked for
SCATTER = 0.25  # in the log of distance: of rolling ground about a level one, with the errors of ranging
BINS = np.arange(-3, 9, SCATTER / 4)  # of the log of distance × position below the horizon, in m
UNDERGROUND = 0.5  # of a vote, against: for each patch that would lie under the ground
LEAST_SHARE, FEWEST_PATCHES = 0.15, 24  # must lie on it
LEAST_SPAN = 0.35  # in the log of their distances, between the deciles: with less they may be a wall
NEAREST = 3.0  # m: a distance under this says nothing


def find_ground(positions: Array, distances: Array, contrasts: Array) -> Ground:
    """From each patch's position on the slit, its distance in m and its thermal contrast in K, by a Hough transform."""
    unknown = Ground(float(np.mean(contrasts)) if len(contrasts) else 0.0)
    ranged = distances > NEAREST
    positions, distances, contrasts = positions[ranged], distances[ranged], contrasts[ranged]
    if len(distances) < FEWEST_PATCHES:
        return unknown

    # Either end of the slit may be the lower. On the ground, distance × position below the horizon is constant.
    horizons, downwards = np.tile(HORIZONS, 2), np.repeat([1, -1], len(HORIZONS))
    below = downwards[:, None] * (positions - horizons[:, None])
    products = np.log(distances * np.maximum(below, 1e-9))
    votes = _histograms(products) @ _votes()
    best, peak = np.unravel_index(votes.argmax(), votes.shape)

    on_ground = np.abs(products[best] - BINS[peak]) < 1.5 * SCATTER
    if on_ground.sum() < max(FEWEST_PATCHES, LEAST_SHARE * len(distances)):
        return unknown
    if _span(np.log(distances[on_ground])) < LEAST_SPAN or _span(np.log(below[best, on_ground])) < LEAST_SPAN:
        return unknown
    slope = downwards[best] / np.exp(np.median(products[best, on_ground]))
    return Ground(float(contrasts[on_ground].mean()), float(-slope * horizons[best]), float(slope))


def _histograms(products: Array) -> Array:
    """(horizon, bin). What lies outside BINS goes into two more bins, which are dropped."""
    bins = np.clip((products - BINS[0]) / (BINS[1] - BINS[0]) + 1, 0, len(BINS) + 1).astype(int)
    width = len(BINS) + 2
    bins += width * np.arange(len(bins))[:, None]
    return np.bincount(bins.ravel(), minlength=len(bins) * width).reshape(-1, width)[:, 1:-1].astype(float)


@cache
def _votes() -> Array:
    """(bin, bin): what a patch in the first says for ground in the second."""
    gaps = (BINS[:, None] - BINS) / SCATTER
    votes = np.exp(-0.5 * np.minimum(gaps**2, 100)) - UNDERGROUND * (gaps > 2)
    return np.asarray(votes)


def known_fields(ground: Ground) -> list[float]:
    """Those that are not NaN, to be stored. `Ground(*fields)` gives it back."""
    return [round(each, 6) for each in np.array(ground).tolist() if np.isfinite(each)]


def _span(values: Array) -> float:
    return float(np.ptp(np.quantile(values, [0.1, 0.9])))
