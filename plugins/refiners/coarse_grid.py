"""Ranges only some of the pooled spectra. Within one surface, a pixel's window shares most of its neighbour's."""

from dataclasses import dataclass

import numpy as np

from ader_stream.toolkit import Array, Results

from .guide import ALIKE, DISTANCE_KNEE
from .neighbours import Guide

WIDEST_STEP = 4  # pixels along the slit between two grid points
STEPS_IN_REACH = 2  # at least, so that the windows of two grid points share three quarters of their pixels


def grid_step(reach: int) -> int:
    """For a window that reaches so many pixels to either side."""
    return int(np.clip(reach // STEPS_IN_REACH, 1, WIDEST_STEP))


@dataclass(frozen=True, eq=False)
class Between:
    """The pixels that give the grid points on both sides their full weight, by their flat places in some frames."""

    places: Array
    before: Array
    after: Array
    shares: Array
    """Of the way from the grid point before to the one after."""

    @classmethod
    def among(cls, guide: Guide, plain: Array, step: int) -> "Between":
        """Only those pixels (frame, pixel) take part that are `plain`: usable, and no mixture of two surfaces."""
        pixels = plain.shape[1]
        own = np.arange(pixels)
        before, after = own // step * step, np.minimum(own // step * step + step, pixels - 1)
        # The window at either end of the slit lies to one side, so a slope biases its mean.
        between = plain & (before < own) & (before > 0) & (after < pixels - 1)
        for point in (before, after):
            with np.errstate(invalid="ignore"):
                chi2 = np.sum((guide.features.take(point, axis=2) - guide.features) ** 2 * guide.strictness, axis=0)
            between &= plain.take(point, axis=1) & (chi2 < ALIKE)
        frame, pixel = np.nonzero(between)
        shares = ((own - before) / np.maximum(after - before, 1)).astype(np.float32)
        first = frame * pixels
        return cls(first + pixel, first + before[pixel], first + after[pixel], shares[pixel])

    def fill(self, pooled: Results) -> None:
        """Interpolate flat arrays in place. Where the two grid points disagree, that adds to the variance."""
        distance, std, quality, counts = (pooled[name] for name in ("distance", "distance_std", "quality", "pooled"))
        knee = np.float32(DISTANCE_KNEE)
        # Level ground is a straight line in inverse distance.
        distance[self.places] = 1 / self._mean(1 / (distance + knee)) - knee
        gaps = distance[self.after] - distance[self.before]
        std[self.places] = np.sqrt(self._mean(std**2) + self.shares * (1 - self.shares) * gaps**2)
        quality[self.places] = quality[np.where(self.shares <= 0.5, self.before, self.after)]
        counts[self.places] = self._mean(counts)

    def _mean(self, values: Array) -> Array:
        return np.asarray((1 - self.shares) * values[self.before] + self.shares * values[self.after])
