"""Absorption by each gas of the air, on the fine grid of wavenumbers."""

import tomllib
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.toolkit import Array, read_priors

from .continuum import continuum
from .line_list import WAVENUMBERS, LineList

FOLDER = Path(__file__).parent
WATER_FILE, ISOTOPES_FILE, DRY_FILE = (FOLDER / f"{name}_lines.csv" for name in ("water", "isotope", "dry"))
CONTINUUM_FILE, OZONE_FILE, SKY_FILE = FOLDER / "continuum.toml", FOLDER / "ozone.csv", FOLDER / "sky.toml"
PRIORS = read_priors(FOLDER / "priors.toml")

BOLTZMANN = 1.380649e-23  # J/K
SMOOTH_POINTS = 10  # of the fine grid share one value of anything that has no lines
SMOOTH_GRID = WAVENUMBERS.reshape(-1, SMOOTH_POINTS).mean(axis=1)
OZONE_CENTRE = 1043.0  # cm⁻¹
# The strongest bands of CFC-11 and CFC-12, as (centre, standard deviation) in cm⁻¹.
HALOCARBON_BANDS = np.array([(846.0, 6.0), (922.0, 8.0), (1085.0, 6.0), (1102.0, 7.0), (1161.0, 7.0)])


def molecules_per_metre(pressure: float, temperature: float) -> float:
    """Over one cm² and along one metre of a gas at a partial pressure in hPa."""
    per_cubic_metre = 100 * pressure / (BOLTZMANN * temperature)
    return per_cubic_metre * 1e-4


def _on_fine_grid(smooth: Array) -> Array:
    return np.repeat(smooth, SMOOTH_POINTS)


def gaussian_bands(centres: Array, spreads: Array, peaks: Array, wavenumbers: Array) -> Array:
    return np.asarray(peaks @ np.exp(-0.5 * np.minimum(((wavenumbers - centres[:, None]) / spreads[:, None]) ** 2, 80)))


@dataclass(frozen=True, eq=False)
class Gases:
    """The parameter files. docs/weather.md says where each comes from."""

    water: LineList
    isotopes: LineList  # of water, per molecule of all water
    dry: LineList  # carbon dioxide, methane and nitrous oxide, per molecule of air
    continuum: dict[str, list[list[float]]]
    ozone: Array  # (band, 3): centre, standard deviation and peak of Gaussian bands, per Dobson unit
    sky: dict[str, Any]

    @classmethod
    @cache
    def load(cls) -> "Gases":
        water, isotopes, dry = map(LineList.read, (WATER_FILE, ISOTOPES_FILE, DRY_FILE))
        wings, sky = (tomllib.loads(path.read_text(encoding="utf-8")) for path in (CONTINUUM_FILE, SKY_FILE))
        return cls(water, isotopes, dry, wings, np.loadtxt(OZONE_FILE, delimiter=",", encoding="utf-8"), sky)

    def absorption(self, temperature: float, pressure: float, vapour: float) -> Array:
        """Of moist air in m⁻¹, for a temperature in K and total and vapour pressures in hPa."""
        state = temperature, pressure, vapour
        return self.water_absorption(*state) + self.isotope_absorption(*state) + self.dry_absorption(*state[:2])

    def water_absorption(self, temperature: float, pressure: float, vapour: float) -> Array:
        """Of ordinary water's lines and the continuum, in m⁻¹."""
        state = temperature, pressure, vapour
        lines = self.water.cross_section(*state) * molecules_per_metre(vapour, temperature)
        return lines + _on_fine_grid(self.continuum_absorption(SMOOTH_GRID, *state))

    def continuum_absorption(self, wavenumbers: Array, temperature: float, pressure: float, vapour: float) -> Array:
        """In m⁻¹."""
        section = continuum(self.continuum, wavenumbers, temperature, pressure, vapour)
        return section * molecules_per_metre(vapour, temperature)

    def isotope_absorption(self, temperature: float, pressure: float, vapour: float) -> Array:
        """In m⁻¹."""
        return self.isotopes.cross_section(temperature, pressure, vapour) * molecules_per_metre(vapour, temperature)

    def dry_absorption(self, temperature: float, pressure: float) -> Array:
        """In m⁻¹."""
        return self.dry.cross_section(temperature, pressure, 0.0) * molecules_per_metre(pressure, temperature)

    def ozone_depth(self, narrowing: float) -> Array:
        """The optical depth of one Dobson unit, unsaturated.

        The bands were fitted at room temperature. In the cold stratosphere they draw in, to `narrowing` of their span.
        """
        centres, spreads, peaks = self.ozone.T
        return _on_fine_grid(
            gaussian_bands(centres, spreads, peaks, OZONE_CENTRE + (SMOOTH_GRID - OZONE_CENTRE) / narrowing)
        )

    def halocarbon_depth(self) -> Array:
        """Their optical depth straight up. Along the ground it is too small to matter."""
        centres, spreads = HALOCARBON_BANDS.T
        return _on_fine_grid(gaussian_bands(centres, spreads, np.array(self.sky["halocarbons"]), SMOOTH_GRID))
