"""Columns of numbers from a text file, however a program or a spreadsheet saved them."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ader_stream.errors import InputError, quoted
from ader_stream.files.numerals import decimal_mark, doubtful_mark, seems_cut, ungrouped
from ader_stream.files.text import read_text
from ader_stream.physics import Array

MAX_TABLE_BYTES = 64 * 2**20
MAX_LINE = 100_000
_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(r"[-+]?\d{1,3}(?:([,. '])\d{3})(?:\1\d{3})*(?!\1)[.,]\d+", re.ASCII)
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}([ '])\d{3}(?:\1\d{3})*", re.ASCII)


@dataclass(frozen=True, eq=False)
class Columns:
    """Numbers (row, column), each column's name ("" where it has none), and the text above them.

    `skipped` names the columns that have a heading and no numbers.
    """

    names: list[str]
    values: Array
    preamble: str = ""
    skipped: tuple[str, ...] = ()

    @property
    def titles(self) -> list[str]:
        """The lines above the numbers, less the header."""
        return [line for line in self.preamble.split("\n") if not all(name in line for name in self.names)]


def read_columns(path: Path, what: str) -> Columns:
    """Skip titles, comments and blank rows, find the delimiter and the header, and read the numbers."""
    text = read_text(path, what, MAX_TABLE_BYTES)
    lines = numbered_lines(text, path, what)
    delimiter = max((";", "\t", "|", ",", " "), key=lambda mark: _merit(lines, mark))
    rows = [(number, split_cells(line, delimiter)) for number, line in lines]
    rows = [row for row in rows if any(row[1])]
    figures = [{} if is_comment(cells) else _numbers(cells) for _, cells in rows]
    patterns = list(map(tuple, figures))
    common = Counter(pattern for pattern in patterns if len(pattern) >= 2).most_common(1)
    if not common:
        raise InputError(f"The {what} {path} has no rows of two or more numbers. Save it as CSV, a row a wavelength.")
    filled = list(common[0][0])
    first = patterns.index(common[0][0])
    width = len(rows[first][1])
    # Rows with numbers between the header and the first sound row are damaged data, not titles.
    start = first
    while start and patterns[start - 1] and len(rows[start - 1][1]) == width:
        start -= 1
    if start and all(rows[start - 1][1][column : column + 1] not in ([], [""]) for column in filled):
        first = start
    preamble = [line for number, line in lines if number < rows[first][0]]
    above = [_spaced_header(line, width) for line in preamble] if delimiter == " " else [row[1] for row in rows[:first]]
    names, headers = _names(above, filled, width)
    last = max(index for index, pattern in enumerate(patterns) if set(pattern) & set(filled))
    body = []
    for (number, cells), by_column in zip(rows[first : last + 1], figures[first:], strict=False):
        if list(by_column) == filled:
            body.append([cells[column] for column in filled])
        elif cells not in headers and not is_comment(cells):
            raise InputError(
                f"Line {number} of the {what} {path}, {quoted(delimiter.join(cells))}, is not {len(filled)} numbers "
                "as the others are. Mend or delete that line."
            )
    written = [list(column) for column in zip(*body, strict=True)]
    (last_line, last_cells), ending = rows[last], written[-1]
    unended = last_line == text.count("\n") + 1 and len(last_cells) == filled[-1] + 1
    if unended and seems_cut(ending[-1], ending[:-1]):
        raise InputError(
            f"The {what} {path} stops at {quoted(ending[-1])} in line {last_line}, which looks cut short. "
            "Copy the file again; or if that number is whole, end its line with a line break."
        )
    for place, column in enumerate(written):
        if _is_in_percent(column, f"The column {quoted(names[place])} of the {what} {path}"):
            written[place] = [_without_percent(cell) for cell in column]
            names[place] += "" if "%" in names[place] else " (%)"
    values = _values(written, f"The {what} {path}")
    if not np.isfinite(values).all():
        raise InputError(f"The {what} {path} holds a number too large to be meant. Mend or delete its line.")
    heading = headers[0] if headers else []
    skipped = tuple(name for column, name in enumerate(heading) if name and column not in filled)
    return Columns(names, values, "\n".join(preamble), skipped)


def read_lines(path: Path, what: str) -> list[tuple[int, str]]:
    """The lines that are not blank, with their numbers."""
    return numbered_lines(read_text(path, what, MAX_TABLE_BYTES), path, what)


def numbered_lines(text: str, path: Path, what: str) -> list[tuple[int, str]]:
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE:
        raise InputError(f"The {what} {path} has a line of over {MAX_LINE:,} characters. Is it the right file?")
    return [(number, line) for number, line in enumerate(lines, 1) if line.strip()]


def split_cells(line: str, delimiter: str) -> list[str]:
    """The cells of one line, unquoted and trimmed."""
    if delimiter == " ":
        return line.split() or [""]
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else line.split(delimiter)
    )
    return [cell.strip() for cell in cells] or [""]


def to_number(cell: str) -> float | None:
    """A cell's number, with a decimal point or comma and perhaps grouped thousands, or None."""
    if len(cell) > 40:
        return None
    if _NUMBER.fullmatch(cell):
        return float(cell)
    if grouped := _GROUPED.fullmatch(cell) or _SPACED.fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    cell = cell.replace(",", ".")
    return float(cell) if _NUMBER.fullmatch(cell) else None


def is_comment(cells: list[str]) -> bool:
    """A spreadsheet's error, such as #N/A or #DIV/0!, is none."""
    return cells[0].startswith("#") and not re.fullmatch(r"#N/A|#[A-Z/0]+[!?]", cells[0])


def _numbers(cells: list[str]) -> dict[int, float]:
    """By column."""
    values = (to_number(_without_percent(cell)) for cell in cells)
    return {column: value for column, value in enumerate(values) if value is not None}


def _without_percent(cell: str) -> str:
    return cell.removesuffix("%").rstrip()


def _is_in_percent(column: list[str], subject: str) -> bool:
    """Whether a spreadsheet wrote its numbers as in 4.5%."""
    signs = {cell.endswith("%") for cell in column}
    if len(signs) > 1:
        raise InputError(f"{subject} has a % after some numbers and not after others. Write them all alike.")
    return True in signs


def _values(written: list[list[str]], subject: str) -> Array:
    """(row, column). A cell such as 1,250 is read as its own column shows, or else as the whole table does."""
    own_marks = [decimal_mark(column) for column in written]
    shown = set(filter(None, own_marks))
    table_mark = shown.pop() if len(shown) == 1 else None
    open_columns = [column for column, mark in zip(written, own_marks, strict=True) if not (mark or table_mark)]
    doubtful = {mark: cell for column in open_columns for cell in column if (mark := doubtful_mark(cell))}
    if len(doubtful) > 1:
        raise InputError(
            f"{subject} has both {quoted(doubtful[','])} and {quoted(doubtful['.'])}, and either mark may group "
            "thousands. Save it without a separator of thousands."
        )
    marks = [mark or table_mark for mark in own_marks]
    rows = zip(*written, strict=True)
    return np.array([list(map(to_number, map(ungrouped, row, marks))) for row in rows], float)


def _merit(lines: list[tuple[int, str]], delimiter: str) -> tuple[int, int]:
    """How many of some lines a delimiter splits into numbers, and then how few other cells it leaves in them."""
    rows = [split_cells(line, delimiter) for _, line in lines[:: max(1, len(lines) // 50)]]
    others = [sum(map(bool, cells)) - count for cells in rows if (count := len(_numbers(cells))) >= 2]
    return len(others), -sum(others)


def _spaced_header(line: str, count: int) -> list[str]:
    """The names in a header without delimiters, where "Wavelength (microns)" is one name."""
    text = line.lstrip("#% \t").strip()
    wide = re.split(r"\s{2,}|\t", text)
    return wide if len(wide) == count else re.split(r"\s+(?![\s(\[])", text)


def _names(above: list[list[str]], filled: list[int], width: int) -> tuple[list[str], list[list[str]]]:
    """Column names from the last full row above the numbers, joined with the one before if it holds only units."""
    headers = [cells for cells in above if len(cells) > filled[-1] and all(cells[column] for column in filled[1:])]
    headers = [cells for cells in headers if re.search(r"\w", "".join(cells))]
    # A row that is longer than the numbers' is their header only if no other is.
    headers = [cells for cells in headers if not any(cells[width:])] or [cells for cells in headers if all(cells)]
    units = len(headers) > 1 and len(headers[-1][filled[0]].strip("()[]")) <= 4
    headers = headers[-2 if units else -1 :]
    return [" ".join(cells[column] for cells in headers).lstrip("#% ") for column in filled], headers
