"""Reads from a few calibrated frames by how much the air's radiance has changed: on surfaces, and in the sky."""

from dataclasses import dataclass

import numpy as np

from ader_stream import Block, Quality, Scan
from ader_stream.toolkit import Array, window_place

from ...retrieval.chi_square import sums_of_squares
from ...retrieval.likelihood import NODES, RANK, REACH, shared_likelihood
from ...retrieval.projection import CachedProjection
from ...retrieval.sky_view import FAINTEST, NOT_SKY, shared_sky_view
from ..patches import tiles_of

TILE = 4, 4  # frames and pixels
TILE_NOISE = 0.32  # of one pixel's, stripes included
MOST_TILES, FEWEST_TILES = 160, 12
TEXTURE = 0.25  # the share of a tile's signal by which its pixels may differ from each other
NEAREST = 10.0  # m: a nearer surface, such as a lens cap, shows no lines and so nothing of the air
STEPS = np.array([0.3, 0.15])  # K: between trials of the level and of the slope
TRIALS = np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)])
LONGEST_STEP = 3.0  # steps: a parabola through the trials says nothing beyond
LOUDEST_VOTE = 30.0  # in cost: no tile, however odd, may outvote many
INDEPENDENT = 12  # Tiles share their surfaces' quirks, so together they count as at most this many.
SURFACE_FLOOR = 0.1  # K: how much the reading changes with the materials in view
SKY_REPEATS, SKY_FLOOR = (
    0.1,
    0.03,
)  # of the uncertainty in the sky's reading, and K: how much of it changes between epochs


@dataclass(frozen=True)
class Measurement:
    """How much warmer the air is than the calibration took it to be, in K."""

    change: float
    std: float


def air_patterns(scan: Scan) -> Array:
    """(2, band): the radiance of one kelvin of the air's level, and of its slope across the window."""
    kelvin = scan.model.kelvin
    return np.array([kelvin, kelvin * window_place(scan.bands.centres)])


class AirReader:
    """For the tiles of a block that show one surface, or sky."""

    def __init__(self, scan: Scan, block: Block) -> None:
        self.likelihood = likelihood = shared_likelihood(scan, REACH, NODES, RANK)
        self.view = shared_sky_view(likelihood)
        self.patterns = air_patterns(scan) / scan.bands.noise @ likelihood.basis

        sound = tiles_of(block["quality"] & (Quality.BAD_INPUT | Quality.MISSING_FRAME).value == 0, TILE).all(axis=1)
        tiles = tiles_of(CachedProjection(likelihood).of(block)[0].reshape(*block.shape, -1), TILE)[sound]
        if np.isnan(tiles).any():  # The stage that projects them comes in a later pass.
            tiles = tiles_of(likelihood.project.padded(block.spectra)[0].reshape(*block.shape, -1), TILE)[sound]
        means = tiles.mean(axis=1)
        energy = sums_of_squares(means)
        scatter = sums_of_squares(tiles.reshape(-1, tiles.shape[-1])).reshape(tiles.shape[:2]).mean(axis=1) - energy
        even = scatter < 1.5 * likelihood.rank + TEXTURE**2 * energy
        self.means, self.contrast = means[even], likelihood.contrast(energy[even], np.zeros(1))
        found = likelihood.estimate(self.means, self.contrast)
        self.skies, self.distances = self.view.match(self.means, self.contrast), found.distance

    def surfaces(self) -> tuple[Measurement, Measurement] | None:
        """Of the level and of the slope."""
        chosen = np.flatnonzero((self.skies == NOT_SKY) & (self.contrast > FAINTEST) & (self.distances > NEAREST))
        if len(chosen) < FEWEST_TILES:
            return None
        chosen = chosen[:: 1 + len(chosen) // MOST_TILES]
        moved = np.tile(self.means[chosen], (len(TRIALS), 1, 1))
        moved[..., : self.likelihood.rank] -= (TRIALS * STEPS @ self.patterns)[:, None]
        found = self.likelihood.estimate(
            moved.reshape(-1, moved.shape[-1]), np.tile(self.contrast[chosen], len(TRIALS)), TILE_NOISE
        )
        rises = found.cost.reshape(len(TRIALS), -1).astype(float)
        rises -= rises[0]
        rises *= LOUDEST_VOTE / np.maximum(np.abs(rises).max(axis=0), LOUDEST_VOTE)
        _, warmer, colder, steeper, flatter, both, neither = np.nanmean(rises, axis=1) * min(len(chosen), INDEPENDENT)

        gradient = np.array([warmer - colder, steeper - flatter]) / 2
        across = (both + neither - warmer - colder - steeper - flatter) / 2
        curvature = np.array([[warmer + colder, across], [across, steeper + flatter]])
        if not np.isfinite(curvature).all():
            return None
        # Where the cost is flat or curves down, the best guess is the longest step downhill.
        sizes, directions = np.linalg.eigh(curvature)
        sizes = np.maximum(sizes, np.abs(gradient @ directions) / LONGEST_STEP + 1e-3)
        inverse = directions / sizes @ directions.T
        changes, stds = -inverse @ gradient * STEPS, np.hypot(np.sqrt(2 * np.diag(inverse)) * STEPS, SURFACE_FLOOR)
        return Measurement(changes[0], stds[0]), Measurement(changes[1], stds[1])

    def sky(self) -> Measurement | None:
        """Of the level. Where the air is opaque, the sky is the air."""
        seen = np.flatnonzero(self.skies != NOT_SKY)
        if len(seen) < FEWEST_TILES:
            return None
        changes, stds = self.view.best_coefficients(self.means[seen], self.skies[seen], self.patterns[0])
        return Measurement(float(np.median(changes)), float(np.hypot(SKY_REPEATS * np.median(stds), SKY_FLOOR)))
