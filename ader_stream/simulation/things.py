"""What stands on the rolling ground.

A shape takes places across and up from its foot, and gives how far it bulges towards the camera there, or NaN outside
its outline. All three are in units of its size. It goes on below its foot, so that it meets sloping ground.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ader_stream.physics import Array

FOOTING = -0.3  # sizes: how far below its foot a shape reaches


def _flat(outline: Array) -> Array:
    return np.where(outline, 0.0, np.nan)


def _post(across: Array, up: Array, half_width: float, top: float) -> Array:
    return np.asarray((np.abs(across) < half_width) & (up > FOOTING) & (up < top))


def _foliage(across: Array, up: Array, radius: float) -> Array:
    """A ball with a ragged rim."""
    angle = np.arctan2(across, up)
    rim = radius * (1 + 0.07 * np.sin(7 * angle) + 0.05 * np.cos(17 * angle))
    squared = rim**2 - across**2 - up**2
    return np.sqrt(np.where(squared > 0, squared, np.nan))


def tree(across: Array, up: Array) -> Array:
    return np.asarray(np.fmax(_foliage(across, 0.8 * (up - 0.62), 0.3), _flat(_post(across, up, 0.025, 0.5))))


def bush(across: Array, up: Array) -> Array:
    return _foliage(0.7 * across, up - 0.35, 0.6)


def wall(across: Array, up: Array) -> Array:
    return _flat(_post(across, up, 1.0, 1.0))


def pole(across: Array, up: Array) -> Array:
    return _flat(_post(across, up, 0.018, 1.0))


def board(across: Array, up: Array) -> Array:
    return _flat(_post(across, up, 0.45, 1.0))


def board_on_legs(across: Array, up: Array) -> Array:
    legs = _post(np.abs(across) - 0.4, up, 0.02, 1.0)
    return _flat(legs | ((np.abs(across) < 0.5) & (np.abs(up - 1.2) < 0.45)))


class Thing(NamedTuple):
    shape: Callable[[Array, Array], Array]
    group: str
    cover: str
    """Sets its temperature."""
    radii: tuple[float, float]
    """The range of its distance from the tripod, m."""
    sizes: tuple[float, float]
    """m"""
    sky_shares: tuple[float, float]
    """The range of the share of sky in what it reflects."""
    obliquity: float = 0.0
    """The tangent of the largest angle by which it is turned from the camera."""
    reach: float = 1.1
    """Sizes to either side within which it lies."""


THINGS = (
    Thing(tree, "vegetation", "leaves", (70, 150), (4, 7), (0.2, 0.5)),
    Thing(tree, "vegetation", "leaves", (150, 215), (6, 11), (0.2, 0.5)),
    Thing(tree, "vegetation", "leaves", (150, 215), (6, 11), (0.2, 0.5)),
    Thing(bush, "vegetation", "leaves", (25, 110), (0.5, 1.2), (0.3, 0.6)),
    Thing(bush, "no_contrast", "shade", (40, 110), (0.4, 0.7), (0.0, 0.01)),
    Thing(wall, "built", "masonry", (50, 150), (1.4, 2.6), (0.3, 0.5), obliquity=1.2),
    Thing(pole, "built", "masonry", (35, 120), (3, 6), (0.3, 0.5)),
    Thing(board, "panel", "metal", (30, 110), (0.6, 1.0), (0.35, 0.65), obliquity=0.5),
    Thing(board_on_legs, "panel", "metal", (30, 110), (0.7, 1.1), (0.35, 0.65), obliquity=0.5),
)
