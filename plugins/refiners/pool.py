"""The default refiner."""

import inspect
from collections.abc import Sequence

import numpy as np
from pydantic import Field

from ader_stream import BaseOptions, Block, InputError, Output, Quality, Ranger, Refiner, Scan, Surface
from ader_stream.toolkit import ERROR_BUDGET, Array, Results, Stage

from ..retrieval.error_sources import BY_SOURCE, SOURCES, frame_budgets, sampled
from ..retrieval.likelihood import NODES, RANK, REACH, shared_likelihood
from ..retrieval.projection import CachedProjection
from ..retrieval.ranging import ProjectingRanger
from .coarse_grid import Between, grid_step
from .guide import ALIKE, DISTANCE_KNEE, GUIDE, UNLIKE, GuideMaker, take_sides
from .neighbours import Guide, Weighing, pooled_means

FEWEST_BANDS = 4
FRAMES, PIXELS = 5, 10  # to either side. Stripes average out only along the slit, and frames cost latency.
LEVELLING = 0.3  # of the tilt that would centre the weights: all of it adds more noise than it removes bias
STRIPE_ROWS = 2.5  # The calibration has already averaged each stripe with about this many more.
EITHER_SIDE = 0.5  # of the gap between two surfaces is in the standard deviation of a pixel that straddles them
LEFT_ALONE = Quality.BAD_INPUT | Quality.MISSING_FRAME | Quality.POOR_FIT


class Pool(Refiner):
    """Averages the spectra of neighbours that look like one surface, and has the ranger range the average."""

    name = "pool"
    reach = FRAMES + GUIDE, FRAMES + GUIDE
    requires = ("distance",)
    provides = ("distance", "distance_std", "quality")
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

    def chain_after(self, earlier: Sequence[Stage]) -> None:
        self.ranger = next(stage for stage in earlier if isinstance(stage, Ranger))
        self._require_single_spectra()

    def prepare(self, scan: Scan) -> None:
        self.require_bands(len(scan.bands), FEWEST_BANDS)
        self._require_single_spectra()
        frames, pixels = self.options.reach_frames, self.options.reach_pixels
        self.scan, self.reach = scan, (frames + GUIDE, frames + GUIDE)
        self.weighing, self.step = Weighing(frames, pixels, ALIKE, UNLIKE, LEVELLING), grid_step(pixels)
        if isinstance(self.ranger, ProjectingRanger):
            likelihood = self.ranger.likelihood
        else:
            likelihood = shared_likelihood(scan, REACH, NODES, RANK)
        self.projection, self.guide_maker = CachedProjection(likelihood), GuideMaker(likelihood)

    def process(self, block: Block) -> Results:
        projected, energy = self.projection.of(block)
        usable = (block["surface"] != Surface.SKY) & (block["quality"] & LEFT_ALONE.value == 0)
        usable = usable.ravel() & np.isfinite(energy)
        if not np.isfinite(energy).all():
            projected = np.where(usable[:, None], projected, 0)
        guide, gaps = take_sides(self.guide_maker.guide(block, projected, usable), self.weighing)

        # A projection is linear, so it may be averaged in place of the spectra. That is five times less work.
        values = projected if isinstance(self.ranger, ProjectingRanger) else self._contrasts(block, usable)
        first, end, _ = block.core.indices(len(block.frames))
        core, start = slice(first, end), first * block.shape[1]
        wanted = usable.reshape(block.shape)[core].copy()
        between = Between.among(Guide(*(each[:, core] for each in guide)), wanted & (gaps[core] == 0), self.step)
        wanted.reshape(-1)[between.places] = False
        means, counts, rows = pooled_means(guide, values, first, end, self.weighing, wanted)
        chosen = np.flatnonzero(wanted)
        places, counts = start + chosen, counts[chosen]

        # Noise averages out over all the pixels, and stripes over their rows. The errors of material and sky do not.
        noise = np.sqrt(1 / counts + self.scan.stripes**2 / (rows[chosen] + STRIPE_ROWS))
        found = self._range(block, places, means[chosen], noise)
        between_surfaces = EITHER_SIDE * gaps.ravel()[places] * (found["distance"] + np.float32(DISTANCE_KNEE))
        pooled = {name: np.full(wanted.size, np.nan, np.float32) for name in ("distance", "distance_std", "pooled")}
        pooled["quality"] = np.zeros(wanted.size, np.uint8)
        pooled["distance"][chosen], pooled["pooled"][chosen] = found["distance"], counts
        pooled["distance_std"][chosen] = np.hypot(found.get("distance_std", np.float32(np.nan)), between_surfaces)
        pooled["quality"][chosen] = found.get("quality", 0)
        between.fill(pooled)
        pooled["pooled"] = np.maximum(np.rint(pooled["pooled"]), 1)

        results = {name: block[name].copy() for name in ("distance", "distance_std", "quality")}
        results["pooled"] = np.isfinite(block["distance"]).astype(np.uint16)
        ranged = np.flatnonzero(np.isfinite(pooled["distance"]))
        for name, array in pooled.items():
            results[name].reshape(-1)[start + ranged] = array[ranged]
        if BY_SOURCE in found and ERROR_BUDGET.name in block.results:
            results[ERROR_BUDGET.name] = _budget(block, places, found, between_surfaces)
        return results | {"single_distance": block["distance"], "single_distance_std": block["distance_std"]}

    def _contrasts(self, block: Block, usable: Array) -> Array:
        """Less the air's radiance, a mean loses nothing to float32."""
        return np.where(usable[:, None], block.spectra - self.scan.air_radiance.astype(np.float32), np.float32(0))

    def _range(self, block: Block, places: Array, means: Array, noise: Array) -> Results:
        """The ranger's arrays for the `means` at some flat `places` of the block."""
        if isinstance(self.ranger, ProjectingRanger):
            return self.ranger.estimate_projected(means, noise, block, places)
        spectra = means[:, : len(self.scan.bands)] + self.scan.air_radiance.astype(np.float32)
        if _offers_estimate(self.ranger):
            found = self.ranger.estimate(spectra, noise)  # type: ignore[attr-defined]
            return {name: np.asarray(array) for name, array in found.items()}
        # Any ranger can range the block once more, with the means in place of the pixels' own spectra.
        radiance = block.spectra.copy()
        radiance[places] = spectra
        found = self.ranger.process(Block(block.frames, radiance.reshape(block.radiance.shape), block.results))
        return {
            name: np.ravel(found[name])[places] for name in ("distance", "distance_std", "quality") if name in found
        }

    def _require_single_spectra(self) -> None:
        needs_neighbours = isinstance(self.ranger.reach, tuple | list) and any(self.ranger.reach)
        if needs_neighbours and not _offers_estimate(self.ranger):
            raise InputError(
                f"The refiner 'pool' has single spectra ranged, and the ranger '{self.ranger.name}' needs neighbouring "
                "frames. Give that ranger an `estimate` method, or use --refiner none."
            )


def _budget(block: Block, places: Array, found: Results, between_surfaces: Array) -> Array:
    """Of the pooled distances. A frame that has none keeps the ranger's."""
    by_source = found[BY_SOURCE].copy()
    by_source[:, SOURCES.index("surface")] += between_surfaces[sampled(block, places)] ** 2
    budgets = frame_budgets(block, places, by_source, found["distance"])
    return np.where(np.isnan(budgets), block[ERROR_BUDGET.name], budgets)


def _offers_estimate(ranger: Ranger) -> bool:
    """A plugin that is older than the method may have one of that name for a purpose of its own."""
    method = getattr(ranger, "estimate", None)
    return callable(method) and list(inspect.signature(method).parameters)[:2] == ["spectra", "noise"]
