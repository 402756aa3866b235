"""Printing. A user's text is printed as text: never as markup, and with no control characters."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

from ader_stream.files.names import printable


def say(text: str) -> None:
    """A line on standard error."""
    _print(text, sys.stderr)


def note(text: str) -> None:
    say(text if text.startswith("Warning: ") else f"Note: {text}")


def show(text: str) -> None:
    """A line on standard output."""
    _print(text, sys.stdout)


def show_json(content: Any) -> None:
    print(json.dumps(content, default=str, allow_nan=False), flush=True)


def show_table(rows: Iterable[Sequence[object]]) -> None:
    """Rows in aligned columns."""
    cells = [[" ".join(printable(_cell(value)).split()) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        show("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def _print(text: str, stream: TextIO) -> None:
    """A character that the stream's encoding lacks is spelled out."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(printable(str(text)).encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def _cell(value: object) -> str:
    return "-" if value is None else f"{value:.2f}" if isinstance(value, float) else str(value)


def as_text(value: Any) -> str:
    """A JSON value on one line."""
    if isinstance(value, dict):
        shown = {key: item for key, item in value.items() if item is not None and key != "sha256"}
        return ", ".join(
            f"{key}: ({as_text(item)})" if isinstance(item, dict) else f"{key}={as_text(item)}"
            for key, item in shown.items()
        )
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(as_text, value)) + "]"
    return f"{value:.8g}" if isinstance(value, float) else str(value).lower() if isinstance(value, bool) else str(value)
