"""What a user has learned of a scan since its run."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, Field, SkipValidation, field_validator

from ader_stream.config.pipeline import Choice
from ader_stream.errors import InputError, Note, quoted
from ader_stream.files.known_ranges import KnownRange, read_known_ranges
from ader_stream.physics.units import LENGTH, split_quantity
from ader_stream.physics.weather import Weather, parse_visibility, parse_weather, split_std, states_std, std_in
from ader_stream.plugin import BaseOptions

HEIGHT_STD = 0.03  # m: of a tape held from grass to a lens
HEIGHT_LIMITS = 0.05, 2000.0  # m: from a camera on the ground to one on an aircraft
WEATHER = ("air_temperature", "humidity", "pressure", "visibility")
CORRECTIONS = (*WEATHER, "known_ranges", "camera_height", "pitch", "slit_fov")


class FinishSettings(BaseOptions):
    """Each is a keyword of `finish` and an option of `ader finish`."""

    model_config = ConfigDict(arbitrary_types_allowed=True)

    finisher: SkipValidation[Choice | None] = None
    options: dict[str, Any] = Field(default_factory=dict)
    plugins: tuple[Any, ...] = ()
    known_ranges: Path | None = None
    air_temperature: str | None = None
    humidity: str | None = None
    pressure: str | None = None
    visibility: str | None = None
    camera_height: str | None = None
    pitch: str | None = None
    slit_fov: float | None = Field(default=None, gt=0, lt=180)
    threads: int | None = Field(default=None, ge=1, le=1024)

    @field_validator(*WEATHER, "camera_height", "pitch", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        return f"{value:.9f}".rstrip("0").rstrip(".") if isinstance(value, int | float) else value


@dataclass(frozen=True)
class Corrections:
    """The run's own readings and known ranges, with those that were `given` since in their place."""

    given: dict[str, Any]
    readings: Weather
    stated_vapour_std: float | None
    """The hygrometer's relative uncertainty, where the user has stated one."""
    ranges: list[KnownRange]
    camera_height: tuple[float, float] | None = None
    """With its standard deviation, in m."""
    pitch: float | None = None
    slit_fov: float | None = None
    """Both in degrees."""


def no_corrections(stored: dict[str, Any]) -> Corrections:
    rows = zip(stored.get("known_range_lines", ()), stored["known_ranges"] or (), strict=False)
    ranges = [KnownRange(line, *row) for line, row in rows]
    inside = [each for each in ranges if _lies_within(each, stored)]
    slit_fov = stored["profile"].get("slit_fov_deg")
    return Corrections({}, Weather(**stored["weather"]), stored.get("stated_vapour_std"), inside, slit_fov=slit_fov)


def read_corrections(settings: FinishSettings, stored: dict[str, Any], note: Note) -> Corrections:
    run = no_corrections(stored)
    given = settings.model_dump(mode="json", include=set(CORRECTIONS), exclude_none=True)
    found = replace(run, given=given, readings=_readings(settings, run.readings))
    found = replace(found, slit_fov=settings.slit_fov or run.slit_fov)
    if settings.humidity is not None:
        found = replace(found, stated_vapour_std=found.readings.vapour_std if states_std(settings.humidity) else None)
    if settings.known_ranges is not None:
        found = replace(found, ranges=_ranges(settings.known_ranges.expanduser(), stored, note))
    if settings.camera_height is not None:
        found = replace(found, camera_height=_parse_height(settings.camera_height))
    if settings.pitch is not None:
        found = replace(found, pitch=_parse_pitch(settings.pitch))
    for key in ("camera_height", "pitch"):
        if key in given and found.slit_fov is None:
            raise InputError(
                f"{flag_of(key)} needs the angle between pixels, and the run's profile has no slit_fov_deg. "
                "Give the slit's field of view in degrees, as in --slit-fov 12."
            )
    return found


def flag_of(key: str) -> str:
    return f"--{key.replace('_', '-')}"


def _readings(settings: FinishSettings, run: Weather) -> Weather:
    temperature = settings.air_temperature or (run.temperature and f"{run.temperature:f}K±{run.temperature_std:f}")
    new, readings = parse_weather(temperature or None, settings.humidity, settings.pressure), run
    if settings.air_temperature is not None:
        readings = replace(readings, temperature=new.temperature, temperature_std=new.temperature_std)
    if settings.humidity is not None:
        readings = replace(
            readings, vapour=new.vapour, relative_humidity=new.relative_humidity, vapour_std=new.vapour_std
        )
    if settings.pressure is not None:
        readings = replace(readings, pressure=new.pressure)
    if settings.visibility is not None:
        readings = replace(readings, visibility=parse_visibility(settings.visibility))
    return readings


def _ranges(path: Path, stored: dict[str, Any], note: Note) -> list[KnownRange]:
    inside = []
    for known in read_known_ranges(path, note):
        if _lies_within(known, stored):
            inside.append(known)
        else:
            note(f"Warning: {known} lies outside the scan, and is left out.")
    if not inside:
        raise InputError("Every known range lies outside the scan. Check that frames and pixels are not swapped.")
    return inside


def _lies_within(known: KnownRange, stored: dict[str, Any]) -> bool:
    return bool(known.frame < stored["frames"] and known.pixel < stored["pixels"])


def _parse_height(text: str) -> tuple[float, float]:
    """Metres from "2.4", "2.4m" or "240cm±5"."""
    reading, std = split_std(text, "--camera-height", "2.4m±0.05")
    value, unit = split_quantity(reading, "--camera-height", "2.4m")
    height, (lowest, highest) = value * (LENGTH.worth(unit or "m") or 0), HEIGHT_LIMITS
    if not lowest <= height <= highest:
        raise InputError(
            f"--camera-height {quoted(text)} must be {lowest:g} to {highest:g} m, in m, cm or ft. "
            "Type, for example, 2.4m."
        )
    height_std = HEIGHT_STD if std is None else std_in(LENGTH, (std[0], std[1] or "m"), text)
    if not 0 <= height_std < height:
        raise InputError(f"The uncertainty in {quoted(text)} is below zero, or as large as the height. Check its unit.")
    return round(height, 6), round(height_std, 6)


def _parse_pitch(text: str) -> float:
    """Degrees from "-2.5" or "-2.5deg"."""
    if states_std(text):
        raise InputError(
            f"--pitch {quoted(text)} takes no uncertainty. Leave that out, or let the scan show the pitch."
        )
    value, unit = split_quantity(text, "--pitch", "-2.5deg")
    if unit not in ("", "°", "º", "deg", "degree", "degrees") or abs(value) >= 90:
        raise InputError(f"--pitch {quoted(text)} must be in degrees above the level, within 90. Type, say, -2.5deg.")
    return value
