"""A meadow with a track, trees, houses and shiny panels before a forest edge, seen from a mast.

It is built in stretches, each from its own random numbers, so any frames can be made without those before them.
"""

from dataclasses import dataclass, fields
from typing import Protocol

import numpy as np

from ader_stream.physics import Array

GROUPS = ("vegetation", "ground", "built", "panel", "no_contrast", "sky", "far")
STRETCH = 120  # frames
ROWS = 260  # The picture is laid out on this many rows, whatever the slit's pixels.
HORIZON = 52.0
FOCAL = 1280.0  # rows or frames per radian
MAST = 3.4  # m
FOREST = 165.0  # m
NEAR_REACH = 200.0  # m: the forest's far side
GAP = 60  # frames of each stretch in which hills show through the forest, if there are any

# Per group: the range of temperature less the air's in K, its texture in K, and the range of the share of sky in view.
_CLIMATE = {
    "vegetation": ((-4.5, -2.0), 0.3, (0.15, 0.65)),
    "ground": ((2.0, 8.0), 0.3, (0.5, 0.9)),
    "built": ((2.0, 8.0), 0.15, (0.25, 0.55)),
    "panel": ((-2.0, 3.0), 0.05, (0.35, 0.65)),
    "no_contrast": ((-0.1, 0.1), 0.01, (0.0, 0.01)),
    "far": ((-4.5, -2.0), 0.3, (0.15, 0.45)),
    "sky": ((0.0, 0.0), 0.0, (1.0, 1.0)),
}


@dataclass(frozen=True, eq=False)
class View:
    """Per (frame, pixel): distance in m (infinite for sky), group, temperature less the air's, and share of sky.

    `material` and `tilt` are numbers in 0..1 that pick a material of the group and the part of the sky it faces.
    """

    distance: Array
    group: Array
    contrast: Array
    sky_share: Array
    material: Array
    tilt: Array

    def __getitem__(self, frames: slice) -> "View":
        return View(*(getattr(self, field.name)[frames] for field in fields(self)))


class Landscape(Protocol):
    """What a camera sees. A frame does not depend on which others are asked for with it."""

    height: float
    """Of the camera above the ground, m."""
    pitch: float
    """Of the slit's middle above the horizontal, radians."""
    reach: float
    """m from the camera's foot within which all surfaces lie."""

    def look(self, first: int, count: int) -> View:
        """Frames `first` to `first + count`."""

    def ray_heights(self, first: int, count: int, distances: Array) -> Array:
        """Of those frames' rays above the ground, in m, at ascending distances in m, (frame, pixel, distance)."""


class Meadow:
    """The `Landscape` of this module."""

    height, pitch = MAST, (HORIZON - ROWS / 2) / FOCAL

    def __init__(self, pixels: int, seed: int, far: float | None) -> None:
        self.pixels, self.seed, self.far, self.reach = pixels, seed, far, far or NEAR_REACH

    def look(self, first: int, count: int) -> View:
        return look(first, count, self.pixels, self.seed, self.far)

    def ray_heights(self, first: int, count: int, distances: Array) -> Array:
        dips = _below_horizon(*_places(first, count, self.pixels), self.seed) / FOCAL
        return np.asarray(MAST - dips[..., None] * distances)


def open_sky(shape: tuple[int, ...], tilt: Array) -> View:
    """A view with nothing in it. `tilt` runs from 0 at its top to 1 at the horizon."""
    view = View(np.full(shape, np.inf), np.full(shape, GROUPS.index("sky"), np.uint8), *np.zeros((4, *shape)))
    view.sky_share[:], view.tilt[:] = 1, np.clip(tilt, 0, 1)
    return view


def add_texture(view: View, first: int, seed: int) -> None:
    """Vary the temperature from pixel to pixel, in a view that starts at frame `first`."""
    texture = np.array([_CLIMATE[group][1] for group in GROUPS])[view.group]
    for row, sizes in enumerate(texture):
        view.contrast[row] += sizes * np.random.default_rng([seed, first + row, 0]).standard_normal(len(sizes))


def _places(first: int, count: int, pixels: int) -> tuple[Array, Array]:
    """The frame and the row of each pixel."""
    x, y = np.meshgrid(np.arange(first, first + count), (np.arange(pixels) + 0.5) * ROWS / pixels, indexing="ij")
    return x, y


def _below_horizon(x: Array, y: Array, seed: int) -> Array:
    """In rows. The meadow slopes a little, by an angle that changes along the scan."""
    return np.asarray(y - HORIZON - 3 * np.sin(x / 95 + seed))


def look(first: int, count: int, pixels: int, seed: int, far: float | None = None) -> View:
    """Frames `first` to `first + count`. Pixel 0 is at the top. With `far`, hills stand at up to that many m."""
    x, y = _places(first, count, pixels)
    view = open_sky(x.shape, y / HORIZON)

    def paint(mask: Array, group: str, depth: Array | float, rng: np.random.Generator) -> None:
        mask = mask & (depth <= view.distance)
        contrast, _, share = _CLIMATE[group]
        view.distance[mask] = np.broadcast_to(depth, x.shape)[mask]
        view.group[mask], view.contrast[mask] = GROUPS.index(group), rng.uniform(*contrast)
        view.sky_share[mask], view.material[mask], view.tilt[mask] = rng.uniform(*share), rng.random(), rng.random()

    land = FOCAL * MAST / np.maximum(_below_horizon(x, y, seed), 1e-3)
    wander = x + 25 * np.sin(y / 21) + 9 * np.sin(y / 6.5)
    for stretch in range(first // STRETCH - 1, (first + count) // STRETCH + 2):
        rng, left = np.random.default_rng([seed, stretch + 1]), stretch * STRETCH
        for trunk in range(left, left + STRETCH, 15):
            crown = ((x - trunk) / 16) ** 2 + (np.minimum(y - rng.uniform(48, 62), 0) / 30) ** 2 < 1
            gap = far is not None and trunk - left >= STRETCH - GAP
            paint(crown & ~(gap & (y < HORIZON + 24)), "vegetation", FOREST + rng.uniform(0, 25), rng)
        if far is not None:
            hills = np.random.default_rng([seed, stretch + 1, 8])
            ridge = (x >= left) & (x < left + STRETCH) & (y > 38 + 6 * np.sin(x / 31 + seed))
            paint(ridge, "far", far * hills.uniform(0.5, 1), hills)
        for edge in range(left, left + STRETCH, 40):
            field = (wander >= edge) & (wander < edge + 40) & (land < FOREST)
            paint(field, "vegetation", land, rng)
            paint(field & (np.abs(y - 175 - 45 * np.sin(x / 110 + seed)) < 8 + y / 14), "ground", land, rng)
        for group in ("vegetation", "built", "panel", "ground", "vegetation", "built", "panel", "no_contrast"):
            depth, centre = np.exp(rng.uniform(np.log(28), np.log(125))), left + rng.uniform(0, STRETCH)
            across, up = (x - centre) * depth / FOCAL, MAST + (HORIZON - y) * depth / FOCAL
            size = rng.uniform(0.7, 1.1) * (depth / 60) ** 0.7
            paint(_outline(group, across / size, up / size), group, depth, rng)
    add_texture(view, first, seed)
    return view


def _outline(group: str, across: Array, up: Array) -> Array:
    """A tree, a house, a panel on a post, or a low mound, standing at the origin."""
    side = np.abs(across)
    if group == "vegetation":
        crown = np.hypot(across, (up - 2.3) / 1.3) < 0.95 + 0.08 * np.sin(9 * np.arctan2(across, up - 2.3))
        return np.asarray(crown | ((side < 0.1) & (up > 0) & (up < 2)))
    if group == "built":
        return (side < 1.1) & (up > 0) & (up < 2.3 - 0.6 * side)
    if group == "panel":
        return ((side < 0.55) & (np.abs(up - 1.3) < 0.55)) | ((side < 0.04) & (up > 0) & (up < 1))
    return np.asarray((np.hypot(across, up) < 0.7) & (up > 0))
