"""Units of spectral radiance, per wavelength or per wavenumber, and of brightness temperature."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ader_stream.physics import Array
from ader_stream.physics.radiometry import brightness_temperature, planck
from ader_stream.physics.units import TEMPERATURE_STEP, TEMPERATURE_ZERO, WAVELENGTH, Kind, plain

POWER = Kind(  # W
    {r"w|watts?": 1.0, r"mw|milli ?watts?": 1e-3, r"uw|micro ?watts?": 1e-6, r"nw|nano ?watts?": 1e-9, r"kw": 1e3}
)
FLICKS = Kind({r"flicks?": 1e4, r"(micro|u) ?flicks?|uf": 1e-2, r"(milli|m)flicks?": 10.0})  # W m⁻² sr⁻¹ µm⁻¹
_STERADIAN = r"sr|ster|str|steradians?"
_TERM = re.compile(
    r"(/|\bper\b)|(square |sq\.? ?)?((?:micro|milli|nano) (?=[wfm]))?([a-z]+)(?: ?\^? ?[({]?(-?[123])(?!\d))?"
)
_FACTOR = re.compile(r"(?:(?<![\w.^-])(\d*\.\d+|\d+(?:\.\d*)?e[-+]?\d\d?)|10\^?\(?(-\d\d?)\)?) ?[*x×]? ?$")


@dataclass(frozen=True)
class RadianceUnit:
    """A value is `worth` W m⁻² sr⁻¹ `per` µm or cm⁻¹; or a brightness temperature of `zero` + `worth` × value K."""

    worth: float
    per: Literal["um", "cm-1", "K"] = "um"
    zero: float = 0.0

    def to_standard(self, values: Array, wavelengths: Array) -> Array:
        """In W m⁻² sr⁻¹ µm⁻¹, from (..., band) at `wavelengths` in µm."""
        if self.per != "K":
            return np.asarray(values * self._factors(wavelengths, values))
        kelvin = self.zero + self.worth * values
        with np.errstate(all="ignore"):
            return np.where(kelvin > 0, planck(wavelengths, kelvin), np.nan).astype(kelvin.dtype)

    def from_standard(self, radiance: Array, wavelengths: Array) -> Array:
        if self.per != "K":
            return np.asarray(radiance / self._factors(wavelengths, radiance))
        return ((brightness_temperature(wavelengths, radiance) - self.zero) / self.worth).astype(radiance.dtype)

    def _factors(self, wavelengths: Array, like: Array) -> Array:
        factors = self.worth * 1e4 / wavelengths**2 if self.per == "cm-1" else self.worth
        return np.asarray(factors, np.result_type(like.dtype, np.float32))


def radiance_unit(text: str) -> RadianceUnit | None:
    """The unit that stands alone or ends a heading, as in "sky 3 [mW/(m2 sr cm-1)]". None if there is none."""
    text = plain(text[-200:])
    terms = list(_TERM.finditer(text))
    for place, term in reversed(list(enumerate(terms))):
        word, stated = (term[3] or "") + (term[4] or ""), _FACTOR.search(text[: term.start()])
        factor = 1.0 if stated is None else float(stated[1] or f"1e{stated[2]}")
        if worth := FLICKS.worth(word):
            return RadianceUnit(factor * worth)
        if worth := POWER.worth(word):
            return _per_what(factor * worth, terms[place + 1 :], text) if factor else None
    if re.search(r"(^|[(\[])ru[)\]]?$", text):  # the radiance unit of interferometers
        return RadianceUnit(1e-3, "cm-1")
    unit = re.split(r"[ (\[]", text.rstrip(")] "))[-1] if re.search(r"bright|\b(bt|tb)\b", text) else text
    step, zero = TEMPERATURE_STEP.worth(unit), TEMPERATURE_ZERO.worth(unit)
    return None if step is None or zero is None else RadianceUnit(step, "K", zero)


def names_power(text: str) -> bool:
    """Whether a heading holds watts, as an irradiance's does too."""
    return any(POWER.worth(word) for word in re.findall(r"[a-z]+(?= ?[/.*] ?\(?c?m| c?m)", plain(text)))


def known_unit(text: str) -> RadianceUnit:
    """For a unit that has been checked already."""
    unit = radiance_unit(text)
    assert unit is not None
    return unit


def _per_what(watts: float, terms: list[re.Match[str]], text: str) -> RadianceUnit | None:
    """In radiometry all but the watts is below the line, however the slashes and the signs are set."""
    lengths, steradians, divided = [], 0, False
    for term in terms:
        word = (term[3] or "") + (term[4] or "")
        if term[1]:
            divided = True
        elif re.fullmatch(_STERADIAN, word):
            steradians += 1
        elif worth := (1e4 if word.startswith("wavenumber") else WAVELENGTH.worth(word)):
            power = 2 if term[2] else int(term[5] or 1)
            lengths.append((worth, -power if divided else power))
        elif word == "squared" and lengths:
            lengths[-1] = lengths[-1][0], 2
    if len(lengths) == 3 and lengths[0] == lengths[1]:
        lengths[:2] = [(lengths[0][0], 2)]
    if len(lengths) == 1 and abs(lengths[0][1]) == 3:
        return RadianceUnit(watts / (lengths[0][0] / 1e6) ** 2 / lengths[0][0]) if steradians == 1 else None
    lengths.sort(key=lambda length: -abs(length[1]))
    if steradians != 1 or [abs(power) for _, power in lengths] != [2, 1]:
        return None
    (side, _), (step, power) = lengths
    worth = watts / (side / 1e6) ** 2
    # Nobody counts wavelengths in centimetres. Of metres, only the sign tells.
    if step == 1e4 or (step == 1e6 and (power > 0 or re.search(r"\(m\^?-1\) ?\^?-1", text))):
        return RadianceUnit(float(f"{worth * step / 1e4:.12g}"), "cm-1")
    return RadianceUnit(float(f"{worth / step:.12g}"))


USUAL_UNITS = (
    *("W/m2/sr/um", "microflick", "W/cm2/sr/um", "mW/m2/sr/um", "W/m2/sr/nm"),
    *("mW/m2/sr/cm-1", "W/m2/sr/cm-1", "W/cm2/sr/cm-1"),
)
WIDEST_MISS = 3.2  # times: the usual units lie about ten times apart


def likeliest_unit(
    values: Array, wavelengths: Array, temperature: float, quantile: float, among: Sequence[str] = USUAL_UNITS
) -> str | None:
    """The usual unit in which that `quantile` of `values` (..., band) is as bright as a blackbody at `temperature`."""
    misses = {}
    for name in among:
        shares = known_unit(name).to_standard(values.astype(float), wavelengths) / planck(wavelengths, temperature)
        shares = shares[np.isfinite(shares)]
        share = np.quantile(shares, quantile) if shares.size else 0
        # Units per wavenumber are the rarer, so they must fit clearly better.
        misses[name] = abs(np.log(share)) + 0.3 * ("cm-1" in name) if share > 0 else np.inf
    best = min(misses, key=misses.__getitem__)
    return best if misses[best] < np.log(WIDEST_MISS) else None
