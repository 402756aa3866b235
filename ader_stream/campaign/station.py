"""A field station: stays connected to one camera, and writes a store for each scan that it sends.

A scan is *pending* from its first frame until its store is done, and has a backlog on disk for so long. Two facts say
what happens to it next:

    the camera may send more of it    its last run failed    next
    yes                               no                     a run, when more comes
    yes                               yes                    what comes goes into the backlog
    no                                no                     a run on the backlog, now
    no                                yes                    a run on the backlog, after a wait

A station that starts finds the backlogs of the last one, and so a stop is no special case.
"""

import gc
import os
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

from ader_stream.campaign.finishing_queue import FinishingQueue, Polled
from ader_stream.campaign.relay import Relay
from ader_stream.campaign.scans import Outcome, reason_of
from ader_stream.config.settings import Settings
from ader_stream.contracts.sources import Announcement, Link, Request, Source
from ader_stream.contracts.stages import Learned
from ader_stream.engine.blas import single_threaded_blas
from ader_stream.engine.progress import Progress
from ader_stream.engine.run import Run
from ader_stream.engine.streaming.backlog import SUFFIX, Backlog, backlog_path
from ader_stream.errors import CutShort, InputError, Note, ResumeRefused, ignore
from ader_stream.files.disk import write_safely
from ader_stream.interrupts import uninterrupted
from ader_stream.network.connection import LinkLost, TurnedAway
from ader_stream.store import folder
from ader_stream.store.reader import Store

LONGEST_NAME = 80  # characters
FIRST_WAIT, MOST_TRIES = 5.0, 12  # s before a failed scan is tried again. It doubles, and all come to 6 hours.


@dataclass(eq=False)
class Pending:
    announced: Announcement
    backlog: Backlog
    failures: int = 0
    retry_at: float = 0.0
    reported: bool = False

    @property
    def is_due(self) -> bool:
        return self.backlog.ending != "open" and time.monotonic() >= self.retry_at


class Station:
    def __init__(
        self,
        address: str,
        out: Path,
        settings: Settings,
        carry_calibration: bool,
        progress: Callable[[Progress], None] | None,
        note: Note,
    ) -> None:
        self.address, self.out, self.settings, self.progress, self.note = address, out, settings, progress, note
        self.carries = carry_calibration
        self.carried: Learned | None = None
        self.pending: list[Pending] = []

    def outcomes(self, stop: threading.Event) -> Iterator[Outcome]:
        """What became of each scan. One is finished while the next is received."""
        plan = Run(self.settings, None, ignore).plan
        source, _ = plan.source_for(self.address)
        self.profile = plan.setup.profile
        backlogs = list(self._left_backlogs())
        with (
            self._on_duty(),
            closing(FinishingQueue(self.note)) as self.queue,
            closing(self._link_to(source, backlogs)) as self.link,
        ):
            self._take_up(backlogs)
            self.note(f"Waiting for scans from {self.address}.")
            wake = Polled(lambda: stop.is_set() or self.queue.is_ready or any(each.is_due for each in self.pending))
            try:
                while not stop.is_set():
                    self._step(wake)
                    yield from self.queue.outcomes()
            except TurnedAway:
                yield from self.queue.outcomes(wait=True)
                raise
            finally:
                self._hang_up()
            yield from self.queue.outcomes(wait=True)

    def _link_to(self, source: Source, backlogs: list[Backlog]) -> Link:
        request = Request(self.address, self.profile, quiet_time=self.settings.quiet_time, note=self.note)
        if (link := source.station_link(request)) is not None:
            return link
        # A recording gives the same scan each time that it is opened, and must not get a second store.
        received = []
        if source.rewinds:
            stores = (folder.attributes_of(store) for store in self.out.glob("*.zarr"))
            received += [each["source"]["identity"] for each in stores if each.get("status") == "complete"]
            received += [each.layout.identity for each in backlogs if each.layout and each.ending == "whole"]
        return Relay(source, request, received)

    @contextmanager
    def _on_duty(self) -> Iterator[None]:
        """A mark that only a kill leaves behind. What then waited in the network's buffers leaves no other trace."""
        mark = self.out / f".ader-station-{_safe(self.address)}"
        if mark.exists():
            self.note("Warning: the last station was killed. Any frames that it had not yet read are lost.")
        with suppress(OSError):
            write_safely(mark, b"")
        try:
            yield
        finally:
            with suppress(OSError):
                mark.unlink()

    def _step(self, wake: threading.Event) -> None:
        """The backlogs and the camera take turns."""
        if scan := next((each for each in self.pending if each.is_due), None):
            self._run(scan)
        if scan := self._next_from_camera(wake):
            self._keep(scan) if scan.failures else self._run(scan)

    @property
    def _current(self) -> Pending | None:
        """The scan of which the camera may send more."""
        return next((each for each in self.pending if each.backlog.ending == "open"), None)

    def _next_from_camera(self, wake: threading.Event) -> Pending | None:
        """The scan whose messages are waiting."""
        current = self._current
        if (scan := self.link.await_scan(wake, current.announced if current else None)) is None:
            return None
        if current:
            reached = max(current.backlog.end, _stored(current.backlog.store))
            if scan.token == current.announced.token and scan.first >= reached:
                return current
            current.backlog.ending = "cut"
        self.pending.append(Pending(scan, Backlog(self._store_for(scan, None if current else scan.first), self.note)))
        return self.pending[-1]

    def _run(self, scan: Pending) -> None:
        """Complete the scan's live map, and leave the rest to the queue."""
        store = scan.backlog.store
        outcome = Outcome(Path(store.stem), store, "resumed" if folder.is_store(store) else "done")
        try:
            with single_threaded_blas(), ExitStack() as claim:
                run = Run(self.settings.model_copy(update={"resume": True}), self.progress, ignore)
                run.carries, run.carried = self.carries, self.carried
                writer = claim.enter_context(run.claim(self.address, store))
                run.stream(self.link.source(), self.address, writer, scan.backlog)
                self.carried = Store(store).calibration if self.carries else None
                with uninterrupted():
                    self.pending.remove(scan)
                    self.queue.finish(outcome, run, writer, scan.backlog.discard)
                    claim.pop_all()
        except Exception as error:
            self._failed(scan, outcome, error)
        # A run's tables refer to each other, and are too few for the collector to come by itself.
        gc.collect()

    def _failed(self, scan: Pending, outcome: Outcome, error: Exception) -> None:
        backlog, reason = scan.backlog, reason_of(error)
        if isinstance(error, ResumeRefused) and backlog.path.exists():
            backlog.move_to(self._store_for(scan.announced, None))
            self.note(f"Warning: {error} The station leaves it, and goes on in {backlog.store}.")
            return
        complete = folder.attributes_of(backlog.store).get("status") == "complete"
        if isinstance(error, CutShort) or (backlog.ending != "open" and (complete or not backlog.kept)):
            # All that will ever come of it is in the store.
            backlog.discard()
            self.pending.remove(scan)
        elif not isinstance(error, LinkLost):
            scan.failures += 1
            scan.retry_at = time.monotonic() + FIRST_WAIT * 2 ** (scan.failures - 1)
            reason += f" Its frames wait in {backlog.path}, and the station will try again."
            if scan.failures > MOST_TRIES:
                self.pending.remove(scan)
                self.note(f"Warning: {backlog.path} is left until the station is started again. {reason_of(error)}")
        if not scan.reported:
            self.queue.add(replace(outcome, status="failed", error=reason))
        elif scan.failures == 1 and not isinstance(error, CutShort):  # Only the link had failed before.
            self.note(f"Warning: {backlog.store}: {reason}")
        scan.reported = True

    def _keep(self, scan: Pending) -> None:
        """Put what the camera sends of a scan into its backlog."""
        request = Request(self.address, self.profile, quiet_time=self.settings.quiet_time)
        with scan.backlog.receiving(self.link.source(), request):
            scan.backlog.keep_rest()

    def _hang_up(self) -> None:
        """Keep all that the camera has sent, for the next start."""
        with uninterrupted():
            self.link.hang_up()
            while scan := self._next_from_camera(Polled(lambda: True)):
                self._keep(scan)
        for scan in (each for each in self.pending if each.backlog.kept):
            self.note(f"{len(scan.backlog.kept)} frames wait in {scan.backlog.path} for the station's next start.")

    def _left_backlogs(self) -> Iterator[Backlog]:
        """Those of this camera that earlier stations left, oldest first."""
        for path in sorted(self.out.glob(f"*.zarr{SUFFIX}"), key=lambda path: path.lstat().st_mtime_ns):
            backlog = Backlog(path.with_suffix(""), self.note)
            try:
                backlog.load()
            except (InputError, OSError) as error:
                self.note(f"Warning: {error}")
                continue
            if backlog.layout is None:  # A kill left it empty.
                backlog.discard()
                continue
            if backlog.header is None or backlog.location != self.address:
                self.note(f"{path} is left to the station of {backlog.location}.")
                continue
            if backlog.killed:
                self.note(
                    f"Warning: the station was killed while it received {backlog.store}. The store has "
                    f"{_stored(backlog.store)} frames, and those in memory are lost."
                )
                backlog.write_state(receiving=False)
            yield backlog

    def _take_up(self, backlogs: list[Backlog]) -> None:
        for backlog in backlogs:
            assert backlog.header is not None
            if earlier := self._current:
                earlier.backlog.ending = "cut" if backlog.ending == "open" else "open"
            self.pending.append(Pending(self.link.recall(backlog.header), backlog))

    def _store_for(self, scan: Announcement, first: float | None) -> Path:
        """A new store with a safe name; or the one that lacks this scan's frames from the `first` on."""
        stem = _safe(scan.name) or "scan"
        taken, latest = {each.backlog.store for each in self.pending}, None
        for number in count(1):
            store = self.out / (f"{stem}.zarr" if number == 1 else f"{stem}-{number}.zarr")
            if not (store in taken or os.path.lexists(store) or os.path.lexists(backlog_path(store))):
                break
            latest = store
        stored = folder.attributes_of(latest) if latest and first and latest not in taken else {}
        same = scan.identity.items() <= stored.get("source", {}).get("identity", {}).items()
        return latest if latest and same and stored["status"] != "complete" and stored["frames"] <= first else store


def _safe(text: str) -> str:
    """As part of a file's name."""
    return re.sub(r"[^\w.-]+", "_", text, flags=re.ASCII).strip("._-")[:LONGEST_NAME]


def _stored(store: Path) -> int:
    """How many frames it has, if it is there."""
    return int(folder.attributes_of(store).get("frames", 0))
