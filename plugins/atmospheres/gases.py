"""Absorption by air, line by line, on a fine grid of wavenumbers."""

import tomllib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ader_stream.physics import Array
from ader_stream.physics.radiometry import SECOND_CONSTANT

FOLDER = Path(__file__).parent
PARAMETER_FILES = [FOLDER / name for name in ("lines.csv", "continuum.csv", "ozone.csv", "constants.toml")]

STEP = 0.02  # cm⁻¹
WAVENUMBERS = np.arange(710.0, 1565.0, STEP)
WING = 25.0  # cm⁻¹: beyond this a line's wing counts as continuum
SELF_BROADENING = 5.0  # how much more a water molecule broadens a line than one of air does
OZONE_CENTRE = 1043.0  # cm⁻¹
# The state for which strengths and continua are listed.
TEMPERATURE, VAPOUR, PRESSURE = 289.7, 7.85, 1013.25


@dataclass(frozen=True, eq=False)
class Gases:
    """The fitted parameters, as in the files of the same names."""

    lines: Array  # wavenumber, strength of water, strength of carbon dioxide and other well-mixed gases
    continuum: Array  # wavenumber, self-broadened part, foreign-broadened part, optical depth of trace gases overhead
    ozone: Array  # centre, spread and peak of Gaussian bands
    constants: dict[str, float]

    @classmethod
    def load(cls) -> "Gases":
        lines, continuum, ozone = (np.loadtxt(path, delimiter=",", encoding="utf-8") for path in PARAMETER_FILES[:3])
        return cls(lines, continuum, ozone, tomllib.loads(PARAMETER_FILES[3].read_text(encoding="utf-8")))

    @cached_property
    def ozone_absorption(self) -> Array:
        """Optical depth of one Dobson unit, with no saturation."""
        centre, spread, peak = self.ozone.T[..., None]
        # The bands were fitted at room temperature. In the cold stratosphere their branches draw in.
        offsets = (WAVENUMBERS - OZONE_CENTRE) / self.constants["ozone_narrowing"] + OZONE_CENTRE - centre
        return np.asarray((peak * np.exp(-0.5 * (offsets / spread) ** 2)).sum(axis=0))

    @cached_property
    def trace_depth(self) -> Array:
        """Optical depth, straight up, of haze and of gases too weak to matter along the ground."""
        return np.interp(WAVENUMBERS, self.continuum[:, 0], self.continuum[:, 3])

    def absorption(
        self, temperature: float, pressure: float, vapour: float, dry: bool = True, widening: float = 1.0
    ) -> Array:
        """In m⁻¹, for a temperature in K and pressures in hPa. Without `dry`, that of the water alone."""
        cooling = 1 / temperature - 1 / TEMPERATURE
        density = TEMPERATURE / temperature
        water = vapour / VAPOUR * density
        # Lines in the window start from highly excited levels, which empty as the air cools. Those of the
        # 6.3 µm band itself start lower, so the energy falls off across its edge.
        energy = self.constants["water_energy"] * np.interp(self.lines[:, 0], [1250, 1450], [1, 0.3])
        strengths = water * self.lines[:, 1] * density**1.5 * np.exp(-SECOND_CONSTANT * 1e-4 * energy * cooling)
        if dry:
            excited = np.exp(-SECOND_CONSTANT * 1e-4 * self.constants["dry_energy"] * cooling)
            strengths = strengths + pressure / PRESSURE * density**2 * self.lines[:, 2] * excited
        width = (
            widening
            * self.constants["half_width"]
            * (pressure + (SELF_BROADENING - 1) * vapour)
            / PRESSURE
            * density**0.7
        )
        own, foreign = (np.interp(WAVENUMBERS, self.continuum[:, 0], self.continuum[:, part]) for part in (1, 2))
        own = own * vapour / VAPOUR * np.exp(self.constants["continuum_temperature"] * cooling)
        return broaden(self.lines[:, 0], strengths, width) + water * (own + foreign * pressure / PRESSURE)


def lorentz(width: float) -> Array:
    """A line of unit area, averaged over each step of the grid so that a narrow one keeps its area."""
    edges = (np.arange(-round(WING / STEP), round(WING / STEP) + 2) - 0.5) * STEP
    return np.asarray(np.diff(np.arctan(edges / width)) / (np.pi * STEP))


def broaden(positions: Array, strengths: Array, width: float) -> Array:
    """The sum of Lorentz lines of one half-width."""
    shape, size = lorentz(width), 49152
    sticks = np.bincount(np.rint((positions - WAVENUMBERS[0]) / STEP).astype(int), strengths, len(WAVENUMBERS))
    summed = np.fft.irfft(np.fft.rfft(sticks, size) * np.fft.rfft(shape, size), size)
    return np.maximum(summed[len(shape) // 2 :][: len(WAVENUMBERS)], 0)
