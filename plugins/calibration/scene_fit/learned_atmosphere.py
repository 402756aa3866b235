"""An atmosphere that has been corrected by what the scan shows of it."""

from functools import lru_cache, partial
from typing import Any

import numpy as np

from ader_stream import Atmosphere, Bands, Weather
from ader_stream.toolkit import Array, moved_skies

from ..parameters import Corrections

REMEMBERED = 8  # factors on the path: each is asked for several times over


class LearnedAtmosphere(Atmosphere):
    """`model`, corrected. It is computed for air that is `lag` K warmer than the weather says.

    A model may take a second for each new weather, and a tenth of a kelvin changes no line.
    """

    def __init__(self, model: Atmosphere, lag: float, corrections: Corrections | None) -> None:
        self.model, self.lag, self.corrections = model, lag, corrections
        self._factors = lru_cache(maxsize=REMEMBERED)(partial(_path_factor, model))
        self.coverage, self.sky_roughness, self.path_doubt = model.coverage, model.sky_roughness, model.path_doubt
        self.needs_humidity, self.measured_sky = model.needs_humidity, model.measured_sky

    def transmittance(self, bands: Bands, weather: Weather, distances: Array) -> Array:
        modelled = self.model.transmittance(bands, self._lagged(weather), distances)
        return np.asarray(modelled * self._factor(bands, weather, distances))

    def path_errors(self, bands: Bands, weather: Weather, distances: Array) -> Array:
        return self.model.path_errors(bands, self._lagged(weather), distances)

    def sky_path_errors(self, bands: Bands, weather: Weather, distances: Array) -> Array:
        return self.model.sky_path_errors(bands, self._lagged(weather), distances)

    def sky_contrast(self, bands: Bands, weather: Weather, distances: Array) -> Array:
        lagged = self._lagged(weather)
        skies = self.model.sky_contrast(bands, lagged, distances)
        if self.corrections is not None and self.corrections.sky.any():
            change = self.model.sky_change(self.corrections.sky, bands, lagged, distances)
            skies = moved_skies(skies, self.model.sky_contrast(bands, lagged, np.zeros(1))[:, 0], change)
        return np.asarray(skies * self._factor(bands, weather, distances, of_sky=True))

    def sky_errors(self, bands: Bands, weather: Weather, distances: Array) -> Array:
        errors = self.model.sky_errors(bands, self._lagged(weather), distances)
        if self.corrections is None:
            return errors
        errors = errors * np.asarray(self._factor(bands, weather, distances, of_sky=True), errors.dtype)
        return self.corrections.unlearned(errors.reshape(len(errors), len(distances) * len(bands))).reshape(
            errors.shape
        )

    def sky_in_view(self, bands: Bands, weather: Weather) -> Array:
        """As the model has it: the cloud along one line of sight says little about another."""
        return self.model.sky_in_view(bands, self._lagged(weather))

    def corrected_sky_in_view(self, bands: Bands, weather: Weather) -> Array:
        views = self.sky_in_view(bands, weather).copy()
        if self.corrections is not None:
            errors = slice(1, 1 + len(self.corrections.sky))
            views[:, 0] += self.corrections.sky.astype(views.dtype) @ views[:, errors]
            views[:, errors] = self.corrections.unlearned(views[:, errors])
        return views

    def describe(self) -> dict[str, Any]:
        return self.model.describe()

    def _lagged(self, weather: Weather) -> Weather:
        return weather.at(round(weather.air_temperature + self.lag, 6))

    def _factor(self, bands: Bands, weather: Weather, distances: Array, of_sky: bool = False) -> Array | float:
        if self.corrections is None or not self.corrections.path.any():
            return 1.0
        dims_differently = type(self.model).sky_path_errors is not Atmosphere.sky_path_errors
        conditions = bands, self._lagged(weather), tuple(distances.tolist())
        return self._factors(self.corrections, *conditions, of_sky and dims_differently)


def _path_factor(
    model: Atmosphere,
    corrections: Corrections,
    bands: Bands,
    weather: Weather,
    distances: tuple[float, ...],
    of_sky: bool,
) -> Array:
    """By which the corrections multiply what the path passes, (distance, band)."""
    conditions = bands, weather, np.array(distances)
    if of_sky:
        return np.asarray(np.exp(np.tensordot(corrections.path, model.sky_path_errors(*conditions), 1)))
    return np.asarray(np.exp(model.path_change(corrections.path, *conditions)))
