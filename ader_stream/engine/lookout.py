"""On a recorded scan, ranges every known place before the run, and calibrates at the vapour that they call for."""

from collections import deque
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

from ader_stream.contracts.stages import Scan
from ader_stream.engine.chain import Chain
from ader_stream.engine.pipeline import Pipeline
from ader_stream.engine.plan import Plan
from ader_stream.engine.streaming.blocks import Rows
from ader_stream.engine.streaming.epochs import Epochs, split_at_samples
from ader_stream.engine.streaming.feed import Feed
from ader_stream.engine.streaming.workers import Threads
from ader_stream.errors import InputError, Note
from ader_stream.files.known_ranges import KnownRange
from ader_stream.physics import Array
from ader_stream.weather.logged import VapourFollower
from ader_stream.weather.range_scale import Scaler, Sighting, better_vapour, residual_notes, sight

MOST_ROUNDS = 3


class _HeldNotes:
    """A Note that keeps what it is told until `release`, since only the last round's notes are true."""

    def __init__(self) -> None:
        self._held: list[str] = []
        self._note: Note = self._held.append

    def __call__(self, text: str) -> None:
        self._note(text)

    def release(self, note: Note) -> None:
        self._note = note
        for text in self._held:
            note(text)


def prepare_with_ranges(
    plan: Plan,
    chain: Chain,
    warmup: list[Array],
    feed: Feed,
    ranges: list[KnownRange],
    follower_for: Callable[[Scan], VapourFollower | None],
) -> tuple[Pipeline, Scaler]:
    """The pipeline at the vapour that the ranges call for, and the factor on its distances that remains."""
    vapour, expected = None, 0.0
    for rounds_left in reversed(range(MOST_ROUNDS)):
        notes = _HeldNotes()
        trial = replace(chain, scan=replace(chain.scan, note=notes))
        pipeline = trial.prepare(trial.learn(warmup, plan.saved, vapour))
        sightings = _sightings(pipeline, feed, ranges, follower_for(pipeline.scan), notes)
        scaler = Scaler(plan.setup.stated_vapour_std, notes, expected, sightings)
        better = better_vapour(pipeline.scan, scaler.scale)
        if better is None or not rounds_left:
            break
        vapour, log_change = better
        expected += log_change
    notes.release(chain.scan.note)
    for text in residual_notes(sightings, scaler.scale):
        notes(text)
    return pipeline, scaler


def _sightings(
    pipeline: Pipeline, feed: Feed, ranges: list[KnownRange], follower: VapourFollower | None, note: Note
) -> list[Sighting]:
    """The very distances that the run will store at the known ranges, before their factor."""
    waiting, found, epochs = deque(ranges), [], Epochs()
    spans = [(each.frame - pipeline.frames_before, each.frame + pipeline.frames_after + 1) for each in ranges]

    def thinned(rows: Rows) -> Rows:
        """Rows that bear neither on a known range nor on a revision pass as lost ones, which cost no work."""
        near = any(first < rows.end and rows.first < end for first, end in spans)
        return rows if near or (pipeline.revises and epochs.learns_from(rows.first)) else replace(rows, parts=[])

    start = 0 if pipeline.revises else max(spans[0][0], 0)
    with closing(feed.reread(start, spans[-1][1])) as blocks, closing(Threads(pipeline.scan.threads)) as threads:
        needed = map(thinned, split_at_samples(blocks))
        for piece in pipeline.process(needed, feed.settings.block_size, threads, epochs):
            epochs.keep_from(piece.first)
            while waiting and waiting[0].frame < piece.end:
                results = piece.results if follower is None else follower.apply(piece.times, piece.results)
                found.append(sight(waiting.popleft(), piece.frames, results, note))
    if waiting:
        frame = waiting[0].frame
        raise InputError(f"{feed.request.location} has no frame {frame}, which a known range names. Remove it.")
    return [each for each in found if each is not None]
