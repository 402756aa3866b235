"""The atmosphere that needs only a thermometer and a hygrometer."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from ader_stream.errors import InputError
from ader_stream.options import BaseOptions
from ader_stream.physics import Array
from ader_stream.physics.atmosphere import Atmosphere
from ader_stream.physics.bands import Bands
from ader_stream.physics.splines import CubicCurve
from ader_stream.physics.weather import Weather

from .layers import Column
from .spectra import BINS, DIFFUSE_SKY, DISTANCES, ERRORS, PATH, SKIES, spectra_for

SHARPNESS_DOUBT = 0.15


class Lines(Atmosphere):
    """Water lines, their continuum and carbon dioxide along the path, under a layered sky with ozone."""

    name = "lines"
    coverage = (6.8, 13.5)
    needs_humidity = True
    sky_roughness = 0.02

    class Options(BaseOptions):
        ozone: float = Field(default=300.0, ge=0, le=1000)
        """The ozone overhead, in Dobson units."""
        water_column: float = Field(default=1.0, ge=0.05, le=5)
        """How high the water vapour reaches, as a multiple of the usual height."""
        cloud_cover: float = Field(default=0.0, ge=0, le=1)
        """The share of the sky under thick cloud, from 0 to 1."""

    def transmittance(self, bands: Bands, weather: Weather, distances: Array) -> Array:
        return np.clip(self._look_up(PATH, bands, weather, distances), 0, 1)

    def sky_contrast(self, bands: Bands, weather: Weather, distances: Array) -> Array:
        return self._look_up(SKIES, bands, weather, distances)

    def sky_errors(self, bands: Bands, weather: Weather, distances: Array) -> Array:
        # No line's width is known one by one, so neither is how sharp the sky's features are.
        blurred = replace(bands, widths=bands.widths * (1 + SHARPNESS_DOUBT))
        sharp, blunt = (self._look_up(DIFFUSE_SKY, each, weather, distances) for each in (bands, blurred))
        return np.concatenate([self._look_up(ERRORS, bands, weather, distances), (blunt - sharp)[None]])

    def _look_up(self, part: int | slice, bands: Bands, weather: Weather, distances: Array) -> Array:
        vapour = weather.vapour_pressure
        if vapour is None:
            raise InputError("The atmosphere 'lines' needs the humidity. Give it, as in --humidity 63% or 12.12hPa.")
        column = Column(weather.air_temperature, weather.pressure, vapour, **self.options.model_dump())
        response = bands.response(BINS)
        touched = np.flatnonzero(response.any(axis=0))
        used = slice(touched[0], touched[-1] + 1)
        spectra = spectra_for(column)[part][..., used]
        weights = CubicCurve(np.log1p(DISTANCES), np.eye(len(DISTANCES)))(np.log1p(distances))
        # Whichever of the two products leaves fewer rows goes first.
        if len(distances) < len(DISTANCES) / 4:
            binned = weights.astype(np.float32) @ spectra
            return (
                (binned.reshape(-1, binned.shape[-1]) @ response[:, used].T)
                .reshape(*binned.shape[:-1], -1)
                .astype(float)
            )
        return np.asarray(weights @ (spectra @ response[:, used].T))
