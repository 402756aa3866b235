"""Printing. A user's text is printed as text: never as markup, and with no control characters."""

import json
import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any


def plain(text: object) -> str:
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "?", str(text))


def say(text: str) -> None:
    """A line on standard error."""
    print(plain(text), file=sys.stderr, flush=True)


def note(text: str) -> None:
    say(text if text.startswith("Warning: ") else f"Note: {text}")


def show(text: str) -> None:
    """A line on standard output."""
    print(plain(text), flush=True)


def show_json(content: Any) -> None:
    print(json.dumps(content, default=str, allow_nan=False), flush=True)


def show_table(rows: Iterable[Sequence[object]]) -> None:
    """Rows in aligned columns."""
    cells = [[" ".join(_cell(value).split()) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        show("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def _cell(value: object) -> str:
    return "-" if value is None else f"{value:.2f}" if isinstance(value, float) else str(value)
