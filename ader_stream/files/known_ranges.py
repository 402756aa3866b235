"""A table of distances that were measured some other way, as with a laser rangefinder."""

import re
from dataclasses import dataclass
from pathlib import Path
from string import ascii_letters

from ader_stream.errors import InputError, Note, quoted
from ader_stream.files.delimited import to_number
from ader_stream.files.headed import Table, read_headed, words_of
from ader_stream.files.numerals import decimal_mark, doubtful_mark, seems_cut, ungrouped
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

    rows = [dict(zip(roles, cells, strict=False)) for _, cells in table.rows]
    distances, stds = ([_split_unit(row.get(role, ""))[0] for row in rows] for role in ("distance", "std"))
    decimal = decimal_mark(distances) or decimal_mark(stds)
    _warn_if_cut(table, path, note)

    ranges = []
    for (line, cells), row, written in zip(table.rows, rows, distances, strict=True):
        frame, pixel = (_count(row.get(role, "")) for role in ("frame", "pixel"))
        distance = _length(row.get("distance", ""), metres, decimal)
        std = _length(row.get("std", ""), std_metres, decimal_mark(stds) or decimal)
        whole = frame is not None and pixel is not None and min(frame, pixel) >= 0 and frame % 1 == pixel % 1 == 0
        sound = distance is not None and 0 < distance * metres < LONGEST and not any(cells[len(roles) :])
        if not whole or not sound or (row.get("std") and (std is None or std < 0)):
            note(f"Warning: line {line} of {path.name}, {quoted(' '.join(cells))}, is no known range and is left out.")
            continue
        assert frame is not None and pixel is not None and distance is not None
        # Where semicolons part the cells, a point is as likely to group thousands as a comma is elsewhere.
        suspect = (",", ".") if table.delimiter == ";" else (",",)
        if decimal is None and doubtful_mark(written) in suspect and 1000 * distance * metres < LONGEST:
            note(
                f"Warning: {quoted(written)} in line {line} of {path.name} is read as {distance * metres:g} m. "
                "If its mark groups thousands, take the mark out."
            )
        per_unit = distance * metres / 100 if "%" in std_heading else std_metres
        std = USUAL_STD if std is None else std * per_unit
        ranges.append(KnownRange(line, int(frame), int(pixel), round(distance * metres, 6), round(std, 6)))
    if not ranges:
        raise InputError(f"The {WHAT} {path} has no usable row. Give rows such as 120,85,46.5.")
    return sorted(ranges, key=lambda each: (each.frame, each.pixel, each.distance))


def _warn_if_cut(table: Table, path: Path, note: Note) -> None:
    """A table that was typed often lacks its last line break too, so the row is kept."""
    if not table.rows or table.rows[-1][0] != table.unended:
        return
    *earlier, last = (cells for _, cells in table.rows)
    above = [cells[len(last) - 1] for cells in earlier if len(cells) >= len(last)]
    fewer_cells = bool(earlier) and all(len(cells) > len(last) for cells in earlier)
    if fewer_cells or seems_cut(last[-1], above):
        note(f"Warning: {path.name} stops at {quoted(last[-1])} with no line break. Check that it was not cut short.")


def _count(cell: str) -> float | None:
    """A count has no decimals, so a mark before three digits that are not all zero groups its thousands."""
    grouped = re.fullmatch(r"\d{1,3}([,. ']\d{3})+", cell) and not re.fullmatch(r"\d+\.000", cell)
    return to_number(re.sub(r"\D", "", cell) if grouped else cell)


def _split_unit(cell: str) -> tuple[str, str]:
    number = cell.rstrip(ascii_letters)
    return number.rstrip(), cell[len(number) :]


def _length(cell: str, metres: float, decimal: str | None) -> float | None:
    """In the column's unit of so many `metres`, though the cell may have its own."""
    written, unit = _split_unit(cell)
    number = to_number(ungrouped(written, decimal))
    worth = LENGTH.worth(unit) if unit else metres
    return None if number is None or worth is None else number * worth / metres


def _role(heading: str) -> str:
    words = set(words_of(heading))
    if words & STD_WORDS:
        return "std"
    return next((role for role, names in _WORDS.items() if words & names), "")
