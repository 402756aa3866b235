"""The paper's refiner, and its comparator with an emissivity for every band."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from ader_stream import Block, Quality, Ranger, Refiner, Scan, Surface
from ader_stream.toolkit import TEMPERATURE_STD, Results, Stage, spline_count

from ..retrieval.ranging import MaxDistance, ReachOptions, is_poor_fit
from ..retrieval.whole_model.fit import Emissivity, FitOptions, Surroundings, WholeModel

OTHER_UNKNOWNS = 4  # distance, temperature, and about two shares of the sky that are not zero


class RefinerOptions(FitOptions):
    max_distance: MaxDistance | None = None  # type: ignore[assignment]
    """The longest distance to consider, m. By default the ranger's."""
    surroundings: Surroundings = "dark"
    """What a surface sees besides sky: "dark", as in the paper, or things as warm as the "air"."""
    pixels: Literal["reflective", "poor_fit"] = "reflective"
    """All "reflective" pixels; or only those with a "poor_fit", and then only where this fit is good."""


class Downwelling(Refiner):
    """Fits the whole model, reflected sky included, to the reflective pixels."""

    name = "downwelling"
    idle_without = ("surface",)
    provides = ("distance", "distance_std", "temperature", "quality")
    rangers_reach = ReachOptions().max_distance

    class Options(RefinerOptions):
        control_points: int | None = Field(default=None, ge=1, le=64)
        """Of the emissivity spline. By default 24, and fewer for a subset."""

    def chain_after(self, earlier: Sequence[Stage]) -> None:
        ranger = next(stage for stage in earlier if isinstance(stage, Ranger))
        if isinstance(ranger.options, ReachOptions):
            self.rangers_reach = ranger.options.max_distance

    def prepare(self, scan: Scan) -> None:
        emissivity = self.emissivity(scan)
        unknowns = (emissivity.control_points or spline_count(len(scan.bands))) + OTHER_UNKNOWNS
        self.freedom = len(scan.bands) - unknowns
        if self.options.pixels == "reflective":
            self.require_bands(len(scan.bands), unknowns + 1)
        options = self.options.model_copy(update={"max_distance": self.options.max_distance or self.rangers_reach})
        self.model = WholeModel(scan, emissivity, options, options.surroundings)

    def emissivity(self, scan: Scan) -> Emissivity:
        return Emissivity(self.options.control_points or spline_count(len(scan.bands)))

    def process(self, block: Block) -> Results:
        chosen, rescuing = block["surface"] == Surface.REFLECTIVE, self.options.pixels == "poor_fit"
        if rescuing:
            chosen &= (block["quality"] & Quality.POOR_FIT.value) > 0
        if not chosen.any() or self.freedom < 1:
            return {name: block[name] for name in self.provides}
        fit = self.model.fit(block.radiance[chosen])
        poor = is_poor_fit(fit.cost, self.freedom)
        found = fit.arrays | {"quality": Quality.AT_BOUND.where(fit.at_bound) | Quality.POOR_FIT.where(poor)}
        if TEMPERATURE_STD.name in block.results:  # The ranger's is not that of this fit's temperature.
            found[TEMPERATURE_STD.name] = np.full(len(poor), np.nan, np.float32)
        kept = ~(poor & rescuing)
        chosen[chosen] = kept
        results = {name: block[name].copy() for name in found}
        for name, values in found.items():
            results[name][chosen] = values[kept]
        return results


class PerBand(Downwelling):
    """The downwelling refiner with an emissivity for every band, under a smoothness penalty."""

    name = "per-band"

    class Options(RefinerOptions):
        smoothness: float = Field(default=1e5, gt=0)
        """The penalty on emissivity's steps: it may wander by 1 / √smoothness over a micrometre."""

    def emissivity(self, scan: Scan) -> Emissivity:
        return Emissivity(smoothness=self.options.smoothness)
