"""Surfaces and skies as the forward model sees them, made linear in their distance and in all that may be wrong.

Errors are of two kinds. A scene's own, such as its material, are a covariance. Those that all scenes share, such as
the bands' centres, are a Jacobian with respect to unknowns whose prior is the standard normal distribution.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ader_stream.model.forward import ForwardModel
from ader_stream.model.instrument import OPTICAL_STEPS
from ader_stream.model.instrument_prior import FILTER_CENTRES, FILTER_WIDTHS, Effect
from ader_stream.model.modes import SurfaceModes
from ader_stream.model.paths import Paths
from ader_stream.model.priors import read_priors
from ader_stream.physics import Array

PRIORS = read_priors(Path(__file__).with_name("error_analysis.toml"))
KNEE = PRIORS["log_distance"]["knee"]  # m: distances are counted as log(d + KNEE)
WIDTH_IN_STDS = np.sqrt(8 * np.log(2))  # a Gaussian's full width at half maximum
STEP = 0.03  # in that, for the finite difference


class LinearScene(NamedTuple):
    """All is in W m⁻² sr⁻¹ µm⁻¹, and the first axis of each is the band."""

    contrast: Array
    by_distance: Array
    by_ray: Array
    """For one standard deviation in the temperature of this ray's air."""
    by_shared: Array
    """(band, unknown): the instrument's parameters, the air's temperature, the path's error modes, and the sky's."""
    by_filter: Array
    """(band, 2): for one standard deviation in the band's own centre, and in its own width."""
    material: Array
    """(band, band)"""
    sky: Array
    """(band, band)"""


class Linearisation:
    """Of a model. `filter_stds` (band, 2) are each band's own errors: of its centre in µm, and of its log width."""

    def __init__(self, model: ForwardModel, filter_stds: Array) -> None:
        prior = model.instrument.prior
        others = {name: each for name, each in prior.parameter.items() if name not in (FILTER_CENTRES, FILTER_WIDTHS)}
        prior = type(prior)(parameter=others, odds=prior.odds)
        self.model = model = replace(model, instrument=replace(model.instrument, prior=prior))
        self.air_jacobian = model.air_jacobian()
        # On a line's peak, a shift δ has no effect in the first order. In the second it acts as a wider band, whose
        # variance has grown by δ². The standard deviation of δ² is √2 times its mean.
        centre_stds, width_stds = filter_stds.T
        as_widening = np.sqrt(2) * centre_stds**2 / (2 * (model.bands.widths / WIDTH_IN_STDS) ** 2)
        self.filter_stds = np.column_stack([centre_stds, np.hypot(width_stds, as_widening)])
        # The surface layer differs from ray to ray, and so counts among each scene's own errors.
        self.state_stds = np.r_[np.sqrt(prior.second_moments()), 0, 0, model.weather.temperature_std]
        self.air_place = len(self.state_stds) - 1

    def surfaces(
        self, distance: float, contrasts: Array, emissivities: Array, components: Array, in_warm_up: bool
    ) -> list[LinearScene]:
        """At one distance in m, with `contrasts` in K, `emissivities` (scene, band), and mixture `components`.

        The warm-up learns the sky's errors from its surfaces. Any other surface has only its own share of them.
        """
        model, here = self.model, np.array([distance])

        def contrast_under(model: ForwardModel, distances: Array = here) -> Array:
            usual_sky = model.paths(distances, sky_errors=False).skies[:, 0]
            temperatures = model.air_temperature + contrasts
            radiance = model.radiance(model.transmittance(distances), temperatures, emissivities, usual_sky)
            return np.asarray(radiance - model.air_radiance)

        spectra, paths = contrast_under(model), model.paths(here, sky_errors=False)
        by_distance = (contrast_under(model, (here + KNEE) * np.exp(STEP) - KNEE) - spectra) / STEP
        changes = self._changes(contrast_under, spectra)
        sky_errors, path_errors = Paths.SKY_SHARE * model.sky_errors(here)[:, 0], model.path_errors(here)[:, :, 0]
        own_errors = PRIORS["own_sky"]["reflected"] * sky_errors
        of_sky = SurfaceModes(np.zeros((0, len(model.bands))), paths.skies[0], paths.sky_doubt).mirror_covariance
        of_sky = of_sky - np.outer(paths.skies[0, 0], paths.skies[0, 0]) + own_errors.T @ own_errors
        ray = PRIORS["ray_temperature"]
        by_ray = np.hypot(ray["near"], ray["gradient"] * distance) * model.layer_contrast(here)[0]

        scenes = []
        for scene, (spectrum, reflectance) in enumerate(zip(spectra, 1 - emissivities, strict=True)):
            material, sky = self._own_errors(paths, of_sky, contrasts[scene], components[scene])
            reflected = reflectance * paths.skies[0, 0]
            by_path = path_errors[0] * (spectrum - reflected) + path_errors[1] * reflected
            of_scene = {effect: change[scene] for effect, change in changes.items()}
            shared, by_filter = self._shared(of_scene, by_path, in_warm_up * reflectance * sky_errors)
            scenes.append(LinearScene(spectrum, by_distance[scene], by_ray, shared, by_filter, material, sky))
        return scenes

    def sky(self, place: float) -> LinearScene:
        """One of the skies in view: 0 is the first, at the horizon, and 1 the last."""
        skies, nothing = self.model.skies(), np.zeros(len(self.model.bands))
        index, shared_modes = round(place * (len(skies.means) - 1)), len(self.model.sky_errors([0.0]))
        sky = skies[index]
        changes = self._changes(lambda model: model.skies()[index].means, sky.means)
        by_path = np.zeros_like(self.model.path_errors([0.0])[0, :, 0])
        shared, by_filter = self._shared(changes, by_path, sky.modes[:shared_modes])
        own_stds = np.where(np.arange(len(sky.modes)) < shared_modes, PRIORS["own_sky"]["in_view"], 1.0)
        own = replace(sky, modes=sky.modes * own_stds[:, None]).covariance()
        return LinearScene(sky.means, nothing, nothing, shared, by_filter, 0 * own, own)

    def _changes(self, spectra_under: Callable[[ForwardModel], Array], spectra: Array) -> dict[Effect, Array]:
        return {effect: spectra_under(each) - spectra for effect, each in self.model.perturbed.items()}

    def _own_errors(self, paths: Paths, of_sky: Array, contrast: float, component: int) -> tuple[Array, Array]:
        """The covariances owed to the material and to the sky."""
        emitted = abs(contrast) * paths.emitted[0]
        emitted[0] = max(abs(contrast), Paths.CONTRAST) * paths.emitted[0, 0]  # The temperature itself is unknown.
        modes = SurfaceModes(emitted, np.array([paths.skies[0, 0], contrast * paths.emitted[0, 0]]))
        moments = self.model.reflectance_moments[component]
        return modes.covariance(moments), moments * of_sky

    def _shared(self, changes: dict[Effect, Array], by_path: Array, by_sky: Array) -> tuple[Array, Array]:
        """`by_shared` and `by_filter` of a spectrum that differs by `changes` under the perturbed models."""
        model = self.model
        by_state = (self.air_jacobian + model.contrast_jacobian(changes)) * self.state_stds[:, None]
        air_moved = model.perturbed["centre"].air_radiance - model.air_radiance
        by_centre = (changes["centre"] + air_moved) / OPTICAL_STEPS["centre"]
        by_width = changes["log_width"] / OPTICAL_STEPS["log_width"]
        return np.vstack([by_state, by_path, by_sky]).T, np.column_stack([by_centre, by_width]) * self.filter_stds
