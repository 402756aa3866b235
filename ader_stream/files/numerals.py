"""What the other cells of a table tell of a number: whether its mark groups thousands, and whether it was cut off."""

import re
from collections.abc import Iterable, Sequence

# A mark before three digits, as in 1,250, may be either. One before more or fewer, or after a lone zero, is decimal.
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_DECIMAL = re.compile(r"[-+]?(?:[\d.,' ]*\d)?([.,])\d+(?:[eE][-+]?\d+)?", re.ASCII)
_PARTS = re.compile(r"[-+]?\d{0,40}((?:[.,](\d*))?([eE].*)?)", re.ASCII)
MANY_DECIMALS = 3  # Of numbers measured to so many, one in a thousand is whole by chance.
LEAST_FALL = 5  # times


def doubtful_mark(cell: str) -> str | None:
    """The point or comma of a number that reads both ways, as 1,250 does."""
    either = _EITHER.fullmatch(cell)
    return either[1] if either else None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The one mark that these cells show to be the decimal one, if they do."""
    found = (_DECIMAL.fullmatch(cell) for cell in cells if not doubtful_mark(cell))
    marks = {each[1] for each in found if each}
    return marks.pop() if len(marks) == 1 else None


def ungrouped(cell: str, decimal: str | None) -> str:
    """Without a doubtful mark that is not the `decimal` one: 1,250 beside 46.5 is 1250."""
    mark = doubtful_mark(cell)
    return cell.replace(mark, "") if mark and decimal and mark != decimal else cell


def seems_cut(cell: str, above: Sequence[str]) -> bool:
    """Whether a file's last number is only the start of one, to judge by those above it in its column."""
    own, others = _PARTS.fullmatch(cell), [parts for each in above if each and (parts := _PARTS.fullmatch(each))]
    if not own or not others:
        return False
    # Each ending is the decimals and the exponent. Only a format of fixed length keeps a zero at its end.
    endings = [parts[1] for parts in others]
    fixed = any(ending.endswith("0") for ending in endings) or all(parts[3] for parts in others)
    if fixed and len({len(ending) for ending in endings}) == 1 and len(own[1]) < len(endings[0]):
        return True
    if own[1] in (".", ","):
        return own[1] not in endings
    if own[1]:
        return False
    decimals = sorted(len(parts[2] or "") for parts in others)
    if decimals[0] > 0 and decimals[len(decimals) // 2] >= MANY_DECIMALS:
        return True
    # To lose a digit is to shrink about tenfold. A column that merely falls, as from 1000 to 950, does not.
    whole_parts = [int("0" + parts[0].removesuffix(parts[1]).lstrip("+-")) for parts in others]
    return LEAST_FALL * int("0" + cell.lstrip("+-")) < min(whole_parts)
