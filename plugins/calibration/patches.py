"""Averages of the warm-up over surfaces that are alike, in which faults stand far above the noise."""

from dataclasses import dataclass

import numpy as np

from ader_stream.physics import Array
from ader_stream.physics.radiometry import POSSIBLE_RADIANCE

TILE = 4, 4  # frames and pixels
FEWEST_TILES = 32
EVEN = 1.5  # times the scatter of a calm tile: one with more crosses an edge
CALM = 0.3  # the quantile of all tiles' scatter that is a calm one's
TEXTURE = 0.2  # the share by which a surface's own features vary from pixel to pixel
SAMPLED_BANDS = 64  # are enough to see an edge


@dataclass(frozen=True, eq=False)
class Patches:
    """Radiance (patch, band), and how many spectra each patch is the mean of."""

    spectra: Array
    count: int


def even_patches(radiance: Array) -> Patches:
    """The means of small tiles of (frame, pixel, band) that show one surface; or else the single spectra."""
    usable = ((radiance >= POSSIBLE_RADIANCE[0]) & (radiance <= POSSIBLE_RADIANCE[1])).all(axis=2)
    usable &= (radiance > 0).any(axis=2)
    frames, pixels = len(radiance) // TILE[0], radiance.shape[1] // TILE[1]
    whole = usable[: frames * TILE[0], : pixels * TILE[1]].reshape(frames, TILE[0], pixels, TILE[1]).all(axis=(1, 3))
    if whole.sum() < FEWEST_TILES:
        return Patches(radiance[usable], 1)
    tiles = radiance[: frames * TILE[0], : pixels * TILE[1]].reshape(frames, TILE[0], pixels, TILE[1], -1)
    tiles = tiles.transpose(0, 2, 1, 3, 4)[whole].reshape(whole.sum(), TILE[0] * TILE[1], -1)
    means = tiles.mean(axis=1)
    sampled = slice(None, None, -(-radiance.shape[2] // SAMPLED_BANDS))
    # Temperature varies within any surface, and moves all bands together. An edge changes the spectrum's shape.
    scatter = (tiles[..., sampled] - means[:, None, sampled]).var(axis=2).mean(axis=1)
    # A mirror's texture is larger than a matt surface's edge, so what is allowed grows with the spectrum's features.
    features = np.diff(means[:, sampled], axis=1).var(axis=1)
    return Patches(means[scatter <= EVEN * np.quantile(scatter, CALM) + TEXTURE**2 * features], TILE[0] * TILE[1])
