"""The one place where a user's text file becomes a string."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from ader_stream.errors import InputError

MAX_TOML_BYTES = 2**20
MAX_TOML_DEPTH = 16

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # ASCII as East Asian keyboards type it
_PLAIN: dict[int, int | str | None] = {0xFEFF: None, 0x200B: None, 0xA0: " ", 0x202F: " ", 0x2212: "-", **_FULL_WIDTH}


def require_file(path: Path, what: str, limit: int | None = None) -> None:
    """Refuse a path that is not a plain file, or is one of over `limit` bytes."""
    if not path.is_file():
        problem = "is not a file" if path.exists() else "does not exist"
        raise InputError(f"The {what} {path} {problem}. Check the path.")
    if limit is not None and (size := path.stat().st_size) > limit:
        raise InputError(f"The {what} {path} has {size:,} bytes, over the limit of {limit:,}. Is it the right file?")


def read_text(path: Path, what: str, limit: int) -> str:
    """The text of a file of at most `limit` bytes, in whichever encoding and line ending it was saved."""
    require_file(path, what, limit)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the {what} {path}: {error.strerror}. Check its permissions.") from error
    text = re.sub(r"\r+\n?", "\n", _decode(data)).rstrip("\x00\x1a")
    # A file that was pasted from a chat may still have its fences.
    return re.sub(r"(?m)^```\w*$", "", text).translate(_PLAIN)


def _decode(data: bytes) -> str:
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    head = data[:200]
    if not marked and head.count(0) > len(head) // 4:
        marked = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    for encoding in (*marked[:1], "utf-8", "cp1252"):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return data.removeprefix(codecs.BOM_UTF8).decode("latin-1")


def read_toml(path: Path, what: str) -> dict[str, Any]:
    """The tables of a TOML file."""
    text = read_text(path, what, MAX_TOML_BYTES)
    too_deep = InputError(f"The {what} {path} nests deeper than {MAX_TOML_DEPTH} levels. Flatten it.")
    # The parser's time grows with the square of a dotted key's length.
    if re.search(rf"(?m)^[ \t\[]*(?:[^=\n.#,]+\.){{{MAX_TOML_DEPTH}}}", text):
        raise too_deep
    try:
        content = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        remedy = 'Mend that line: TOML has decimal points and straight quotes, as in name = "mine" and noise = 0.01.'
        if re.search(r'"[^"\n]*\\', text):
            remedy += " A Windows path goes in single quotes, as in 'C:\\data\\curves.csv'."
        raise InputError(f"The {what} {path} is not valid TOML: {error}. {remedy}") from error
    level: list[Any] = [content]
    for _ in range(MAX_TOML_DEPTH):
        inner = (item.values() if isinstance(item, dict) else item for item in level)
        level = [child for children in inner for child in children if isinstance(child, dict | list)]
    if level:
        raise too_deep
    if isinstance(stated := content.get("format"), str) and stated.strip().isdigit() and len(stated) < 9:
        content["format"] = int(stated)
    return content
