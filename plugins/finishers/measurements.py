"""What the spectra of patches say of their depths, and how that depends on the parameters that all pixels share."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ader_stream.toolkit import Array, Ground

from ..retrieval.chi_square import sums_of_squares
from ..retrieval.likelihood import PRIORS as RANGER_PRIORS
from ..retrieval.likelihood import SHINY, Estimates
from ..retrieval.posterior import DEVIATIONS
from ..retrieval.shared_errors import EMISSION, INFORMATION, OF_NOISE, REFLECTION, Gradients, SharedErrors
from ..retrieval.shared_fit.new_spectra import MEAN_NOISE
from ..retrieval.shared_fit.priors import usual_lapse
from ..retrieval.shared_state import SharedState
from .common import KNEE, depth_per_log, to_depth, to_distance

LEAST_MATERIAL = 0.3  # of the variance of a depth is owed to the material, whatever the noise
MIRROR_ERROR = 3.0  # times the ranger's: the pieces of one mirror all show the same sky, and average nothing out


class Rays(NamedTuple):
    """Where some spectra's rays are taken to end. `ground` is at the inverse distance `positions`, in m⁻¹."""

    depths: Array
    positions: Array
    ground: Ground

    def rows(self, rows: Array) -> "Rays":
        return Rays(self.depths[rows], self.positions[rows], self.ground)


class Measurements(NamedTuple):
    """The first axis of each is the spectrum. All is in depth."""

    depths: Array
    """Linear in the spectrum, so that their errors average out. The posterior median's would not."""
    gradients: Array
    """(unknown,)"""
    material_stds: Array
    noise_stds: Array
    """For one pixel. Its sign is that of the contrast, as is the effect of a stripe."""
    ray_stds: Array
    emission: Array
    """K"""


class Ranged:
    """Projected spectra (spectrum, direction), ranged with a `change` of the shared parameters taken off them."""

    def __init__(self, errors: SharedErrors, projected: Array, change: Array, rays: Rays | None) -> None:
        self.errors, likelihood = errors, errors.likelihood
        self.contrast = likelihood.contrast(sums_of_squares(projected), from_noise=0.0)
        effects = np.einsum("ntud,u->ntd", errors.jacobians, _without_layer(errors, change))
        self.projected = projected.copy()
        self.projected[:, : likelihood.rank] -= effects[0, 0]
        self.found = likelihood.estimate(self.projected, self.contrast, MEAN_NOISE)
        if rays is not None:
            # The rest of the change depends on the surface and on its ray, which the first ranging has shown.
            rays = rays._replace(depths=np.where(np.isnan(rays.depths), self.medians, rays.depths))
            at_rays, gradients = self._linearised(rays)
            heights = rays.ground.log_heights(rays.positions, to_distance(rays.depths))[0]
            warming = heights * (change[errors.layer] @ rays.ground.lapse_jacobian())
            amplitudes = gradients.figures[[EMISSION, REFLECTION]]
            rest = np.einsum("as,sad->sd", amplitudes, effects[at_rays.node, 1:])
            rest += warming[:, None] * errors.jacobians[at_rays.node, 0, errors.layer.start]
            self.projected[:, : likelihood.rank] -= rest
            self.found = likelihood.estimate(self.projected, self.contrast, MEAN_NOISE)
        self.shiny = likelihood.scan.surfaces.levels[self.found.component] > SHINY

    @property
    def medians(self) -> Array:
        """Of each depth's posterior."""
        return to_depth(self.found.distance.astype(float))

    def measured_near(self, rays: Rays) -> Measurements:
        """With the forward model made linear where the `rays` end."""
        errors, likelihood, distances = self.errors, self.errors.likelihood, to_distance(rays.depths)
        at_rays, gradients = self._linearised(rays)
        # Between two nodes, a spectrum is linear in distance rather than in depth.
        past_node = np.exp(rays.depths - to_depth(likelihood.distances[at_rays.node]))
        steps = errors.steps(self.projected, self.contrast, MEAN_NOISE, at_rays, gradients)
        depths = rays.depths + (steps + 1 - past_node) / past_node

        figures = gradients.figures.astype(float)
        variances = 1 / (figures[INFORMATION] * past_node**2)
        of_noise = variances * figures[OF_NOISE] / figures[INFORMATION]
        mirror = likelihood.mirrors_guessed_sky(self.projected, self.contrast, self.found)
        variances = np.maximum(
            variances, (mirror * MIRROR_ERROR * depth_per_log(self.found.distance) / DEVIATIONS) ** 2
        )
        air_stds = np.hypot(
            usual_lapse(rays.ground) * gradients.height_stds, RANGER_PRIORS["air_gradient"] * distances / 1e3
        )
        return Measurements(
            depths,
            gradients.by_unknowns[:, : errors.unknowns] / past_node[:, None],
            np.sqrt(np.maximum(variances - of_noise, LEAST_MATERIAL * variances)),
            np.copysign(np.sqrt(of_noise) / MEAN_NOISE, figures[EMISSION]),
            gradients.by_layer / past_node * air_stds,
            figures[EMISSION],
        )

    def _linearised(self, rays: Rays) -> tuple[Estimates, Gradients]:
        errors, likelihood = self.errors, self.errors.likelihood
        nodes = np.abs(rays.depths[:, None] - np.log(likelihood.distances + KNEE)).argmin(axis=1)
        at_rays = replace(self.found, node=nodes, distance=to_distance(rays.depths).astype(np.float32))
        state = SharedState.as_in(likelihood.scan, len(nodes), errors.unknowns)
        state = state._replace(positions=rays.positions.astype(np.float32), ground=np.array([rays.ground], np.float32))
        return at_rays, errors.gradients(self.projected, self.contrast, MEAN_NOISE, at_rays, state)


def _without_layer(errors: SharedErrors, change: Array) -> Array:
    change = change.copy()
    change[errors.layer] = 0
    return change
