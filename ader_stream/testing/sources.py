"""Checks any source against the contract, by reading it as runs and stations do."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from ader_stream.config.registry import Registry
from ader_stream.contracts.profile import Profile
from ader_stream.contracts.sources import DRAIN_TIME, Frames, Layout, Request, Source, checksums
from ader_stream.engine.streaming.inbox import MAX_GAP
from ader_stream.errors import AderError, InputError, Note, StageError, ignore
from ader_stream.physics import Array
from ader_stream.physics.radiance_units import radiance_unit
from ader_stream.physics.radiometry import LONG_WAVE
from ader_stream.sources.choice import another_like
from ader_stream.sources.matching import match_bands
from ader_stream.sources.trial import TRIAL_BANDS, TRIAL_PIXELS, seems_in, trial_profile
from ader_stream.testing.source_values import Breach, check_layout, check_piece

KEPT = 32  # of a scan's first frames are compared
HALF_WAY = 3  # frames, after which a scan is closed or stopped
FOREIGN = "no-such-source://nothing"
THREAD_GRACE = 1.0  # s for a closed source's threads to end
Result = TypeVar("Result")


def check_source(
    source: Source,
    location: str,
    *,
    sensor: str | Path | Profile | None = None,
    timeout: float = 60.0,
    note: Note = ignore,
) -> None:
    """Raise StageError, naming the fault and its remedy, unless `source` keeps the contract at `location`.

    Its layout must be sound, and its frames must have the right shape, type, bands, numbers and times, in arrays that
    it does not use again. It must end, give way when stopped, and let go when closed, even in mid-scan. One that
    `rewinds` must give the same frames each time. New sources with its options read one whole scan and begin three
    more, each within `timeout` s. It must fit the `sensor`, which is needed only if it takes its sizes from there.

    >>> import numpy as np
    >>> class Still(ader.Source):
    ...     @classmethod
    ...     def accepts(cls, location):
    ...         return location == "still:"
    ...
    ...     def open(self, request):
    ...         return ader.Layout(pixels=16, bands=20, frames=8)
    ...
    ...     def read(self, start, bands):
    ...         yield ader.Frames(0, np.full((8, 16, len(bands)), 9, np.float32))
    >>> ader.check_source(Still(), "still:")
    """
    if not isinstance(source, Source):
        raise InputError("check_source takes an instance of an ader.Source, as in check_source(Mine(), LOCATION).")
    if sensor is None:
        profile = trial_profile(TRIAL_PIXELS, np.linspace(*LONG_WAVE, TRIAL_BANDS), location)
    else:
        profile = Registry().sensor(sensor)
    trial = _Trial(source, Request(location, profile, note=note), timeout)
    try:
        _check_accepts(source, location)
        _check_idle_close(source)
        whole = _check_whole_scan(trial, has_sensor=sensor is not None)
        _check_half_scan(trial, whole)
        _check_stop(trial)
        _check_stop_while_opening(trial)
    except Breach as breach:
        raise StageError(f"The source '{source.name}' {breach}") from breach.__cause__


def _call(work: Callable[[], Result], seconds: float, doing: str, if_late: str) -> Result:
    """On a thread, which is left behind if the source hangs."""
    task: Future[Result] = Future()

    def run() -> None:
        try:
            task.set_result(work())
        except BaseException as error:
            task.set_exception(error)

    threading.Thread(target=run, name="ader-check", daemon=True).start()
    if not wait([task], seconds).done:
        raise Breach(if_late)
    error = task.exception()
    if error is None or isinstance(error, Breach):
        return task.result()
    raise Breach(f"raises {type(error).__name__} {doing}: {error}") from error


class _Reading:
    """One source, from `open` to `close`. It keeps a copy of the first frames, by their numbers."""

    layout: Layout

    def __init__(self, source: Source, request: Request, timeout: float) -> None:
        self.source, self.request, self.timeout = source, request, timeout
        self.frames: dict[int, Array] = {}
        self.end = 0
        self.marked = False
        """Whether the last piece had no rows."""
        self._checksums: dict[int, int] = {}
        self._latest_time = -np.inf
        self._yielded: list[tuple[Frames, Frames]] = []  # each piece, and its copy

    def open(self, doing: str) -> None:
        late = f"did not open within {self.timeout:g} s. Start a scan, or raise `timeout`."
        self.layout = _call(lambda: self.source.open(self.request), self.timeout, doing, late)
        check_layout(self.layout)

    def begin(self, start: int, bands: Array) -> None:
        def pieces() -> Iterator[Frames]:
            for piece in self.source.read(start, bands):
                check_piece(piece, self.layout, len(bands))
                yield piece

        self._pieces = pieces()

    def read(self, most: float, seconds: float, if_late: str) -> None:
        """Until the scan ends, or so many frames have come in all."""
        deadline = time.monotonic() + seconds

        def read() -> None:
            for piece in self._pieces:
                self._take(piece)
                if time.monotonic() > deadline:
                    raise Breach(if_late)
                if len(self._checksums) >= most:
                    return

        _call(read, seconds, "in `read`", if_late)

    def close(self) -> None:
        self.request.stopped.set()
        late = f"did not close within {self.timeout:g} s. Have `close` wait for nothing that may never come."
        _call(self.source.close, self.timeout, "in `close`", late)

    def require_unchanged(self) -> None:
        for piece, copy in self._yielded:
            same_times = piece.times is None or copy.times is None or np.array_equal(piece.times, copy.times)
            if not (same_times and np.array_equal(piece.values, copy.values, equal_nan=True)):
                raise Breach(
                    f"changes frame {piece.first} after yielding it, while a run still needs it. "
                    "Copy each frame and its time out of the SDK's buffer."
                )

    def _take(self, piece: Frames) -> None:
        self.require_unchanged()
        if not self._checksums and piece.first > MAX_GAP:
            raise Breach(f"begins with frame {piece.first}. Number the frames of each scan from 0.")
        if piece.times is not None and len(piece.times) and piece.first >= self.end:
            if (np.diff(piece.times, prepend=self._latest_time) < 0).any():
                raise Breach(
                    f"has times that go back at frame {piece.first}. Give each frame the time of its exposure."
                )
            self._latest_time = piece.times[-1]
        for number, checksum in enumerate(checksums(piece.values), piece.first):
            if self._checksums.setdefault(number, checksum) != checksum:
                raise Breach(
                    f"yields two frames with the number {number}. Give each the number of its place in the scan."
                )
        if room := KEPT - len(self.frames):
            kept = Frames(piece.first, piece.values[:room], None if piece.times is None else piece.times[:room])
            copy = Frames(kept.first, kept.values.copy(), None if kept.times is None else kept.times.copy())
            self._yielded.append((kept, copy))
            self.frames.update(enumerate(copy.values, copy.first))
        self.end, self.marked = max(self.end, piece.first + len(piece.values)), not len(piece.values)

    @property
    def count(self) -> int:
        return len(self._checksums)


class _Trial:
    def __init__(self, source: Source, request: Request, timeout: float) -> None:
        self.source, self.request, self.timeout = source, request, timeout

    def reading(self) -> _Reading:
        return _Reading(another_like(self.source), replace(self.request, stopped=threading.Event()), self.timeout)

    @contextmanager
    def opened(self, doing: str) -> Iterator[_Reading]:
        reading = self.reading()
        try:
            reading.open(doing)
            yield reading
        except BaseException:
            with suppress(Breach):  # The first fault is the one to tell.
                reading.close()
            raise
        reading.close()
        reading.require_unchanged()

    @property
    def no_frames(self) -> str:
        return f"gave too few frames in {self.timeout:g} s. Have the camera scan again and again, or raise `timeout`."


def _check_accepts(source: Source, location: str) -> None:
    if not source.accepts(location):
        raise Breach(f"does not accept {location}. Have `accepts` return True for it.")
    if source.accepts(FOREIGN):
        raise Breach(
            f"accepts {FOREIGN}, and so takes other sources' scans. Accept only a prefix or ending of its own."
        )


def _check_idle_close(source: Source) -> None:
    try:
        another_like(source).close()
    except Exception as error:
        raise Breach(
            f"raises {type(error).__name__} in `close` if it is not open, as when `open` has failed. "
            "Have `close` let go only of what was taken."
        ) from error


def _check_whole_scan(trial: _Trial, has_sensor: bool) -> _Reading:
    hint = "" if has_sensor else " (give `sensor` if it needs a profile)"
    with trial.opened(f"in `open`{hint}") as whole:
        layout = whole.layout
        if has_sensor:
            match_bands(layout, whole.request, None)
        elif layout.pixels == TRIAL_PIXELS or layout.bands == TRIAL_BANDS:
            raise InputError("This source takes the size of a frame from the profile. Give check_source a `sensor`.")
        whole.begin(0, np.arange(layout.bands))
        endless = f"did not end its scan in {trial.timeout:g} s. Return from `read` at its end, or raise `timeout`."
        whole.read(np.inf, trial.timeout, endless)
    if not whole.frames:
        raise Breach("ends before its first frame. Have `read` wait for frames, and yield them.")
    first = min(whole.frames)
    if first and trial.source.rewinds:
        raise Breach(f"begins with frame {first}. Number the frames from 0, or set rewinds = False for a camera.")
    if first:
        trial.request.note(f"Warning: the scan began with frame {first}. Those from 0 up to it will count as missing.")
    if not trial.source.live and layout.frames not in (None, whole.count):
        raise Breach(f"states {layout.frames} frames, and yields {whole.count}. Yield them all, or mend `frames`.")
    if has_sensor:
        _check_unit(whole)
    return whole


def _check_unit(whole: _Reading) -> None:
    stated, profile = whole.layout.stated_unit or "", whole.request.profile
    if radiance_unit(stated) in (None, radiance_unit(profile.radiance_unit)):
        return
    centres = profile.header_bands().centres if whole.layout.wavelengths is None else whole.layout.wavelengths
    if seems_in(stated, np.array(list(whole.frames.values())), centres):
        raise Breach(f"leaves its values in {stated}. Convert them to the profile's unit, {profile.radiance_unit}.")


def _check_half_scan(trial: _Trial, whole: _Reading) -> None:
    """As a resumed run with fewer bands reads it, until it is closed in mid-scan."""
    rewinds, threads = trial.source.rewinds, set(threading.enumerate())
    bands = np.arange(whole.layout.bands)[::-2]
    start = min(whole.count - 1, HALF_WAY) if rewinds else 0
    with trial.opened("when it is opened again (let `close` release the camera)") as half:
        half.begin(start, bands)
        half.read(start + HALF_WAY, trial.timeout, trial.no_frames)
    same_identity = half.layout.identity == whole.layout.identity
    shared = sorted(half.frames.keys() & whole.frames.keys())
    differing = [n for n in shared if not np.array_equal(half.frames[n], whole.frames[n][:, bands], equal_nan=True)]
    if rewinds and not same_identity:
        raise Breach("has another `identity` each time that it is opened. For a camera, set rewinds = False.")
    if rewinds and (differing or start not in half.frames):
        raise Breach(
            f"gives another frame {min(differing, default=start)} when it is read from frame {start} with fewer bands. "
            "Keep each frame's number, and pick `bands` in their order. For a camera, set rewinds = False."
        )
    if differing and same_identity and whole.layout.identity:
        raise Breach(
            f"gives two different frames {differing[0]} under one `identity`. "
            'Give each scan its own, as in {"scan": name}, and pick `bands` in their order.'
        )
    for thread in set(threading.enumerate()) - threads:
        thread.join(THREAD_GRACE)
        if thread.is_alive() and not thread.name.startswith("ader-"):
            raise Breach(f"leaves the thread {thread.name} running after `close`. End it there.")


def _check_stop(trial: _Trial) -> None:
    """As SIGTERM finds it. A recording is simply not read further."""
    source = trial.source
    with trial.opened("when it is opened after a `close` in mid-scan (let that end the scan too)") as stopped:
        if source.rewinds and not source.live:
            return
        stopped.begin(0, np.arange(stopped.layout.bands))
        stopped.read(HALF_WAY, trial.timeout, trial.no_frames)
        stopped.request.stopped.set()
        seconds = source.drain_time or trial.timeout
        deaf = f"goes on for over {seconds:g} s once it is stopped. Return from `read` when `request.stopped` is set."
        stopped.read(np.inf, seconds, deaf)
    if stopped.marked and stopped.end < (stopped.layout.frames or 0):
        raise Breach("marks a scan as whole when it is stopped. Yield the piece with no rows only at the scan's end.")


def _check_stop_while_opening(trial: _Trial) -> None:
    """As SIGTERM finds it between two scans. It may return or raise."""
    reading = trial.reading()
    reading.request.stopped.set()

    def open_or_give_up() -> None:
        with suppress(AderError):
            reading.source.open(reading.request)

    seconds = trial.source.drain_time or DRAIN_TIME
    deaf = f"waits in `open` for over {seconds:g} s although it is stopped. Give up when `request.stopped` is set."
    try:
        _call(open_or_give_up, seconds, "in `open` when it is stopped (raise ader.AderError there)", deaf)
    finally:
        reading.close()
