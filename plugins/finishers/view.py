"""Turns a strip of the scan upright. Either end of the slit may be the lower, and a scan may be taken sideways."""

from dataclasses import dataclass

import numpy as np

from ader_stream.toolkit import Array


@dataclass(frozen=True)
class View:
    """A strip of `shape` (frames, pixels), whose steps along those two axes are `angles` in rad.

    Upright, a picture is (column, row), and a place is (azimuth, angle down from the top row), both in rad.
    """

    shape: tuple[int, int]
    angles: tuple[float, float]
    sideways: bool = False
    flipped: bool = False

    @property
    def steps(self) -> Array:
        """In rad: from one column to the next, and from one row to the next."""
        return np.array(self.angles[::-1] if self.sideways else self.angles)

    @property
    def rows(self) -> int:
        return self.shape[0 if self.sideways else 1]

    @property
    def bottom(self) -> float:
        """The angle of the lowest row."""
        return float((self.rows - 1) * self.steps[1])

    def upright(self, picture: Array) -> Array:
        picture = picture.T if self.sideways else picture
        return picture[:, ::-1] if self.flipped else picture

    def as_scanned(self, picture: Array) -> Array:
        picture = picture[:, ::-1] if self.flipped else picture
        return picture.T if self.sideways else picture

    def places(self, frames_and_pixels: Array) -> Array:
        """(place, 2)"""
        columns, rows = frames_and_pixels.T[::-1] if self.sideways else frames_and_pixels.T
        return np.asarray(np.column_stack([columns, self.rows - 1 - rows if self.flipped else rows]) * self.steps)
