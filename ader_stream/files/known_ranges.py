"""A table of distances that were measured some other way, as with a laser rangefinder."""

import re
from dataclasses import dataclass
from pathlib import Path
from string import ascii_letters

from ader_stream.errors import InputError, Note, quoted
from ader_stream.files.delimited import to_number
from ader_stream.files.headed import read_headed, words_of
from ader_stream.physics.units import LENGTH

WHAT = "table of known ranges"
MOST_ROWS = 1000
LONGEST = 20_000.0  # m
USUAL_STD = 1.0  # m: a rangefinder's, with its aim
STD_WORDS = {"doubt", "std", "sigma", "sd", "error", "uncertainty", "accuracy", "±"}
_WORDS = {"frame": {"frame"}, "pixel": {"pixel"}, "distance": {"distance", "range"}}


@dataclass(frozen=True)
class KnownRange:
    """In m. `line` is where the table gives it."""

    line: int
    frame: int
    pixel: int
    distance: float
    std: float

    def __str__(self) -> str:
        return f"the known range on line {self.line} (frame {self.frame}, pixel {self.pixel}, {self.distance:g} m)"


def read_known_ranges(path: Path, note: Note) -> list[KnownRange]:
    """The sound rows, in the order of their frames. The others are named in notes."""
    table = read_headed(path, WHAT, lambda cells: set(_WORDS) <= set(map(_role, cells)), "frame,pixel,distance_m")
    if len(table.rows) > MOST_ROWS:
        raise InputError(f"The {WHAT} {path} has {len(table.rows):,} rows. Keep {MOST_ROWS:,}; a few are enough.")
    roles = list(map(_role, table.header))
    if twice := [role for role in roles if role and roles.count(role) > 1]:
        raise InputError(f"The {WHAT} {path} has two columns for the {twice[0]}. Delete one.")
    metres = LENGTH.in_heading(heading := table.header[roles.index("distance")])
    if metres is None:
        raise InputError(f"The column {quoted(heading)} of the {WHAT} {path} gives no unit. Name it distance_m.")
    std_heading = table.header[roles.index("std")] if "std" in roles else ""
    std_metres = LENGTH.in_heading(std_heading) or metres

    ranges = []
    for line, cells in table.rows:
        row = dict(zip(roles, cells, strict=False))
        frame, pixel = (_count(row.get(role, "")) for role in ("frame", "pixel"))
        distance, std = _length(row.get("distance", ""), metres), _length(row.get("std", ""), std_metres)
        whole = frame is not None and pixel is not None and min(frame, pixel) >= 0 and frame % 1 == pixel % 1 == 0
        sound = distance is not None and 0 < distance * metres < LONGEST and not any(cells[len(roles) :])
        if not whole or not sound or (row.get("std") and (std is None or std < 0)):
            note(f"Warning: line {line} of {path.name}, {quoted(' '.join(cells))}, is no known range and is left out.")
            continue
        assert frame is not None and pixel is not None and distance is not None
        per_unit = distance * metres / 100 if "%" in std_heading else std_metres
        std = USUAL_STD if std is None else std * per_unit
        ranges.append(KnownRange(line, int(frame), int(pixel), round(distance * metres, 6), round(std, 6)))
    if not ranges:
        raise InputError(f"The {WHAT} {path} has no usable row. Give rows such as 120,85,46.5.")
    return sorted(ranges, key=lambda each: (each.frame, each.pixel, each.distance))


def _count(cell: str) -> float | None:
    """A count has no decimals, so a mark before three digits that are not all zero groups its thousands."""
    grouped = re.fullmatch(r"\d{1,3}([,. ']\d{3})+", cell) and not re.fullmatch(r"\d+\.000", cell)
    return to_number(re.sub(r"\D", "", cell) if grouped else cell)


def _length(cell: str, metres: float) -> float | None:
    """In the column's unit of so many `metres`, though the cell may have its own."""
    number, unit = to_number(cell.rstrip(ascii_letters + " ")), cell[len(cell.rstrip(ascii_letters)) :]
    worth = LENGTH.worth(unit) if unit else metres
    return None if number is None or worth is None else number * worth / metres


def _role(heading: str) -> str:
    words = set(words_of(heading))
    if words & STD_WORDS:
        return "std"
    return next((role for role, names in _WORDS.items() if words & names), "")
