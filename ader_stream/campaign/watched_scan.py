"""The state of one scan in a watched folder.

    SETTLING ── its files have stayed unchanged, and its run ends well ──▶ DONE
    SETTLING ── the same, but its run fails ─────────────────────────────▶ FAILED
    FAILED ──── a back-off passes, and it is run again ──────────────────▶ DONE, or FAILED with twice the back-off
    any ─────── its files change ────────────────────────────────────────▶ SETTLING, or DONE if back to what was done

What becomes of the store does not matter to a scan that is DONE, so stores may be moved to an archive.
"""

import os
import time
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path

from ader_stream.campaign.scans import Outcome
from ader_stream.errors import InputError
from ader_stream.files.disk import stamps_of
from ader_stream.sources.envi import locate

FIRST_BACK_OFF = 2.0  # s
LONGEST_BACK_OFF = 600.0  # s
HASTE = 0.1  # of the back-off is left when circumstances change. Not none: a logger changes its file all the time.


class State(Enum):
    SETTLING = auto()
    DONE = auto()
    FAILED = auto()


@dataclass
class WatchedScan:
    """`inputs` are the files that the settings name. A scan that is short must stay so for `quiet_time` s."""

    path: Path
    store: Path
    inputs: list[Path]
    settle: float
    quiet_time: float
    state: State = State.SETTLING
    since: float = 0.0
    """When it came into this state, on the monotonic clock."""
    last_seen: float = 0.0
    _wait: float = 0.0
    _version: int | None = None
    _version_done: int | None = None
    _error: str = ""
    _circumstances_then: int = 0

    def look(self) -> None:
        """Begin to settle if its files have changed."""
        self.last_seen = time.monotonic()
        version, whole = _version_of(self.path)
        if version != self._version:
            self._version = version
            # Files that were out of sight for a while come back as they were.
            state = State.DONE if version == self._version_done else State.SETTLING
            self._enter(state, self.settle if whole else max(self.settle, self.quiet_time))

    @property
    def is_due(self) -> bool:
        """Whether to run it now."""
        hasty = self.state is State.FAILED and self._circumstances() != self._circumstances_then
        return self.state is not State.DONE and time.monotonic() - self.since >= self._wait * (HASTE if hasty else 1)

    def record(self, outcome: Outcome) -> bool:
        """Take in how a run ended. Returns whether that is news."""
        again = self.state is State.FAILED
        news = not again or outcome.error != self._error
        if outcome.status == "failed":
            self._enter(State.FAILED, min(2 * self._wait, LONGEST_BACK_OFF) if again else FIRST_BACK_OFF)
            self._error, self._circumstances_then = outcome.error, self._circumstances()
        else:
            self._enter(State.DONE, 0.0)
            self._version_done = self._version
        return news

    def _enter(self, state: State, wait: float) -> None:
        self.state, self.since, self._wait = state, time.monotonic(), wait

    def _circumstances(self) -> int:
        """A fingerprint of what may mend a failure: an input that is edited, a store that is deleted, a permission."""
        times = []
        for path in (*self.inputs, *_files_of(self.path)[0], self.store):
            with suppress(OSError):
                times.append(path.stat().st_ctime_ns)
        return hash((*times, os.access(self.store.parent, os.W_OK)))


def _files_of(scan: Path) -> tuple[list[Path], bool]:
    """A scan's files, and whether they look whole."""
    if scan.suffix.lower() != ".hdr":
        return [scan], True
    with suppress(InputError, OSError):
        header, data = locate(scan)
        if data is not None:
            return [scan, data], data.stat().st_size >= header.data_bytes
    return [scan], False


def _version_of(scan: Path) -> tuple[int, bool]:
    """A fingerprint of the sizes and times of a scan's files, and whether they look whole."""
    files, whole = _files_of(scan)
    try:
        return hash(tuple(stamp for path in files for stamp in stamps_of(path))), whole
    except OSError:
        return 0, False
