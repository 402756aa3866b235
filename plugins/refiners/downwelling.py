"""The paper's refiner."""

from pydantic import Field

from ader_stream.options import BaseOptions
from ader_stream.physics import Array
from ader_stream.physics.splines import spline_count
from ader_stream.stages import Block, Quality, Refiner, Results, Scan, Surface

from ..fitting.whole_model import Emissivity, Surroundings, WholeModel
from ..rangers.common import is_poor_fit


class FitOptions(BaseOptions):
    max_distance: float = Field(default=250.0, ge=1, le=10_000)
    """The longest distance to consider, m."""
    temperature_span: float = Field(default=40.0, gt=0, le=150)
    """How far a surface's temperature may be from the air's, K."""
    surroundings: Surroundings = "dark"
    """What a surface sees besides sky: nothing, as in the paper, or things at the air's temperature."""
    iterations: int = Field(default=40, ge=1, le=10_000)
    """The most steps for one pixel."""
    tolerance: float = Field(default=0.5, ge=0)
    """Stop once a step would lower the sum of squares by less than this many times the noise's variance."""


class Downwelling(Refiner):
    """Fits the whole model, reflected sky included, to the reflective pixels."""

    name = "downwelling"

    class Options(FitOptions):
        control_points: int | None = Field(default=None, ge=1, le=64)
        """Of the emissivity spline. By default 24, and fewer for a subset."""

    def prepare(self, scan: Scan) -> None:
        options, emissivity = self.options, self.emissivity(scan)
        self.freedom = len(scan.bands) - (emissivity.control_points or spline_count(len(scan.bands))) - 4
        self.require_bands(len(scan.bands), len(scan.bands) - self.freedom + 1)
        self.model = WholeModel(scan, emissivity, options.max_distance, options.temperature_span, options.surroundings)

    def emissivity(self, scan: Scan) -> Emissivity:
        return Emissivity(self.options.control_points or spline_count(len(scan.bands)))

    def choose(self, block: Block) -> Array:
        """Which pixels to fit."""
        return block["surface"] == Surface.REFLECTIVE

    def process(self, block: Block) -> Results:
        chosen = self.choose(block)
        if not chosen.any():
            return {}
        fit = self.model.fit(block.radiance[chosen], self.options.iterations, self.options.tolerance)
        results = {name: block[name].copy() for name in (*fit.arrays, "quality")}
        for name, values in fit.arrays.items():
            results[name][chosen] = values
        results["quality"][chosen] = Quality.AT_BOUND.where(fit.at_bound) | Quality.POOR_FIT.where(
            is_poor_fit(fit.cost, self.freedom)
        )
        return results
