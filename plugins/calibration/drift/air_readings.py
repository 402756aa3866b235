"""Reads from a few calibrated frames by how much the air's radiance has changed: on surfaces, and in the sky."""

from dataclasses import dataclass

import numpy as np

from ader_stream.toolkit import Array

from ...retrieval.shared_fit.kinds import colours_of_projected, sort_into_kinds
from ...retrieval.shared_state import air_patterns
from ...retrieval.sky_view import NOT_SKY
from ..tiles import FEWEST_TILES, TILE_NOISE, Tiles

MOST_TILES = 160
STEPS = np.array([0.3, 0.15])  # K: between trials of the level and of the slope
TRIALS = np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)])
LONGEST_STEP = 3.0  # steps: a parabola through the trials says nothing beyond
LOUDEST_VOTE = 30.0  # in cost: no tile, however odd, may outvote many
INDEPENDENT = 12  # Tiles share their surfaces' quirks, so together they count as at most this many,
EACH_KIND = 3  # and those of one kind of surface as this many.
SURFACE_FLOOR = 0.1  # K: how much the reading changes with the materials in view
HIGH_SKY = 0.25  # of the sky's tiles are read: the coldest
SKY_REPEATS = 0.04  # of the uncertainty in the sky's reading changes between epochs,
SKY_FLOOR = 0.05  # and at least this many K


@dataclass(frozen=True)
class Measurement:
    """How much warmer the air is than the calibration took it to be, in K."""

    change: float
    std: float


class AirReader:
    """Measures the air on some tiles."""

    def __init__(self, tiles: Tiles, learned: Array) -> None:
        """`learned` (direction,) has been taken off the tiles since the warm-up for other reasons than drift."""
        self.tiles, self.likelihood, scan = tiles, tiles.likelihood, tiles.likelihood.scan
        self.patterns = air_patterns(scan) / scan.bands.noise @ self.likelihood.basis
        self.learned = np.linalg.lstsq(self.patterns.T, learned)[0]  # K of level and of slope
        self.as_at_first = tiles.means[:, : self.likelihood.rank] + learned

    def surfaces(self) -> tuple[Measurement, Measurement] | None:
        """Of the level and of the slope."""
        chosen = self.tiles.surfaces
        if len(chosen) < FEWEST_TILES:
            return None
        chosen = chosen[:: 1 + len(chosen) // MOST_TILES]
        moved = np.tile(self.tiles.means[chosen], (len(TRIALS), 1, 1))
        # The trials lie about the air as it has been learned, where a parabola holds.
        trials = (self.learned + TRIALS * STEPS) @ self.patterns
        moved[..., : self.likelihood.rank] = self.as_at_first[chosen] - trials[:, None]
        found = self.likelihood.estimate(
            moved.reshape(-1, moved.shape[-1]), np.tile(self.tiles.contrast[chosen], len(TRIALS)), TILE_NOISE
        )
        kinds = sort_into_kinds(colours_of_projected(self.likelihood, self.tiles.means[chosen]))
        independent = min(EACH_KIND * len(kinds), INDEPENDENT)
        rises = found.cost.reshape(len(TRIALS), -1).astype(float)
        rises -= rises[0]
        rises *= LOUDEST_VOTE / np.maximum(np.abs(rises).max(axis=0), LOUDEST_VOTE)
        _, warmer, colder, steeper, flatter, both, neither = np.nanmean(rises, axis=1) * independent

        gradient = np.array([warmer - colder, steeper - flatter]) / 2
        across = (both + neither - warmer - colder - steeper - flatter) / 2
        curvature = np.array([[warmer + colder, across], [across, steeper + flatter]])
        if not np.isfinite(curvature).all():
            return None
        # Where the cost is flat or curves down, the best guess is the longest step downhill.
        sizes, directions = np.linalg.eigh(curvature)
        sizes = np.maximum(sizes, np.abs(gradient @ directions) / LONGEST_STEP + 1e-3)
        inverse = directions / sizes @ directions.T
        changes, stds = (
            self.learned - inverse @ gradient * STEPS,
            np.hypot(np.sqrt(2 * np.diag(inverse)) * STEPS, SURFACE_FLOOR),
        )
        return Measurement(changes[0], stds[0]), Measurement(changes[1], stds[1])

    def sky(self) -> Measurement | None:
        """Of the level. Where the air is opaque, the sky is the air."""
        seen = np.flatnonzero(self.tiles.skies != NOT_SKY)
        if len(seen) < FEWEST_TILES:
            return None
        changes, stds = self.tiles.view.best_coefficients(
            self.as_at_first[seen], self.tiles.skies[seen], self.patterns[0]
        )
        # Each elevation has a bias of its own, and trees hide the low ones now and then. The highest are always there.
        contrast = self.tiles.contrast[seen]
        highest = changes[contrast >= np.quantile(contrast, 1 - HIGH_SKY)]
        std = np.linalg.norm([SKY_REPEATS * np.median(stds), SKY_FLOOR, highest.std()])
        return Measurement(float(np.median(highest)), float(std))
