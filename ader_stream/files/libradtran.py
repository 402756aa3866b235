"""What libRadtran's uvspec prints by default, which has no header, as columns of a table.

Each wavelength has a line of lambda (nm), edir, edn, eup, uavgdir, uavgdn and uavgup. With `umu` there follow perhaps a
line of azimuths, and for each direction a line of its cosine and its radiances.
"""

from pathlib import Path

import numpy as np

from ader_stream.errors import InputError
from ader_stream.files.delimited import Columns, to_number
from ader_stream.files.numerals import seems_cut

FLUXES = ("lambda_nm", "edir", "edn", "eup", "uavgdir", "uavgdn", "uavgup")
SHORTEST = 1000  # nm: a line that starts with less is a direction's, or holds azimuths


def read_uvspec(lines: list[tuple[int, str]], path: Path) -> Columns | None:
    """The irradiances, and a radiance for each direction that looks up. None if the lines are something else."""
    rows: list[list[float]] = []
    for _, text in lines:
        if text.lstrip().startswith("#"):
            continue
        numbers = [number for cell in text.split() if (number := to_number(cell)) is not None]
        if len(numbers) < len(text.split()):
            return None
        if len(numbers) == len(FLUXES) and numbers[0] > SHORTEST:
            rows.append(numbers)
        elif not rows or numbers[0] > SHORTEST:
            return None
        elif -1 <= numbers[0] < 0 and len(numbers) > 1:  # A negative cosine is light on its way down.
            rows[-1].append(numbers[1])
    if len({len(row) for row in rows}) != 1:
        return None
    values = np.array(rows)
    edir, edn, _, uavgdir, uavgdn = values[:, 1:6].T
    # A mean intensity is about a seventh of its irradiance, which no table of six skies would have by chance.
    if not (np.isfinite(values).all() and (uavgdir <= edir).all() and (uavgdn <= edn / 2).all()):
        return None
    # Of a line that was cut, only a direction's radiance gets this far and is used.
    *earlier, last = (text.split() for _, text in lines)
    if len(last) == 2 and seems_cut(last[1], [cells[1] for cells in earlier if cells[0] == last[0] and cells[1:]]):
        raise InputError(f"libRadtran's {path} is cut short in line {lines[-1][0]}. Copy it again.")
    title = "\n".join(text for _, text in lines if text.lstrip().startswith("#"))
    return Columns([*FLUXES, *["radiance"] * (values.shape[1] - len(FLUXES))], values, title)
