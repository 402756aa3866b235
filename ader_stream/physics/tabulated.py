"""An atmosphere from tables of attenuation and sky radiance."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ader_stream.errors import InputError
from ader_stream.physics import Array
from ader_stream.physics.atmosphere import Atmosphere
from ader_stream.physics.bands import Bands
from ader_stream.physics.radiometry import TYPICAL_AIR, planck
from ader_stream.physics.splines import CubicCurve
from ader_stream.physics.weather import Weather

RESAMPLING_ERROR = 0.001  # of the sky's contrast: no table is exact between its rows
IMAGER_WIDTH = 0.040  # µm: the published tables that are made for imagers are for bands this wide.


@dataclass(frozen=True, eq=False)
class SpectralTable:
    """`values` (wavelength, column) at ascending wavelengths in µm, and the file they came from.

    `stated_resolution` is the band width in µm that the table was made for, where the user gave it.
    """

    wavelengths: Array
    values: Array
    origin: dict[str, str]
    stated_resolution: float | None = None

    @cached_property
    def curve(self) -> CubicCurve:
        return CubicCurve(self.wavelengths, self.values)

    @cached_property
    def step(self) -> float:
        return float(np.median(np.diff(self.wavelengths)))

    @cached_property
    def coverage(self) -> tuple[float, float]:
        """A quarter step beyond each end, so that rounding in the alignment costs no band."""
        return self.wavelengths[0] - self.step / 4, self.wavelengths[-1] + self.step / 4

    @cached_property
    def line_width(self) -> float:
        """The width at half maximum, in µm, of Gaussian lines as sharp as the table's are near 8.6 µm."""
        low, high = max(8.0, self.wavelengths[0]), min(9.3, self.wavelengths[-1])
        if high - low < 0.3:
            low, high = self.wavelengths[0], self.wavelengths[-1]
        spacing = max(self.step, 5e-4)
        # Differences over at least 4 nm see past the corners that linear interpolation leaves in a table.
        lag = int(np.ceil(0.004 / spacing))
        values = self.curve(np.arange(low, high, spacing))[:, 0]
        slope = values[lag:] - values[:-lag]
        bend = slope[lag:] - slope[:-lag]
        variance = 1.5 * (slope @ slope) / max(bend @ bend, 1e-300) - 0.2  # The differences themselves add 0.2.
        return float(2.355 * lag * spacing * np.sqrt(max(variance, 0)))

    def resolution(self, bands: Bands) -> float:
        """The band width in µm that the table is taken to be made for already."""
        if self.stated_resolution is not None:
            return self.stated_resolution
        width = float(np.median(bands.widths))
        if self.line_width >= 0.85 * width and self.line_width > 3 * self.step:
            return width
        return max(2 * self.step, IMAGER_WIDTH if self.line_width > IMAGER_WIDTH / 2 else self.line_width)

    def samples(self, bands: Bands) -> tuple[Array, Array]:
        """Wavelengths and weights, each (band, sample), that bring the table to `bands`."""
        resolution = self.resolution(bands)
        return bands.samples(max(resolution / 4, self.step / 2), resolution)

    def at(self, bands: Bands) -> Array:
        """The table averaged over each band, (column, band)."""
        points, weights = self.samples(bands)
        return np.einsum("bq,bqc->cb", weights, self.curve(points))


class TabulatedAtmosphere(Atmosphere):
    """Attenuation in m⁻¹ under the paper's law τ₁ᵈ, and sky radiance. `model` supplies a part that has no table."""

    name = "tables"

    def __init__(self, attenuation: SpectralTable | None, sky: SpectralTable | None, model: Atmosphere | None) -> None:
        self.attenuation, self.sky, self._model = attenuation, sky, model
        spans = [part.coverage for part in (attenuation, sky, model) if part is not None]
        self.coverage = max(low for low, _ in spans), min(high for _, high in spans)
        self.sky_roughness = RESAMPLING_ERROR if sky else self.model.sky_roughness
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
        points, passed = _path(self.attenuation, bands, distances)
        if points.shape[1] == 1:
            return contrast[:, None] * passed[..., 0]
        # Within a wide band the sky is coldest where the path is clearest, so the path is weighted by the sky.
        cold = np.abs(self.sky.curve(points) - planck(points, weather.air_temperature)[..., None]) + 1e-6
        at_start = _path(self.attenuation, bands, np.zeros(1))[1]
        fading = np.einsum("dbq,bqs->sdb", passed, cold) / np.einsum("dbq,bqs->sdb", at_start, cold)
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
        passed = self.model.transmittance(bands, weather, distances)
        return np.clip((nearest[:, 1:] + floor * passed) / (np.minimum(nearest[:, :1], 0) + floor), 0, 1)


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
