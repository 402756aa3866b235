"""One run: a scan goes in, a distance store comes out."""

import errno
import itertools
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from ader_stream.config.pipeline import build_stages
from ader_stream.config.settings import Settings
from ader_stream.contracts.plugin import validate
from ader_stream.contracts.sources import Layout, Request, Source
from ader_stream.contracts.stages import STAGE_KINDS, Learned
from ader_stream.engine import record, resuming
from ader_stream.engine.blackbodies import Blackbodies
from ader_stream.engine.blas import single_threaded_blas
from ader_stream.engine.chain import Chain
from ader_stream.engine.conversion import Conversion, UnitConversion
from ader_stream.engine.inbox import Inbox, Rows
from ader_stream.engine.saved_calibration import check_calibration, load_calibration, save_calibration
from ader_stream.engine.setup import Setup
from ader_stream.engine.workers import Workers
from ader_stream.errors import AderError, InputError, Note, ignore
from ader_stream.files.disk import refuse_existing
from ader_stream.physics import Array
from ader_stream.physics.bands import Bands
from ader_stream.sources.choice import choose_source
from ader_stream.sources.matching import match_bands
from ader_stream.store.reader import Store
from ader_stream.store.writer import StoreWriter

SUSPECT_POOR_FITS = 0.1
READER_GRACE = 0.5  # s: an iterable that is stuck cannot be stopped, only left behind


@dataclass(frozen=True)
class Progress:
    """How far a run is. `lag` is the time in s from a frame's arrival to its publication."""

    frames: int
    total: int | None
    frames_per_second: float
    lag: float
    slowest_stage: str


@dataclass(frozen=True)
class Summary:
    """How a run ended. `counts` holds pixels answered and flagged, and frames missing, dropped or repeated."""

    store: Path
    status: str
    frames: int
    pixels: int
    seconds: float
    counts: dict[str, int]
    stage_seconds: dict[str, float]
    notes: list[str]


def run(
    source: Any,
    out: str | os.PathLike[str],
    *,
    progress: Callable[[Progress], None] | None = None,
    note: Note = ignore,
    **settings: Any,
) -> Summary:
    """Stream `source` through a pipeline into the store `out`.

    `source` is a file, "tcp://HOST:PORT", "-", or an iterable of frames (pixel, band) in the profile's unit.
    `settings` are the options of `ader run`, such as `sensor="ih-lwhsi1"` and `air_temperature="16.5C"`.
    """
    with single_threaded_blas():
        return Run(validate(Settings, settings, "run"), progress, note).execute(source, Path(out).expanduser())


class Run:
    """The steps of one run. Creating it checks the settings and touches no scan."""

    def __init__(self, settings: Settings, progress: Callable[[Progress], None] | None, note: Note) -> None:
        self.started = time.monotonic()
        self.settings, self.progress = settings, progress
        if settings.resume and settings.overwrite:
            raise InputError("--resume keeps a store and --overwrite replaces it. Give only one of them.")
        self.notes: list[str] = []
        self._tell = note
        self.setup = Setup(settings, self.note)
        choices = {kind: getattr(settings, kind) for kind in STAGE_KINDS}
        self.stages = build_stages(self.setup.registry, settings.pipeline, choices, self.setup.options)
        self.described = record.describe_settings(settings, self.setup, self.stages)
        self.stage_seconds: dict[str, float] = {}
        if not any(getattr(stage, "finds_air_temperature", False) for stage in self.stages):
            _ = self.setup.weather.air_temperature
        self.blackbodies = self.saved = None
        if settings.blackbody or self.setup.profile.radiance_unit == "counts":
            request = Request(None, self.setup.profile, note=self.note)
            self.blackbodies = Blackbodies(settings.blackbody, self.setup.registry, request)
        if settings.load_calibration is not None:
            self.saved = load_calibration(settings.load_calibration)
        if settings.save_calibration is not None:
            refuse_existing(settings.save_calibration, settings.overwrite or settings.resume)
        self.described["blackbodies"] = self.blackbodies and self.blackbodies.describe()
        self.described["loaded_calibration"] = self.saved and record.fingerprint(self.saved)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            self._tell(text)

    def execute(self, location: Any, out: Path) -> Summary:
        settings = self.settings
        source, location = choose_source(self.setup.registry, location, self.setup.options["source"], settings.follow)
        request = Request(location, self.setup.profile, settings.follow, settings.quiet_time, self.note)
        with StoreWriter(out, replace=settings.overwrite or settings.resume) as writer, closing(source):
            stored = writer.attributes if settings.resume else {}
            if stored:
                resuming.check_settings(stored, self.described, out)
            # A live source is not waited for only to find that there is nothing to do.
            if not (source.live and stored.get("status") == "complete"):
                with _explaining_full_disk(writer):
                    self._stream(source, request, writer, stored)
            return self._summary(writer)

    def _stream(self, source: Source, request: Request, writer: StoreWriter, stored: dict[str, Any]) -> None:
        layout = source.open(request)
        numbers, bands = match_bands(layout, request, self.settings.bands)
        origin = record.describe_source(source, request.location, layout, bands)
        if stored:
            resuming.check_source(stored, origin, writer.path)
            if stored["status"] == "complete":
                return
        # A calibration from a warm-up that was cut short is not the one that a whole run would have found.
        start = 0 if not stored or (stored["frames"] < self.settings.warmup and source.rewinds) else stored["frames"]
        chain = self.chain_for(layout, numbers, bands)
        inbox = Inbox(start, 4 * layout.pixels * len(bands), drop=self.settings.drop and source.live)
        reader = threading.Thread(
            target=inbox.fill, args=[source.read(start, numbers)], name="ader-reader", daemon=True
        )
        reader.start()
        try:
            warmup = [] if start else self._take_warmup(inbox)
            if start:
                learned = Store(writer.path).calibration
                chain.prepare(learned)
                writer.reopen()
            else:
                learned = self._learn(chain, warmup)
                attributes = self.described | record.describe_outcome(chain, numbers, learned)
                # What a sender claims is not allocated: arrays grow as a live scan does.
                shape = (0 if source.live else layout.frames or 0), layout.pixels
                attributes |= {"source": origin, "notes": list(self.notes), "started": datetime.now(UTC).isoformat()}
                writer.create(chain.outputs.values(), shape, layout.timed, attributes, learned)
            if self.settings.save_calibration is not None:
                save_calibration(self.settings.save_calibration, learned)
            self._process(chain, warmup, inbox, writer, layout.frames)
        finally:
            request.stopped.set()
            inbox.close()
            reader.join(READER_GRACE)

    def chain_for(self, layout: Layout, numbers: Array, bands: Bands) -> Chain:
        conversion: Conversion = UnitConversion(self.setup.profile.radiance_unit)
        if self.blackbodies is not None:
            conversion = self.blackbodies.conversion(layout, numbers, bands.centres)
        chain = Chain(replace(self.setup.scan(), bands=bands), self.stages, conversion, self.settings.emissivity)
        if self.saved is not None and self.settings.load_calibration is not None:
            check_calibration(self.saved, chain, self.settings.load_calibration)
        self.stage_seconds = chain.seconds
        return chain

    def _learn(self, chain: Chain, warmup: list[Rows]) -> Learned:
        learned = chain.learn([part for rows in warmup for part in rows.parts], self.saved)
        chain.prepare(learned)
        return learned

    def _take_warmup(self, inbox: Inbox) -> list[Rows]:
        """The scan's first frames, with any lost rows among them."""
        taken: list[Rows] = []
        wanted = self.settings.warmup
        while wanted and (rows := inbox.take(min(wanted, self.settings.block_size))):
            taken.append(rows)
            wanted -= rows.count if rows.parts else 0
        if wanted == self.settings.warmup:
            inbox.raise_error()
            raise InputError("The source ended before its first frame. Check that it sends frames.")
        return taken

    def _process(self, chain: Chain, warmup: list[Rows], inbox: Inbox, writer: StoreWriter, total: int | None) -> None:
        began, first = time.monotonic(), writer.frames

        def published(arrived: float) -> None:
            if self.progress is not None:
                now, slowest = time.monotonic(), max(chain.seconds, key=chain.seconds.__getitem__)
                self.progress(
                    Progress(writer.frames, total, (writer.frames - first) / (now - began), now - arrived, slowest)
                )

        def later() -> Iterator[Rows]:
            while rows := inbox.take(self.settings.block_size):
                yield rows

        inbox.start_running()
        workers = Workers(chain.process, writer, self.settings.threads or available_cores(), published, inbox.close)
        try:
            workers.run(itertools.chain((warmup.pop(0) for _ in range(len(warmup))), later()))
            inbox.raise_error()
        except BaseException:
            with suppress(OSError):
                self._finish(writer, inbox, "interrupted")
            raise
        if (share := writer.counts["poor_fit"] / max(writer.counts["answered"], 1)) > SUSPECT_POOR_FITS:
            self.note(
                f"Warning: {share:.0%} of the pixels fit poorly. Check the weather and the sensor, the layout of raw "
                "frames (`ader plugins stdin`), and that the ranger allows for reflected sky, as the default does."
            )
        self._finish(writer, inbox, "complete")

    def _finish(self, writer: StoreWriter, inbox: Inbox, status: str) -> None:
        counts = dict(writer.attributes["counts"])
        for key, count in inbox.counts.items():
            counts[key] = counts.get(key, 0) + count
        writer.finish(status, counts=counts, notes=list(dict.fromkeys(writer.attributes["notes"] + self.notes)))

    def _summary(self, writer: StoreWriter) -> Summary:
        stored = writer.attributes
        seconds = time.monotonic() - self.started
        facts = stored["status"], stored["frames"], stored["pixels"], seconds, stored["counts"]
        return Summary(writer.path, *facts, self.stage_seconds, self.notes)


@contextmanager
def _explaining_full_disk(writer: StoreWriter) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise AderError(
            f"Cannot write {writer.path}: {error.strerror}. {writer.frames} frames are safe. "
            "Free some space, then run again with --resume."
        ) from error


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
