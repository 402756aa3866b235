"""On a recorded scan, ranges every known place before the run, and calibrates at the vapour that they call for."""

import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

from ader_stream.contracts.stages import EPOCH
from ader_stream.engine.chain import Chain
from ader_stream.engine.pipeline import Pipeline
from ader_stream.engine.plan import Plan
from ader_stream.engine.streaming.blocks import Rows
from ader_stream.engine.streaming.epochs import Epochs
from ader_stream.engine.streaming.feed import Feed
from ader_stream.errors import InputError, Note, ignore
from ader_stream.files.known_ranges import KnownRange
from ader_stream.physics import Array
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
    plan: Plan, chain: Chain, warmup: list[Array], feed: Feed, ranges: list[KnownRange]
) -> tuple[Pipeline, Scaler]:
    """The pipeline at the vapour that the ranges call for, and the factor on its distances that remains."""
    vapour, expected = None, 0.0
    for rounds_left in reversed(range(MOST_ROUNDS)):
        notes = _HeldNotes()
        trial = replace(chain, scan=replace(chain.scan, note=notes))
        pipeline = trial.prepare(trial.learn(warmup, plan.saved, vapour))
        sightings = _sightings(pipeline, feed, ranges, notes)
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


def _sightings(pipeline: Pipeline, feed: Feed, ranges: list[KnownRange], note: Note) -> list[Sighting]:
    found = []
    for frame in sorted({each.frame for each in ranges}):
        first = max(frame - pipeline.frames_before, 0)
        end = int(min(frame + pipeline.frames_after + 1, feed.layout.frames or math.inf))
        unrevised = Epochs({number: {} for number in range(end // EPOCH + 2)})
        pieces = pipeline.process(_read(feed, first, end), end - first, epochs=unrevised)
        piece = next((each for each in pieces if each.first <= frame < each.end), None)
        if piece is None:
            raise InputError(f"{feed.request.location} has no frame {frame}, which a known range names. Remove it.")
        found += [sight(each, piece.frames, piece.results, note) for each in ranges if each.frame == frame]
    return [each for each in found if each is not None]


def _read(feed: Feed, first: int, end: int) -> Iterator[Rows]:
    with closing(feed.another_source()) as source:
        source.open(replace(feed.request, note=ignore))
        for piece in source.read(first, feed.numbers):
            rows = Rows(piece.first, len(piece.values), [piece.values]).between(first, end)
            if rows.count:
                yield rows
            if piece.first + len(piece.values) >= end:
                return
