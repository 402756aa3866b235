"""The frames of a camera's scan that are not in its store yet. A camera cannot send them again.

They are held in memory while a run lasts. When it ends early, they go to a file beside the store.
"""

import math
import shutil
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from ader_stream.contracts.sources import Frames, Layout, Request, Source, checksums, pick_bands
from ader_stream.engine.streaming import earlier_backlog
from ader_stream.engine.streaming.frame_file import FrameFile, layout_as_json, layout_from
from ader_stream.engine.streaming.inbox import Jump, require_no_jump
from ader_stream.errors import CutShort, InputError, Note, ResumeRefused
from ader_stream.interrupts import uninterrupted
from ader_stream.network import wire
from ader_stream.physics import Array

SUFFIX = ".frames"
MOST_BYTES = 2**34  # of all the backlogs in a folder, which also leave as much of the disk free as they take

# Whether the camera may send more of the scan ("open"), ended it ("whole"), or went on to another ("cut").
Ending = Literal["open", "whole", "cut"]


def backlog_path(store: Path) -> Path:
    """Beside the store, since there is none until the warm-up is over."""
    store = store.absolute()
    return store.parent / (store.name + SUFFIX)


class Backlog:
    """Of the scan that goes into `store`. `open` and `read` give what was kept, and then what the source sends."""

    def __init__(self, store: Path, note: Note) -> None:
        self._note = note
        self.store, self._file = store, FrameFile(backlog_path(store))
        self.layout: Layout | None = None
        self.ending: Ending = "open"
        self.header: str | None = None
        """The source's `resume_token`."""
        self.location = ""
        """Of the source."""
        self.replaces: str | None = None
        """When the store was started that this scan's run may overwrite."""
        self.killed = False
        """Whether a run that was receiving frames ended with no time to keep them."""
        self.kept: dict[int, int] = {}
        """The checksum of each frame in the file, by its number."""
        self.end = 0
        """One more than the highest number received."""
        self._held: deque[Frames] = deque()
        self._holding = threading.Lock()

    @property
    def path(self) -> Path:
        return self._file.path

    def load(self) -> None:
        """Take up the file that an earlier process left, if there is one."""
        try:
            for record, _ in self._file.records() if self.path.exists() else ():
                if "number" in record:
                    self.kept[record["number"]] = record["checksum"]
                else:
                    self.layout = layout_from(record["layout"])
                    self.ending, self.header, self.replaces = record["ending"], record["header"], record["replaces"]
                    self.end, self.location = record["end"], record["location"]
                    self.killed = record["receiving"] and self.ending == "open"
            self.end = max(self.end, max(self.kept, default=-1) + 1)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{self.path} is damaged. Delete it: its frames then count as missing.") from error

    @contextmanager
    def receiving(self, source: Source, request: Request) -> Iterator[None]:
        """However this ends, the frames that are still needed are in the file afterwards."""
        self._source, self._request, self._pulling = source, request, threading.Lock()
        self.location = str(request.location)
        self._stream: Iterator[Frames] | None = None
        self._room: int | None = None
        self._refused = 0
        size_before, kept_before = self._file.size, dict(self.kept)
        try:
            yield
        except ResumeRefused:
            if source.is_lent:
                self._close()
            else:  # They are another scan's frames, and would spoil this one's.
                self._file.cut(size_before)
                self.kept = kept_before
            raise
        except BaseException:
            self._close()
            raise
        self._close()

    def open(self) -> Layout:
        if self.layout is None:
            self._stream = self._arriving(self._open_source())
        self.write_state(receiving=True)
        assert self.layout is not None
        return self.layout

    def read(self, bands: Array, resumed: bool) -> Iterator[Frames]:
        yield from earlier_backlog.frames_in(self.store) if resumed else ()
        for piece in self._all_frames():
            values = pick_bands(piece.values[0], bands, copy=False) if len(piece.values) else piece.values[..., bands]
            yield replace(piece, values=values)

    def keep_rest(self) -> None:
        """Put what the source sends straight into the file, for as long as it sends. Bad messages are passed over."""
        self.open()
        while isinstance(error := self._drain(seconds=None), wire.Malformed | Jump):
            self._stream, self._refused, self._reason = None, self._refused + 1, str(error)

    def forget(self, before: float) -> None:
        """The store has no more need of the frames before that number."""
        with self._holding:
            while self._held and self._held[0].first < before:
                self._held.popleft()

    def discard(self) -> None:
        with suppress(OSError):
            self._file.cut(0)
            earlier_backlog.path_in(self.store).unlink(missing_ok=True)
        self.kept = {}

    def move_to(self, store: Path) -> None:
        """Have the frames go into another store."""
        self.store, self._file.path = store, self.path.rename(backlog_path(store))

    def _open_source(self) -> Layout:
        self._source.resume_token = self.header
        layout = self._source.open(self._request)
        if self.layout is None:
            self.layout, self.header = layout, self._source.resume_token
        elif any(getattr(layout, key) != getattr(self.layout, key) for key in ("identity", "pixels", "bands")):
            raise self._another_scan("the sender calls it by another name, or gives it another size")
        return layout

    def _all_frames(self) -> Iterator[Frames]:
        assert self.layout is not None
        shape = self.layout.pixels, self.layout.bands
        for record, values in self._file.records(samples=True) if self.kept else ():
            if "number" in record:
                times = None if record["time"] is None else np.array([record["time"]])
                yield Frames(record["number"], values.reshape(1, *shape), times)
        while not self._request.stopped.is_set() and (piece := self._pull()):
            yield piece
        if self.ending == "cut":
            raise CutShort("The sender went on to another scan without ending this one. Check the sender.")
        if self.ending == "whole":
            yield Frames(self.end, np.empty((0, *shape), np.float32))

    def _pull(self) -> Frames | None:
        """The source's next frame, which is held from then on."""
        with self._pulling:
            if self._stream is None and self.ending == "open":
                self._stream = self._arriving(None)
            return next(self._stream or iter(()), None)

    def _arriving(self, layout: Layout | None) -> Iterator[Frames]:
        """Frame by frame, with all bands, so that a run with other settings can use them."""
        layout, marked = layout or self._open_source(), False
        try:
            for piece in self._source.read(self.end, np.arange(layout.bands)):
                require_no_jump(self.end, piece.first)
                marked, self.end = not len(piece.values), max(self.end, piece.first + len(piece.values))
                if marked:
                    yield piece
                for row in range(len(piece.values)):
                    rows = slice(row, row + 1)
                    times = None if piece.times is None else piece.times[rows]
                    frame = Frames(piece.first + row, piece.values[rows], times)
                    if self._is_new(frame):
                        with self._holding:
                            self._held.append(frame)
                        yield frame
        except CutShort:
            self.ending = "cut"
            raise
        if marked or not self._request.stopped.is_set():
            self.ending = "whole"

    def _is_new(self, frame: Frames) -> bool:
        if frame.first in self.kept and self.kept[frame.first] != checksums(frame.values)[0]:
            raise self._another_scan(f"its frame {frame.first} differs")
        return frame.first not in self.kept

    def _another_scan(self, reason: str) -> ResumeRefused:
        return ResumeRefused(
            f"Cannot resume {self.store}. The source is another scan: {reason}. "
            "Give the same source, or use --overwrite."
        )

    def _close(self) -> None:
        with uninterrupted():
            self._request.stopped.set()
            if self.layout is None:
                return
            self._drain(self._source.drain_time)
            self._spill()
            self.write_state(receiving=False)
            if self._refused:
                self._note(f"Warning: {self._refused} frames for {self.store} are lost. {self._reason}")

    def _drain(self, seconds: float | None) -> Exception | None:
        """Returns what ended the source early, if anything did.

        It has a thread, where no signal can land between taking a frame and holding it, and which may be left stuck.
        """
        deadline, errors = time.monotonic() + (seconds or math.inf), []

        def drain() -> None:
            try:
                while time.monotonic() < deadline and self._pull():
                    self._spill()
            except Exception as error:
                errors.append(error)

        thread = threading.Thread(target=drain, name="ader-backlog", daemon=True)
        thread.start()
        thread.join(seconds)
        return errors[0] if errors else None

    def _spill(self) -> None:
        """Move the held frames into the file."""
        with self._holding:
            while self._held:
                frame = self._held.popleft()
                if frame.first not in self.kept:
                    self._write_frame(frame)

    def _write_frame(self, frame: Frames) -> None:
        checksum, time = int(checksums(frame.values)[0]), None if frame.times is None else float(frame.times[0])
        try:
            self._room = (_room_in(self.path.parent) if self._room is None else self._room) - frame.values.nbytes
            if self._room < 0:
                raise OSError(f"frames that wait may take {MOST_BYTES >> 30} GiB, and half of the free disk")
            self._file.append({"number": frame.first, "checksum": checksum, "time": time}, frame.values)
            self.kept[frame.first] = checksum
        except OSError as error:
            self._refused += 1
            self._reason = f"Cannot write {self.path}: {error.strerror or error}. Check the disk."

    def write_state(self, receiving: bool) -> None:
        """If the last word in the file is `receiving`, the process was killed."""
        assert self.layout is not None
        state = {"ending": self.ending, "end": self.end, "header": self.header, "replaces": self.replaces}
        state |= {"location": self.location}
        with self._holding, suppress(OSError):
            self._file.append(state | {"layout": layout_as_json(self.layout), "receiving": receiving})
            if not receiving:
                self._file.sync()


def _room_in(folder: Path) -> int:
    folder.mkdir(parents=True, exist_ok=True)
    taken = sum(path.stat().st_size for path in folder.glob(f"*{SUFFIX}"))
    return min(MOST_BYTES, (shutil.disk_usage(folder).free + taken) // 2) - taken
