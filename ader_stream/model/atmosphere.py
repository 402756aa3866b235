"""The contract of an atmosphere."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from ader_stream.physics import Array
from ader_stream.physics.bands import Bands
from ader_stream.physics.weather import Weather
from ader_stream.plugin import Plugin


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

    @abstractmethod
    def transmittance(self, bands: Bands, weather: Weather, distances: Array) -> Array:
        """Of each distance in m, (distance, band)."""

    @abstractmethod
    def sky_contrast(self, bands: Bands, weather: Weather, distances: Array) -> Array:
        """Each sky spectrum less the air's radiance, as seen through each distance, (sky, distance, band)."""

    def sky_errors(self, bands: Bands, weather: Weather, distances: Array) -> Array:
        """Independent error modes of `sky_contrast`, one standard deviation each, (mode, distance, band).

        A measured sky has none.
        """
        return np.zeros((0, len(distances), len(bands)))

    def sky_in_view(self, bands: Bands, weather: Weather) -> Array:
        """The skies that a camera may look at, less the air's radiance, (sky, 1 + mode, band).

        Each is followed by its error modes: those of `sky_errors`, then any of its own.
        """
        start = np.zeros(1)
        skies = self.sky_contrast(bands, weather, start)[:, 0]
        skies = skies[np.argsort(np.linalg.norm(skies, axis=1))]
        errors = self.sky_errors(bands, weather, start)[:, 0]
        # The camera may look between two of the skies. At the horizon, the sky is as warm as the air.
        steps = np.diff(skies, axis=0, prepend=0, append=skies[-1:])
        return np.array([[sky, *errors, *steps[index : index + 2] / 2] for index, sky in enumerate(skies)])

    def covers(self, centres: Array) -> Array:
        """Which of the band centres lie within `coverage`."""
        return (centres >= self.coverage[0]) & (centres <= self.coverage[1])

    def describe(self) -> dict[str, Any]:
        """What a store records of this atmosphere."""
        return {"name": self.name, "options": self.options.model_dump(mode="json")}
