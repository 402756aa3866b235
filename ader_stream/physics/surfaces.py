"""A Gaussian model of what surfaces send to the sensor, less the air's own radiance.

That contrast is z = τ ΔB + ρ (S − τ ΔB): emission ΔB = B(T) − B(T_air), reflectance ρ, and a mixture of skies S
seen through the path. With ΔB, ρ and the mixture random, z has a covariance that depends on distance alone.
"""

from dataclasses import dataclass

import numpy as np

from ader_stream.physics import Array
from ader_stream.physics.atmosphere import Atmosphere
from ader_stream.physics.bands import Bands
from ader_stream.physics.radiometry import planck_slope
from ader_stream.physics.weather import Weather

CONTRAST = 6.0  # K: the spread of surface temperatures about the air's
SKY_SHARE = 0.5  # of a surface's view that is sky
SKY_SCATTER = 0.25  # how much the share of each sky varies from one surface to the next


def matern(centres: Array, length: float) -> Array:
    """The Matérn-3/2 correlation, (band, band), of a curve that wiggles over `length` µm."""
    gap = np.sqrt(3) * np.abs(centres[:, None] - centres) / length
    return (1 + gap) * np.exp(-gap)


@dataclass(frozen=True, eq=False)
class Paths:
    """Per distance, independent spectra of unit weight, each (distance, term, band).

    `emitted` reach the sensor as they are. `reflected` are first multiplied by the surface's reflectance.
    """

    emitted: Array
    reflected: Array
    sky_doubt: Array
    """(band, band): the covariance of the share by which the sky may be off from line to line."""

    @classmethod
    def through(cls, atmosphere: Atmosphere, bands: Bands, weather: Weather, distances: Array) -> "Paths":
        warming = atmosphere.transmittance(bands, weather, distances) * planck_slope(
            bands.centres, weather.air_temperature
        )
        # Planck's law bends as contrast grows, which tilts the emission a little.
        tilt = (bands.centres - 10.5) / 2.5
        emitted = CONTRAST * warming[:, None] * np.array([tilt**0, 0.05 * tilt, 0.015 * tilt**2])
        skies = atmosphere.sky_contrast(bands, weather, distances)
        # Tables crowd their angles at the horizon, where the sky is warm and small. So colder skies weigh more.
        strength = np.abs(skies[:, 0]).mean(axis=1) ** 2 + 1e-12
        shares = strength / strength.sum()
        terms = (
            SKY_SHARE * np.einsum("s,sdb->db", shares, skies)[None],
            SKY_SHARE * SKY_SCATTER * np.sqrt(shares + 0.5 / len(shares))[:, None, None] * skies,
            SKY_SHARE * atmosphere.sky_errors(bands, weather, distances),
            CONTRAST * warming[None],
        )
        doubt = (
            atmosphere.sky_roughness**2 * matern(bands.centres, 0.03) if atmosphere.sky_roughness else np.zeros((1, 1))
        )
        return cls(emitted, np.concatenate(terms).transpose(1, 0, 2), doubt)

    def moments(self, node: int) -> tuple[Array, Array]:
        """The second moments (band, band) of emission and of what is reflected, at one of the distances."""
        emitted, reflected = self.emitted[node], self.reflected[node]
        return emitted.T @ emitted, reflected.T @ reflected + self.sky_doubt * np.outer(reflected[0], reflected[0])
