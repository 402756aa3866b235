"""The default ranger."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from ader_stream import Block, Output, Scan
from ader_stream.toolkit import ERROR_BUDGET, TEMPERATURE_STD, Array, Results

from ..retrieval.chi_square import sums_of_squares
from ..retrieval.error_budget import corrected
from ..retrieval.error_sources import BY_SOURCE, frame_budgets, sampled, split
from ..retrieval.likelihood import NODES, RANK, REACH, Estimates, shared_likelihood
from ..retrieval.projection import CachedProjection
from ..retrieval.ranging import OWN_STD, MaxDistance, ProjectingRanger, RangeOptions, flagged, for_block, is_poor_fit
from ..retrieval.shared_errors import shared_errors_of
from ..retrieval.shared_state import SharedState
from ..retrieval.temperature import SurfaceTemperature

FEWEST_BANDS = 4
LEFT_OUT_RANGE = 50  # times its mean: how much signal the projection may miss within one mixture component
FAINTEST_MIRROR = -0.05  # W m⁻² sr⁻¹ µm⁻¹: where a mirror would show less contrast, emissivity cannot be told
MAY_BE_BEYOND = 0.05  # the probability of lying past the reach at which a pixel is flagged
AT_THE_LENS = 1.0  # m: a distance under this is at the near bound
NOISE_LEVELS = np.array([0.19, 0.32, 0.56, 1.0])  # shares of one pixel's. Below the first, the model's errors rule.


class Marginal(ProjectingRanger):
    """Sums over all the surfaces and skies that could have made a spectrum, for a posterior over distance."""

    name = "marginal"
    outputs: Sequence[Output] = (ERROR_BUDGET, TEMPERATURE_STD)

    class Options(RangeOptions):
        max_distance: MaxDistance = REACH
        rank: int = Field(default=RANK, ge=16, le=512)
        """How many directions of the spectrum to keep. More is slower, and barely more precise."""
        nodes: int | None = Field(default=None, ge=5, le=65)
        """At how many distances the likelihood is computed. By default 21."""
        surroundings: Literal["air", "dark"] = "air"
        """Surfaces reflect sky and things as warm as the "air"; or nothing, if "dark", as the papers simulate."""

    def prepare(self, scan: Scan) -> None:
        self.require_bands(len(scan.bands), FEWEST_BANDS)
        options, self.scan = self.options, scan
        if options.surroundings == "dark":
            self.note_ignored_sky(scan)
            scan = replace(scan, surfaces=replace(scan.surfaces, surroundings="dark"))
        self.likelihood = shared_likelihood(scan, options.max_distance, options.nodes or NODES, options.rank)
        self.shared_errors, self.projection = shared_errors_of(self.likelihood), CachedProjection(self.likelihood)
        self.temperature = SurfaceTemperature(self.likelihood, self.shared_errors.covariance)
        self.outputs = (ERROR_BUDGET, TEMPERATURE_STD, OWN_STD, *self.projection.outputs)
        # What a mirror would show at the control points: the usual share of sky, less the surface's own emission.
        paths, points = self.likelihood.paths, self.likelihood.readout_bands
        warming = paths.emitted[:, 0]
        self.sky = paths.skies[:, 0][:, points].astype(np.float32)
        self.warming = (warming[:, points] / warming[0, self.likelihood.clearest]).astype(np.float32)

    def process(self, block: Block) -> Results:
        projected, energy = self.projection.of(block)
        rows = self.rows_to_range(block)
        state = self._state(block, rows)
        known = block.results.get(self.projection.posterior.name)
        known = None if known is None else known.reshape(len(energy), -1)[rows]
        arrays = self._estimate_whole(projected[rows], energy[rows], 1.0, state, sampled(block, rows), known)
        budget = {ERROR_BUDGET.name: frame_budgets(block, rows, arrays.pop(BY_SOURCE), arrays["distance"])}
        return for_block(block, arrays, rows) | budget | self.projection.handed_on(block, projected, energy)

    def estimate(self, spectra: Array, noise: Array) -> Results:
        projected, energy = self.likelihood.project.padded(spectra)
        state = SharedState.as_in(self.scan, len(spectra), self.shared_errors.unknowns)
        return self._estimate_whole(projected, energy, noise, state)

    def estimate_projected(self, projected: Array, noise: Array, block: Block, places: Array) -> Results:
        contrast = self.likelihood.contrast(sums_of_squares(projected), from_noise=noise**2 * self.likelihood.rank)
        arrays, found = self._distances(projected, contrast, noise, self._state(block, places), sampled(block, places))
        return flagged(arrays, contrast < self.options.min_contrast, _at_bound(found), np.zeros(len(contrast), bool))

    def _state(self, block: Block, places: Array) -> SharedState:
        return SharedState.of(self.scan, block, places, self.shared_errors.unknowns)

    def _estimate_whole(
        self,
        projected: Array,
        energy: Array,
        noise: Array | float,
        state: SharedState,
        budgeted: Array | None = None,
        known: Array | None = None,
    ) -> dict[str, Array]:
        """For spectra whose whole sum of squares is known."""
        contrast = self.likelihood.contrast(energy, from_noise=noise**2 * len(self.scan.bands))
        arrays, found = self._distances(projected, contrast, noise, state, budgeted, known)
        readouts = self.likelihood.read_out(projected, contrast, found)
        arrays["temperature"] = self.temperature.of(readouts[:, 0])
        arrays[TEMPERATURE_STD.name] = self.temperature.std(readouts[:, 0], contrast, found, arrays, state)
        if len(self.scan.control_points):
            arrays["emissivity"] = self._emissivity(readouts, found.node)
        poor = self._fits_poorly(projected, energy, contrast, found)
        return flagged(arrays, contrast < self.options.min_contrast, _at_bound(found), poor)

    def _distances(
        self,
        projected: Array,
        contrast: Array,
        noise: Array | float,
        state: SharedState,
        budgeted: Array | None,
        known: Array | None = None,
    ) -> tuple[dict[str, Array], Estimates]:
        """The posterior's median and standard deviation, with the errors that no one spectrum can show.

        The variances of the `budgeted` rows also come split by source. `known` is as in `Likelihood.estimate`.
        """
        noise = NOISE_LEVELS[np.searchsorted(np.sqrt(NOISE_LEVELS[1:] * NOISE_LEVELS[:-1]), noise)]
        found = self.likelihood.estimate(projected, contrast, noise, known)
        gradients = self.shared_errors.gradients(projected, contrast, noise, found, state)
        mirror = self.likelihood.mirrors_guessed_sky(projected, contrast, found)
        distance, variances = corrected(self.shared_errors, found, gradients, state, mirror)
        arrays = {"distance": distance, "distance_std": variances.std}
        arrays[OWN_STD.name] = np.sqrt(variances.noise + variances.surface)
        if budgeted is not None:
            arrays[BY_SOURCE] = split(self.shared_errors, gradients, state, variances, budgeted)
        return arrays, found

    def _emissivity(self, readouts: Array, node: Array) -> Array:
        emission, reflection = readouts[:, :1], readouts[:, 1 : 1 + len(self.scan.control_points)]
        mirror = self.sky[node] - emission * self.warming[node]
        return np.clip(1 - reflection / np.minimum(mirror, np.float32(FAINTEST_MIRROR)), 0, 1)

    def _fits_poorly(self, projected: Array, energy: Array, contrast: Array, found: Estimates) -> Array:
        """In the directions that the projection keeps, or in the rest, which hold noise and a little signal."""
        rank, bands = self.likelihood.rank, len(self.scan.bands)
        left_out = energy - sums_of_squares(projected)
        unexplained = left_out - LEFT_OUT_RANGE * self.likelihood.left_out(found.component, contrast)
        return is_poor_fit(found.chi2, rank) | (is_poor_fit(unexplained, bands - rank) & (bands > rank))


def _at_bound(found: Estimates) -> Array:
    return (found.beyond > MAY_BE_BEYOND) | (found.distance < AT_THE_LENS)
