"""An atmosphere from tables of attenuation and sky radiance."""

from typing import Any

import numpy as np

from ader_stream.errors import InputError
from ader_stream.model.atmosphere import Atmosphere
from ader_stream.physics import Array
from ader_stream.physics.bands import Bands
from ader_stream.physics.radiometry import TYPICAL_AIR, planck
from ader_stream.physics.spectral_table import SpectralTable
from ader_stream.physics.weather import Weather

RESAMPLING_ERROR = 0.001  # of the sky's contrast: no table is exact between its rows


class TabulatedAtmosphere(Atmosphere):
    """Attenuation in m⁻¹ under the paper's law τ₁ᵈ, and sky radiance. `model` supplies a part that has no table."""

    name = "tables"

    def __init__(self, attenuation: SpectralTable | None, sky: SpectralTable | None, model: Atmosphere | None) -> None:
        self.attenuation, self.sky, self._model = attenuation, sky, model
        spans = [part.coverage for part in (attenuation, sky, model) if part is not None]
        self.coverage = max(low for low, _ in spans), min(high for _, high in spans)
        self.sky_roughness = RESAMPLING_ERROR if sky else self.model.sky_roughness
        self.needs_humidity = attenuation is None and self.model.needs_humidity
        self.path_doubt = 0.0 if attenuation else self.model.path_doubt

    @property
    def model(self) -> Atmosphere:
        if self._model is None:
            raise InputError("A table is missing. Give both --attenuation FILE and --sky FILE.")
        return self._model

    def transmittance(self, bands: Bands, weather: Weather, distances: Array) -> Array:
        if self.attenuation is None:
            return self.model.transmittance(bands, weather, distances)
        return _path(self.attenuation, bands, distances)[1].sum(axis=-1)

    def sky_contrast(self, bands: Bands, weather: Weather, distances: Array) -> Array:
        if self.sky is None:
            start = self.model.sky_contrast(bands, weather, np.zeros(1))
            return start * self.transmittance(bands, weather, distances)
        contrast = self.sky.at(bands) - planck(bands.centres, weather.air_temperature)
        if self.attenuation is None:
            return contrast[:, None] * self._modelled_fading(contrast, bands, weather, distances)
        points, transmittance = _path(self.attenuation, bands, distances)
        if points.shape[1] == 1:
            return contrast[:, None] * transmittance[..., 0]
        # Within a wide band the sky is coldest where the path is clearest, so the path is weighted by the sky.
        cold = np.abs(self.sky.curve(points) - planck(points, weather.air_temperature)[..., None]) + 1e-6
        at_start = _path(self.attenuation, bands, np.zeros(1))[1]
        fading = np.einsum("dbq,bqs->sdb", transmittance, cold) / np.einsum("dbq,bqs->sdb", at_start, cold)
        return contrast[:, None] * fading

    def sky_errors(self, bands: Bands, weather: Weather, distances: Array) -> Array:
        if self.sky is not None:
            return super().sky_errors(bands, weather, distances)
        return self.model.sky_errors(bands, weather, np.zeros(1)) * self.transmittance(bands, weather, distances)

    def sky_in_view(self, bands: Bands, weather: Weather) -> Array:
        return self.model.sky_in_view(bands, weather) if self.sky is None else super().sky_in_view(bands, weather)

    def describe(self) -> dict[str, Any]:
        tables = {"attenuation": self.attenuation, "sky": self.sky}
        described: dict[str, Any] = {
            part: {**table.origin, "resolution_um": table.stated_resolution} for part, table in tables.items() if table
        }
        return {"name": self.name, **described, "model": self._model and self._model.describe()}

    def _modelled_fading(self, contrast: Array, bands: Bands, weather: Weather, distances: Array) -> Array:
        """How much of each tabulated sky passes each distance: as much as of the modelled sky nearest in strength."""
        modelled = self.model.sky_contrast(bands, weather, np.r_[0.0, distances])
        mismatch = np.abs(modelled[:, 0].mean(axis=1) - contrast.mean(axis=1)[:, None])
        nearest = modelled[mismatch.argmin(axis=1)]
        # In an opaque band the modelled sky has no contrast to take a ratio of; the path's own transmittance stands in.
        floor = -1e-4
        transmittance = self.model.transmittance(bands, weather, distances)
        return np.clip((nearest[:, 1:] + floor * transmittance) / (np.minimum(nearest[:, :1], 0) + floor), 0, 1)


def implied_vapour(attenuation: SpectralTable, model: Atmosphere, weather: Weather) -> float:
    """The vapour pressure in hPa at which `model` absorbs as much in the window as the table does."""
    low, high = max(attenuation.coverage[0], 8.1), min(attenuation.coverage[1], 12.5)
    if high - low < 0.4:
        raise InputError("The attenuation table is too short to tell the humidity from. Give --humidity or --sky.")
    bands = Bands.of(np.arange(low + 0.1, high - 0.1, 0.05), 0.15)
    trial = Weather(weather.temperature or TYPICAL_AIR, 10.0, pressure=weather.pressure)
    # Lines grow in proportion to the vapour and the continuum faster, so only the structure is compared.
    modelled = np.diff(np.log(model.transmittance(bands, trial, np.ones(1))[0]))
    ratio = -np.diff(attenuation.at(bands)[0]) @ modelled / (modelled @ modelled)
    return round(float(np.clip(10 * ratio, 0.2, 60)), 1)


def _path(attenuation: SpectralTable, bands: Bands, distances: Array) -> tuple[Array, Array]:
    """Sample wavelengths (band, sample), and each one's weighted transmittance (distance, band, sample)."""
    points, weights = attenuation.samples(bands)
    extinction = np.maximum(attenuation.curve(points)[..., 0], 0)
    return points, weights * np.exp(-distances[:, None, None] * extinction)
