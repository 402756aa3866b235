"""A Gaussian model of what surfaces send to the sensor, less the air's own radiance.

That contrast is z = τ ΔB + ρ (S − τ ΔB): emission ΔB = B(T) − B(T_air), reflectance ρ, and a mixture of skies S
seen through the path. With ΔB, ρ and the mixture random, z has a covariance that depends on distance alone.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ader_stream.model.atmosphere import Atmosphere
from ader_stream.physics import Array
from ader_stream.physics.bands import Bands
from ader_stream.physics.radiometry import planck_slope
from ader_stream.physics.weather import Weather

CONTRAST = 6.0  # K: the spread of surface temperatures about the air's
SKY_SHARE = 0.5  # of a surface's view that is sky
SKY_SCATTER = 0.25  # how much the share of each sky varies from one surface to the next
TILT, BEND = 0.05, 0.015  # of the emission, across the window: Planck's law bends as contrast grows
HOT = 15.0  # K: Planck's law is as steep, between the air and a surface twice this warm, as it is here
LINE_WIDTH = 0.03  # µm over which the error in one of the sky's lines is felt
SKY_TOLERANCE = 0.1  # the share of its contrast by which a sky in view may differ from every modelled one
SKY_ROUGHNESS = ((0.2, LINE_WIDTH), (0.4, 0.15), (0.6, 1.0))  # parts of that, as (share, length in µm)
WINDOW_MIDDLE, WINDOW_REACH = 10.5, 2.5  # µm: the atmosphere is clear from 8 to 13 µm


def window_place(centres: Array) -> Array:
    """Where each band lies in the atmosphere's window, from −1 at 8 µm to 1 at 13 µm."""
    return (centres - WINDOW_MIDDLE) / WINDOW_REACH


def matern(centres: Array, length: float) -> Array:
    """The Matérn-3/2 correlation, (band, band), of a curve that wiggles over `length` µm."""
    gap = np.sqrt(3) * np.abs(centres[:, None] - centres) / length
    return (1 + gap) * np.exp(-gap)


def sky_roughness(centres: Array, tolerance: float = SKY_TOLERANCE) -> Array:
    """(band, band): the covariance of the share by which a sky in view may be off, besides its stated ways."""
    return np.sum([(share * tolerance) ** 2 * matern(centres, length) for share, length in SKY_ROUGHNESS], axis=0)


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


@dataclass(frozen=True, eq=False)
class Paths:
    """Per distance, independent spectra of unit weight, each (distance, term, band).

    `emitted` reach the sensor as they are, and are for one kelvin of contrast. The first is the plain warming.
    `skies` are first multiplied by the surface's reflectance. The first is the usual mixture.
    """

    emitted: Array
    skies: Array
    sky_doubt: Array
    """(band, band): the covariance of the share by which the sky may be off from line to line."""
    SKY_SHARE: ClassVar[float] = SKY_SHARE
    CONTRAST: ClassVar[float] = CONTRAST

    @classmethod
    def through(
        cls, atmosphere: Atmosphere, bands: Bands, weather: Weather, distances: Array, doubts: bool = True
    ) -> "Paths":
        """Without `doubts`, the atmosphere's `sky_errors` are left out."""
        passed = atmosphere.transmittance(bands, weather, distances)
        slope, middle_slope = (planck_slope(at, weather.air_temperature) for at in (bands.centres, WINDOW_MIDDLE))
        warming = passed * slope
        place = window_place(bands.centres)
        steepening = planck_slope(bands.centres, weather.air_temperature + HOT) / slope
        steepening /= planck_slope(WINDOW_MIDDLE, weather.air_temperature + HOT) / middle_slope
        emitted = warming[:, None] * np.array([np.ones_like(place), TILT * place, BEND * place**2, steepening - 1])

        skies = atmosphere.sky_contrast(bands, weather, distances)
        shares = usual_shares(skies)
        usual = np.einsum("s,sdb->db", shares, skies)
        scatter = SKY_SCATTER * np.sqrt(shares + 0.5 / len(shares))[:, None, None] * skies
        errors = atmosphere.sky_errors(bands, weather, distances) if doubts else skies[:0]
        # Most of an atmosphere's errors touch only a few bands, which a sensor may not have.
        terms = np.concatenate([usual[None], scatter, errors[errors.any(axis=(1, 2))]])
        terms *= SKY_SHARE
        doubt = atmosphere.sky_roughness**2 * matern(bands.centres, LINE_WIDTH)
        return cls(emitted, terms.transpose(1, 0, 2), doubt)

    def reflected(self, node: int, contrast: float = CONTRAST) -> Array:
        """(term, band): all that reflectance multiplies. A surface that reflects sky emits that much less."""
        return np.vstack([self.skies[node], contrast * self.emitted[node, 0]])

    def sky_moment(self, node: int) -> Array:
        """The second moment (band, band) of the sky that a mirror shows at one of the distances."""
        skies = self.skies[node]
        return skies.T @ skies + self.sky_doubt * np.outer(skies[0], skies[0])

    def moments(self, node: int, contrast: float = CONTRAST) -> tuple[Array, Array]:
        """The second moments (band, band) of emission and of all that reflectance multiplies."""
        emitted = contrast * self.emitted[node]
        return emitted.T @ emitted, self.sky_moment(node) + np.outer(emitted[0], emitted[0])
