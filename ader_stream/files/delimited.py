"""Columns of numbers from a text file, however a program or a spreadsheet saved them."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ader_stream.errors import InputError, quoted
from ader_stream.files.text import read_text
from ader_stream.physics import Array

MAX_TABLE_BYTES = 64 * 2**20
MAX_LINE = 100_000
_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(r"[-+]?\d{1,3}(?:([,. '])\d{3})(?:\1\d{3})*(?!\1)[.,]\d+", re.ASCII)


@dataclass(frozen=True, eq=False)
class Columns:
    """Numbers (row, column), each column's name ("" where it has none), and the text above them."""

    names: list[str]
    values: Array
    preamble: str = ""


def read_columns(path: Path, what: str) -> Columns:
    """Skip titles, comments and blank rows, find the delimiter and the header, and read the numbers."""
    lines = read_lines(path, what)
    delimiter = max((";", "\t", "|", ",", " "), key=lambda mark: _merit(lines, mark))
    rows = [(number, split_cells(line, delimiter)) for number, line in lines]
    first = next((index for index, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        raise InputError(f"The {what} {path} has no rows of two or more numbers. Save it as CSV, a row a wavelength.")
    filled = [column for column, cell in enumerate(rows[first][1]) if cell]
    above = [cells for _, cells in rows[:first] if any(cells)]
    if delimiter == " ":
        above = [_spaced_header(line, len(filled)) for _, line in lines[:first]]
    names, headers = _names(above, filled)
    body = [row for row in rows[first:] if any(row[1]) and row[1] not in headers and row[1][0][:1] != "#"]
    while not any(to_number(cell) is not None for cell in body[-1][1][: filled[0] + 1]):
        body.pop()
    values = np.empty((len(body), len(filled)))
    for row, (number, cells) in enumerate(body):
        numbers = [to_number(cells[column]) if column < len(cells) else None for column in filled]
        if None in numbers or sum(map(bool, cells)) != len(filled):
            raise InputError(
                f"Line {number} of the {what} {path}, {quoted(delimiter.join(cells))}, is not {len(filled)} numbers "
                f"as line {rows[first][0]} is. Mend or delete that line."
            )
        values[row] = numbers
    if not np.isfinite(values).all():
        raise InputError(f"The {what} {path} holds a number too large to be meant. Mend or delete its line.")
    return Columns(names, values, "\n".join(line for _, line in lines[:first]))


def read_lines(path: Path, what: str) -> list[tuple[int, str]]:
    """The lines that are not blank, with their numbers."""
    lines = read_text(path, what, MAX_TABLE_BYTES).split("\n")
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
    if grouped := _GROUPED.fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    cell = cell.replace(",", ".")
    return float(cell) if _NUMBER.fullmatch(cell) else None


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return len(filled) >= 2 and all(to_number(cell) is not None for cell in filled)


def _merit(lines: list[tuple[int, str]], delimiter: str) -> int:
    return sum(_is_data(split_cells(line, delimiter)) for _, line in lines[:: max(1, len(lines) // 50)])


def _spaced_header(line: str, count: int) -> list[str]:
    """The names in a header without delimiters, where "Wavelength (microns)" is one name."""
    text = line.lstrip("#% \t").strip()
    wide = re.split(r"\s{2,}|\t", text)
    return wide if len(wide) == count else re.split(r"\s+(?![\s(\[])", text)


def _names(above: list[list[str]], filled: list[int]) -> tuple[list[str], list[list[str]]]:
    """Column names from the last full row above the numbers, joined with the one before if it holds only units."""
    headers = [cells for cells in above if len(cells) > filled[-1] and all(cells[column] for column in filled[1:])]
    headers = [cells for cells in headers if not any(cells[filled[-1] + 1 :]) and re.search(r"\w", "".join(cells))]
    units = len(headers) > 1 and len(headers[-1][filled[0]].strip("()[]")) <= 4
    headers = headers[-2 if units else -1 :]
    return [" ".join(cells[column] for cells in headers).lstrip("#% ") for column in filled], headers
