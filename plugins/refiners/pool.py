"""The default refiner."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from ader_stream import BaseOptions, Block, Output, Quality, Refiner, Scan, Surface
from ader_stream.toolkit import Array, Results

from ..retrieval.chi_square import sums_of_squares
from ..retrieval.likelihood import NODES, RANK, REACH, shared_likelihood
from ..retrieval.marginal_results import RANGER, Projected, air_of, at_bound, full_spread
from ..retrieval.ranging import MIN_CONTRAST
from .guide import ALIKE, DISTANCE_KNEE, GUIDE, UNLIKE, GuideMaker, take_sides
from .neighbours import Weighing, pooled_means

FEWEST_BANDS = 4
FRAMES, PIXELS = 5, 10  # to either side. Stripes average out only along the slit, and frames cost latency.
LEVELLING = 0.3  # of the tilt that would centre the weights: all of it adds more noise than it removes bias
NOISE_LEVELS = np.array([0.19, 0.32, 0.56, 1.0])  # shares of one pixel's. Below the first, the model's errors rule.
STRIPE_ROWS = 2.5  # The calibration has already averaged each stripe with about this many more.
# Once noise is gone the material's error rules, and most materials are tamer than their component. Without this factor,
# the 95% intervals of simulated scenes hold 97-100% of the truths.
TAMENESS = 0.88
EITHER_SIDE = 0.5  # of the gap between two surfaces is in the spread of a pixel that straddles them
LEFT_ALONE = Quality.BAD_INPUT | Quality.MISSING_FRAME | Quality.POOR_FIT


class Pool(Refiner):
    """Averages the spectra of neighbours that look like one surface, and ranges the average."""

    name = "pool"
    reach = FRAMES + GUIDE, FRAMES + GUIDE
    outputs = (
        Output("single_distance", units="m", description="distance from the pixel's own spectrum alone"),
        Output("single_distance_std", units="m", description="one standard deviation of that distance"),
        Output("pooled", "uint16", description="how many pixels the distance rests on"),
    )

    class Options(BaseOptions):
        reach_frames: int = Field(default=FRAMES, ge=0, le=40)
        """How many frames before and after a pixel may be pooled with it. A live result waits for one more."""
        reach_pixels: int = Field(default=PIXELS, ge=0, le=40)
        """How many pixels to either side of it along the slit."""

    def prepare(self, scan: Scan) -> None:
        self.require_bands(len(scan.bands), FEWEST_BANDS)
        frames, pixels = self.options.reach_frames, self.options.reach_pixels
        self.scan, self.reach = scan, (frames + GUIDE, frames + GUIDE)
        self.weighing = Weighing(frames, pixels, ALIKE, UNLIKE, LEVELLING)
        if RANGER in scan.shared:
            self.likelihood, self.min_contrast = scan.shared[RANGER]
        else:
            self.likelihood, self.min_contrast = shared_likelihood(scan, REACH, NODES, RANK), MIN_CONTRAST
        self.projected, self.guide_maker = Projected(self.likelihood), GuideMaker(self.likelihood)

    def process(self, block: Block) -> Results:
        places, means, counts, rows, gaps = self._pool(block)

        # Noise averages out over all the pixels, and stripes over their rows. The likelihood has the errors that do
        # not: those of the material and of the sky.
        noise = np.sqrt(1 / counts + self.scan.stripes**2 / (rows + STRIPE_ROWS))
        nearest_level = np.searchsorted(np.sqrt(NOISE_LEVELS[1:] * NOISE_LEVELS[:-1]), noise)
        contrast = self.likelihood.contrast(sums_of_squares(means), from_noise=noise**2 * self.likelihood.rank)
        found = self.likelihood.estimate(means, contrast, NOISE_LEVELS[nearest_level])
        between_surfaces = EITHER_SIDE * gaps * (found.distance + np.float32(DISTANCE_KNEE))
        found = replace(found, std=TAMENESS * found.std)
        spread = full_spread(self.likelihood, means, found, contrast, air_of(block, self.scan)[1][places])
        pooled = {
            "distance": found.distance,
            "distance_std": np.hypot(spread, between_surfaces),
            "quality": Quality.AT_BOUND.where(at_bound(found)),
            "pooled": np.maximum(np.rint(counts), 1),
        }

        results = {name: block[name].copy() for name in ("distance", "distance_std", "quality")}
        results["pooled"] = np.isfinite(block["distance"]).astype(np.uint16)
        clear = contrast >= self.min_contrast
        for name, values in pooled.items():
            results[name].reshape(-1)[places[clear]] = values[clear]
        return results | {"single_distance": block["distance"], "single_distance_std": block["distance_std"]}

    def _pool(self, block: Block) -> tuple[Array, ...]:
        """For each of the core's pixels that may be pooled: its flat place in the block, its mean spectrum, the pixels
        and the rows in that, and the gap between two surfaces that it straddles.
        """
        projected, energy = self.projected.of(block)
        usable = (block["surface"] != Surface.SKY) & (block["quality"] & LEFT_ALONE.value == 0)
        usable = usable.ravel() & np.isfinite(energy)
        if not np.isfinite(energy).all():
            projected = np.where(usable[:, None], projected, 0)
        first, end, _ = block.core.indices(len(block.frames))
        guide, gaps = take_sides(self.guide_maker.guide(block, projected, usable), self.weighing)
        means, counts, rows = pooled_means(guide, projected, first, end, self.weighing)
        start = first * block.shape[1]
        chosen = np.flatnonzero(usable[start : start + len(means)])
        return start + chosen, means[chosen], counts[chosen], rows[chosen], gaps.ravel()[start + chosen]
