"""What a power cut or a logger in mid-write does to a weather file's rows."""

import re
from collections.abc import Callable

from ader_stream.files.delimited import to_number

Row = tuple[int, list[str]]  # a line's number, and its cells
MOST_BROKEN = 0.1  # of the rows, or one. More are a fault of the whole file, which gets its own message.
DRIEST_WHOLE = 10.0  # %: a lower humidity may be the first digit of another


def without_broken(rows: list[Row], is_sound: Callable[[list[str]], bool]) -> tuple[list[Row], list[int]]:
    """The rows to use, and the lines that were left out."""
    broken = [line for line, cells in rows if not is_sound(cells)]
    if len(broken) == len(rows) or len(broken) > max(1, MOST_BROKEN * len(rows)):
        return rows, []
    return [row for row in rows if is_sound(row[1])], broken


def looks_cut(cell: str, above: str | None, unit: str) -> bool:
    """Whether the last cell of a line that ends early may be the start of a longer number, as 6 is of 63."""
    if re.fullmatch(r"[-+]?\d*[.,]|[-+]", cell):
        return True
    if not re.fullmatch(r"[-+]?\d+", cell):
        return False
    earlier = None if above is None else to_number(above)
    if earlier is None:
        return unit == "%" and int(cell) < DRIEST_WHOLE
    return len(cell.lstrip("+-")) < len(str(int(abs(earlier)))) and abs(int(cell)) < abs(earlier) / 2
