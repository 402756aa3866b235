"""A few calibrated frames as small tiles, each of one surface or of sky, and ranged."""

import numpy as np

from ader_stream import Block, Quality, Scan
from ader_stream.toolkit import Array

from ..retrieval.chi_square import sums_of_squares
from ..retrieval.likelihood import NODES, RANK, REACH, shared_likelihood
from ..retrieval.projection import CachedProjection
from ..retrieval.shared_state import below_horizon
from ..retrieval.sky_view import FAINTEST, NOT_SKY, shared_sky_view
from .common import slit_positions
from .patches import tiles_of

TILE = 4, 4  # frames and pixels
TILE_NOISE = 0.32  # of one pixel's, stripes included
FEWEST_TILES = 12  # With fewer, some frames say nothing of the air.
TEXTURE = 0.25  # the share of a tile's signal by which its pixels may differ from each other
NEAREST = 10.0  # m: a nearer surface, such as a lens cap, shows no lines and so nothing of the air


class Tiles:
    """The first axis of each array is the tile. `means` are in the directions of the `likelihood`."""

    def __init__(self, scan: Scan, block: Block) -> None:
        self.likelihood = likelihood = shared_likelihood(scan, REACH, NODES, RANK)
        self.view = shared_sky_view(likelihood)

        sound = tiles_of(block["quality"] & (Quality.BAD_INPUT | Quality.MISSING_FRAME).value == 0, TILE).all(axis=1)
        tiles = tiles_of(CachedProjection(likelihood).of(block)[0].reshape(*block.shape, -1), TILE)[sound]
        if np.isnan(tiles).any():  # The stage that projects them comes in a later pass.
            tiles = tiles_of(likelihood.project.padded(block.spectra)[0].reshape(*block.shape, -1), TILE)[sound]
        means = tiles.mean(axis=1)
        energy = sums_of_squares(means)
        scatter = sums_of_squares(tiles.reshape(-1, tiles.shape[-1])).reshape(tiles.shape[:2]).mean(axis=1) - energy
        even = scatter < 1.5 * likelihood.rank + TEXTURE**2 * energy

        self.means, self.contrast = means[even], likelihood.contrast(energy[even], np.zeros(1))
        positions = tiles_of(np.broadcast_to(slit_positions(scan.pixels), block.shape), TILE)
        self.positions = positions[sound][even].mean(axis=1)
        self.found = likelihood.estimate(self.means, self.contrast, TILE_NOISE)
        self.skies = self.view.match(
            self.means, self.contrast, low=tiles_of(below_horizon(block), TILE)[sound][even].all(axis=1)
        )

    @property
    def surfaces(self) -> Array:
        """The indices of the tiles that show a surface with lines."""
        return np.flatnonzero((self.skies == NOT_SKY) & (self.contrast > FAINTEST) & (self.found.distance > NEAREST))
