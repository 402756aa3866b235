"""A test chart for the simulator: a square for each scene of a design, among usual surfaces and under sky."""

import numpy as np

from ader_stream.band_selection.scenes import Scenes
from ader_stream.model.linear_scenes import PRIORS
from ader_stream.model.paths import Paths
from ader_stream.physics import Array
from ader_stream.simulation.landscape import GROUPS, MAST, View, add_texture, open_sky
from ader_stream.simulation.materials import GRID, MATERIAL_GROUPS

SIDE, SKY, ROWS = 20, 24, 4  # pixels along a square's side, pixels of sky, and squares below it
PIXELS = SKY + ROWS * SIDE
FEWEST_SQUARES = 40  # Fewer scenes are repeated, each time under another part of the sky.
BORDER = 3  # pixels of a square are blurred by its neighbours, and are not scored


class Chart:
    """A `Landscape`. Its rays are level."""

    height, pitch = MAST, 0.0

    def __init__(self, scenes: Scenes, seed: int) -> None:
        self.seed, self.scored = seed, len(scenes.distance)
        # The calibration gets the surfaces that a prediction takes a warm-up to have.
        reflectance, distance, contrast = np.array(PRIORS["warm_up_surfaces"]).T
        self.distance, self.contrast = np.r_[scenes.distance, distance], np.r_[scenes.contrast, contrast]
        self.emissivity = np.vstack([scenes.emissivity, np.outer(1 - reflectance, np.ones(len(GRID)))])
        self.reach = 1.01 * float(self.distance.max())

        rng, columns = np.random.default_rng([seed, 0, 15]), -(-max(len(self.distance), FEWEST_SQUARES) // ROWS)
        self.squares = np.resize(rng.permutation(len(self.distance)), (columns, ROWS))
        self.tilts, self.frames = rng.random(self.squares.shape), columns * SIDE

    @property
    def materials(self) -> dict[str, Array]:
        """For the camera. Every square has its own scene's spectrum."""
        return dict.fromkeys(MATERIAL_GROUPS, self.emissivity)

    def scored_scenes(self) -> Array:
        """(frame, pixel): the scene's number, or −1 for the sky, the borders and the usual surfaces."""
        inner = np.pad(np.ones((SIDE - 2 * BORDER,) * 2, int), BORDER)
        return np.pad(np.kron((self.squares + 1) * (self.squares < self.scored), inner), [(0, 0), (SKY, 0)]) - 1

    def look(self, first: int, count: int) -> View:
        view = open_sky((count, PIXELS), np.arange(PIXELS) / SKY)
        squares = np.ix_(np.arange(first, first + count) // SIDE % len(self.squares), np.arange(ROWS * SIDE) // SIDE)
        numbers, below = self.squares[squares], np.s_[:, SKY:]
        view.distance[below], view.contrast[below] = self.distance[numbers], self.contrast[numbers]
        view.group[below], view.material[below] = GROUPS.index("built"), (numbers + 0.5) / len(self.distance)
        view.sky_share[below], view.tilt[below] = Paths.SKY_SHARE, self.tilts[squares]
        add_texture(view, first, self.seed)
        return view

    def ray_heights(self, first: int, count: int, distances: Array) -> Array:
        return np.full((count, PIXELS, len(distances)), self.height)
