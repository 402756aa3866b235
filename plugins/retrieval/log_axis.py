"""Distances for a long reach."""

from dataclasses import dataclass

import numpy as np

from ader_stream.toolkit import Array, DistanceAxis


@dataclass(frozen=True)
class LogAxis(DistanceAxis):
    """Distances mapped onto 0..1 by a logarithm, so that a long reach takes no resolution from near surfaces."""

    knee: float = 30.0  # m: below this the axis is linear, since no line has begun to saturate

    def distances(self, position: Array) -> Array:
        return self.knee * np.expm1(position * np.log1p(self.limit / self.knee))

    def positions(self, distance: Array) -> Array:
        return np.log1p(distance / self.knee) / np.log1p(self.limit / self.knee)
