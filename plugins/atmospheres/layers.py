"""The sky's radiance at the ground, from spherical layers of air above the measured weather."""

from dataclasses import dataclass

import numpy as np

from ader_stream.physics import Array
from ader_stream.physics.radiometry import planck
from ader_stream.physics.weather import saturation_pressure

from .gases import WAVENUMBERS, Gases

ZENITHS = np.array([0.0, 30, 60, 70, 80, 82, 84, 86, 88, 89])
HEIGHTS = np.array([0, 0.05, 0.2, 0.5, 1, 2, 3, 4.5, 6.5, 9, 13, 19, 26, 40])  # km
CLOUD_BASE = 2.0  # km
EARTH_RADIUS = 6371.0  # km
STRATOSPHERE = 218.0  # K
PRESSURE_HEIGHT = 7.8  # km
HAZE_HEIGHT = 1.5  # km


@dataclass(frozen=True)
class Column:
    """The air overhead: temperature in K and pressures in hPa at the ground, and what the user may change."""

    temperature: float
    pressure: float
    vapour: float
    ozone: float = 300.0
    water_column: float = 1.0
    cloud_cover: float = 0.0
    haze: float = 0.0


def sky_radiance(gases: Gases, column: Column, zeniths: Array = ZENITHS) -> Array:
    """In W m⁻² sr⁻¹ µm⁻¹, (zenith, wavenumber)."""
    constants, wavelengths = gases.constants, 1e4 / WAVENUMBERS
    middles = (HEIGHTS[1:] + HEIGHTS[:-1]) / 2
    temperatures = np.maximum(column.temperature - constants["lapse_rate"] * middles, STRATOSPHERE)
    pressures = column.pressure * np.exp(-middles / PRESSURE_HEIGHT)
    vapours = column.vapour * np.exp(-middles / (constants["water_height"] * column.water_column))
    radii = EARTH_RADIUS + HEIGHTS
    slant = np.diff(np.sqrt(radii**2 - (EARTH_RADIUS * np.sin(np.radians(zeniths))[:, None]) ** 2), axis=1)
    # The two published skies differ by a quarter in optical depth at 82–88°. The paths there lie between them.
    shortening = np.interp(zeniths, [80, 82, 88, 89], [1, constants["horizon_path"], constants["horizon_path"], 1])
    airmass = shortening[:, None] * slant / np.diff(HEIGHTS)

    # Ozone lies mostly near 22 km, with a share spread through the lowest 9.
    high = np.diff(np.tanh((HEIGHTS - 22) / 8))
    low = np.diff(np.minimum(HEIGHTS, 9) / 9)
    dobson = column.ozone * (constants["low_ozone"] * low + (1 - constants["low_ozone"]) * high / high.sum())
    mixed, haze = (-np.diff(np.exp(-HEIGHTS / height)) for height in (PRESSURE_HEIGHT, HAZE_HEIGHT))

    radiance = np.zeros((len(zeniths), len(WAVENUMBERS)), np.float32)
    passed, ozone_depth, overcast = np.ones_like(radiance), np.zeros_like(radiance), radiance
    clear = passed
    for layer, temperature in enumerate(temperatures):
        source = planck(wavelengths, temperature).astype(np.float32)
        if HEIGHTS[layer] == CLOUD_BASE:
            overcast = radiance + passed * source
        vapour = min(vapours[layer], saturation_pressure(temperature))
        # Over kilometres, lines too weak to list fill in between the strong ones, as wider lines would.
        absorption = gases.absorption(temperature, pressures[layer], vapour, widening=constants["sky_widening"])
        depth = absorption * 1e3 * (HEIGHTS[layer + 1] - HEIGHTS[layer])
        depth += mixed[layer] * gases.trace_depth + haze[layer] * column.haze
        mass = airmass[:, layer, None].astype(np.float32)
        clear = clear * np.exp(-mass * depth.astype(np.float32))
        # Ozone's lines are too many to list, so its bands saturate as a random band model says.
        ozone_depth += mass * (dobson[layer] * gases.ozone_absorption).astype(np.float32)
        beyond = clear * np.exp(-ozone_depth / np.sqrt(1 + np.float32(constants["ozone_saturation"]) * ozone_depth))
        radiance = radiance + (passed - beyond) * source
        passed = beyond
    return np.asarray(radiance + np.float32(column.cloud_cover) * (overcast - radiance))
