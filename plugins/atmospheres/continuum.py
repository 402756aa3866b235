"""Water's continuum: the far wings of its rotational band, below the window, and of its 6.3 µm band, above it."""

import numpy as np

from ader_stream.toolkit import Array

from .line_list import LISTED_PRESSURE, LISTED_TEMPERATURE

MIDDLE, SPAN = 1100.0, 400.0  # cm⁻¹: the wings are polynomials in (wavenumber − MIDDLE) / SPAN


def wings(constants: list[list[float]], wavenumbers: Array, temperature: float) -> Array:
    """In cm² per molecule, at the listed pressure of the gas that broadens them.

    Each wing has four constants: a parabola for its logarithm, and the power of 1 / temperature by which it grows.
    """
    place = (wavenumbers - MIDDLE) / SPAN
    cooling = LISTED_TEMPERATURE / temperature
    total = np.zeros(len(wavenumbers))
    for level, slope, bend, exponent in constants:
        total += np.exp(level + slope * place + bend * place**2) * cooling**exponent
    return total


def continuum(
    constants: dict[str, list[list[float]]], wavenumbers: Array, temperature: float, pressure: float, vapour: float
) -> Array:
    """In cm² per molecule of water, for a temperature in K and total and vapour pressures in hPa."""
    by_water = wings(constants["self"], wavenumbers, temperature) * vapour
    by_air = wings(constants["foreign"], wavenumbers, temperature) * (pressure - vapour)
    return (by_water + by_air) / LISTED_PRESSURE
