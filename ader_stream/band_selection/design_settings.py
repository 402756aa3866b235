"""What a user may say of a sensor's job, and of its noise and tolerances."""

import re
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from ader_stream.config.settings import Conditions
from ader_stream.errors import InputError, Note, quoted, unknown
from ader_stream.physics import Array
from ader_stream.physics.bands import Bands, Shape
from ader_stream.physics.radiance_units import radiance_unit
from ader_stream.physics.radiometry import planck_slope
from ader_stream.physics.units import LENGTH, TEMPERATURE_STEP, parse_width, split_quantity
from ader_stream.simulation.materials import MATERIAL_GROUPS

USUAL_SPAN, STEPS = "20-150m", 3  # of the distances, and how many stand for a span
USUAL_CONTRASTS = -3.0, 3.0  # K: at dusk and by day
USUAL_POOLING = 100  # pixels: the default refiner pools about so many within a surface
MOST_VALUES, MOST_WEATHERS = 12, 5  # of each kind
FURTHEST, HOTTEST = 10_000.0, 100.0  # m, and K of contrast
NETD_REFERENCE = 300.0  # K: data sheets state the noise against a blackbody this warm
LARGEST_RADIANCE = 0.1  # W m⁻² sr⁻¹ µm⁻¹: nothing ranges with more noise, so a larger bare number is a multiple


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else list(value) if isinstance(value, np.ndarray) else value


Repeatable = Annotated[list[str | float], BeforeValidator(_listed), Field(max_length=MOST_VALUES)]


class TargetSettings(Conditions):
    """What a sensor is to range."""

    distance: Repeatable = Field(default_factory=list)
    distances: str | None = None
    contrast: Repeatable = Field(default_factory=list)
    material: Repeatable = Field(default_factory=list)
    spectra: Path | None = None
    scan: Path | None = None
    other_weather: Annotated[list[str], BeforeValidator(_listed)] = Field(default=[], max_length=MOST_WEATHERS)
    pooled: int = Field(default=USUAL_POOLING, ge=1, le=10_000)
    centre_tolerance: str | None = None
    width_tolerance: str | None = None
    overwrite: bool = False

    def span(self) -> tuple[float, float]:
        """Of `distances`, in m."""
        text = self.distances or USUAL_SPAN
        match = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*m?\s*(?:[-–:]|\.\.)\s*(\d+(?:\.\d+)?)\s*m\s*", text)
        if not match or not 1 <= float(match[1]) <= float(match[2]) <= FURTHEST:
            raise InputError(f"--distances {quoted(text)} needs two numbers, 1 to 10,000, and the unit, as in 20-150m.")
        return float(match[1]), float(match[2])

    def metres(self) -> list[float]:
        """The targets' distances."""
        if self.distance and self.distances:
            raise InputError("--distance and --distances both give the distances. Give only one of them.")
        if not self.distance:
            return list(dict.fromkeys(np.geomspace(*self.span(), 2 * STEPS + 1)[1::2].round(1).tolist()))
        return list(dict.fromkeys(map(_metres, self.distance)))

    def kelvins(self) -> list[float]:
        """The targets' contrasts."""
        return list(dict.fromkeys(map(_kelvins, self.contrast))) or list(USUAL_CONTRASTS)

    def groups(self) -> list[str]:
        """The targets' materials."""
        names = list(dict.fromkeys(str(name).strip().lower() for name in self.material))
        for name in names:
            if name not in MATERIAL_GROUPS:
                raise InputError(unknown("material", name, MATERIAL_GROUPS) + " --spectra gives spectra of your own.")
        return names or list(MATERIAL_GROUPS)

    def tolerances(self) -> tuple[float | None, float | None]:
        """Of each filter's centre and width, in µm."""
        return _tolerance(self.centre_tolerance, "--centre-tolerance"), _tolerance(
            self.width_tolerance, "--width-tolerance"
        )

    def noise_of(self, bands: Bands, note: Note) -> Array:
        """In W m⁻² sr⁻¹ µm⁻¹."""
        return bands.noise


class PredictionSettings(TargetSettings):
    """And its noise, in place of the profile's."""

    noise: str | float | None = None
    netd: str | float | None = None

    def noise_of(self, bands: Bands, note: Note) -> Array:
        if self.noise is not None and self.netd is not None:
            raise InputError("--noise and --netd both give the noise. Give only one of them.")
        if self.netd is not None:
            return _netd(str(self.netd)) * planck_slope(bands.centres, NETD_REFERENCE)
        return bands.noise if self.noise is None else _noise(str(self.noise), bands, note)


class Constraints(TargetSettings):
    """And which bands it may have."""

    shape: Shape | None = None
    exclude: list[str] = Field(default_factory=list)
    min_gap: str | None = None


class DesignSettings(Constraints, PredictionSettings):
    """All of those."""


def _metres(given: str | float) -> float:
    value, unit = split_quantity(given, "--distance", "50m") if isinstance(given, str) else (given, "")
    metres = value * (LENGTH.worth(unit or "m") or np.nan)
    if not 1 <= metres <= FURTHEST:
        raise InputError(f"--distance {quoted(str(given))} must be from 1 m to 10 km. Type, for example, 50m.")
    return float(metres)


def _kelvins(given: str | float) -> float:
    value, unit = split_quantity(given, "--contrast", "3K") if isinstance(given, str) else (given, "")
    kelvins = value * (TEMPERATURE_STEP.worth(unit or "k") or np.nan)
    if not abs(kelvins) <= HOTTEST:
        raise InputError(
            f"--contrast {quoted(str(given))} must be the surface's temperature less the air's, within {HOTTEST:g} K. "
            "Type, for example, 3K or -2K."
        )
    return float(kelvins)


def _tolerance(text: str | None, option: str) -> float | None:
    if text is None:
        return None
    text = re.sub(r"^\s*(±|\+/?-)", "", text)
    return 0.0 if split_quantity(text, option, "10nm")[0] == 0 else parse_width(text, option)


def _netd(text: str) -> float:
    """In K."""
    value, unit = split_quantity(text, "--netd", "50mK")
    kelvins = value * {"mk": 1e-3, "k": 1.0}.get(unit, np.nan)
    if not 1e-5 <= kelvins <= 10:
        raise InputError(
            f"--netd {quoted(text)} needs its unit, mK or K, and is at most 10 K. Type, for example, 50mK."
        )
    return kelvins


def _noise(text: str, bands: Bands, note: Note) -> Array:
    match = re.fullmatch(r"\s*((?:\d{1,9}\.?\d{0,20}|\.\d{1,20})(?:[eE][-+]?\d)?)\s*(.{0,40}?)\s*", text)
    value, unit = (float(match[1]), match[2]) if match else (0.0, "")
    if value and not unit:
        unit = "W/m2/sr/um" if value <= LARGEST_RADIANCE else "x"
        note(f"Taking --noise {value:g} as {'a multiple of the profile' if unit == 'x' else unit}. Add x or a unit.")
    if value and unit in ("x", "×"):
        return value * bands.noise
    if not value or unit.lower() in ("k", "mk") or (known := radiance_unit(unit)) is None:
        raise InputError(
            f"--noise {quoted(text)} is no noise. Give a radiance, as in 0.005W/m2/sr/um or 0.5microflick, "
            "a multiple of the profile's, as in 0.5x, or a temperature with --netd."
        )
    return known.to_standard(np.full(len(bands), value), bands.stated).astype(float)
