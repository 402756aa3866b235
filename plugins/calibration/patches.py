"""Averages of the warm-up over surfaces that are alike, in which faults stand far above the noise."""

from dataclasses import dataclass

import numpy as np

from ader_stream import Scan
from ader_stream.toolkit import POSSIBLE_RADIANCE, Array, planck_slope

from .common import slit_positions

TILES = (4, 4), (1, 4)  # frames and pixels: the second is for a scene that changes from frame to frame
FEWEST_TILES = 32
FEWEST_FRAMES = 2  # One frame may be a table of spectra, whose neighbours have nothing in common.
MOST_SPECTRA = 4000
EVEN = 1.5  # times the scatter of a calm tile: one with more crosses an edge
CALM = 0.3  # the quantile of all tiles' scatter that is a calm one's
TEXTURE = 0.2  # the share by which a surface's own features, and its contrast, vary from pixel to pixel
WARM_TEXTURE = 0.5  # K: and by this much at any contrast
SAMPLED_BANDS = 64  # are enough to see an edge


@dataclass(frozen=True, eq=False)
class Patches:
    """Radiance (patch, band), each patch's place on the slit from −1 to 1, and how many spectra it is the mean of.

    `stripes` is the rms of the offsets that the whole slit shares, in noises. No comparison of neighbours finds them.
    """

    spectra: Array
    places: Array
    count: int
    stripes: float = 0.0


def even_patches(scan: Scan, radiance: Array) -> Patches:
    """The means of small tiles of (frame, pixel, band) that show one surface; or else the single spectra."""
    lowest, highest = radiance.min(axis=2), radiance.max(axis=2)
    usable = (lowest >= POSSIBLE_RADIANCE[0]) & (highest <= POSSIBLE_RADIANCE[1]) & (highest > 0)
    sampled = slice(None, None, 1 + len(scan.bands) // SAMPLED_BANDS)
    places = np.broadcast_to(slit_positions(scan.pixels), usable.shape)
    for tile in TILES if len(radiance) >= FEWEST_FRAMES else ():
        whole = tiles_of(usable, tile).all(axis=1)
        tiles = tiles_of(radiance[..., sampled], tile)[whole]
        if len(tiles) >= FEWEST_TILES:
            with np.errstate(all="ignore"):
                means = _grid(radiance, tile).mean(axis=(1, 3)).reshape(-1, radiance.shape[2])[whole]
            even = _are_even(scan, tiles, means, sampled)
            if even.sum() >= max(FEWEST_TILES, CALM * len(tiles)):
                return Patches(means[even], tiles_of(places, tile)[whole][even].mean(axis=1), tiles.shape[1])
    some = slice(None, None, 1 + usable.sum() // MOST_SPECTRA)
    return Patches(radiance[usable][some], places[usable][some], 1)


def tiles_of(values: Array, tile: tuple[int, int]) -> Array:
    """(frame, pixel, ...) as (tile, member, ...)."""
    grid = _grid(values, tile)
    return grid.swapaxes(1, 2).reshape(grid.shape[0] * grid.shape[2], tile[0] * tile[1], *values.shape[2:])


def _grid(values: Array, tile: tuple[int, int]) -> Array:
    """(frame, pixel, ...) as (row of tiles, frame in it, column of tiles, pixel in it, ...)."""
    frames, pixels, rest = len(values) // tile[0], values.shape[1] // tile[1], values.shape[2:]
    return values[: frames * tile[0], : pixels * tile[1]].reshape(frames, tile[0], pixels, tile[1], *rest)


def _are_even(scan: Scan, tiles: Array, means: Array, sampled: slice) -> Array:
    """The `tiles` have only the `sampled` bands."""
    departures = tiles - means[:, None, sampled]
    # Surfaces warmer and colder than the air would give lines with no contrast, as a wrong air temperature does.
    kelvin = planck_slope(scan.bands.centres, scan.weather.air_temperature).mean()
    contrast = np.abs((means - scan.air_radiance).mean(axis=1)) / kelvin
    one_temperature = departures.mean(axis=2).std(axis=1) / kelvin < WARM_TEXTURE + TEXTURE * contrast

    # An edge changes the spectrum's shape. So does a mirror's texture, so the limit grows with its features.
    scatter = departures.var(axis=2).mean(axis=1)
    features = np.diff(means[:, sampled], axis=1).var(axis=1)
    return np.asarray(one_temperature & (scatter <= EVEN * np.quantile(scatter, CALM) + TEXTURE**2 * features))
