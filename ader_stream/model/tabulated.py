"""An atmosphere from tables of attenuation and sky radiance."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ader_stream.errors import InputError
from ader_stream.model.atmosphere import Atmosphere, log_of, ripples, views_between
from ader_stream.model.paths import usual_shares
from ader_stream.model.priors import PRIORS
from ader_stream.physics import Array
from ader_stream.physics.bands import Bands, window_place
from ader_stream.physics.radiometry import TYPICAL_AIR, planck
from ader_stream.physics.spectral_table import SpectralTable
from ader_stream.physics.weather import Weather

SURELY = 30.0  # standard deviations from zero: the coefficient of a mode that real air is sure to have
FWHM_PER_STD = 2.355  # of a Gaussian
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
        self.path_doubt = PRIORS["table_scale"] if attenuation else self.model.path_doubt
        self.measured_sky = sky is not None or self.model.measured_sky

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

    def path_errors(self, bands: Bands, weather: Weather, distances: Array) -> Array:
        if self.attenuation is None:
            return self.model.path_errors(bands, weather, distances)

        def log_transmittance(bands: Bands) -> Array:
            return log_of(self.transmittance(bands, weather, distances))

        prior = PRIORS["table_saturation"]
        tabulated, unsaturated = _line_depths(self.attenuation, bands, distances)
        saturated = unsaturated / np.sqrt(1 + unsaturated / prior["depth"])  # Goody's band model
        saturation = np.multiply.outer([1 / SURELY, prior["std"]], tabulated - saturated)
        resolution = _resolution_errors(self.attenuation, bands, log_transmittance)
        return np.concatenate([saturation, resolution, super().path_errors(bands, weather, distances)])

    def sky_path_errors(self, bands: Bands, weather: Weather, distances: Array) -> Array:
        if self.attenuation is None:
            return self.model.sky_path_errors(bands, weather, distances)
        prior = PRIORS["table_sky_fading"]
        errors = prior["share"] * self.path_errors(bands, weather, distances)
        tabulated, unsaturated = _line_depths(self.attenuation, bands, distances)
        errors[:2] = (tabulated - prior["share"] * unsaturated) / SURELY, prior["std"] * unsaturated
        return errors

    def expected_path_errors(self) -> Array:
        """Real lines saturate. The first mode is that itself, and the second what is uncertain of it."""
        return self.model.expected_path_errors() if self.attenuation is None else np.array([SURELY])

    def sky_errors(self, bands: Bands, weather: Weather, distances: Array) -> Array:
        if self.sky is None:
            at_start = self.model.sky_errors(bands, weather, np.zeros(1))
        else:
            shares = usual_shares(self.sky_contrast(bands, weather, np.zeros(1)))
            at_start = (shares @ _sky_table_errors(self.sky, bands, weather))[:, None]
        return at_start * self.transmittance(bands, weather, distances)

    def sky_in_view(self, bands: Bands, weather: Weather) -> Array:
        if self.sky is None:
            return self.model.sky_in_view(bands, weather)
        skies = self.sky_contrast(bands, weather, np.zeros(1))[:, 0]
        return views_between(skies, _sky_table_errors(self.sky, bands, weather).swapaxes(0, 1))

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


def _sky_table_errors(sky: SpectralTable, bands: Bands, weather: Weather) -> Array:
    """(mode, sky, band): from the optical depth overhead, the table's resolution, and single features."""
    air = planck(bands.centres, weather.air_temperature)
    contrast = sky.at(bands) - air
    overhead = log_of(np.minimum(-contrast / air, 1))  # the log of the transmittance up to space, roughly
    by_depth = PRIORS["sky_table_depth"] * contrast * overhead
    prior = PRIORS["sky_table_ripple"]
    fine = prior["std"] * ripples(bands.centres, prior["spacing"], prior["width"])
    broad = prior["broad_std"] * ripples(bands.centres, prior["broad_spacing"], prior["broad_width"])
    by_ripples = np.vstack([fine, broad])[:, None] * contrast
    return np.concatenate([by_depth[None], _resolution_errors(sky, bands, sky.at), by_ripples])


def _line_depths(attenuation: SpectralTable, bands: Bands, distances: Array) -> tuple[Array, Array]:
    """The optical depth of the lines alone, (distance, band): as the table has it, and if they did not saturate."""
    prior, extinction = PRIORS["table_saturation"], attenuation.at(bands)[0]
    near = np.abs(attenuation.wavelengths - bands.centres[:, None]) < max(prior["window"] / 2, attenuation.step)
    continuum = np.min(np.where(near, attenuation.values[:, 0], np.inf), axis=1)
    of_lines = np.maximum(extinction - continuum, 0)
    # Over the table's own path, lines of this unsaturated extinction have the tabulated depth.
    half = of_lines * attenuation.path_length / (2 * prior["depth"])
    tabulated = distances[:, None] * of_lines
    return tabulated, tabulated * (half + np.sqrt(1 + half**2))


def _resolution_errors(table: SpectralTable, bands: Bands, values_at: Callable[[Bands], Array]) -> Array:
    """(mode, ..., band): how `values_at` the bands would change if the table had been made for another response.

    An error in the response's mean, variance or skewness adds a multiple of the first, second or third derivative. Each
    error is a parabola across the bands.
    """
    prior, width = PRIORS["table_resolution"], table.resolution(bands) / FWHM_PER_STD
    step = max(width, table.step)
    far_below, below, here, above, far_above = (values_at(bands.shifted(times * step)) for times in range(-2, 3))
    variance = prior["variance" if table.stated_resolution is None else "stated_variance"] * width**2
    by_shift = prior["shift"] * (above - below) / (2 * step)
    by_variance = variance / 2 * (above - 2 * here + below) / step**2
    by_skew = prior["skew"] * width**3 / 6 * (far_above - 2 * above + 2 * below - far_below) / (2 * step**3)
    place = window_place(bands.centres)
    return np.array([each * place**power for each in (by_shift, by_variance, by_skew) for power in range(3)])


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
