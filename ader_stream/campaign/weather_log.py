"""A CSV file that gives each scan its own weather."""

import re
from pathlib import Path, PurePosixPath

from ader_stream.errors import InputError, Note, quoted, unknown
from ader_stream.files.delimited import read_lines, split_cells, to_number
from ader_stream.physics.weather import parse_weather

COLUMNS = ("scan", "air_temperature", "humidity", "pressure")
_ALIASES = {"file": "scan", "temperature": "air_temperature", "relative_humidity": "humidity"}


def read_weather_log(path: Path, scans: list[Path], note: Note) -> dict[Path, dict[str, str]]:
    """The weather for each of `scans`, given as relative paths, that has a row.

    A row names its scan by that path, with or without the ending, or by the file's name if no other has it.
    """
    lines = read_lines(path, "weather file")
    for (index, (_, line)), mark in ((each, mark) for each in enumerate(lines[:50]) for mark in ";\t,"):
        header = [_column(cell) for cell in split_cells(line, mark)]
        if len(header) > 1 and "scan" in dict(header):
            rows = [(number, split_cells(text, mark)) for number, text in lines[index + 1 :] if text[0] != "#"]
            break
    else:
        raise InputError(f"The weather file {path} has no header. Start it with {','.join(COLUMNS)}.")
    for name, _ in header:
        if name and name not in COLUMNS:
            note(f"Ignoring a column of {path.name}. {unknown('column', name, COLUMNS)}")
    found: dict[Path, dict[str, str]] = {}
    for number, cells in rows:
        where = f"Line {number} of the weather file {path}"
        if any(cells[len(header) :]):
            raise InputError(f"{where} has more cells than the header. Put a value with a decimal comma in quotes.")
        row = {
            name: cell + (unit if to_number(cell) is not None else "")
            for (name, unit), cell in zip(header, cells, strict=False)
            if cell and name in COLUMNS
        }
        if not row:
            continue
        matches = _matches(named := row.pop("scan", ""), scans)
        try:
            parse_weather(*(row.get(name) for name in COLUMNS[1:]))
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        if len(matches) > 1 or (matches and found.setdefault(matches[0], row) != row):
            raise InputError(f"{where}: {quoted(named)} fits several scans or rows. Name each once, with its folder.")
        if not matches:
            note(f"{where} names {quoted(named)}, which is not among the scans.")
    return found


def _column(cell: str) -> tuple[str, str]:
    """A column's name and its unit, from a cell such as "Air temperature (°C)" or "pressure_hPa"."""
    text = re.sub(r"[^a-z%]+", "_", cell.lower().replace("%", "_%")).strip("_")
    name, _, unit = text.rpartition("_")
    name, unit = (name, unit) if unit in ("c", "k", "%", "hpa", "kpa", "pa", "mbar") else (text, "")
    return _ALIASES.get(name, name), unit


def _matches(named: str, scans: list[Path]) -> list[Path]:
    wanted = PurePosixPath(named.replace("\\", "/")).as_posix()
    by_path = [scan for scan in scans if wanted in (scan.as_posix(), scan.with_suffix("").as_posix())]
    return by_path or [scan for scan in scans if wanted in (scan.name, scan.stem)]
