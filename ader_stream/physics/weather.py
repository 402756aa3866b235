"""The state of the air, and how people write it."""

import math
import re
from dataclasses import dataclass

from ader_stream.errors import InputError, quoted

ZERO_CELSIUS = 273.15
STANDARD_PRESSURE = 1013.25
AIR_LIMITS = (210.0, 335.0)
_PRESSURES = {"hpa": 1.0, "mbar": 1.0, "mb": 1.0, "kpa": 10.0, "pa": 0.01}


@dataclass(frozen=True)
class Weather:
    """Air temperature in K, pressure in hPa, and humidity as either vapour pressure in hPa or a share of saturation.

    The temperature is None until a calibration has found it; both humidities are None where none was given.
    """

    temperature: float | None = None
    vapour: float | None = None
    relative_humidity: float | None = None
    pressure: float = STANDARD_PRESSURE
    temperature_std: float = 0.0
    """Where the temperature was estimated from the scan."""

    @property
    def air_temperature(self) -> float:
        """The temperature in K, for those who cannot do without it."""
        if self.temperature is None:
            raise InputError("The air temperature is needed. Give it, as in --air-temperature 289.7K or 16.5C.")
        return self.temperature

    @property
    def vapour_pressure(self) -> float | None:
        """The partial pressure of water vapour in hPa, however the humidity was given."""
        if self.relative_humidity is None:
            return self.vapour
        return self.relative_humidity * saturation_pressure(self.air_temperature)


def saturation_pressure(temperature: float) -> float:
    """Of water vapour over water, in hPa, by the Magnus formula."""
    celsius = temperature - ZERO_CELSIUS
    return 6.1094 * math.exp(17.625 * celsius / (celsius + 243.04))


def parse_weather(temperature: str | None, humidity: str | None, pressure: str | None) -> Weather:
    """Weather from values with units, such as "16.5C", "63%" and "1010hPa"."""
    kelvin = None if temperature is None else parse_temperature(temperature, "--air-temperature", AIR_LIMITS)
    vapour, relative = (None, None) if humidity is None else _parse_humidity(humidity, kelvin)
    return Weather(kelvin, vapour, relative, STANDARD_PRESSURE if pressure is None else _parse_pressure(pressure))


def parse_temperature(text: str, option: str, limits: tuple[float, float]) -> float:
    """Kelvin from "289.7K" or "16.5C"."""
    value, unit = split_quantity(text, option, "289.7K or 16.5C")
    if unit not in ("k", "c"):
        meant = f"{value:g}K" if value > 150 else f"{value:g}C"
        example = "289.7K or 16.5C" if unit else meant
        raise InputError(f"{option} {quoted(text)} needs its unit, K or C. Type, for example, {example}.")
    kelvin = round(value + ZERO_CELSIUS * (unit == "c"), 6)
    if not limits[0] <= kelvin <= limits[1]:
        raise InputError(
            f"{option} {quoted(text)} is {kelvin:g} K, outside {limits[0]:g}–{limits[1]:g} K. "
            "Check the unit: 289.7K and 16.5C are both mild air."
        )
    return kelvin


def split_quantity(text: str, option: str, example: str) -> tuple[float, str]:
    """The number and the lower-case unit in a value such as "16,5 °C"."""
    match = re.fullmatch(r"([-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+))\s*[°º]?\s*([^\d\s]*)", text.strip().replace("−", "-"))
    if not match or len(text) > 40:
        raise InputError(f"{option} {quoted(text)} is not a number with a unit. Type, for example, {example}.")
    return float(match[1].replace(",", ".")), match[2].lower()


def _parse_humidity(text: str, temperature: float | None) -> tuple[float | None, float | None]:
    value, unit = split_quantity(text, "--humidity", "63% or 12.12hPa")
    if unit in ("%", "%rh"):
        if not 1 <= value <= 100:
            raise InputError(f"--humidity {quoted(text)} must be at least 1% and at most 100%. Type 0.63 as 63%.")
        return None, value / 100
    if unit not in _PRESSURES:
        raise InputError(
            f"--humidity {quoted(text)} needs its unit. "
            f"Type {value:g}% for relative humidity or {value:g}hPa for vapour pressure."
        )
    vapour = value * _PRESSURES[unit]
    if vapour <= 0:
        raise InputError(f"--humidity {quoted(text)} leaves no water lines to range by. Type, for example, 12hPa.")
    warmest = temperature or AIR_LIMITS[1]
    if vapour > 1.005 * (most := saturation_pressure(warmest)):
        raise InputError(
            f"--humidity {quoted(text)} is above saturation, which is {most:.1f} hPa at {warmest:g} K. "
            f"Type at most {math.floor(most * 10) / 10}hPa, or a relative humidity such as 63%."
        )
    return vapour, None


def _parse_pressure(text: str) -> float:
    value, unit = split_quantity(text, "--pressure", "1010hPa")
    if unit not in _PRESSURES:
        raise InputError(f"--pressure {quoted(text)} needs its unit. Type, for example, 1010hPa.")
    pressure = value * _PRESSURES[unit]
    if not 300 <= pressure <= 1100:
        raise InputError(f"--pressure {quoted(text)} is outside 300–1100 hPa. Type, for example, 1010hPa.")
    return pressure
