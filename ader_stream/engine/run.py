"""One run: a scan goes in, a distance store comes out."""

import math
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, nullcontext, suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import scipy.interpolate  # noqa: F401  It is slow to import: better now than while a camera's first frames wait.

from ader_stream.config.settings import Settings
from ader_stream.contracts.sources import Layout, Request, Source
from ader_stream.contracts.stages import Learned, Scan
from ader_stream.engine import earlier_release
from ader_stream.engine.blas import single_threaded_blas
from ader_stream.engine.chain import Chain
from ader_stream.engine.destinations import backlog_for, check_destinations, explaining_full_disk
from ader_stream.engine.exit_status import require_answers, warn_of_trouble
from ader_stream.engine.finishing.in_run import RunFinishing
from ader_stream.engine.lookout import prepare_with_ranges
from ader_stream.engine.own_surfaces import warn_of_unused_surfaces
from ader_stream.engine.pipeline import Pipeline
from ader_stream.engine.plan import Plan
from ader_stream.engine.progress import Meter, Progress
from ader_stream.engine.provenance import record, resuming
from ader_stream.engine.provenance.resuming import FrameCheck
from ader_stream.engine.provenance.revisions import revisions_to_resume, save_revisions
from ader_stream.engine.provenance.saved_calibration import (
    check_calibration,
    save_calibration,
)
from ader_stream.engine.publisher import Publisher
from ader_stream.engine.streaming.backlog import Backlog
from ader_stream.engine.streaming.blocks import Piece
from ader_stream.engine.streaming.epochs import Epochs
from ader_stream.engine.streaming.feed import Feed
from ader_stream.engine.streaming.head_start import head_start
from ader_stream.engine.streaming.inbox import Inbox
from ader_stream.engine.streaming.warmup import WarmUp
from ader_stream.engine.streaming.workers import Threads
from ader_stream.engine.summary import Summary, summarise
from ader_stream.errors import CutShort, InputError, Note, RunInterrupted, ignore
from ader_stream.files.weather_log import WeatherLog
from ader_stream.interrupts import uninterrupted
from ader_stream.physics import Array
from ader_stream.plugin import validate
from ader_stream.sources.matching import match_bands
from ader_stream.store.reader import Store
from ader_stream.store.writer import StoreWriter
from ader_stream.toolkit import compiling
from ader_stream.weather.logged import VapourFollower, open_log, time_of_scan, with_logged_weather
from ader_stream.weather.range_scale import FACTOR, Scaler
from ader_stream.weather.report import weather_notes


def run(
    source: Any,
    out: str | os.PathLike[str],
    *,
    progress: Callable[[Progress], None] | None = None,
    note: Note = ignore,
    **settings: Any,
) -> Summary:
    """`ader_stream.run` describes the arguments."""
    with single_threaded_blas():
        started = Run(validate(Settings, settings, "run"), progress, note)
        return started.execute(*started.plan.source_for(source), Path(out).expanduser())


class Run:
    """The steps of one run. Creating it checks the settings and touches no scan."""

    def __init__(self, settings: Settings, progress: Callable[[Progress], None] | None, note: Note) -> None:
        self.started = time.monotonic()
        self.settings, self.progress, self._tell = settings, progress, note
        self.notes: list[str] = []
        self.stop = threading.Event()
        self.stage_seconds: dict[str, float] = {}
        self.log = open_log(settings, self.note)
        self.scan_time: float | None = None
        self.carries = False
        self.carried: Learned | None = None
        """Whether a station carries calibrations from scan to scan, and the one that it has."""
        self._has_whole_scan = False
        if self.log is None:
            self.plan = Plan(settings, self.note)
        else:
            # The scan's own weather is known once the source is open.
            self.plan = Plan(settings.model_copy(update=self.log.example()), ignore)
        self.finishing = RunFinishing(self.plan, self.note, note)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            self._tell(text)

    def execute(self, source: Source, location: Any, out: Path) -> Summary:
        backlog = None
        if not source.rewinds:
            backlog, self.settings = backlog_for(self.settings, out, self.note)
        with self.claim(location, out) as writer:
            replaced = writer.attributes.get("started") if self.settings.overwrite else None
            try:
                self.stream(source, location, writer, backlog)
            except KeyboardInterrupt as interrupt:
                if writer.attributes.get("started") != replaced or (backlog and backlog.kept):
                    raise RunInterrupted from interrupt
                raise
            finally:
                if backlog and self._has_whole_scan:
                    backlog.discard()
            return self.conclude(writer)

    def claim(self, location: Any, out: Path) -> StoreWriter:
        self.inputs = [path.resolve() for path in (*self.settings.inputs(), *record.source_files(location))]
        check_destinations(self.settings, self.inputs, out, self.note)
        return StoreWriter(out, replace=self.settings.overwrite or self.settings.resume)

    def stream(self, source: Source, location: Any, writer: StoreWriter, backlog: Backlog | None) -> None:
        """Complete the live map. A source that does not rewind is read through its `backlog`."""
        settings = self.settings
        request = Request(location, self.plan.setup.profile, settings.follow, settings.quiet_time, self.note, self.stop)
        with closing(source), nullcontext() if backlog is None else backlog.receiving(source, request):
            stored = writer.attributes if settings.resume else {}
            if stored and self.log is None:
                self._check_settings(stored, writer.path)
            if not stored:
                writer.announce("waiting for the source")
            with explaining_full_disk(writer), compiling.reported(partial(self._say_compiling, writer, bool(stored))):
                self._open(source, request, writer, stored, backlog)
            self._has_whole_scan = True
        require_answers(writer.attributes["counts"], writer.frames, writer.attributes["pixels"], writer.path)

    def conclude(self, writer: StoreWriter) -> Summary:
        """Add the final map, if one is due. The source is no longer needed."""
        stage_seconds = self.stage_seconds | self.finishing.finish(writer)
        return summarise(writer.path, time.monotonic() - self.started, stage_seconds, self.notes)

    def _check_settings(self, stored: dict[str, Any], out: Path) -> None:
        # A begun store has its calibration, whichever was carried to it.
        carried = {"loaded_calibration": stored.get("loaded_calibration")} if self.carries else {}
        resuming.check_settings(stored, self.plan.described | carried, self.plan.stages, out)

    def _take_carried(self, chain: Chain) -> None:
        """Start from the last scan's calibration, unless the camera has changed its bands."""
        if self.carried is not None:
            with suppress(InputError):
                check_calibration(self.carried, chain.scan, self.plan.stages, Path())
                self.plan.saved = self.carried
                self.plan.described["loaded_calibration"] = record.fingerprint(self.carried)

    def _say_compiling(self, writer: StoreWriter, resumed: bool) -> None:
        self._tell("Compiling for this machine. That is done once, and takes 10 to 30 s.")
        if not resumed:
            writer.announce("compiling")

    def _open(
        self, source: Source, request: Request, writer: StoreWriter, stored: dict[str, Any], backlog: Backlog | None
    ) -> None:
        """Look at the source, and begin the store, go on with it or leave it."""
        layout = source.open(request) if backlog is None else backlog.open()
        if self.log is not None and source.live:
            self.log = open_log(self.settings, self.note)  # The logger has gone on while the camera was awaited.
        if self.log is not None:
            self._look_up_weather(self.log, layout, request.location, stored, writer.path)
        self.plan.warn_of_idle_options(source)
        numbers, bands = match_bands(layout, request, self.settings.bands)
        origin = record.describe_source(source, request.location, layout, bands)
        check = None
        if stored:
            resuming.check_source(stored, origin, writer.path)
            check = FrameCheck(writer.path, origin, source.rewinds)
        feed = Feed(source, request, layout, numbers, self.settings, backlog)
        if check is not None and stored["status"] == "complete":
            feed.compare(check)
            self._save_calibration(Store(writer.path).calibration)
            self.finishing.take_up(Store(writer.path), partial(self.plan.chain_for, layout, numbers, bands))
            return
        chain = self.plan.chain_for(layout, numbers, bands)
        if check is not None and stored["frames"] and resuming.begun_by_another_version(stored):
            goes_on = earlier_release.take_over(self.plan, chain, source, request, numbers, writer, check)
        else:
            # A calibration from a warm-up that was cut short is not the one that a whole run would have found.
            goes_on = bool(stored.get("frames")) and (stored["warmed_up"] or not feed.gives_again(stored["frames"]))
        if check is not None and goes_on:
            self._resume(chain, feed, writer, check)
        else:
            self._take_carried(chain)
            self._begin(chain, feed, writer, origin, check)

    def _look_up_weather(
        self, log: WeatherLog, layout: Layout, location: Any, stored: dict[str, Any], out: Path
    ) -> None:
        if not log.by_name:
            self.scan_time = stored.get("scan_time") or time_of_scan(log, self.settings, layout, location)
        self.plan = Plan(with_logged_weather(log, self.settings, location, self.scan_time), self.note)
        self.finishing.plan = self.plan
        if stored:
            self._check_settings(stored, out)

    def _begin(
        self, chain: Chain, feed: Feed, writer: StoreWriter, origin: dict[str, Any], check: FrameCheck | None
    ) -> None:
        with feed.reading(0, check):
            writer.announce("warming up")
            feed.fill(warmup := WarmUp(self.settings.warmup, chain.conversion), head_start(chain.scan))
            if check is not None and warmup.wants:
                with suppress(CutShort):
                    feed.inbox.raise_error()
            pipeline, scaler = self._prepare(chain, feed, warmup.finish(self.note))

            numbers = feed.numbers[pipeline.bands_used]
            outcome = record.describe_outcome(pipeline.scan, numbers, pipeline.learned, chain.scan.bands)
            attributes = self.plan.described | outcome | record.describe_surfaces(self.settings, self.plan.setup)
            attributes |= {"source": origin, "notes": list(self.notes), "started": datetime.now(UTC).isoformat()}
            attributes |= {"inputs": list(map(str, self.inputs)), "warmed_up": not warmup.wants}
            del warmup  # Its frames are freed as they are processed.
            attributes |= {} if self.scan_time is None else {"scan_time": self.scan_time}
            attributes |= {} if scaler is None else {"range_scale": scaler.state}
            attributes |= self.finishing.described
            # What a sender claims is not allocated: arrays grow as a live scan does.
            shape = (0 if feed.source.live else feed.layout.frames or 0), feed.layout.pixels
            stored = [output for output in pipeline.outputs.values() if output.stored]
            if scaler or self._vapour_follower(feed.layout, pipeline.scan):
                stored.append(FACTOR)
            self.finishing.expect(pipeline.scan, [each.name for each in stored] + ["time"] * feed.layout.timed)
            writer.create(stored, shape, feed.layout.timed, attributes, pipeline.learned)
            self._process(pipeline, feed, writer, scaler)

    def _prepare(self, chain: Chain, feed: Feed, warmup: list[Array]) -> tuple[Pipeline, Scaler | None]:
        """Calibrate from the warm-up, and from the known ranges if they can be looked at beforehand."""
        plan, setup, scaler = self.plan, self.plan.setup, None
        ranges = plan.ranges_within(feed.layout, self.note)
        if ranges and not feed.source.live:
            follower_for = partial(self._vapour_follower, feed.layout)
            pipeline, scaler = prepare_with_ranges(plan, chain, warmup, feed, ranges, follower_for)
            setup.require_scale(bool(scaler.sightings))
        else:
            pipeline = chain.prepare(chain.learn(warmup, plan.saved))
            if ranges:
                self.note("On a stream, each known range counts from its own frame on.")
                scaler = Scaler(setup.stated_vapour_std, self.note, waiting=ranges)
        if pipeline.scan.weather != chain.scan.weather or scaler is not None:
            scale = None if scaler is None else scaler.scale
            for text in weather_notes(setup.readings, pipeline.scan.weather, scale, setup.absorbs_by_vapour):
                self.note(text)
        return pipeline, scaler

    def _resume(self, chain: Chain, feed: Feed, writer: StoreWriter, check: FrameCheck) -> None:
        pipeline, scaler = chain.prepare(Store(writer.path).calibration), None
        self.finishing.expect(pipeline.scan, writer.attributes["arrays"])
        if state := writer.attributes.get("range_scale"):
            ranges = self.plan.ranges_within(feed.layout, ignore)
            scaler = Scaler.resumed(state, writer.frames, ranges, self.plan.setup.stated_vapour_std, self.note)
        with feed.reading(pipeline.first_needed(writer.frames), check):
            self._process(pipeline, feed, writer, scaler)

    def _process(self, pipeline: Pipeline, feed: Feed, writer: StoreWriter, scaler: Scaler | None) -> None:
        """Take the frames that the store lacks through the pipeline, and record how that ended."""
        self._save_calibration(pipeline.learned)
        self.stage_seconds, first = pipeline.seconds, writer.frames
        saved = revisions_to_resume(writer.path, pipeline.first_needed(first)) if pipeline.revises else {}
        epochs = Epochs(saved)
        meter = Meter(first, feed.layout.frames, pipeline.seconds, pipeline.scan.threads)

        def publish(flush: bool, arrived: float) -> None:
            nonlocal saved
            # All that a resumed run needs goes to disk before the frames that used it are counted.
            revisions = epochs.keep_from(pipeline.first_needed(writer.frames))
            if revisions.keys() - saved.keys():
                save_revisions(writer.path, revisions)
                saved = revisions
            progress = meter.read(writer.appended if flush else writer.written, arrived)
            live = {"lag": round(progress.lag, 2), "dropped": feed.inbox.counts["dropped"]}
            state: dict[str, Any] = {"frames_per_second": round(progress.frames_per_second, 1), "live": live}
            state |= {"notes": self._all_notes(writer)} | ({"range_scale": scaler.state} if scaler else {})
            writer.publish(flush, **state)
            if writer.attributes.get("warmed_up", True):
                feed.forget(before=pipeline.first_needed(writer.frames))
            if self.progress is not None:
                self.progress(progress)

        if first:
            writer.reopen()
        try:
            with closing(Threads(pipeline.scan.threads)) as threads, closing(feed.inbox):
                pieces = pipeline.process(feed.blocks(), self.settings.block_size, threads, epochs)
                # A resumed run goes back for its margins. Those frames are in the store already.
                pieces = (piece.between(first, piece.end) for piece in pieces if piece.end > first)
                pieces = _rescaled(pieces, self._vapour_follower(feed.layout, pipeline.scan), scaler)
                Publisher(writer, publish, feed.source.live).write(pieces, stop_reading=feed.inbox.close)
            feed.inbox.raise_error()
            if scaler is not None:
                scaler.finish(writer.frames)
                self.plan.setup.require_scale(bool(scaler.sightings))
        except BaseException:
            with uninterrupted(), suppress(OSError):
                feed.stop()
                self._finish(writer, feed.inbox, "interrupted")
            raise
        warn_of_trouble(writer.counts | feed.inbox.counts, writer.frames, pipeline.scan.pixels, self.note)
        if self.settings.emissivity and not any("emissivity" in arrays for arrays in pipeline.returned.values()):
            self.note("Warning: --emissivity had no effect, since no stage of this pipeline estimates it.")
        if not first:  # A resumed run skips the calibration's fit, which may be all that uses them.
            warn_of_unused_surfaces(pipeline.scan)
        self._finish(writer, feed.inbox, "complete")
        feed.forget(before=math.inf)

    def _vapour_follower(self, layout: Layout, scan: Scan) -> VapourFollower | None:
        """Where each frame has its own time, on the clock by which the scan's weather was looked up."""
        timed = layout.timed and self.settings.scan_time is None
        if self.log and self.scan_time and timed and self.plan.setup.absorbs_by_vapour:
            return VapourFollower(self.log, self.scan_time, scan.weather.air_temperature)
        return None

    def _all_notes(self, writer: StoreWriter) -> list[str]:
        return list(dict.fromkeys(writer.attributes["notes"] + self.notes))

    def _save_calibration(self, learned: Learned) -> None:
        if self.settings.save_calibration is not None:
            save_calibration(self.settings.save_calibration, learned)

    def _finish(self, writer: StoreWriter, inbox: Inbox, status: str) -> None:
        counts = dict(writer.attributes["counts"])
        for key, count in inbox.counts.items():
            counts[key] = counts.get(key, 0) + count
        writer.finish(status, counts=counts, notes=self._all_notes(writer))


def _rescaled(pieces: Iterator[Piece], follower: VapourFollower | None, scaler: Scaler | None) -> Iterator[Piece]:
    """The logged humidity comes first: known ranges are compared with distances that it has corrected."""
    for piece in pieces:
        results = piece.results
        if follower is not None:
            results = follower.apply(piece.times, results)
        if scaler is not None:
            results = scaler.apply(piece.frames, results)
        yield replace(piece, results=results)
