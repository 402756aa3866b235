"""Planck's law."""

import numpy as np
from numpy.typing import ArrayLike

from ader_stream.physics import Array

FIRST_CONSTANT = 1.191042972e8  # 2 h c², W µm⁴ m⁻² sr⁻¹
SECOND_CONSTANT = 14387.7688  # h c / k, µm K
LONG_WAVE = (6.0, 16.0)  # µm: a band outside is not long-wave infrared.
POSSIBLE_RADIANCE = (-1.0, 1000.0)  # From noise on a cold sky to a blackbody at about 850 K.
TYPICAL_AIR = 288.0  # K: for scales and first guesses, never for an estimate.


def planck(wavelength: ArrayLike, temperature: ArrayLike) -> Array:
    """Blackbody radiance in W m⁻² sr⁻¹ µm⁻¹ at a wavelength in µm and a temperature in K.

    >>> ader.planck([8.0, 10.0, 12.0], 290.0)
    """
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
