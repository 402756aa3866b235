"""The errors that a user should see, each naming its cause and its remedy."""

from collections.abc import Callable, Iterable
from difflib import get_close_matches

Note = Callable[[str], None]
"""Receives a sentence on something that was inferred, skipped or found suspect."""
NO_FINAL_MAP = "No final map"  # begins the one note that is shown even for a scan that is skipped


class AderError(Exception):
    """A run failed. The command line exits with 1."""


class InputError(AderError):
    """An input or a setting is wrong. The command line exits with 2."""


class StageError(AderError):
    """A stage raised an exception or broke its contract."""


class ResumeRefused(InputError):
    """The store was begun from another scan, or with other settings."""


class CutShort(AderError):
    """A scan is not whole, and no more of it will come. All the frames that did come are written."""


class RunInterrupted(KeyboardInterrupt):
    """The store, or its backlog, is this run's, so --resume goes on with it."""


class FinishingInterrupted(KeyboardInterrupt):
    """The live map is complete, and only the final one is lacking."""


def ignore(text: str) -> None:
    """The `Note` of a caller that has no use for notes."""


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """A sentence for a name that is not among `known`, with the nearest one that is."""
    names = sorted(known)
    nearest = get_close_matches(name, names, n=1)
    guess = f" Did you mean '{nearest[0]}'?" if nearest else ""
    choices = f"Choose from: {', '.join(names)}." if names else "There are none."
    return f"Unknown {what} {quoted(name)}.{guess} {choices}"


def quoted(value: object, limit: int = 60) -> str:
    """A user's value, short and on one line, for a message."""
    text = repr(value)
    return text if len(text) <= limit else text[: limit - 3] + "..."


def extra_needed(extra: str, purpose: str) -> InputError:
    """The error for an optional dependency that is not installed."""
    return InputError(f'{purpose} needs the "{extra}" extra. In the ader-stream folder, run: pip install ".[{extra}]"')
