"""Measured response curves, in a form that a band of any centre and width can take."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ader_stream.physics import Array

REACH = 4.0  # widths to either side of a band's centre: what lies beyond is stray light, and no part of the band
STEP = 1 / 32  # widths: fine enough for the sides of a flat top
OFFSETS = np.arange(-REACH, REACH + STEP / 2, STEP)
MOST_BEYOND = 0.05  # of a curve's area may lie past the reach, which leaves room for the noise of a long baseline
HIGHEST_END = 0.1  # of the peak: a curve that ends higher has been cut off
DEEPEST_DIP = 0.1  # of the peak: the noise of a baseline may go this far below zero


@dataclass(frozen=True, eq=False)
class Responses:
    """`curves` (curve, offset) are of unit area, at OFFSETS from their centroids. `rows` (band,) picks each band's."""

    curves: Array
    rows: Array

    def __getitem__(self, index: Array | slice | list[int]) -> Self:
        return replace(self, rows=self.rows[index])

    @property
    def reach(self) -> Array:
        """In widths, (band,)."""
        return np.asarray(np.max(np.abs(OFFSETS) * (self.curves > 0), axis=1)[self.rows])

    @property
    def variance(self) -> Array:
        """In widths squared, (band,)."""
        return np.asarray(STEP * np.sum(self.curves * OFFSETS**2, axis=1)[self.rows])

    def at(self, offsets: Array) -> Array:
        """Each band's response at its own `offsets` (band, sample), in widths."""
        places = np.clip((offsets + REACH) / STEP, 0, len(OFFSETS) - 1)
        below = np.minimum(places.astype(int), len(OFFSETS) - 2)
        share, rows = places - below, self.rows[:, None]
        between = (1 - share) * self.curves[rows, below] + share * self.curves[rows, below + 1]
        return np.asarray(between * (np.abs(offsets) <= REACH))


def standard_form(wavelengths: Array, response: Array) -> tuple[float, float, Array]:
    """A curve's centroid and its full width at half maximum in µm, and its values at OFFSETS, of unit area.

    The `wavelengths` ascend. Raises ValueError, with the end of a sentence, for what is no band's response.
    """
    peak = response.max()
    if peak <= 0 or response.min() < -DEEPEST_DIP * peak:
        raise ValueError("is zero or negative. Give a linear response, not decibels")
    if max(response[0], response[-1]) > HIGHEST_END * peak:
        raise ValueError(f"ends above {HIGHEST_END:.0%} of its peak. Give the whole curve, less any dark level")
    response = response / peak
    first, last = np.flatnonzero(response >= 0.5)[[0, -1]]
    rise = np.interp(0.5, response[[first - 1, first]], wavelengths[[first - 1, first]])
    fall = np.interp(0.5, response[[last + 1, last]], wavelengths[[last + 1, last]])
    middle, width = (rise + fall) / 2, fall - rise

    def about(centre: float) -> Array:
        return np.asarray(np.interp(centre + width * OFFSETS, wavelengths, response, left=0, right=0))

    near, area = about(middle), np.sum(np.diff(wavelengths) * (response[1:] + response[:-1]) / 2)
    if not near.sum() * STEP * width > max((1 - MOST_BEYOND) * area, 0):
        raise ValueError(
            f"has over {MOST_BEYOND:.0%} of its area more than {REACH:g} widths from its middle. "
            "Subtract the dark level, or cut off the stray light"
        )
    centroid = middle + width * np.average(OFFSETS, weights=np.maximum(near, 0))
    curve = np.maximum(about(centroid), 0)
    return float(centroid), float(width), curve / (STEP * curve.sum())
