"""Interpolation in wavelength and in distance. scipy.interpolate is slow to import, so that waits until it is used."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ader_stream.physics import Array

NEAR_SLOPE = 0.4  # keeps a distance axis linear at its start, where no line has begun to saturate
MOST_CONTROL_POINTS = 24  # of an emissivity spline, as fits the paper's sensor


class CubicCurve:
    """The natural cubic spline through `values` (point, ...), level beyond its ends."""

    def __init__(self, points: Array, values: Array) -> None:
        from scipy.interpolate import CubicSpline

        self.points, self.values = points, values
        self._spline = CubicSpline(points, values, bc_type="natural")

    def __call__(self, at: Array) -> Array:
        return np.asarray(self._spline(np.clip(at, self.points[0], self.points[-1])))


def spline_basis(centres: Array, count: int, at: Array | None = None) -> Array:
    """`count` clamped B-splines over a sensor's bands, (band, count), or their values at other wavelengths.

    They are cubic where `count` allows. Knots follow the bands, so that a subset leaves no spline without data.
    """
    from scipy.interpolate import BSpline

    degree = min(3, count - 1)
    inner = np.quantile(centres, np.linspace(0, 1, count - degree + 1))
    knots = np.r_[[inner[0]] * degree, inner, [inner[-1]] * degree]
    within = np.clip(centres if at is None else at, inner[0], inner[-1])
    return np.asarray(BSpline(knots, np.eye(count), degree)(within))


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
