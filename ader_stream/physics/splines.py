"""Interpolation in wavelength and in distance.

These stand in for scipy.interpolate, whose import alone would add a tenth of a second to every run.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.linalg import solve_banded

from ader_stream.physics import Array

NEAR_SLOPE = 0.4  # keeps a distance axis linear at its start, where no line has begun to saturate
MOST_CONTROL_POINTS = 24  # of an emissivity spline, as fits the paper's sensor


class CubicCurve:
    """The natural cubic spline through `values` (point, ...), level beyond its ends."""

    def __init__(self, points: Array, values: Array) -> None:
        self.points, self.values = points, values
        steps = np.diff(points)
        slopes = np.diff(values.reshape(len(points), -1), axis=0) / steps[:, None]
        system = np.array([steps[:-1], 2 * (steps[:-1] + steps[1:]), steps[1:]])
        self.bends = np.zeros(values.shape)
        inner = solve_banded((1, 1), system, 6 * np.diff(slopes, axis=0))
        self.bends[1:-1] = inner.reshape(self.bends[1:-1].shape)

    def __call__(self, at: Array) -> Array:
        at = np.clip(at, self.points[0], self.points[-1])
        left = np.clip(np.searchsorted(self.points, at) - 1, 0, len(self.points) - 2)
        shape = at.shape + (1,) * (self.values.ndim - 1)
        step = (self.points[left + 1] - self.points[left]).reshape(shape)
        after = (at - self.points[left]).reshape(shape) / step
        before = 1 - after
        curve = (before**3 - before) * self.bends[left] + (after**3 - after) * self.bends[left + 1]
        return before * self.values[left] + after * self.values[left + 1] + curve * step**2 / 6


def spline_basis(centres: Array, count: int, at: Array | None = None) -> Array:
    """`count` clamped B-splines over a sensor's bands, (band, count), or their values at other wavelengths.

    They are cubic where `count` allows. Knots follow the bands, so that a subset leaves no spline without data.
    """
    degree = min(3, count - 1)
    inner = np.quantile(centres, np.linspace(0, 1, count - degree + 1))
    knots = np.r_[[inner[0]] * degree, inner, [inner[-1]] * degree]
    x = np.clip(centres if at is None else at, inner[0], np.nextafter(inner[-1], 0))[:, None]
    basis = ((knots[:-1] <= x) & (x < knots[1:])).astype(float)
    for order in range(1, degree + 1):
        span = knots[order:] - knots[:-order]
        rise = (x - knots[:-order]) / np.where(span > 0, span, 1)
        basis = rise[:, :-1] * basis[:, :-1] + (1 - rise[:, 1:]) * basis[:, 1:]
    return basis


def spline_count(bands: int) -> int:
    """How many control points an emissivity spline gets: 24 for a full sensor, fewer for a subset."""
    return int(np.clip(round(bands**0.6 * 0.9), 1, MOST_CONTROL_POINTS))


@dataclass(frozen=True)
class DistanceAxis:
    """Distances from 0 to `limit` m, mapped onto 0..1 by a square root, as saturating lines grow."""

    limit: float

    def distances(self, position: Array) -> Array:
        """The distance in m at each position in 0..1."""
        return self.limit * position * (position + NEAR_SLOPE) / (1 + NEAR_SLOPE)

    def positions(self, distance: Array) -> Array:
        """The inverse of `distances`."""
        return np.sqrt(NEAR_SLOPE**2 / 4 + (1 + NEAR_SLOPE) * distance / self.limit) - NEAR_SLOPE / 2

    def even(self, count: int) -> Array:
        """`count` distances at even positions."""
        return self.distances(np.linspace(0, 1, count))

    def nodes(self, count: int) -> Array:
        """`count` distances through which one polynomial follows a smooth cost well (Chebyshev points)."""
        return self.distances((1 - np.cos(np.linspace(0, np.pi, count))) / 2)

    def interpolator(self, nodes: Array, at: Array) -> Array:
        """Weights (node, at) that carry values at the distances `nodes` to the distances `at`."""
        known, wanted = (chebvander(2 * self.positions(part) - 1, len(nodes) - 1) for part in (nodes, at))
        return np.linalg.solve(known.T, wanted.T)
