"""The sky's radiance at the ground, from spherical layers of air above the measured weather."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ader_stream import planck
from ader_stream.toolkit import Array, inlined, kernel, saturation_pressure

from .aerosol import USUAL_VISIBILITY, aerosol_extinction
from .gases import PRIORS, Gases
from .line_list import STEP, WAVENUMBERS

# km. The lowest layers are thin, since in a strong line the sky is the nearest air.
HEIGHTS = np.array([0, 0.02, 0.06, 0.15, 0.3, 0.6, 1, 1.5, 2, 3, 4.5, 6.5, 9, 13, 19, 26, 40])
MIDDLES = (HEIGHTS[1:] + HEIGHTS[:-1]) / 2
EARTH_RADIUS = 6371.0  # km
STRATOSPHERE = 218.0  # K
PRESSURE_HEIGHT = 7.8  # km over which pressure falls by a factor of e
HAZE_HEIGHT = 1.5  # km, likewise
MOIST_LAYER = 0.5  # km: the air that the ground moistens or dries
OZONE_PEAK, OZONE_SPREAD = 22.0, 8.0  # km
TROPOPAUSE = 9.0  # km
CLOUD_BASE = 2.0  # km
UNRESOLVED = 1.0  # cm⁻¹: the resolution of the table to which lines were fitted
WAVELENGTHS = (1e4 / WAVENUMBERS).astype(np.float32)


@dataclass(frozen=True)
class Column:
    """The air overhead. Temperature in K and pressures in hPa are those at the ground."""

    temperature: float
    pressure: float
    vapour: float
    ozone: float = 300.0  # Dobson units
    water_column: float = 1.0  # multiplies `water_height`
    cloud_cover: float = 0.0
    water_height: float = PRIORS["water_height"]  # km
    moisture_aloft: float = 1.0  # multiplies the vapour above the moist layer
    lapse_rate: float = PRIORS["lapse_rate"]  # K/km
    visibility: float = USUAL_VISIBILITY  # m
    haze: float = 1.0  # multiplies the aerosol that the visibility implies
    halocarbons: float = 1.0  # multiplies the usual amount
    dry_gases: float = 1.0  # multiplies their absorption aloft
    isotopes: float = 1.0  # likewise, of water's rare isotopes
    crowding: float = 0.0  # the share of each fitted line that is really a crowd of weak ones, which do not saturate
    ozone_widening: float = 1.0  # multiplies the span of its bands
    low_ozone: float = 1.0  # multiplies its share in the troposphere

    @property
    def temperatures(self) -> Array:
        """Of each layer, in K."""
        return np.maximum(self.temperature - self.lapse_rate * MIDDLES, min(STRATOSPHERE, self.temperature))

    @property
    def pressures(self) -> Array:
        """Of each layer, in hPa."""
        return self.pressure * np.exp(-MIDDLES / PRESSURE_HEIGHT)

    @property
    def vapours(self) -> Array:
        """Of each layer, in hPa."""
        falling = self.vapour * np.exp(-MIDDLES / (self.water_height * self.water_column))
        falling *= self.moisture_aloft ** -np.expm1(-MIDDLES / MOIST_LAYER)
        return np.minimum(falling, [saturation_pressure(temperature) for temperature in self.temperatures])


class Sky:
    """One column's layers, line by line. Spectra are float32 over WAVENUMBERS, in W m⁻² sr⁻¹ µm⁻¹."""

    def __init__(self, gases: Gases, column: Column) -> None:
        self.column = column
        self.sources = planck(WAVELENGTHS, column.temperatures.astype(np.float32)[:, None])
        self.depths = _vertical_depths(gases, column)
        self.dobsons = column.ozone * _ozone_shares(gases.sky["low_ozone"] * column.low_ozone)
        self.ozone = gases.ozone_depth(gases.sky["ozone_narrowing"] * column.ozone_widening).astype(np.float32)
        self.saturation = np.float32(gases.sky["ozone_saturation"])

    def weights(self, zenith: float) -> Array:
        """(layer, wavenumber): the share of each layer's blackbody radiance that reaches the ground."""
        radii = EARTH_RADIUS + HEIGHTS
        slant = np.diff(np.sqrt(radii**2 - (EARTH_RADIUS * np.sin(np.radians(zenith))) ** 2))
        airmass = slant / np.diff(HEIGHTS)
        dobsons = np.cumsum(airmass * self.dobsons).astype(np.float32)
        return _weights(self.depths, airmass.astype(np.float32), self.ozone, dobsons, self.saturation)

    def radiance(self, weights: Array) -> Array:
        """Along the line of sight that has these `weights`, under the column's own cloud."""
        clear = np.einsum("lw,lw->w", weights, self.sources)
        if not self.column.cloud_cover:
            return clear
        return clear + np.float32(self.column.cloud_cover) * (self.overcast(weights, CLOUD_BASE) - clear)

    def overcast(self, weights: Array, base: float) -> Array:
        """The same under thick cloud whose base, in km, is one of HEIGHTS."""
        below = int(np.searchsorted(HEIGHTS, base))
        reaching = 1 - weights[:below].sum(axis=0)
        return np.einsum("lw,lw->w", weights[:below], self.sources[:below]) + reaching * self.sources[below]


@kernel
def _weights(depths: Array, airmass: Array, ozone: Array, dobsons: Array, saturation: np.float32) -> Array:
    layers, points = depths.shape
    weights = np.empty((layers, points), np.float32)
    depth, transmittance = np.zeros(points, np.float32), np.ones(points, np.float32)
    for layer in range(layers):
        mass, ozone_so_far = airmass[layer], dobsons[layer]
        for point in range(points):
            depth[point] += mass * depths[layer, point]
            # Ozone's lines are too many to list, so its bands saturate as a random band model says.
            unsaturated = ozone_so_far * ozone[point]
            beyond = _transmittance(depth[point] + unsaturated / np.sqrt(np.float32(1) + saturation * unsaturated))
            weights[layer, point] = transmittance[point] - beyond
            transmittance[point] = beyond
    return weights


@inlined
def _transmittance(depth: np.float32) -> np.float32:
    """exp(−depth) to within 2e-6, as the 16th power of a series, which vectorises."""
    x, power = min(depth, np.float32(16)) * np.float32(-1 / 16), np.float32(1)
    for order in range(6, 0, -1):
        power = np.float32(1) + power * x * np.float32(1 / order)
    for _ in range(4):
        power *= power
    return power


def _vertical_depths(gases: Gases, column: Column) -> Array:
    """(layer, wavenumber): optical depth straight up, of all but ozone."""
    states = tuple(zip(column.temperatures, column.pressures, column.vapours, strict=True))
    water, isotopes = _water_absorptions(gases, states)
    dry = _dry_absorptions(gases, tuple(state[:2] for state in states))
    fitted = np.float32(column.dry_gases) * dry + np.float32(column.isotopes) * isotopes
    if column.crowding:
        fitted += np.float32(column.crowding) * (_smeared(fitted) - fitted)
    depths = (water + fitted) * (1e3 * np.diff(HEIGHTS)[:, None]).astype(np.float32)
    well_mixed, hazy = (-np.diff(np.exp(-HEIGHTS / height)) for height in (PRESSURE_HEIGHT, HAZE_HEIGHT))
    halocarbons = column.halocarbons * gases.halocarbon_depth()
    depths += np.outer(well_mixed.astype(np.float32), halocarbons.astype(np.float32))
    aerosol = column.haze * aerosol_extinction(WAVELENGTHS, column.visibility) * 1e3 * HAZE_HEIGHT
    depths += np.outer(hazy.astype(np.float32), aerosol.astype(np.float32))
    return np.asarray(depths)


# Most of a sky's error modes leave its layers' temperatures or humidities as they are.
@lru_cache(maxsize=1)
def _water_absorptions(gases: Gases, states: tuple[tuple[float, float, float], ...]) -> Array:
    """(2, layer, wavenumber): of ordinary water with its continuum, and of its rare isotopes."""
    parts = gases.water_absorption, gases.isotope_absorption
    return np.array([[part(*state) for state in states] for part in parts], np.float32)


@lru_cache(maxsize=1)
def _dry_absorptions(gases: Gases, states: tuple[tuple[float, float], ...]) -> Array:
    return np.array([gases.dry_absorption(*state) for state in states], np.float32)


def _smeared(absorptions: Array) -> Array:
    """Averaged over UNRESOLVED. The grid holds a whole number of those."""
    points = round(UNRESOLVED / STEP)
    return np.repeat(absorptions.reshape(len(absorptions), -1, points).mean(axis=2), points, axis=1)


def _ozone_shares(low_share: float) -> Array:
    """Of each layer: most lies in the stratosphere, and `low_share` is spread evenly below it."""
    high = np.diff(np.tanh((HEIGHTS - OZONE_PEAK) / OZONE_SPREAD))
    low = np.diff(np.minimum(HEIGHTS, TROPOPAUSE) / TROPOPAUSE)
    return np.asarray(low_share * low + (1 - low_share) * high / high.sum())
