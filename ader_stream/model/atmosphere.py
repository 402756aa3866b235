"""The contract of an atmosphere."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from ader_stream.model.priors import PRIORS
from ader_stream.physics import Array
from ader_stream.physics.bands import Bands
from ader_stream.physics.radiometry import LONG_WAVE
from ader_stream.physics.weather import Weather
from ader_stream.plugin import Plugin

FURTHER = 1.05  # the factor on a distance for its finite difference
OPAQUE = 1e-4  # a transmittance under which nothing more can be seen


def ripples(centres: Array, spacing: float, width: float) -> Array:
    """(ripple, band): bumps of unit height all over the long-wave infrared, whose `width` is a standard deviation."""
    deviations = np.abs(centres - np.arange(*LONG_WAVE, spacing)[:, None]) / width
    return np.asarray(np.exp(-0.5 * np.minimum(deviations, 4) ** 2) * (deviations < 4))


def log_of(transmittance: Array) -> Array:
    return np.log(np.maximum(transmittance, OPAQUE))


class Atmosphere(Plugin, ABC):
    """Answers two questions for a sensor's bands: what a path passes, and how the sky looks through it."""

    kind: ClassVar[str] = "atmosphere"
    coverage: tuple[float, float] = (0.0, np.inf)
    """The band centres, in µm, for which the answers hold."""
    needs_humidity = False
    """Whether a run must be refused when its weather has no humidity."""
    sky_roughness = 0.0
    """The rms share by which `sky_contrast` may be off from one line to the next, besides `sky_errors`."""
    path_doubt = 0.0
    """The relative uncertainty of the absorption along a path, and so of each distance, even in known weather."""
    measured_sky = False
    """Whether the sky is this site's own, and not a guess from the weather at the ground."""

    @abstractmethod
    def transmittance(self, bands: Bands, weather: Weather, distances: Array) -> Array:
        """Of each distance in m, (distance, band)."""

    @abstractmethod
    def sky_contrast(self, bands: Bands, weather: Weather, distances: Array) -> Array:
        """Each sky spectrum less the air's radiance, as seen through each distance, (sky, distance, band)."""

    def sky_errors(self, bands: Bands, weather: Weather, distances: Array) -> Array:
        """Independent error modes of `sky_contrast`, one standard deviation each, (mode, distance, band)."""
        return np.zeros((0, len(distances), len(bands)))

    def path_errors(self, bands: Bands, weather: Weather, distances: Array) -> Array:
        """Independent error modes of the log of `transmittance`, one standard deviation each, (mode, distance, band).

        Their number must not depend on the bands. By default each is an error in the strength of one group of lines.
        """
        shares, growth = self._line_errors(bands, weather, distances)
        return np.asarray(shares.astype(np.float32)[:, None] * growth.astype(np.float32))

    def path_change(self, coefficients: Array, bands: Bands, weather: Weather, distances: Array) -> Array:
        """The sum of the `path_errors` times their `coefficients`, (distance, band). A model may know a quicker way."""
        return np.tensordot(coefficients, self.path_errors(bands, weather, distances), 1)

    def sky_change(self, coefficients: Array, bands: Bands, weather: Weather, distances: Array) -> Array:
        """The same of the `sky_errors`."""
        return np.tensordot(coefficients, self.sky_errors(bands, weather, distances), 1)

    def _line_errors(self, bands: Bands, weather: Weather, distances: Array) -> tuple[Array, Array]:
        """Each mode's share of each band's absorption, and the derivative of log τ with respect to the log of that."""
        prior = PRIORS["absorption_ripple"]
        shares = prior["std"] * ripples(bands.centres, prior["spacing"], prior["width"])
        near, far = (log_of(self.transmittance(bands, weather, factor * distances)) for factor in (1, FURTHER))
        return shares, (far - near) / np.log(FURTHER)

    def sky_path_errors(self, bands: Bands, weather: Weather, distances: Array) -> Array:
        """The same modes, of the log of `sky_contrast`. By default they dim it as they dim a surface."""
        return self.path_errors(bands, weather, distances)

    def expected_path_errors(self) -> Array:
        """The mean coefficients of the first `path_errors`, where those are not zero in real air."""
        return np.zeros(0)

    def sky_in_view(self, bands: Bands, weather: Weather) -> Array:
        """The skies that a camera may look at, less the air's radiance, (sky, 1 + mode, band).

        Each is followed by its error modes: those of `sky_errors`, then any of its own.
        """
        start = np.zeros(1)
        skies = self.sky_contrast(bands, weather, start)[:, 0]
        errors = self.sky_errors(bands, weather, start)[:, 0]
        return views_between(skies, np.broadcast_to(errors, (len(skies), *errors.shape)))

    def corrected_sky_in_view(self, bands: Bands, weather: Weather) -> Array:
        """The same, if the sky in view has the errors that a calibration has found in `sky_contrast`."""
        return self.sky_in_view(bands, weather)

    def covers(self, centres: Array) -> Array:
        """Which of the band centres lie within `coverage`."""
        return (centres >= self.coverage[0]) & (centres <= self.coverage[1])

    def describe(self) -> dict[str, Any]:
        """What a store records of this atmosphere."""
        return {"name": self.name, "options": self.options.model_dump(mode="json")}


def views_between(skies: Array, errors: Array) -> Array:
    """`sky_in_view` from skies (sky, band) and their error modes (sky, mode, band).

    The camera may look between two of the skies. At the horizon, the sky is as warm as the air.
    """
    order = np.argsort(np.linalg.norm(skies, axis=1))
    skies, errors = skies[order], errors[order]
    half_steps = np.diff(skies, axis=0, prepend=0, append=skies[-1:]) / 2
    return np.concatenate([skies[:, None], errors, half_steps[:-1, None], half_steps[1:, None]], axis=1)
