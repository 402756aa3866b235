"""MODTRAN's tape7 and tape7.scn (.tp7, .7sc), as columns of a table."""

import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from ader_stream.errors import InputError, quoted
from ader_stream.files.delimited import Columns
from ader_stream.physics import Array

Lines = list[tuple[int, str]]

_HEADER = re.compile(r"\s*(FREQ|WAVLEN)(?![A-Z]).*?\b(TOT_TRANS|TRANS?|COMBIN)\b.*(TOTAL.RAD|H2O|SOL TR)")
# Version 4 has spaces inside its labels.
_LABEL = re.compile(
    r"(?:FREQ|WAVLEN)(?: ?\(\S+\)| MCRN| NM)?|(?:PTH|THRML|SURF|SOL|SING|GRND|DRCT|TOTAL|REF) [A-Z]+|\S+"
)
_AXES = {  # Each axis brings its own unit of radiance.
    r"FREQ": ("wavenumber (cm-1)", "W/cm2/sr/cm-1"),
    r"WAVLEN.*NM": ("wavelength (nm)", "uW/cm2/sr/nm"),
    r"WAVLEN": ("wavelength (um)", "W/cm2/sr/um"),
}
END_MARK = -9999
MOST_CLIMB = 0.05  # km: a path that rises more is not in the air at the ground
HIGHEST_GRAZING = 0.5  # km: the same for one within 5° of the level, most of which runs lower
SHORTEST_SKY = 1.0  # km
LEVEL, TO_SPACE = 1, 3  # as ITYPE. A level path leaves the second height and the angle unused, whatever they are.


@dataclass(frozen=True)
class _Run:
    """One run's header and rows. Its geometry card gives heights and range in km, and the zenith angle in degrees."""

    header: str
    rows: Lines
    path_type: int | None
    climb: float | None = None
    zenith: float = 0.0
    range: float = 0.0

    @property
    def is_level(self) -> bool:
        if self.path_type in (LEVEL, TO_SPACE) or self.climb is None:
            return self.path_type == LEVEL
        return abs(self.climb) <= MOST_CLIMB and self.range > 0


def is_tape7(lines: Lines) -> bool:
    return any(_HEADER.match(text[:400]) for _, text in lines[:200])


def tape7_sky(lines: Lines, path: Path) -> Columns:
    """A spectrum for each run and each line of sight."""
    columns: list[Array] = []
    for run in _runs(lines, path):
        if "TOTAL RAD" not in run.header.replace("_", " "):
            raise InputError(f"MODTRAN's {path} has no TOTAL_RAD. Run it in thermal radiance mode, IEMSCT = 1.")
        if run.is_level:
            raise InputError(
                f"MODTRAN's {path} is for a level path, which is not the sky. Run it from the ground up to space."
            )
        if run.zenith > 90 or 0 < run.range < SHORTEST_SKY:
            raise InputError(
                f"MODTRAN's {path} is for {run.range:g} km at a zenith angle of {run.zenith:g}°, which is not the sky. "
                "Run it from the ground up to space."
            )
        (name, unit), values = _axis(run), _column(run, "TOTAL RAD", path)
        for sight in np.unique(values[:, 2]):
            own = values[values[:, 2] == sight]
            if columns and not np.array_equal(columns[0], own[:, 0]):
                raise InputError(f"The runs in MODTRAN's {path} have different spectral grids. Give them one grid.")
            columns += [own[:, 1]] if columns else [own[:, 0], own[:, 1]]
    return Columns([name, *[f"radiance ({unit})"] * (len(columns) - 1)], np.column_stack(columns))


def tape7_transmittance(lines: Lines, path: Path) -> Columns:
    run, *others = _runs(lines, path)
    values = _column(run, "TOT TRANS|TRANS?|COMBIN", path)
    if others or np.ptp(values[:, 2]):
        raise InputError(f"MODTRAN's {path} holds several paths. Keep one, of about the distance in view.")
    if run.path_type == TO_SPACE:
        raise InputError(
            f"MODTRAN's {path} is for a slant path to space. Run it for a level one at the ground, ITYPE = 1."
        )
    if run.climb is None or not run.range > 0:
        raise InputError(f"MODTRAN's {path} lacks the card with the path's RANGE. Give the whole tape7, as written.")
    if not run.is_level and abs(run.climb) > HIGHEST_GRAZING * (abs(run.zenith - 90) <= 5):
        raise InputError(f"MODTRAN's {path} is for a slant path. Run it for a level one at the ground, ITYPE = 1.")
    return Columns([_axis(run)[0], f"transmittance over {1e3 * run.range:.3f} m"], values[:, :2])


def _runs(lines: Lines, path: Path) -> list[_Run]:
    runs, cards = [], []
    rest = iter(lines)
    for _, text in rest:
        if not _HEADER.match(text[:400]):
            cards.append(text)
            continue
        rows: Lines = []
        first = None
        for row in rest:
            if (first := _number(row[1].split()[0])) == END_MARK:
                break
            if rows or first is not None:  # A second line of labels may come first.
                rows.append(row)
        if not rows:
            raise InputError(f"MODTRAN's {path} has no spectrum. See whether its run ended well.")
        if first != END_MARK and len(rows) > 1 and len(rows[-1][1].rstrip()) < len(rows[-2][1].rstrip()):
            raise InputError(f"MODTRAN's {path} is cut short in line {rows[-1][0]}. Copy it again.")
        runs.append(_Run(text, rows, _path_type(cards), *_geometry(cards)))
        cards = []
    return runs


def _path_type(cards: list[str]) -> int | None:
    """ITYPE follows the letters of the band model and the atmosphere's number, on the first card."""
    found = re.match(r" ?[A-Za-z][A-Za-z ]{0,3} *\d+ +([123]) +[0-4] ", cards[0]) if cards else None
    return int(found[1]) if found else None


def _geometry(cards: list[str]) -> tuple[float, float, float] | tuple[()]:
    """H1, H2, ANGLE and RANGE follow the card that counts the layers and names the atmosphere."""
    for before, card in pairwise(cards):
        numbers = [float(each) for each in re.findall(r"-?\d{1,6}\.\d{0,5}", card[:80])]
        if re.fullmatch(r"\s*\d+(\s*[A-Za-z].*|\s+\d{4} .*[A-Z].*|\s*)", before[:200]) and len(numbers) >= 4:
            return numbers[1] - numbers[0], numbers[2], numbers[3]
    return ()


def _axis(run: _Run) -> tuple[str, str]:
    first = run.header.upper().strip()[:14]
    return next(axis for pattern, axis in _AXES.items() if re.match(pattern, first))


def _column(run: _Run, wanted: str, path: Path) -> Array:
    """(row, 3): the spectral position, the column whose label is `wanted`, and the line of sight."""
    labels = list(_LABEL.finditer(run.header))
    place = next((i for i, label in enumerate(labels) if re.fullmatch(wanted, label[0].replace("_", " "))), 1)
    sighted, values = len(labels) > 1 and labels[1][0] == "LOS", []
    for number, text in run.rows:
        cells = list(re.finditer(r"\S+", text))
        if len(cells) == len(labels) or place <= 1 + sighted:
            found = cells[place : place + 1]
        else:
            # MODTRAN leaves blank what it did not compute. Numbers end where their labels do.
            found = [cell for cell in cells if abs(cell.end() - labels[place].end()) <= 3]
        row = [_number(cell[0]) for cell in (cells[0], *found[:1])]
        row.append(_number(cells[1][0]) if sighted and found else 0)
        if None in row or not found:
            raise InputError(f"Line {number} of MODTRAN's {path}, {quoted(text.strip())}, is damaged. Copy it again.")
        values.append(row)
    return np.array(values, float)


def _number(cell: str) -> float | None:
    """Fortran drops the E before an exponent of three digits."""
    match = re.fullmatch(r"([-+]?(?:\d{1,9}\.?\d*|\.\d+))(?:[EeDd]([-+]?\d\d?)|[Ee]?(-\d{3}))?", cell[:40])
    return float(f"{match[1]}e{match[2] or match[3] or 0}") if match else None
