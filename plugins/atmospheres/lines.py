"""The atmosphere that needs only a thermometer and a hygrometer."""

from functools import cache, lru_cache

import numpy as np
from pydantic import Field

from ader_stream import Atmosphere, Bands, BaseOptions, InputError, Weather
from ader_stream.toolkit import Array, CubicCurve

from .aerosol import USUAL_VISIBILITY, aerosol_extinction
from .gases import PRIORS, Gases
from .layers import Column
from .sky_errors import CLOUD_SHARE, CLOUDS, combined_with_ripples, with_ripples
from .spectra import BINS, DISTANCES, ELEVATIONS, ERRORS, PATH, SKIES, spectra_for

BAND_GROUP = 32
FEW_DISTANCES = 8  # For more, it is quicker to average the whole table over the bands, once.
STEEP = 6.0  # degrees above the horizon


class Lines(Atmosphere):
    """HITRAN's water lines, their continuum, carbon dioxide and aerosol, under a layered sky with ozone."""

    name = "lines"
    coverage = (6.8, 13.5)
    needs_humidity = True
    sky_roughness = PRIORS["line_roughness"]
    path_doubt = PRIORS["line_scale"]

    class Options(BaseOptions):
        ozone: float = Field(default=300.0, ge=0, le=1000)
        """The ozone overhead, in Dobson units."""
        water_column: float = Field(default=1.0, ge=0.05, le=5)
        """How high the water vapour reaches, as a multiple of the usual height."""
        cloud_cover: float = Field(default=0.0, ge=0, le=1)
        """The share of the sky under thick cloud, from 0 to 1."""

    def transmittance(self, bands: Bands, weather: Weather, distances: Array) -> Array:
        return np.clip(self._along_path(PATH, bands, weather, distances), 0, 1)

    def sky_contrast(self, bands: Bands, weather: Weather, distances: Array) -> Array:
        return self._along_path(SKIES, bands, weather, distances)

    def sky_errors(self, bands: Bands, weather: Weather, distances: Array) -> Array:
        return with_ripples(self._along_path(ERRORS, bands, weather, distances), bands)

    def sky_change(self, coefficients: Array, bands: Bands, weather: Weather, distances: Array) -> Array:
        return combined_with_ripples(coefficients, self._along_path(ERRORS, bands, weather, distances), bands)

    def path_errors(self, bands: Bands, weather: Weather, distances: Array) -> Array:
        smooth = self._smooth_errors(bands, weather, distances)
        return np.concatenate([smooth, super().path_errors(bands, weather, distances)], dtype=np.float32)

    def path_change(self, coefficients: Array, bands: Bands, weather: Weather, distances: Array) -> Array:
        smooth = self._smooth_errors(bands, weather, distances)
        of_smooth, of_lines = np.split(coefficients, [len(smooth)])
        shares, growth = self._line_errors(bands, weather, distances)
        return np.asarray(np.tensordot(of_smooth, smooth, 1) + of_lines @ shares * growth)

    def _smooth_errors(self, bands: Bands, weather: Weather, distances: Array) -> Array:
        """Of the continuum, and of the aerosol."""
        column, prior = self._column(weather), PRIORS["visibility"]
        aerosol_std = prior["unknown_std" if weather.visibility is None else "stated_std"]
        continuum = Gases.load().continuum_absorption(
            1e4 / bands.centres, column.temperature, column.pressure, column.vapour
        )
        extinctions = (
            PRIORS["continuum"] * continuum,
            aerosol_std * aerosol_extinction(bands.centres, column.visibility),
        )
        return np.asarray(-distances[:, None] * np.array(extinctions)[:, None])

    def sky_in_view(self, bands: Bands, weather: Weather) -> Array:
        table = _averaged(spectra_for(self._column(weather))[1], bands).transpose(1, 0, 2).astype(np.float32)
        clear, modes = table[0], table[1:]
        cloudy = clear + modes[CLOUDS] / CLOUD_SHARE
        # A low line of sight passes many clouds, so any share of it may be cloud. A steep one meets a cloud or none.
        steep = ELEVATIONS > STEEP
        modes[CLOUDS, steep] *= PRIORS["clouds"]["thin"]
        # Each view is its sky, its error modes, and the change towards the next view.
        places = np.r_[np.arange(len(ELEVATIONS)), np.flatnonzero(steep)]
        skies = np.concatenate([clear, cloudy[1, steep]])
        towards_next = np.concatenate([np.gradient(clear, axis=0), (cloudy[2] - cloudy[0])[steep]]) / 2
        return np.concatenate([skies[None], with_ripples(modes[:, places], bands), towards_next[None]]).swapaxes(0, 1)

    def _along_path(self, part: int | slice, bands: Bands, weather: Weather, distances: Array) -> Array:
        column, weights = self._column(weather), _distance_weights()(np.log1p(distances))
        if len(distances) <= FEW_DISTANCES:
            return _averaged(weights.astype(np.float32) @ spectra_for(column)[0][part], bands)
        rows = (part, part + 1) if isinstance(part, int) else (part.start, part.stop)
        along_path = weights @ _averaged_along_path(column, bands, *rows)
        return np.asarray(along_path[0] if isinstance(part, int) else along_path)

    def _column(self, weather: Weather) -> Column:
        vapour = weather.vapour_pressure
        if vapour is None:
            raise InputError("The atmosphere 'lines' needs the humidity. Give it, as in --humidity 63% or 12.12hPa.")
        options = self.options.model_dump() | {"visibility": weather.visibility or USUAL_VISIBILITY}
        return Column(weather.air_temperature, weather.pressure, vapour, **options)


@cache
def _distance_weights() -> CubicCurve:
    """Of each of DISTANCES, as a function of log(1 + distance)."""
    return CubicCurve(np.log1p(DISTANCES), np.eye(len(DISTANCES)))


@lru_cache(maxsize=8)
def _averaged_along_path(column: Column, bands: Bands, first: int, end: int | None) -> Array:
    """(row, distance, band), for some rows of the table."""
    return _averaged(spectra_for(column)[0][first:end], bands)


def _averaged(spectra: Array, bands: Bands) -> Array:
    """Spectra (..., bin) as (..., band)."""
    flat = spectra.reshape(-1, len(BINS))
    averaged = np.empty((len(flat), len(bands)))
    for group, bins, response in _responses(bands):
        averaged[:, group] = flat[:, bins] @ response
    return averaged.reshape(*spectra.shape[:-1], len(bands))


@lru_cache(maxsize=8)
def _responses(bands: Bands) -> list[tuple[slice, slice, Array]]:
    """For each group of bands: the few bins that it touches, and its response (bin, band) to those."""
    response, groups = bands.response(BINS), []
    for first in range(0, len(bands), BAND_GROUP):
        group = slice(first, first + BAND_GROUP)
        touched = np.flatnonzero(response[group].any(axis=0))
        bins = slice(touched[0], touched[-1] + 1)
        groups.append((group, bins, response[group, bins].T.copy()))
    return groups
