"""An atmosphere whose sky has been corrected by what the scan shows of it."""

from typing import Any

import numpy as np

from ader_stream import Atmosphere, Bands, Weather
from ader_stream.toolkit import Array, moved_skies


class LearnedSky(Atmosphere):
    """`model`, moved by `coefficients` (mode,) in each of its `sky_errors`, of which the shares `stds` (mode,) remain.

    It keeps to one `weather`, since a model may take a second for each and a tenth of a kelvin changes no line.
    """

    def __init__(self, model: Atmosphere, weather: Weather, coefficients: Array, stds: Array) -> None:
        self.model, self.weather, self.coefficients, self.stds = model, weather, coefficients, stds
        self.coverage, self.sky_roughness, self.path_doubt = model.coverage, model.sky_roughness, model.path_doubt
        self.needs_humidity = model.needs_humidity

    def transmittance(self, bands: Bands, weather: Weather, distances: Array) -> Array:
        return self.model.transmittance(bands, self.weather, distances)

    def sky_contrast(self, bands: Bands, weather: Weather, distances: Array) -> Array:
        skies = self.model.sky_contrast(bands, self.weather, distances)
        if not self.coefficients.any():
            return skies
        change = np.tensordot(self.coefficients, self.model.sky_errors(bands, self.weather, distances), 1)
        return moved_skies(skies, self.model.sky_contrast(bands, self.weather, np.zeros(1))[:, 0], change)

    def sky_errors(self, bands: Bands, weather: Weather, distances: Array) -> Array:
        errors = self.model.sky_errors(bands, self.weather, distances)
        return errors * self.stds[:, None, None] if len(self.stds) else errors

    def sky_in_view(self, bands: Bands, weather: Weather) -> Array:
        """As the model has it: the cloud along one line of sight says little about another."""
        return self.model.sky_in_view(bands, self.weather)

    def describe(self) -> dict[str, Any]:
        return self.model.describe()
