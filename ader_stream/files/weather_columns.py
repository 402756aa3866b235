"""Which of a weather file's columns hold the scan's name, the time, and each reading; and in what unit."""

import re
from dataclasses import dataclass
from pathlib import Path

from ader_stream.errors import InputError, Note, quoted
from ader_stream.files.delimited import to_number
from ader_stream.files.headed import words_of
from ader_stream.physics.units import PERCENT, PRESSURE, TEMPERATURE_STEP, plain

READINGS = ("air_temperature", "humidity", "pressure")
_NO_DATA = re.compile(r"|nan|n/?a|#n/a|null|none|-+\.?-*|(-999|-?[67]999|-?9999)([.,][09]*)?", re.IGNORECASE)
_STD_WORDS = {"doubt", "uncertainty", "accuracy", "±"}
# Words that make a column something else than the air outside, now.
_ELSE = {
    "min",
    "max",
    "minimum",
    "maximum",
    "hi",
    "high",
    "low",
    "std",
    "sd",
    "trend",
    "change",
    "flag",
    "qc",
    "deficit",
}
_ELSE |= {"indoor", "inside", "internal", "logger", "panel", "ptemp", "battery", "cpu", "box", "case", "housing"}
_ELSE |= {"soil", "ground", "surface", "water", "sky", "globe", "bulb", "chill", "index", "apparent", "feels", "camera"}
_OUTSIDE = {"air", "outdoor", "outside", "out", "ambient", "dry", "airtc", "airtemp", "station", "absolute", "abs"}
_WORDS = {  # The first that fits a heading decides.
    "dew_point": {"dew", "dewpoint", "dewpt", "td", "tdew", "taupunkt"},
    "vapour": {"vapour", "vapor", "vp"},
    "humidity": {"humidity", "hum", "rh", "relhum", "feuchte", "luftfeuchte"},
    "pressure": {"pressure", "press", "pres", "baro", "barometer", "barometric", "bar", "bp", "p", "qfe", "luftdruck"},
    "air_temperature": {"temperature", "temp", "t", "ta", "tair", "airtc", "airtemp", "airt", "temperatur"},
    "scan": {"scan", "file", "filename", "cube"},
    "time": {"date", "time", "timestamp", "datetime", "datum", "zeit", "uhrzeit", "utc"},
}


@dataclass(frozen=True)
class Column:
    place: int
    unit: str
    std: "Column | None" = None

    def reading(self, cells: list[str]) -> str | None:
        """A row's value with its unit and any uncertainty, as an option would give it."""
        cell = cells[self.place] if self.place < len(cells) else ""
        if _NO_DATA.fullmatch(cell):
            return None
        number = to_number(cell)
        if number is not None and self.unit == "1":
            return f"{100 * number:g}%"
        text = cell if number is None else f"{number:f}".rstrip("0").rstrip(".")
        if not re.search(r"[^\d\s.,±+/-]", text):
            text += self.unit
        std = self.std and self.std.reading(cells)
        return f"{text}±{std}" if std else text


def role_of(heading: str) -> str:
    """What a column holds, or "" if it is none of ours."""
    words = set(words_of(re.sub(r"[(\[].*", "", heading)))
    role = next((role for role, names in _WORDS.items() if words & names), "")
    if role == "air_temperature" and words & _WORDS["time"]:
        return "time"
    if "dry" in words:
        words.discard("bulb")
    if role == "vapour":
        words.discard("water")
    return "" if words & _ELSE or (role == "air_temperature" and {"in", "temp"} == words - {"c", "f"}) else role


def is_header(cells: list[str]) -> bool:
    roles = {role_of(cell) for cell in cells if to_number(cell) is None}
    return bool(roles & {"scan", "time"} and roles - {"scan", "time", ""})


def is_row_of_units(cells: list[str]) -> bool:
    return any(map(_unit_in, cells)) and not any(cell != "1" and re.match(r"[-+]?\d", cell) for cell in cells)


def choose_columns(header: list[str], units: list[str], path: Path, note: Note) -> dict[str, Column]:
    """The column of each reading that the file has."""
    units = [_unit_in(own) or _unit_in(name) for name, own in zip(header, [*units, *[""] * len(header)], strict=False)]
    chosen = {}
    for reading in READINGS:
        for role in (reading, "vapour", "dew_point") if reading == "humidity" else (reading,):
            places = [place for place, name in enumerate(header) if role_of(name) == role]
            stds = [place for place in places if _STD_WORDS & set(words_of(header[place]))]
            place = _only([each for each in places if each not in stds], header, role, path)
            if place is not None:
                unit = units[place] or "%" * bool({"rh", "relative"} & set(words_of(header[place])))
                std = Column(stds[0], units[stds[0]]) if stds else None
                chosen[reading] = Column(place, unit, std)
                break
    used = {place for column in chosen.values() for place in (column.place, column.std and column.std.place)}
    unused = [
        name
        for place, name in enumerate(header)
        if name and place not in used and role_of(name) not in ("scan", "time")
    ]
    if unused:
        note(f"Not using these columns of {path.name}: {quoted(', '.join(unused), 160)}.")
    return chosen


def _only(places: list[int], header: list[str], role: str, path: Path) -> int | None:
    if role == "pressure":
        # A pressure that was reduced to sea level is not the air's.
        places = [place for place in places if not re.search("sea|qnh|qff|msl|slp|rel", plain(header[place]))]
    if role == "humidity":
        places = [place for place in places if not re.search(r"absolute|specific|g ?/ ?(kg|m)", plain(header[place]))]
    places = [place for place in places if _OUTSIDE & set(words_of(header[place]))] or places
    if len(places) > 1:
        raise InputError(
            f"The weather file {path} has two columns for the {role.replace('_', ' ')}: {quoted(header[places[0]])} "
            f"and {quoted(header[places[1]])}. Delete the one that is not the air's."
        )
    return places[0] if places else None


def _unit_in(heading: str) -> str:
    """The last word that is a unit of one of the readings. A bare 1 is CF's for a share."""
    if re.fullmatch(r"1|.*[(\[](1|fraction)[)\]]", heading):
        return "1"
    words = re.findall(r"in ?hg|mm ?hg|%|[a-z]+", re.sub(r"\b([hk]) pa\b", r"\1pa", plain(heading)))
    return next(
        (word for word in reversed(words) if any(k.worth(word) for k in (PERCENT, PRESSURE, TEMPERATURE_STEP))), ""
    )
