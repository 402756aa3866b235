"""Reads units as people and programs write them, by kind of quantity.

This stands in for a library such as pint, which takes a third of a second to load and reads neither "W/m2 sr um" as
radiometry means it, nor microflicks, nor a unit at the end of a column's name.
"""

import re
import unicodedata
from dataclasses import dataclass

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
        words = re.findall(r"in ?hg|mm ?hg|[a-z%]+", plain(heading))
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


def to_kelvin(value: float, unit: str) -> float | None:
    step, zero = TEMPERATURE_STEP.worth(unit), TEMPERATURE_ZERO.worth(unit)
    return None if step is None or zero is None else round(zero + step * value, 6)
