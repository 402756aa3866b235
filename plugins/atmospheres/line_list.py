"""Absorption lines in HITRAN's terms, and their sum on a fine grid of wavenumbers."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ader_stream.toolkit import Array, kernel

STEP = 0.02  # cm⁻¹: a third of a line's half-width at the ground
WAVENUMBERS = np.arange(710.0, 1565.0, STEP)  # cm⁻¹
WING = 25.0  # cm⁻¹: by the continuum's convention a line ends here, and what lies beyond or beneath is continuum
NARROWEST = 0.6 * STEP  # cm⁻¹: a narrower line would fall between the grid's points and lose its area
USUAL_STRENGTH = 1e-24  # cm⁻¹ per molecule per cm²: in this unit, the sums stay within float32's range
LISTED_TEMPERATURE = 296.0  # K
LISTED_PRESSURE = 1013.25  # hPa
KELVIN_PER_WAVENUMBER = 14387.7688 * 1e-4  # h c / k, cm K


@dataclass(frozen=True, eq=False)
class LineList:
    """One value for each line, at the listed temperature and pressure."""

    position: Array  # cm⁻¹
    strength: Array  # cm⁻¹ per molecule per cm²
    air_width: Array  # half-width in air, cm⁻¹
    self_width: Array  # half-width in pure water vapour, cm⁻¹
    lower_energy: Array  # cm⁻¹
    width_exponent: Array  # the width grows as this power of 1 / temperature
    pressure_shift: Array  # cm⁻¹

    @classmethod
    def read(cls, path: Path) -> "LineList":
        """From a table with the fields as its columns."""
        return cls(*np.loadtxt(path, delimiter=",", encoding="utf-8", unpack=True, ndmin=2))

    def strengths_at(self, temperature: float) -> Array:
        """Each line's strength at a temperature in K."""
        cooling = 1 / temperature - 1 / LISTED_TEMPERATURE
        partition = (LISTED_TEMPERATURE / temperature) ** 1.5  # of a molecule that rotates about three axes
        population = np.exp(-KELVIN_PER_WAVENUMBER * self.lower_energy * cooling)
        photon = KELVIN_PER_WAVENUMBER * self.position
        net_of_emission = np.expm1(-photon / temperature) / np.expm1(-photon / LISTED_TEMPERATURE)
        return self.strength * partition * population * net_of_emission

    def cross_section(self, temperature: float, pressure: float, vapour: float) -> Array:
        """In cm² per molecule at WAVENUMBERS, for a temperature in K and total and vapour pressures in hPa."""
        widths = (self.air_width * (pressure - vapour) + self.self_width * vapour) / LISTED_PRESSURE
        widths = widths * (LISTED_TEMPERATURE / temperature) ** self.width_exponent
        centres = self.position + self.pressure_shift * pressure / LISTED_PRESSURE
        strengths, widths = self.strengths_at(temperature) / USUAL_STRENGTH, np.maximum(widths, NARROWEST)
        return USUAL_STRENGTH * _sum_of_lorentzians(centres, strengths, widths, WAVENUMBERS).astype(float)


@kernel
def _sum_of_lorentzians(centres: Array, strengths: Array, widths: Array, grid: Array) -> Array:
    section = np.zeros(len(grid), np.float32)
    for line in range(len(centres)):
        first = max(int(np.ceil((centres[line] - WING - grid[0]) / STEP)), 0)
        last = max(int(np.ceil((centres[line] + WING - grid[0]) / STEP)), 0)
        covered = section[first:last]
        # Counted from the line's centre, wavenumbers are small enough for float32, which divides faster.
        start, width_squared = np.float32(grid[0] + first * STEP - centres[line]), np.float32(widths[line] ** 2)
        height, pedestal = np.float32(strengths[line] * widths[line] / np.pi), np.float32(1 / (WING**2 + width_squared))
        for point in range(len(covered)):
            offset = start + np.float32(np.int32(point)) * np.float32(STEP)
            covered[point] += height * (np.float32(1) / (offset * offset + width_squared) - pedestal)
    return section
