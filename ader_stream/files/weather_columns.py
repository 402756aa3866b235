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
_STATISTICS = {"min", "max", "minimum", "maximum", "hi", "high", "low", "std", "sd", "trend", "change", "flag", "qc"}
_ELSE = {"deficit", "depression", "spread", "difference", "diff", "delta"}
_ELSE |= {"indoor", "inside", "internal", "interior", "room", "innen"}
_ELSE |= {"logger", "panel", "ptemp", "battery", "cpu", "box", "case", "housing", "camera"}
_ELSE |= {"soil", "ground", "surface", "water", "sky", "globe", "bulb", "chill", "index", "apparent", "feels"}
_SATURATION = {"saturation", "saturated", "sat", "svp", "es"}
# Words that a role's own name may hold: the pressure at the surface is the air's, and the same indoors.
_HARMLESS = {"vapour": {"water"}, "pressure": {"surface", "ground", "indoor", "inside"}, "humidity": {"water"}}
_UNIT_WORDS = {
    "c",
    "f",
    "k",
    "deg",
    "degc",
    "degf",
    "degrees",
    "celsius",
    "fahrenheit",
    "kelvin",
    "%",
    "percent",
    "tenths",
}
_SCALES = {r"0[.,]1|1 ?/ ?10|tenths?( of)?|deci": 0.1, r"0[.,]01|1 ?/ ?100|hundredths?( of)?|centi": 0.01}
_SCALED_UNIT = r" ?(an? )?(°|º|deg|%|percent|[cfk]\b|[hk]?pa\b|mb|celsius|kelvin)"
WETTEST = 105.0  # %: a hygrometer with dew on it reads a little over 100
CALENDAR = ("year|yyyy|yr|jahr", "month|mon|monat", "day|dd|tag", "hour|hh|hr|stunde", "minute|min|mi", "second|sec|ss")
_OUTSIDE = {"air", "outdoor", "outside", "out", "ambient", "dry", "airtc", "airtemp", "station", "absolute", "abs"}
_WORDS = {  # The first that fits a heading decides.
    "dew_point": {"dew", "dewpoint", "dewpt", "td", "tdew", "taupunkt"},
    "vapour": {"vapour", "vapor", "vp"},
    "humidity": {"humidity", "hum", "rh", "relhum", "feuchte", "luftfeuchte"},
    "pressure": {"pressure", "press", "pres", "baro", "barometer", "barometric", "bar", "bp", "p", "qfe", "luftdruck"},
    "air_temperature": {"temperature", "temp", "t", "ta", "tair", "airtc", "airtemp", "airt", "temperatur"},
    "scan": {"scan", "file", "filename", "cube"},
    "time": {"date", "time", "timestamp", "datetime", "datum", "zeit", "uhrzeit", "utc", "yyyymmdd", "hhmm"},
}


@dataclass(frozen=True)
class Column:
    place: int
    unit: str
    std: "Column | None" = None
    scale: float = 1.0
    """Of whole numbers that count tenths or hundredths of the unit."""

    def reading(self, cells: list[str]) -> str | None:
        """A row's value with its unit and any uncertainty, as an option would give it."""
        cell = cells[self.place] if self.place < len(cells) else ""
        if _NO_DATA.fullmatch(cell):
            return None
        number = to_number(cell)
        text = cell if number is None else f"{number * self.scale:f}".rstrip("0").rstrip(".")
        if number is not None and self.unit == "1":
            text = f"{100 * number:g}%"
        elif not re.search(r"[^\d\s.,±+/-]", text):
            text += self.unit
        if text.endswith("%") and 100 < (to_number(text[:-1].strip()) or 0) <= WETTEST:
            text = "100%"
        std = self.std and self.std.reading(cells)
        return f"{text}±{std}" if std else text


def role_of(heading: str) -> str:
    """What a column holds, or "" if it is none of ours."""
    words = set(words_of(re.sub(r"[(\[].*", "", heading)))
    role = next((role for role, names in _WORDS.items() if words & names), "")
    if (role == "air_temperature" and words & _WORDS["time"]) or calendar_part(heading) is not None:
        return "time"
    if words & {"zone", "timezone", "tz", "offset"} and role in ("", "time"):
        return "zone"
    if role in ("scan", "time"):
        return "" if words & (_ELSE | _STATISTICS) else role
    others = set(words_of(heading)) & _ELSE | words & _STATISTICS
    others -= _HARMLESS.get(role, set()) | ({"bulb"} if "dry" in words else set())
    if role in ("vapour", "pressure"):
        others |= set(words_of(heading)) & _SATURATION
    # "Temperature in C" names a unit. A logger's short "temp_in" and "hum_in" are indoors.
    names_unit = re.search(
        r"\bin[ _]+(°|º|%|\d|" + "|".join(rf"{word}\b" for word in sorted(_UNIT_WORDS)) + ")", heading.lower()
    )
    indoors = "in" in words and role in ("air_temperature", "humidity", "dew_point") and not names_unit
    return "" if others or indoors else role


def calendar_part(heading: str) -> int | None:
    """0 for a column that holds only the year, and so on to 5 for the second."""
    name = re.sub(r"[(\[].*", "", heading).strip().lower()
    return next((part for part, names in enumerate(CALENDAR) if re.fullmatch(names, name)), None)


def is_header(cells: list[str]) -> bool:
    roles = {role_of(cell) for cell in cells if to_number(cell) is None}
    return bool(roles & {"scan", "time"} and roles - {"scan", "time", "zone", ""})


def is_row_of_units(cells: list[str]) -> bool:
    return any(map(_unit_in, cells)) and not any(cell != "1" and re.match(r"[-+]?\d", cell) for cell in cells)


def choose_columns(header: list[str], units: list[str], path: Path, note: Note) -> dict[str, Column]:
    """The column of each reading that the file has."""
    headings = [f"{name} {own}" for name, own in zip(header, [*units, *[""] * len(header)], strict=False)]
    units = [_unit_in(own) or _unit_in(name) for name, own in zip(header, [*units, *[""] * len(header)], strict=False)]
    chosen = {}
    for reading in READINGS:
        for role in (reading, "vapour", "dew_point") if reading == "humidity" else (reading,):
            places = [place for place, name in enumerate(header) if role_of(name) == role]
            stds = [place for place in places if _STD_WORDS & set(words_of(re.sub(r"± ?\d", "", header[place])))]
            place = _only([each for each in places if each not in stds], header, units, role, path)
            if place is not None:
                unit = units[place] or "%" * bool({"rh", "relative"} & set(words_of(header[place])))
                std = Column(stds[0], units[stds[0]]) if stds else None
                chosen[reading] = Column(place, unit, std, _scale_in(headings[place], path))
                break
    used = {place for column in chosen.values() for place in (column.place, column.std and column.std.place)}
    unused = [
        name
        for place, name in enumerate(header)
        if name and place not in used and role_of(name) not in ("scan", "time", "zone")
    ]
    if unused:
        note(f"Not using these columns of {path.name}: {quoted(', '.join(unused), 160)}.")
    return chosen


def _only(places: list[int], header: list[str], units: list[str], role: str, path: Path) -> int | None:
    if role == "pressure":
        # A pressure that was reduced to sea level is not the air's.
        places = [place for place in places if not re.search("sea|qnh|qff|msl|slp|rel", plain(header[place]))]
    if role == "humidity":
        places = [place for place in places if not re.search(r"absolute|specific|g ?/ ?(kg|m)", plain(header[place]))]
    places = [place for place in places if _OUTSIDE & set(words_of(header[place]))] or places
    named = {frozenset(word for word in words_of(header[place]) if not _is_unit(word)) for place in places}
    if len(named) == 1 and len({units[place] for place in places} - {""}) == len(places):
        places = sorted(places, key=lambda place: bool(re.match("(deg)?f|in|mm|psi", units[place])))[:1]  # One reading.
    if len(places) > 1:
        raise InputError(
            f"The weather file {path} has two columns for the {role.replace('_', ' ')}: {quoted(header[places[0]])} "
            f"and {quoted(header[places[1]])}. Delete the one that is not the air's."
        )
    return places[0] if places else None


def _is_unit(word: str) -> bool:
    return word in _UNIT_WORDS or word in ("in", "hg", "mm") or bool(_unit_in(word))


def _scale_in(heading: str, path: Path) -> float:
    """What one of a column's counts is worth, as in "Temperature (0.1 C)". After ±, a number is the accuracy."""
    text = heading.lower().replace("_", " ")
    for pattern, scale in _SCALES.items():
        if re.search(rf"(?<![\w.,±/-])(?<!± )(?<!- )({pattern})({_SCALED_UNIT}|(?<=ths))", text):
            return scale
    if re.search(r"(\bx|[*×/]) ?(10|100|0[.,]0?1)\b(?! ?(m|s|hz))|\b100? ?(x\b|[*×])|\btimes 10", text):
        raise InputError(
            f"The column {quoted(heading.strip())} of the weather file {path} has an ambiguous factor. "
            "If it counts tenths, name it as in Temperature (0.1 C)."
        )
    return 1.0


def _unit_in(heading: str) -> str:
    """The last word that is a unit of one of the readings. A bare 1 is CF's for a share."""
    if re.fullmatch(r"1|.*[(\[](1|fraction)[)\]]", heading):
        return "1"
    words = re.findall(r"in ?hg|mm ?hg|%|[a-z]+", re.sub(r"\b([hk]) pa\b", r"\1pa", plain(heading)))
    return next(
        (word for word in reversed(words) if any(k.worth(word) for k in (PERCENT, PRESSURE, TEMPERATURE_STEP))), ""
    )
