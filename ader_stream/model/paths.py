"""What any surface may emit and reflect, as seen through each of several distances.

Its contrast with the air is z = τ ΔB + ρ (S − τ ΔB): transmittance τ, emission ΔB = B(T) − B(T_air), reflectance ρ, and
a mixture of skies S seen through the path. Here ΔB and S are expanded in modes.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ader_stream.model.atmosphere import Atmosphere
from ader_stream.model.modes import SurfaceModes, matern
from ader_stream.model.priors import PRIORS
from ader_stream.physics import Array
from ader_stream.physics.bands import WINDOW_MIDDLE, Bands, window_place
from ader_stream.physics.radiometry import planck_slope
from ader_stream.physics.weather import Weather


@dataclass(frozen=True, eq=False)
class Paths:
    """Modes for each distance, (distance, mode, band).

    `emitted` reach the sensor as they are, and are for one kelvin of thermal contrast. The first is plain warming.
    `skies` are first multiplied by the surface's reflectance. The first is the usual mixture.
    """

    emitted: Array
    skies: Array
    sky_doubt: Array
    """(band, band): the covariance of the share by which the sky may be off from line to line."""
    SKY_SHARE: ClassVar[float] = PRIORS["sky_share"]
    CONTRAST: ClassVar[float] = PRIORS["thermal_contrast"]

    @classmethod
    def through(
        cls, atmosphere: Atmosphere, bands: Bands, weather: Weather, distances: Array, doubts: bool = True
    ) -> "Paths":
        """Without `doubts`, the atmosphere's `sky_errors` are left out."""
        transmittance = atmosphere.transmittance(bands, weather, distances)
        emitted = transmittance[:, None] * _emission_modes(bands.centres, weather.air_temperature)

        skies = atmosphere.sky_contrast(bands, weather, distances)
        shares = usual_shares(skies)
        usual = np.einsum("s,sdb->db", shares, skies)
        scatter = PRIORS["sky_scatter"] * np.sqrt(shares + 0.5 / len(shares))[:, None, None] * skies
        errors = atmosphere.sky_errors(bands, weather, distances) if doubts else skies[:0]
        # Most of an atmosphere's errors touch only a few bands, which a sensor may not have.
        modes = np.concatenate([usual[None], scatter, errors[errors.any(axis=(1, 2))]])
        modes *= cls.SKY_SHARE
        roughness = atmosphere.sky_roughness**2 * matern(bands.centres, PRIORS["sky_line_width"])
        return cls(emitted, modes.transpose(1, 0, 2), roughness)

    def modes(self, node: int, contrast: float = CONTRAST) -> SurfaceModes:
        """At one of the distances, for temperatures whose standard deviation about the air's is `contrast` K."""
        return SurfaceModes(contrast * self.emitted[node], self.reflected(node, contrast), self.sky_doubt)

    def thermal_modes(self, node: int) -> SurfaceModes:
        """The part of `modes` that grows with the contrast, for one kelvin."""
        return SurfaceModes(self.emitted[node], self.emitted[node, :1])

    def reflected(self, node: int, contrast: float = CONTRAST) -> Array:
        """(mode, band): all that reflectance multiplies. A surface that reflects sky emits that much less."""
        return np.vstack([self.skies[node], contrast * self.emitted[node, 0]])

    def sky_moment(self, node: int) -> Array:
        """The second moment (band, band) of the sky that a mirror shows at one of the distances."""
        return self.modes(node, contrast=0.0).mirror_covariance

    def moments(self, node: int, contrast: float = CONTRAST) -> tuple[Array, Array]:
        """The second moments (band, band) of emission and of all that reflectance multiplies."""
        modes = self.modes(node, contrast)
        return modes.emission_covariance, modes.mirror_covariance


def _emission_modes(centres: Array, air_temperature: float) -> Array:
    """(mode, band): of B(T) − B(T_air), for one kelvin."""
    hot = air_temperature + PRIORS["hot_surface"]
    slope, place = planck_slope(centres, air_temperature), window_place(centres)
    steepening = planck_slope(centres, hot) / slope
    steepening /= planck_slope(WINDOW_MIDDLE, hot) / planck_slope(WINDOW_MIDDLE, air_temperature)
    shapes = np.ones_like(place), PRIORS["emission_tilt"] * place, PRIORS["emission_bend"] * place**2, steepening - 1
    return np.asarray(slope * np.array(shapes))


def usual_shares(skies: Array) -> Array:
    """How much of each of the skies (sky, distance, band) a surface usually sees.

    Tables crowd their angles at the horizon, where the sky is warm and small. So colder skies weigh more.
    """
    strengths = np.abs(skies[:, 0]).mean(axis=1) ** 2 + 1e-12
    return np.asarray(strengths / strengths.sum())


def moved_skies(skies: Array, unfaded: Array, change: Array) -> Array:
    """Skies (sky, distance, band) whose usual mixture is off by `change` (distance, band).

    `unfaded` (sky, band) are the same at no distance. One that is nearer to the air's radiance changes less.
    """
    strengths = np.abs(unfaded).mean(axis=1)
    shares = strengths / (usual_shares(unfaded[:, None]) @ strengths)
    return np.asarray(skies + shares[:, None, None] * change)
