"""A text table whose columns are known by name, and whose cells need not be numbers."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ader_stream.errors import InputError
from ader_stream.files.delimited import MAX_TABLE_BYTES, is_comment, numbered_lines, split_cells
from ader_stream.files.text import read_text

MOST_TITLE_LINES = 50
DELIMITERS = ";\t|, "


@dataclass(frozen=True)
class Table:
    """The header's cells, and each later row's line number and cells. Blank rows and comments are left out."""

    header: list[str]
    rows: list[tuple[int, list[str]]]
    title: str = ""
    unended: int = 0
    """The number of the line that no line break follows. It is blank unless the file ends in mid-line."""
    delimiter: str = ","


def read_headed(path: Path, what: str, is_header: Callable[[list[str]], bool], example: str) -> Table:
    """The table under the first row that `is_header`, whatever the delimiter."""
    content = read_text(path, what, MAX_TABLE_BYTES)
    lines = numbered_lines(content, path, what)
    for index, (_, line) in enumerate(lines[:MOST_TITLE_LINES]):
        for delimiter in DELIMITERS:
            header = _split(line.lstrip("# "), delimiter)
            if len(header) > 1 and is_header(header):
                rows = [(number, _split(text, delimiter)) for number, text in lines[index + 1 :]]
                rows = [row for row in rows if any(row[1]) and not is_comment(row[1]) and row[1] != header]
                title = "\n".join(text for _, text in lines[:index])
                return Table(header, rows, title, content.count("\n") + 1, delimiter)
    raise InputError(f"The {what} {path} has no header. Start it with {example}.")


def _split(line: str, delimiter: str) -> list[str]:
    """Between spaces, a unit in brackets stays with its name."""
    return re.split(r"\s+(?![\s(\[])", line.strip()) if delimiter == " " else split_cells(line, delimiter)


def words_of(cell: str) -> list[str]:
    """A heading's lower-case words, as ["air", "temperature", "c"] of "AirTemperature (°C)"."""
    return re.findall(r"[a-zµ]+|%|±", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2})", " ", cell).lower())
