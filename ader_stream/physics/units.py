"""Reads units as people and programs write them, by kind of quantity.

This stands in for a library such as pint, which takes a third of a second to load and reads neither "W/m2 sr um" as
radiometry means it, nor microflicks, nor a unit at the end of a column's name.
"""

import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np

from ader_stream.errors import InputError, quoted

ZERO_CELSIUS = 273.15


def plain(text: str) -> str:
    """In lower case and ASCII, with exponents as digits: "µW cm⁻²" is "uw cm-2"."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).lower()
    for odd, usual in (("μ", "u"), ("−", "-"), ("–", "-"), ("·", " "), ("⋅", " "), ("**", "^"), ("_", " ")):
        text = text.replace(odd, usual)
    return text.strip()


@dataclass(frozen=True)
class Kind:
    """A kind of quantity: for each pattern that spells a unit, its worth in the project's own unit."""

    worths: dict[str, float]

    def worth(self, unit: str) -> float | None:
        """Of a unit that stands alone."""
        text = plain(unit).strip("()[] .")
        return next((worth for pattern, worth in self.worths.items() if re.fullmatch(pattern, text)), None)

    def in_heading(self, heading: str) -> float | None:
        """Of the last unit that a heading names, as in "Range (ft)" or "distance_m"."""
        words = re.findall(r"in ?hg|mm ?hg|%|[a-z]+", plain(heading))
        return next((worth for word in reversed(words) if (worth := self.worth(word)) is not None), None)


LENGTH = Kind(  # m
    {
        r"m|met(er|re)s?": 1.0,
        r"km|kilomet(er|re)s?": 1e3,
        r"cm|centimet(er|re)s?": 1e-2,
        r"mm|millimet(er|re)s?": 1e-3,
        r"ft|f(oo|ee)t": 0.3048,
        r"yds?|yards?": 0.9144,
    }
)
PRESSURE = Kind(  # hPa
    {
        r"hpa|hectopascals?|mb|mbar|millibars?": 1.0,
        r"kpa|kilopascals?": 10.0,
        r"pa|pascals?": 0.01,
        r"bars?": 1000.0,
        r"atm": 1013.25,
        r"in ?hg": 33.8639,
        r"mm ?hg|torr": 1.33322,
        r"psi": 68.9476,
    }
)
_DEGREES = r"(°|deg\.?|degrees?)? ?"
_CELSIUS, _FAHRENHEIT = _DEGREES + r"(c|celsius|centigrade)", _DEGREES + r"(f|fahrenheit)"
TEMPERATURE_STEP = Kind({_DEGREES + r"(k|kelvins?)": 1.0, _CELSIUS: 1.0, _FAHRENHEIT: 5 / 9})  # K
TEMPERATURE_ZERO = Kind({_DEGREES + r"(k|kelvins?)": 0.0, _CELSIUS: ZERO_CELSIUS, _FAHRENHEIT: ZERO_CELSIUS - 160 / 9})
PERCENT = Kind({r"% ?(rh)?|rh ?%|percent|pct": 0.01})
WAVELENGTH = Kind(  # µm
    {
        r"ums?|micro ?met(er|re)s?|microns?|mcrn": 1.0,
        r"nm|nano ?met(er|re)s?": 1e-3,
        r"[aå]ngstr[oö]ms?|å": 1e-4,
        **{pattern: 1e6 * worth for pattern, worth in LENGTH.worths.items() if "met" in pattern},
    }
)
NEPERS_PER_DB = math.log(10) / 10
_INVERSE = r"(?:1 ?/|per |/) ?({0})\b|\b({0}) ?\^?[({{]?-1(?!\d)"
_A_LENGTH = "|".join(f"(?:{pattern.replace('(', '(?:')})" for pattern in LENGTH.worths)
_A_NUMBER = r"\d{1,9}(?:\.\d{1,9})?"
_LIGHT_SPEED = 299_792.458  # µm GHz


@dataclass(frozen=True)
class SpectralUnit:
    """A value is `worth` µm; or if `inverse`, as for a wavenumber, the wavelength in µm is `worth` over the value."""

    name: str
    worth: float
    inverse: bool = False

    def to_micrometres(self, values: Any) -> Any:
        with np.errstate(divide="ignore", over="ignore"):
            return self.worth / values if self.inverse else values / (1 / self.worth)

    def widths_to_micrometres(self, widths: Any, centres: Any) -> Any:
        """For bands whose `centres` are in µm."""
        return widths * centres**2 / self.worth if self.inverse else self.to_micrometres(widths)


MICROMETRE, NANOMETRE, WAVENUMBER = SpectralUnit("um", 1.0), SpectralUnit("nm", 1e-3), SpectralUnit("cm-1", 1e4, True)


def spectral_unit(label: str) -> SpectralUnit | None:
    """The unit of wavelength, wavenumber or frequency that a header or a column's name states."""
    text = plain(label)
    if inverse := re.search(_INVERSE.format("c?m"), text):
        return WAVENUMBER if "cm" in inverse[0] else SpectralUnit("m-1", 1e6, True)
    if re.search("wave ?num|kayser|(inverse|reciprocal) c", text):
        return WAVENUMBER
    if prefix := re.search(r"\b([mgt])hz\b", text):
        return SpectralUnit(prefix[0], _LIGHT_SPEED * {"m": 1e3, "g": 1.0, "t": 1e-3}[prefix[1]], True)
    for word in reversed(re.findall(r"(?:micro|nano) ?met[a-z]+|microns?|[a-zåö]+", text)):
        if worth := WAVELENGTH.worth(word):
            return {1.0: MICROMETRE, 1e-3: NANOMETRE}.get(worth, SpectralUnit(word, worth))
    return None


def path_length(text: str) -> float | None:
    """In m: the length that a name gives, as in "dB/100 m", "km-1", "per metre" or "transmittance_100m"."""
    text = plain(text)
    if counted := re.search(rf"(?<![\d.,])(\d{{1,9}}(?:[.,]\d{{1,9}})?) ?-?({_A_LENGTH})\b", text):
        # A comma before three digits groups thousands.
        size = float(re.sub(r"(?<=[1-9]),(?=\d{3}$)", "", counted[1]).replace(",", "."))
        return size * (LENGTH.worth(counted[2]) or 0) or None
    single = re.search(_INVERSE.format(_A_LENGTH) + rf"|\b(?:db|np) ?({_A_LENGTH})\b", text)
    return LENGTH.worth(next(filter(None, single.groups()))) if single else None


def stated_path(title: str) -> float | None:
    """In m: the length that the lines above a table give, as in "Path length: 100 m" or "length (cm) = 100"."""
    names = r"\b(?:length|path|range|distance)"
    if found := re.search(rf"{names} \(({_A_LENGTH})\) ?[=:] ?({_A_NUMBER})", plain(title)):
        return float(found[2]) * (LENGTH.worth(found[1]) or 0) or None
    found = re.search(rf"{names}(?: of)? ?[=:,;]? ?({_A_NUMBER}) ?({_A_LENGTH})\b", plain(title))
    return float(found[1]) * (LENGTH.worth(found[2]) or 0) or None if found else None


def to_kelvin(value: float, unit: str) -> float | None:
    step, zero = TEMPERATURE_STEP.worth(unit), TEMPERATURE_ZERO.worth(unit)
    return None if step is None or zero is None else round(zero + step * value, 6)


def fitting_unit(values: Any, low: float, high: float) -> SpectralUnit | None:
    """The usual unit under which the middle of `values` lies between `low` and `high` µm."""
    units = WAVENUMBER, MICROMETRE, NANOMETRE
    return next((unit for unit in units if low <= np.median(unit.to_micrometres(values)) <= high), None)


def split_quantity(text: str, option: str, example: str) -> tuple[float, str]:
    """The number and the lower-case unit in a value such as "16,5 °C"."""
    match = re.fullmatch(r"([-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+))\s*([^\d+±,-]*)", text[:41].strip().replace("−", "-"))
    if not match or len(text) > 40:
        raise InputError(f"{option} {quoted(text)} is not a number with a unit. Type, for example, {example}.")
    return float(match[1].replace(",", ".")), match[2].strip().lower()


def parse_width(text: str, option: str) -> float:
    """Micrometres from "40nm"."""
    value, unit = split_quantity(text, option, "40nm")
    width = value * (WAVELENGTH.worth(unit) or -1)
    if not 0 < width <= 2:
        raise InputError(
            f"{option} {quoted(text)} must be a width of up to 2 µm, in nm or um. Type, for example, 40nm."
        )
    return width


def parse_span(text: str, option: str) -> tuple[float, float]:
    """Two wavelengths in µm, from "9.3-9.9um"."""
    match = re.fullmatch(rf"({_A_NUMBER}) ?[-:] ?({_A_NUMBER}) ?([a-z]+)", plain(text))
    worth = WAVELENGTH.worth(match[3]) if match else None
    if not match or worth is None or float(match[1]) > float(match[2]):
        raise InputError(f"{option} {quoted(text)} needs two wavelengths and their unit, as in 9.3-9.9um.")
    return float(match[1]) * worth, float(match[2]) * worth
