"""Turns a source's values into radiance, and finds the pixels that no stage should see."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ader_stream.errors import InputError
from ader_stream.physics import Array
from ader_stream.physics.radiometry import POSSIBLE_RADIANCE, RADIANCE_UNITS, TYPICAL_AIR, planck
from ader_stream.toolkit.jit import kernel

LOWEST, HIGHEST = POSSIBLE_RADIANCE


@dataclass(frozen=True)
class UnitConversion:
    """For a source that is already radiance, in `unit`."""

    unit: str

    def __call__(self, parts: list[Array]) -> tuple[Array, Array | None]:
        """The parts joined, as radiance; and which pixels are saturated, where that can be known."""
        radiance, first = np.empty((sum(map(len, parts)), *parts[0].shape[1:]), np.float32), 0
        with np.errstate(over="ignore", invalid="ignore"):
            for part in parts:
                np.multiply(part, np.float32(RADIANCE_UNITS[self.unit]), out=radiance[first : first + len(part)])
                first += len(part)
        return radiance, None

    def check(self, radiance: Array, centres: Array) -> None:
        """Refuse a warm-up far brighter or darker than any outdoor scene."""
        share = np.abs(radiance[:: max(1, len(radiance) // 4), ::4] / planck(centres, TYPICAL_AIR))
        share = share[np.isfinite(share) & (share > 0)]
        typical = float(np.median(share)) if share.size else 1.0
        if 0.04 < typical < 6:
            return
        scale = typical / RADIANCE_UNITS[self.unit]
        fitting = [unit for unit, worth in RADIANCE_UNITS.items() if 0.2 < scale * worth < 2]
        remedy = f'Set radiance_unit = "{fitting[0]}"' if fitting else "Check the byte order and the radiance_unit"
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


@kernel
def find_unusable(spectra: Array, unusable: Array) -> None:
    """Mark each spectrum that has NaN, infinity or an impossible value, or no light at all."""
    for row in range(len(spectra)):
        spectrum = spectra[row]
        possible = lit = np.int32(0)
        for band in range(len(spectrum)):
            value = spectrum[band]
            possible = np.int32(possible + ((value >= np.float32(LOWEST)) & (value <= np.float32(HIGHEST))))
            lit = np.int32(lit + (value > np.float32(0)))
        unusable[row] = possible < len(spectrum) or lit == 0


def checksums(values: Array) -> Array:
    """For each frame as the source gave it, the sum of its samples' bits."""
    return np.asarray(np.asarray(values, np.float32).view(np.uint32).sum(axis=(1, 2), dtype=np.uint32))
