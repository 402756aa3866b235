"""The state of the air, and how people write it."""

import math
import re
from dataclasses import dataclass, replace

from ader_stream.errors import InputError, quoted
from ader_stream.physics.units import (
    LENGTH,
    PERCENT,
    PRESSURE,
    TEMPERATURE_STEP,
    ZERO_CELSIUS,
    Kind,
    split_quantity,
    to_kelvin,
)

STANDARD_PRESSURE = 1013.25
AIR_LIMITS = (210.0, 335.0)
DEW_POINT_LIMITS = (180.0, 320.0)
THERMOMETER = 0.5  # K: the uncertainty of an ordinary one, as a measure of the air along the path
HYGROMETER = 0.03  # of the vapour: an ordinary one's, which is about 2% of relative humidity
LARGEST_STDS = 20.0, 1.0  # K, and of the vapour
VISIBILITY_LIMITS = 1e3, 4e5  # m: under the first is fog, which is no haze; air with no aerosol gives 340 km
_VISIBILITY = Kind({**LENGTH.worths, r"mi|miles?|sm": 1609.344})  # m. Airfields report statute miles.
_PLUS_MINUS = r"±|\+ ?/? ?[-−–]"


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
    """The temperature's standard deviation: the thermometer's, until a calibration has weighed it against the scan."""
    vapour_std: float = 0.0
    """The vapour's standard deviation, as a share of it."""
    as_read_std: float | None = None
    """In K, where a calibration knows the air's radiance as the sensor reads it better than its temperature."""
    visibility: float | None = None
    """In m, where it was given."""

    @property
    def air_doubt(self) -> float:
        """In K: how far a surface's contrast with the air may be off."""
        return self.temperature_std if self.as_read_std is None else self.as_read_std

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

    def at(self, temperature: float) -> "Weather":
        return replace(self, temperature=temperature)


def saturation_pressure(temperature: float) -> float:
    """Of water vapour over water, in hPa, by the Magnus formula."""
    celsius = temperature - ZERO_CELSIUS
    return 6.1094 * math.exp(17.625 * celsius / (celsius + 243.04))


def parse_weather(temperature: str | None, humidity: str | None, pressure: str | None) -> Weather:
    """Weather from values with units and perhaps uncertainties, such as "16.5C±0.1", "63%" and "1010hPa"."""
    weather = Weather(pressure=STANDARD_PRESSURE if pressure is None else _parse_pressure(pressure))
    if temperature is not None:
        reading, std = split_std(temperature, "--air-temperature", "289.7K±0.2")
        kelvin = parse_temperature(reading, "--air-temperature", AIR_LIMITS)
        kelvin_std = THERMOMETER if std is None else std_in(TEMPERATURE_STEP, std, temperature)
        kelvin_std = _within(kelvin_std, LARGEST_STDS[0], temperature)
        weather = replace(weather, temperature=kelvin, temperature_std=kelvin_std)
    return weather if humidity is None else _with_humidity(weather, humidity)


def parse_visibility(text: str) -> float:
    """Metres from "23km"."""
    value, unit = split_quantity(text, "--visibility", "23km")
    worth = _VISIBILITY.worth(unit)
    if worth is None:
        raise InputError(f"--visibility {quoted(text)} needs its unit, km, m or mi. Type, for example, 23km.")
    visibility, (least, most) = round(value * worth, 6), VISIBILITY_LIMITS
    if visibility < least:
        raise InputError(
            f"--visibility {quoted(text)} is {visibility:g} m. Under {least / 1e3:g} km the air holds fog, which "
            "cannot be ranged through. Check the unit, as in 23km, or wait for clearer air."
        )
    if visibility > most:
        raise InputError(f"--visibility {quoted(text)} is over {most / 1e3:g} km, which no air allows. Check the unit.")
    return visibility


def states_std(text: str | None) -> bool:
    return text is not None and re.search(_PLUS_MINUS, text) is not None


def parse_temperature(text: str, option: str, limits: tuple[float, float]) -> float:
    """Kelvin from "289.7K", "16.5C" or "61.7F"."""
    value, unit = split_quantity(text, option, "289.7K or 16.5C")
    kelvin = to_kelvin(value, unit)
    if kelvin is None:
        meant = f"{value:g}K" if value > 150 else f"{value:g}C" + f" or {value:g}F" * (value > 32)
        example = "289.7K or 16.5C" if unit.strip("°º") else meant
        raise InputError(f"{option} {quoted(text)} needs its unit, K, C or F. Type, for example, {example}.")
    if not limits[0] <= kelvin <= limits[1]:
        raise InputError(
            f"{option} {quoted(text)} is {kelvin:g} K, outside {limits[0]:g}–{limits[1]:g} K. "
            "Check the unit: 289.7K and 16.5C are both mild air."
        )
    return kelvin


def split_std(text: str, option: str, example: str) -> tuple[str, tuple[float, str] | None]:
    """The reading, and its uncertainty's number and unit. A unit that only one of them has holds for both."""
    reading, *stds = re.split(_PLUS_MINUS, text, maxsplit=1)
    if not stds:
        return text, None
    size, std_unit = split_quantity(stds[0], f"The uncertainty of {option},", example)
    unit = split_quantity(reading, option, example)[1]
    return (reading if unit else reading + std_unit), (size, std_unit or unit)


def std_in(kind: Kind, std: tuple[float, str], text: str) -> float:
    worth = kind.worth(std[1])
    if worth is None:
        raise InputError(f"The uncertainty in {quoted(text)} is in another unit than the reading. Leave its unit out.")
    return std[0] * worth


def _within(std: float, widest: float, text: str) -> float:
    if not 0 <= std <= widest:
        raise InputError(f"The uncertainty in {quoted(text)} is below zero, or too wide to mean anything. Check it.")
    return round(std, 6)


def _with_humidity(weather: Weather, text: str) -> Weather:
    reading, std = split_std(text, "--humidity", "63%±3")
    value, unit = split_quantity(reading, "--humidity", "63% or 12.12hPa")
    if PERCENT.worth(unit):
        if not 1 <= value <= 100:
            raise InputError(f"--humidity {quoted(text)} must be at least 1% and at most 100%. Type 0.63 as 63%.")
        weather = replace(weather, relative_humidity=value / 100)
        share = HYGROMETER if std is None else std_in(PERCENT, std, text) / (value / 100)
    elif worth := PRESSURE.worth(unit):
        weather = replace(weather, vapour=_possible_vapour(value * worth, weather, text))
        if std is not None and PERCENT.worth(std[1]):
            share = std[0] / 100
        else:
            share = HYGROMETER if std is None else std_in(PRESSURE, std, text) / (value * worth)
    elif to_kelvin(value, unit := re.sub(r"\s*dew.*", "", unit)) is not None:
        dew_point = parse_temperature(f"{value:f}{unit}", "--humidity, a dew point of", DEW_POINT_LIMITS)
        vapour = _possible_vapour(round(saturation_pressure(dew_point), 4), weather, text)
        weather, step = replace(weather, vapour=vapour), math.log(saturation_pressure(dew_point + 1) / vapour)
        share = HYGROMETER if std is None else step * std_in(TEMPERATURE_STEP, (std[0], unit), text)
    else:
        meant = f"{100 * value:g}% for" if 0 < value < 1 else f"{value:g}% for"
        raise InputError(
            f"--humidity {quoted(text)} needs its unit. "
            f"Type {meant} relative humidity, {value:g}hPa for vapour pressure, or a dew point such as 9.4C."
        )
    return replace(weather, vapour_std=_within(share, LARGEST_STDS[1], text))


def _possible_vapour(vapour: float, weather: Weather, text: str) -> float:
    if vapour <= 0:
        raise InputError(f"--humidity {quoted(text)} leaves no water lines to range by. Type, for example, 12hPa.")
    warmest = weather.temperature or AIR_LIMITS[1]
    # A thermometer that reads too cold makes real air look supersaturated.
    if vapour > saturation_pressure(warmest + 3 * weather.temperature_std + 0.1):
        most = saturation_pressure(warmest)
        raise InputError(
            f"--humidity {quoted(text)} is above saturation, which is {most:.1f} hPa at {warmest:g} K. "
            f"Type at most {math.floor(most * 10) / 10}hPa, or a relative humidity such as 63%."
        )
    return vapour


def _parse_pressure(text: str) -> float:
    value, unit = split_quantity(text, "--pressure", "1010hPa")
    worth = PRESSURE.worth(unit)
    if worth is None:
        raise InputError(f"--pressure {quoted(text)} needs its unit. Type, for example, 1010hPa.")
    pressure = round(value * worth, 6)
    if not 300 <= pressure <= 1100:
        raise InputError(f"--pressure {quoted(text)} is outside 300–1100 hPa. Type, for example, 1010hPa.")
    return pressure
