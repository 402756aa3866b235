"""The default ranger."""

import numpy as np
from pydantic import Field

from ader_stream import Block, Ranger, Scan
from ader_stream.toolkit import Array, Results, brightness_temperature

from ..retrieval.chi_square import sums_of_squares
from ..retrieval.likelihood import NODES, RANK, REACH, shared_likelihood
from ..retrieval.marginal_results import RANGER, Projected, Seen, air_of, at_bound, full_spread
from ..retrieval.ranging import MaxDistance, RangeOptions, finish, is_poor_fit

FEWEST_BANDS = 4
LEFT_OUT_RANGE = 50  # times its mean: how much signal the projection may miss within one mixture component
FAINTEST_MIRROR = -0.05  # W m⁻² sr⁻¹ µm⁻¹: where a mirror would show less contrast, emissivity cannot be told


class Marginal(Ranger):
    """Sums over all the surfaces and skies that could have made a spectrum, for a posterior over distance."""

    name = "marginal"

    class Options(RangeOptions):
        max_distance: MaxDistance = REACH
        rank: int = Field(default=RANK, ge=16, le=512)
        """How many directions of the spectrum to keep. More is slower, and barely more precise."""
        nodes: int | None = Field(default=None, ge=5, le=65)
        """At how many distances the likelihood is computed. By default 21."""

    def prepare(self, scan: Scan) -> None:
        self.require_bands(len(scan.bands), FEWEST_BANDS)
        options, self.scan = self.options, scan
        self.likelihood = shared_likelihood(scan, options.max_distance, options.nodes or NODES, options.rank)
        self.projected = Projected(self.likelihood)
        self.outputs = self.projected.outputs
        scan.shared[RANGER] = self.likelihood, options.min_contrast
        # What a mirror would show at the control points: the usual share of sky, less the surface's own emission.
        paths, points = self.likelihood.paths, self.likelihood.readout_bands
        warming = paths.emitted[:, 0]
        self.sky = paths.skies[:, 0][:, points].astype(np.float32)
        self.warming = (warming[:, points] / warming[0, self.likelihood.clearest]).astype(np.float32)

    def process(self, block: Block) -> Results:
        seen = self.projected.ranged(block)
        found, contrast = seen.found, seen.contrast
        readouts = self.likelihood.read_out(seen.projected, contrast, found)
        warming, air_doubt = air_of(block, self.scan)
        spread = full_spread(self.likelihood, seen.projected, found, contrast, air_doubt)
        arrays = {"distance": found.distance, "distance_std": spread}
        arrays["temperature"] = self._temperature(readouts) + warming
        if len(self.scan.control_points):
            arrays["emissivity"] = self._emissivity(readouts, found.node)
        faint = contrast < self.options.min_contrast
        return {**finish(block, arrays, faint, at_bound(found), self._fits_poorly(seen)), **seen.to_hand_on}

    def _temperature(self, readouts: Array) -> Array:
        band = self.likelihood.clearest
        leaving = readouts[:, 0] + np.float32(self.scan.air_radiance[band])
        return brightness_temperature(np.float32(self.scan.bands.centres[band]), leaving)

    def _emissivity(self, readouts: Array, node: Array) -> Array:
        emission, reflection = readouts[:, :1], readouts[:, 1 : 1 + len(self.scan.control_points)]
        mirror = self.sky[node] - emission * self.warming[node]
        return np.clip(1 - reflection / np.minimum(mirror, np.float32(FAINTEST_MIRROR)), 0, 1)

    def _fits_poorly(self, seen: Seen) -> Array:
        """In the directions that the projection keeps, or in the rest, which hold noise and a little signal."""
        rank, bands = self.likelihood.rank, len(self.scan.bands)
        left_out = seen.energy - sums_of_squares(seen.projected)
        unexplained = left_out - LEFT_OUT_RANGE * self.likelihood.left_out(seen.found.component, seen.contrast)
        return is_poor_fit(seen.found.chi2, rank) | (is_poor_fit(unexplained, bands - rank) & (bands > rank))
