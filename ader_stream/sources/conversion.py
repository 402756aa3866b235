"""Turns a source's values into radiance, and finds the pixels that no stage should see."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ader_stream.errors import InputError
from ader_stream.physics import Array
from ader_stream.physics.radiance_units import RadianceUnit, known_unit, likeliest_unit
from ader_stream.physics.radiometry import POSSIBLE_RADIANCE, TYPICAL_AIR, planck
from ader_stream.toolkit.jit import kernel
from ader_stream.toolkit.products import as_input

LOWEST, HIGHEST = POSSIBLE_RADIANCE
TEMPERATURES = np.geomspace(100, 1500, 700)  # K: near enough for straight lines between them, to 0.01 K
DARKEST, BRIGHTEST = 0.04, 6.0  # times a blackbody at 15 °C: a clear, dry sky; and a scene at 170 °C


@dataclass(frozen=True, eq=False)
class UnitConversion:
    """For a source that is already radiance, in `unit`, in bands that it states to lie at `wavelengths`."""

    unit: str
    wavelengths: Array

    def for_bands(self, kept: Array) -> "UnitConversion":
        return replace(self, wavelengths=self.wavelengths[kept])

    @cached_property
    def _read(self) -> RadianceUnit:
        return known_unit(self.unit)

    def __call__(self, parts: list[Array]) -> tuple[Array, Array | None]:
        """The parts joined, as radiance; and which pixels are saturated, where that can be known."""
        values = parts[0] if len(parts) == 1 else np.concatenate(parts)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.ascontiguousarray(self._read.to_standard(values, self.wavelengths), np.float32), None

    def check(self, parts: list[Array]) -> None:
        """Refuse a warm-up far brighter or darker than any outdoor scene."""
        values = np.concatenate([part[:, ::4] for part in parts[:: max(1, len(parts) // 4)]])
        share = np.abs(self([values])[0] / planck(self.wavelengths, TYPICAL_AIR))
        share = share[np.isfinite(share) & (share > 0)]
        typical = float(np.median(share)) if share.size else 1.0
        if DARKEST < typical < BRIGHTEST:
            return
        fitting = likeliest_unit(values, self.wavelengths, TYPICAL_AIR, 0.75)
        remedy = (
            f'If it is in {fitting}, set radiance_unit = "{fitting}"'
            if fitting
            else "Check the byte order, and radiance_unit"
        )
        raise InputError(
            f"Read in the profile's unit, {self.unit}, the radiance is {typical:.3g} times that of a scene at 15 °C. "
            f"{remedy} in a copy of the sensor profile; for raw counts, give two --blackbody views."
        )


@dataclass(frozen=True, eq=False)
class TwoPointConversion:
    """For raw counts: `cold` (pixel, band) is the colder blackbody's, and `rise` how many more the hotter gives."""

    temperatures: tuple[float, float]
    cold: Array
    rise: Array
    saturation: float
    centres: Array

    def at(self, centres: Array) -> "TwoPointConversion":
        """The same for bands that turn out to lie elsewhere, where a blackbody is a little brighter or darker."""
        return replace(self, centres=centres)

    def for_bands(self, kept: Array) -> "TwoPointConversion":
        return replace(self, cold=self.cold[:, kept], rise=self.rise[:, kept], centres=self.centres[kept])

    @cached_property
    def _line(self) -> tuple[Array, Array, Array]:
        low, high = (planck(self.centres, temperature) for temperature in self.temperatures)
        return self.cold.astype(np.float32), ((high - low) / self.rise).astype(np.float32), low.astype(np.float32)

    def __call__(self, parts: list[Array]) -> tuple[Array, Array | None]:
        values, (cold, gain, low) = np.concatenate(parts, dtype=np.float32), self._line
        clipped = (values >= self.saturation) & np.isfinite(gain)
        with np.errstate(over="ignore", invalid="ignore"):
            radiance = (values - cold) * gain + low
        radiance[clipped] = np.nan
        return radiance, np.asarray(clipped.any(axis=2))


Conversion = UnitConversion | TwoPointConversion


def only_bands(parts: list[Array], kept: Array) -> list[Array]:
    """Parts (frame, pixel, band), less the bands in which `kept` is false."""
    return parts if kept.all() else [part.compress(kept, axis=2) for part in parts]


@kernel
def _mean_radiance(spectra: Array, means: Array) -> None:
    """Each spectrum's mean. It is NaN for one that has NaN, infinity or an impossible value, or no light at all."""
    for row in range(len(spectra)):
        spectrum = spectra[row]
        possible = lit = np.int32(0)
        total = np.float32(0)
        for band in range(len(spectrum)):
            value = spectrum[band]
            possible = np.int32(possible + ((value >= np.float32(LOWEST)) & (value <= np.float32(HIGHEST))))
            lit = np.int32(lit + (value > np.float32(0)))
            total += value
        means[row] = total / len(spectrum) if possible == len(spectrum) and lit else np.nan


class Thermometer:
    """Gives each spectrum the temperature of a blackbody with the same mean radiance, or NaN if it is unusable."""

    def __init__(self, centres: Array) -> None:
        self.radiances = planck(centres, TEMPERATURES[:, None]).mean(axis=1)

    def __call__(self, radiance: Array) -> Array:
        means = np.empty(radiance.shape[:2], np.float32)
        _mean_radiance(as_input(radiance.reshape(means.size, -1)), means.reshape(-1))
        return np.interp(means, self.radiances, TEMPERATURES).astype(np.float32)
