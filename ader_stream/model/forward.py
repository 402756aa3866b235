"""The forward model, which joins the air, the surface and the instrument."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ader_stream.model.atmosphere import Atmosphere
from ader_stream.model.instrument import OPTICAL_STEPS, Instrument, changed_bands, radiometric_jacobian
from ader_stream.model.instrument_prior import Effect
from ader_stream.model.modes import SkyModes, matern, sky_roughness
from ader_stream.model.paths import Paths
from ader_stream.model.priors import PRIORS
from ader_stream.model.surface_prior import SurfacePrior, surface_kinds
from ader_stream.physics import Array
from ader_stream.physics.bands import Bands
from ader_stream.physics.radiometry import planck, planck_slope
from ader_stream.physics.weather import Weather

SLIT_CENTRE = np.array([1.0, 0.0, 0.0])  # the powers 0, 1 and 2 of that position


@dataclass(frozen=True, eq=False)
class ForwardModel:
    """Gives a known surface's radiance, an unknown one's covariance, and Jacobians. All is in W m⁻² sr⁻¹ µm⁻¹.

    Its state vector is what all pixels share: the instrument's parameters, then `layer`, then `air_offset`.
    """

    atmosphere: Atmosphere
    instrument: Instrument
    weather: Weather
    surfaces: SurfacePrior = field(default_factory=surface_kinds)
    air_offset: float = 0.0
    """K by which the air is warmer than the weather says. It moves the air's radiance, and leaves the lines."""
    layer: tuple[float, float] = 0.0, 0.0
    """The surface layer's κ, and its Γ₀ in K. See `Ground`."""
    LAYER: ClassVar[slice] = slice(-3, -1)
    """Their place in the state vector."""

    @property
    def bands(self) -> Bands:
        return self.instrument.bands

    @property
    def state(self) -> Array:
        return np.r_[self.instrument.state, self.layer, self.air_offset]

    def at(self, state: Array) -> Self:
        """The same model for another state vector."""
        values = self.instrument.prior.split(state)
        instrument, layer = self.instrument.changed(**values), tuple(state[self.LAYER].tolist())
        return replace(self, instrument=instrument, layer=layer, air_offset=float(state[-1]))

    def for_bands(self, bands: Array | slice) -> Self:
        return replace(self, instrument=self.instrument[bands])

    @property
    def air_temperature(self) -> float:
        return self.weather.air_temperature + self.air_offset

    @cached_property
    def air_radiance(self) -> Array:
        """(band,)"""
        return planck(self.bands.centres, self.air_temperature)

    @cached_property
    def kelvin(self) -> Array:
        """The radiance of one kelvin of contrast with the air, (band,)."""
        return planck_slope(self.bands.centres, self.weather.air_temperature)

    def transmittance(self, distances: ArrayLike) -> Array:
        """(distance, band)"""
        return self.atmosphere.transmittance(self.bands, self.weather, np.asarray(distances, float))

    def layer_contrast(self, distances: ArrayLike) -> Array:
        """What the air of a ray adds if it warms evenly from the camera on, by 1 K on average, (distance, band).

        That is ∫ 2 s (−dτ) over the share s of the way, which by parts is twice the mean τ less the last.
        """
        shares, weights = np.polynomial.legendre.leggauss(3)
        along = self.transmittance(np.outer(np.r_[(shares + 1) / 2, 1], np.asarray(distances)).ravel())
        return self.kelvin * np.tensordot(np.r_[weights, -2], along.reshape(len(shares) + 1, -1, len(self.bands)), 1)

    def sky_errors(self, distances: ArrayLike) -> Array:
        """The error modes of the sky that a surface reflects, (mode, distance, band)."""
        return self.atmosphere.sky_errors(self.bands, self.weather, np.asarray(distances, float))

    def path_errors(self, distances: ArrayLike) -> Array:
        """The error modes of the log of what the path passes, (2, mode, distance, band): of emission, and of sky."""
        conditions = self.bands, self.weather, np.asarray(distances, float)
        of_emission = self.atmosphere.path_errors(*conditions)
        dark = self.surfaces.surroundings == "dark"
        return np.array([of_emission, of_emission if dark else self.atmosphere.sky_path_errors(*conditions)])

    @cached_property
    def sky_is_guessed(self) -> bool:
        """Whether surfaces reflect a sky that the weather at the ground merely suggests."""
        known = self.atmosphere.measured_sky or self.surfaces.surroundings == "dark"
        return not known and bool(self.sky_errors([0.0]).any())

    def radiance(self, transmittance: Array, temperature: ArrayLike, emissivity: Array, reflected: Array) -> Array:
        """The radiance equation, y = B(T_air) + ε τ (B(T) − B(T_air)) + (1 − ε) r.

        `reflected`, r, is what a mirror there would show less the air's radiance. All are (..., band) but the
        temperature in K, which is (...). The result has the type of the transmittance.
        """
        centres, air = (each.astype(transmittance.dtype) for each in (self.bands.centres, self.air_radiance))
        emission = planck(centres, np.asarray(temperature, transmittance.dtype)[..., None]) - air
        return np.asarray(air + emissivity * (transmittance * emission) + (1 - emissivity) * reflected)

    def darkness(self, transmittance: Array) -> Array:
        """The r of a surface that has nothing to reflect."""
        return np.asarray(-transmittance * self.air_radiance)

    @cached_property
    def air_as_read(self) -> Array:
        """What the instrument reads of the air, (band,)."""
        return self.instrument.blackbody(self.air_temperature)

    @cached_property
    def gain(self) -> Array:
        return self.instrument.gain(self.weather.air_temperature)

    def as_read(self, radiance: Array) -> Array:
        """What the instrument reads of a true radiance (..., band)."""
        return np.asarray(self.air_as_read + self.gain * (radiance - self.air_radiance))

    def contrast(self, reading: Array) -> Array:
        """The true radiance less the air's, z, from what the instrument has read."""
        return np.asarray((reading - self.air_as_read) / self.gain)

    def paths(self, distances: ArrayLike, sky_errors: bool = True) -> Paths:
        """The modes of a surface at each distance in m. With `reflectance_moments` they give its covariance."""
        paths = Paths.through(self.atmosphere, self.bands, self.weather, np.asarray(distances, float), sky_errors)
        if self.surfaces.surroundings == "dark":
            return Paths(paths.emitted, self.darkness(self.transmittance(distances))[:, None], 0 * paths.sky_doubt)
        return paths

    @cached_property
    def reflectance_moments(self) -> Array:
        """(component, band, band)"""
        return self.surfaces.reflectance_moments(self.bands.centres)

    def covariances(self, distance: float) -> Array:
        """Of the contrast z of a surface at a distance in m, without noise, (component, band, band). Its mean is 0."""
        return self.paths([distance]).modes(0).covariance(self.reflectance_moments)

    def skies(self, tolerance: float = PRIORS["sky_tolerance"]) -> SkyModes:
        """The skies that a camera may look at. Each may differ from its model by that share of its contrast."""
        views = self.atmosphere.sky_in_view(self.bands, self.weather)
        return SkyModes(views[:, 0], views[:, 1:], sky_roughness(self.bands.centres, tolerance))

    def corrected_skies(self) -> SkyModes:
        """The same skies, if they are just as the sky that surfaces reflect."""
        views = self.atmosphere.corrected_sky_in_view(self.bands, self.weather)
        roughness = self.atmosphere.sky_roughness**2 * matern(self.bands.centres, PRIORS["sky_line_width"])
        return SkyModes(
            views[:, 0], views[:, 1:], roughness + sky_roughness(self.bands.centres, PRIORS["corrected_sky_tolerance"])
        )

    @cached_property
    def perturbed(self) -> dict[Effect, Self]:
        """The model with every band changed by one step in each optical effect, for finite differences."""
        prior = self.instrument.prior
        return {
            effect: replace(self, instrument=Instrument(changed_bands(self.bands, effect, step), prior=prior))
            for effect, step in OPTICAL_STEPS.items()
        }

    def air_jacobian(self, slit_moments: Array = SLIT_CENTRE) -> Array:
        """Of `air_as_read` with respect to the state vector, (state, band).

        `slit_moments` are the means of the powers 0, 1 and 2 of a spectrum's position on the slit.
        """
        of_instrument = self.instrument.jacobian(self._air_by_effect, slit_moments)
        return np.vstack([of_instrument, np.zeros((2, len(self.bands))), self.kelvin])

    @cached_property
    def _air_by_effect(self) -> dict[Effect, Array]:
        moved = self.instrument.blackbody(self.air_temperature, self.perturbed["centre"].bands)
        by_centre = (moved - self.air_as_read) / OPTICAL_STEPS["centre"]
        return radiometric_jacobian(self.bands, self.weather.air_temperature) | {"centre": by_centre}

    def contrast_jacobian(self, changes: dict[Effect, Array], slit_moments: Array = SLIT_CENTRE) -> Array:
        """The same of a contrast, which differs by `changes` under the `perturbed` models."""
        by_effect = {effect: change / OPTICAL_STEPS[effect] for effect, change in changes.items()}
        return np.vstack([self.instrument.jacobian(by_effect, slit_moments), np.zeros((3, len(self.bands)))])
