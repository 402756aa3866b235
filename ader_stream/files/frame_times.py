"""When each frame of a cube was taken, from a time coordinate as in section 4.4 of the CF conventions."""

import re
from datetime import timedelta

import numpy as np

from ader_stream.errors import InputError, Note, quoted
from ader_stream.files.containers import Variable
from ader_stream.files.conventions import text_of
from ader_stream.files.times import parse_zone
from ader_stream.physics import Array

DAY = 86_400  # s
# UDUNITS's names and symbols. Its months and years are no calendar's, and CF advises against them.
SECONDS_IN = {
    "days?|d": DAY,
    "hours?|hrs?|h": 3600,
    "minutes?|mins?": 60,
    "seconds?|secs?|s": 1,
    "milliseconds?|msecs?|ms": 1e-3,
    "microseconds?|usecs?|[uµμ]s": 1e-6,
    "nanoseconds?|nsecs?|ns": 1e-9,
}
CALENDARS = ("standard", "gregorian", "proleptic_gregorian", "julian")  # The others' dates are not the world's.
FIRST_GREGORIAN_DATE = 1582, 10, 15  # Before it, the standard calendar is the Julian.
JULIAN_DAY_OF_1970 = 2_440_588
LATEST = 9e9  # s since 1970, in the year 2255. A later time, or one before 1970, is an undeclared fill value.
_SINCE = re.compile(r"\ssince\s", re.IGNORECASE)
_EPOCH = re.compile(
    r"(?P<year>\d{1,4})(?:[-/]?(?P<month>\d\d?)(?:[-/]?(?P<day>\d\d?))?)?"
    r"(?:(?:T|\s+)(?P<hour>\d\d?)(?::?(?P<minute>\d\d?)(?::?(?P<second>\d\d?(?:\.\d*)?))?)?)?"
    r"(?P<zone>[\sZ+-].*|UTC)?",
    re.ASCII,
)


def frame_times(variables: dict[str, Variable], cube: Variable, axis: int, note: Note) -> Array | None:
    """Each frame's Unix time, NaN where it is missing; or None. The frames lie along that `axis` of the `cube`."""
    claims = {name: _claim(name, each, cube, axis) for name, each in variables.items()}
    candidates = {name: claim for name, claim in claims.items() if claim is not None}
    if not candidates:
        return None
    name, *rivals = (name for name, claim in candidates.items() if claim == max(candidates.values()))
    if rivals:
        note(
            f"Warning: the frames' times are taken from {quoted(name)}, but may be in {quoted(rivals[0])}. "
            "Give the right one the attribute standard_name = time."
        )
    try:
        times = _unix_times(variables[name])
    except InputError as reason:
        note(f"Warning: the times in {quoted(name)} are not used. {reason}")
        return None
    return np.resize(times, cube.shape[axis])


def _claim(name: str, variable: Variable, cube: Variable, axis: int) -> tuple[bool, ...] | None:
    """The signs that a variable holds the frames' times, the strongest first; or None if it cannot hold them.

    Its units make a variable a time. The rest only tells several such apart.
    """
    standard_name = text_of(variable.attributes.get("standard_name", "")).strip()
    if not _SINCE.search(variable.units) or standard_name not in ("", "time"):
        return None
    name = name.rpartition("/")[2]
    declared = standard_name == "time" or text_of(variable.attributes.get("axis", "")) == "T"
    coordinates = [*cube.dimensions, *text_of(cube.attributes.get("coordinates", "")).split()]
    is_coordinate = name in (each.rpartition("/")[2] for each in coordinates)
    named_time = name.lower() == "time"

    lengths = [length for length in variable.shape if length != 1]
    other_axes = {each for index, each in enumerate(cube.dimensions) if each and index != axis}
    for_each_frame = lengths == [cube.shape[axis]] and not other_axes & set(variable.dimensions)
    # A single time may as well be that of the last calibration.
    for_all_frames = not lengths and (declared or named_time or name in cube.dimensions)
    if not (for_each_frame or for_all_frames):
        return None
    return for_each_frame, declared, is_coordinate, named_time, "time" in name.lower()


def _unix_times(variable: Variable) -> Array:
    unit, epoch = (part.strip() for part in _SINCE.split(variable.units, maxsplit=1))
    step = next((size for names, size in SECONDS_IN.items() if re.fullmatch(names, unit.lower())), None)
    if step is None:
        raise InputError(f"The unit {quoted(unit)} is unknown or has no fixed length. Count in seconds or days.")
    calendar = text_of(variable.attributes.get("calendar", "")).strip().lower() or "standard"
    if calendar not in CALENDARS:
        raise InputError(f"The calendar {quoted(calendar)} is not read. Save them in the standard calendar.")
    times = _epoch(epoch, calendar) + step * variable.listed
    possible = (times >= 0) & (times < LATEST)
    if not possible.any():
        raise InputError("All are missing or impossible. Check their units.")
    return np.where(possible, times, np.nan)


def _epoch(text: str, calendar: str) -> float:
    """The Unix time of a reference time, which is in UTC unless it names a zone."""
    parts = _EPOCH.fullmatch(text)
    if parts is None:
        raise _no_epoch(text)
    year, month, day = (int(parts[key] or 1) for key in ("year", "month", "day"))
    hour, minute, second = (float(parts[key] or 0) for key in ("hour", "minute", "second"))
    if not (1 <= month <= 12 and 1 <= day <= 31 and hour <= 24 and minute < 60 and second < 61):
        raise _no_epoch(text)
    zone = (parts["zone"] or "UTC").strip()
    offset = parse_zone(f"+{zone}" if zone[0].isdigit() else zone, "Their units").utcoffset(None)
    if offset is None:
        raise _no_epoch(text)
    julian = calendar == "julian" or (calendar != "proleptic_gregorian" and (year, month, day) < FIRST_GREGORIAN_DATE)
    days = _julian_day(year, month, day, julian) - JULIAN_DAY_OF_1970
    return (timedelta(days=days, hours=hour, minutes=minute, seconds=second) - offset).total_seconds()


def _julian_day(year: int, month: int, day: int, julian: bool) -> int:
    """The Julian day number of a date in the Gregorian calendar, or in the `julian`."""
    # Count from March of 4801 BC, so that a leap day ends its year.
    years, months = divmod(12 * (year + 4800) + month - 3, 12)
    days = day + (153 * months + 2) // 5 + 365 * years + years // 4
    return days - 32_083 if julian else days - years // 100 + years // 400 - 32_045


def _no_epoch(text: str) -> InputError:
    return InputError(f"{quoted(text)} is no reference time. Write it as in 2025-06-25 14:30:00 +02:00.")
