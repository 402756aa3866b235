"""File names as text. A name is any bytes, and Python keeps those that are not UTF-8 as lone surrogates."""

import os
import re
import shlex
from os import PathLike

_CONTROLS = "\x00-\x08\x0b-\x1f\x7f-\x9f"  # all but the tab and the newline
_SURROGATES = "\ud800-\udfff"


def legible(text: str) -> str:
    r"""Text that can be encoded: each byte that is not UTF-8 is spelled out, as in Gel\xe4nde."""
    with_bytes = re.sub("[\udc80-\udcff]", lambda found: _spelled(found[0]), text)
    return re.sub(f"[{_SURROGATES}]", "?", with_bytes)


def from_legible(text: str) -> str:
    """The name that `legible` has spelled out."""
    return re.sub(r"\\x([89a-f][0-9a-f])", lambda found: os.fsdecode(bytes.fromhex(found[1])), text)


def printable(text: str) -> str:
    """Legible, and with nothing that a terminal would obey."""
    return re.sub(f"[{_CONTROLS}]", "?", legible(text))


def shell_words(*words: str | PathLike[str]) -> str:
    """Printable text from which a shell gets exactly these words."""
    return " ".join(_shell_word(os.fspath(word)) for word in words)


def _shell_word(word: str) -> str:
    if printable(word) == word and "\n" not in word:
        return shlex.quote(word)
    return "$'" + re.sub(f"[{_CONTROLS}{_SURROGATES}\n'\\\\]", lambda found: _spelled(found[0]), word) + "'"


def _spelled(character: str) -> str:
    return "".join(f"\\x{byte:02x}" for byte in character.encode(errors="surrogateescape"))
