"""Planck's law, and the units of radiance and wavelength."""

import re

import numpy as np
from numpy.typing import ArrayLike

from ader_stream.physics import Array

FIRST_CONSTANT = 1.191042972e8  # 2 h c², W µm⁴ m⁻² sr⁻¹
SECOND_CONSTANT = 14387.7688  # h c / k, µm K
NEPERS_PER_DB = float(np.log(10) / 10)
LONG_WAVE = (6.0, 16.0)  # µm: a band outside is not long-wave infrared.
POSSIBLE_RADIANCE = (-1.0, 1000.0)  # From noise on a cold sky to a blackbody at about 850 K.
TYPICAL_AIR = 288.0  # K: for scales and first guesses, never for an estimate.

RADIANCE_UNITS = {"W/m2/sr/um": 1.0, "microflick": 0.01, "W/cm2/sr/um": 1e4, "mW/m2/sr/um": 1e-3}
"""Each unit's worth in W m⁻² sr⁻¹ µm⁻¹."""

_WAVELENGTH_UNITS = {
    "cm-1": r"wave ?number|cm\^?\(?[-⁻−][1¹]|1/cm|per cm",
    "um": r"micro ?met|micron|(?<![a-z])[uµμ]m(?![a-z])",
    "nm": r"nano ?met|(?<![a-z])nm(?![a-z])",
}


def planck(wavelength: ArrayLike, temperature: ArrayLike) -> Array:
    """Blackbody radiance in W m⁻² sr⁻¹ µm⁻¹ at a wavelength in µm and a temperature in K."""
    wavelength = np.asarray(wavelength)
    return FIRST_CONSTANT / (wavelength**5 * np.expm1(SECOND_CONSTANT / (wavelength * np.asarray(temperature))))


def planck_slope(wavelength: ArrayLike, temperature: ArrayLike) -> Array:
    """The derivative of `planck` with temperature, per K."""
    exponent = SECOND_CONSTANT / (np.asarray(wavelength) * np.asarray(temperature))
    return planck(wavelength, temperature) * exponent / (-np.expm1(-exponent) * np.asarray(temperature))


def brightness_temperature(wavelength: ArrayLike, radiance: ArrayLike) -> Array:
    """The temperature in K of a blackbody that gives `radiance`."""
    wavelength = np.asarray(wavelength)
    return SECOND_CONSTANT / (wavelength * np.log1p(FIRST_CONSTANT / (wavelength**5 * np.maximum(radiance, 1e-6))))


def wavelength_unit(label: str) -> str | None:
    """The unit that a header or a column's name states: "um", "nm", "cm-1" or None."""
    text = label.lower().replace("_", " ")
    return next((unit for unit, pattern in _WAVELENGTH_UNITS.items() if re.search(pattern, text)), None)


def to_micrometres(values: Array, unit: str) -> Array:
    """Wavelengths in µm from values in "um", "nm" or "cm-1"."""
    with np.errstate(divide="ignore", over="ignore"):
        return {"um": values, "nm": values / 1e3, "cm-1": 1e4 / values}[unit]


def fitting_units(values: Array, low: float, high: float) -> list[str]:
    """The units under which the middle of `values` lies between `low` and `high` µm."""
    return [unit for unit in _WAVELENGTH_UNITS if low <= np.median(to_micrometres(values, unit)) <= high]
