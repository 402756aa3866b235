"""The one loop that takes blocks of frames through prepared stages."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ader_stream.contracts.sources import checksums
from ader_stream.contracts.stages import (
    CHECKSUM,
    EPOCH,
    ESTIMATE_FLAGS,
    MAX_REACH,
    RADIANCE,
    THERMAL,
    Block,
    Calibration,
    Learned,
    Output,
    Quality,
    Refiner,
    Results,
    Scan,
    Stage,
)
from ader_stream.engine.dependencies import has_restore, has_revise
from ader_stream.engine.provenance.revisions import Revisions
from ader_stream.engine.stage_checks import SharedBlock, blame, checked, checked_revision, label, reach_of
from ader_stream.engine.streaming.blocks import Piece, Rows, joined
from ader_stream.engine.streaming.epochs import SAMPLE, Epochs, InForce, split_at_samples
from ader_stream.engine.streaming.window import Window, windows
from ader_stream.engine.streaming.workers import Workers
from ader_stream.errors import InputError
from ader_stream.physics import Array
from ader_stream.sources.conversion import Conversion, Thermometer, only_bands
from ader_stream.toolkit import compiling

NO_INPUT = np.uint8(Quality.BAD_INPUT | Quality.MISSING_FRAME)
INLINE = Workers()


@dataclass(frozen=True)
class Pass:
    """Stages that run together on a block. Only the first may have a reach."""

    before: int
    after: int
    stages: list[Stage]


class Pipeline:
    """Stages that `Chain.prepare` has made ready for one scan. `process` runs them.

    `scan` is as the ranger sees it, `learned` is the calibration, and `outputs` describes each array of the results.
    Of the source's bands, those that are `filled` are calibrated; of those, the `covered` ones are ranged.
    """

    def __init__(
        self,
        scan: Scan,
        stages: Sequence[Stage],
        learned: Learned,
        outputs: dict[str, Output],
        conversion: Conversion,
        filled: Array,
        covered: Array,
    ) -> None:
        self.scan, self.learned, self.outputs = scan, learned, outputs
        self._conversion, self._filled, self._covered = conversion, filled, covered
        self._calibrations = [stage for stage in stages if isinstance(stage, Calibration)]
        self._restoring = [stage for stage in reversed(self._calibrations) if has_restore(stage)]
        self._passes = _passes([stage for stage in stages if not isinstance(stage, Calibration)])
        self._thermometer = Thermometer(scan.bands.centres)
        self._air = scan.air_radiance.astype(np.float32)
        self._timing = threading.Lock()

        self.bands_used = np.flatnonzero(filled)[covered]
        """Which of the source's bands the ranger sees."""
        self.frames_before = sum(each.before for each in self._passes)
        self.frames_after = sum(each.after for each in self._passes)
        """How many frames to either side a result depends on."""
        self.revises = any(map(has_revise, self._calibrations))
        """Whether a calibration learns as the scan goes on."""
        self.seconds = dict.fromkeys(map(label, stages), 0.0)
        self.returned: dict[str, set[str]] = {label(stage): set() for stage in stages}
        """For each stage, how long it has worked and which arrays it has filled."""

    def process(
        self,
        blocks: Iterable[Rows],
        block_size: int,
        workers: Workers = INLINE,
        epochs: Epochs | None = None,
        extra_margin: int = 0,
    ) -> Iterator[Piece]:
        """The finished results of consecutive `blocks`, in order. They depend on neither the blocks nor the workers.

        `epochs` gathers the calibrations' revisions, and must bring the earlier ones if the blocks begin in mid-scan.
        A stage with a reach works on `block_size` frames at a time, and sees `extra_margin` more than it asks for.
        """
        pieces = workers.in_order(self._first_passes(blocks, workers, epochs or Epochs()))
        for each in self._passes[1:]:
            framed = windows(pieces, each.before + extra_margin, each.after + extra_margin, block_size)
            pieces = workers.in_order(self._later_passes(each.stages, framed, workers))
        return map(self._restore, pieces) if self._restoring else pieces

    def revise_over(self, blocks: Iterable[Rows], epochs: Epochs) -> None:
        """Add to `epochs` the revisions that `process` would learn from these blocks, and do no other work."""
        samples = (rows for rows in split_at_samples(blocks) if epochs.learns_from(rows.first))
        for task in self._first_passes(samples, INLINE, epochs) if self.revises else ():
            task.result()

    def calibrated(self, rows: Rows, epochs: Epochs | None = None) -> Array:
        """The radiance (frame, pixel, band) that the ranger is given for rows of one epoch, bad values and all."""
        in_force = ({}, {}) if epochs is None else epochs.in_force(rows.first)
        return self._calibrate(rows, self._blank(rows.count), in_force)[0]

    def first_needed(self, frame: int) -> int:
        """From where the scan must be read again for the results from `frame` on."""
        first = max(frame - self.frames_before, 0)
        return max(first - 1, 0) // EPOCH * EPOCH if self.revises else first

    def _first_passes(self, blocks: Iterable[Rows], workers: Workers, epochs: Epochs) -> Iterator[Future[Piece]]:
        """Submit each block's first pass, and the next revision whenever a sample is complete."""
        if not self.revises:
            yield from (workers.submit(self._first_pass, rows, ({}, {})) for rows in blocks)
            return
        sample: list[Future[Piece]] = []
        for rows in split_at_samples(blocks):
            # Waiting for a revision here, and not in a task, leaves the workers free for later passes.
            in_force = epochs.in_force(rows.first)
            task = workers.submit(self._first_pass, rows, in_force)
            if epochs.learns_from(rows.first):
                sample.append(task)
                if rows.end % EPOCH == SAMPLE:
                    revision = workers.submit(self._revise, sample, in_force, after=sample)
                    epochs.add(rows.first // EPOCH + 1, revision)
                    sample = []
            yield task

    def _later_passes(self, stages: list[Stage], framed: Iterator[Window], workers: Workers) -> Iterator[Future[Piece]]:
        return (workers.submit(self._later_pass, stages, window) for window in framed)

    def _first_pass(self, rows: Rows, in_force: InForce) -> Piece:
        """Calibration, and the stages that see one frame at a time."""
        results = self._blank(rows.count)
        times = np.full(rows.count, np.nan) if rows.times is None else rows.times
        if not rows.parts:
            results["quality"][:] = Quality.MISSING_FRAME
            air = np.broadcast_to(self._air, (rows.count, self.scan.pixels, len(self._air)))
            return Piece(rows.first, [air], results, times, rows.arrived)

        results[CHECKSUM.name] = np.concatenate([checksums(part) for part in rows.parts])
        radiance, saturated = self._calibrate(rows, results, in_force)
        if RADIANCE in results:
            results[RADIANCE] = radiance
        brightness_temperature = self._thermometer(radiance)
        if self.outputs[THERMAL.name] is THERMAL:
            results[THERMAL.name] = brightness_temperature
        unusable = np.isnan(brightness_temperature)
        if saturated is not None:
            results["quality"] |= Quality.SATURATED.where(saturated)
            unusable |= saturated
        if unusable.any():
            radiance = np.where(unusable[..., None], self._air, radiance)
            results["quality"] |= Quality.BAD_INPUT.where(unusable)
        piece = Piece(rows.first, [radiance], results, times, rows.arrived)
        return self._estimate(self._passes[0].stages, piece, piece)

    def _later_pass(self, stages: list[Stage], window: Window) -> Piece:
        arrived = max(piece.arrived for piece in window.pieces if piece.first < window.end)
        wide = joined(window.pieces, arrived)
        return self._estimate(stages, wide, wide.between(window.first, window.end))

    def _calibrate(self, rows: Rows, results: dict[str, Array], in_force: InForce) -> tuple[Array, Array | None]:
        """The calibrated radiance, and which pixels are saturated. The calibrations' own arrays go into `results`."""
        radiance, saturated = self._conversion(only_bands(rows.parts, self._filled))
        frames = np.arange(rows.first, rows.end)
        for place, stage in enumerate(self._calibrations):
            revisions = tuple(each.get(place, {}) for each in in_force)
            block = SharedBlock(frames, [radiance], results, revisions=revisions)
            returned = self._call(stage, stage.process, block, results | {"radiance": radiance})
            radiance = np.ascontiguousarray(returned.pop("radiance", radiance), np.float32)
            _take_up(stage, returned, results)
        return only_bands([radiance], self._covered)[0], saturated

    def _estimate(self, stages: list[Stage], wide: Piece, core: Piece) -> Piece:
        """The first stage sees the `wide` piece, and the rest only its `core`."""
        if (core.results["quality"] & np.uint8(Quality.MISSING_FRAME)).all():
            return core
        results = dict(core.results)
        for stage in stages:
            seen = wide if stage is stages[0] else replace(core, results=results)
            rows = slice(core.first - seen.first, core.end - seen.first)
            block = SharedBlock(seen.frames, seen.radiance, seen.results, rows)
            returned = self._call(stage, stage.process, block, seen.results)
            _take_up(stage, {name: array[rows] for name, array in returned.items()}, results)
        return self._with_results(core, results)

    def _restore(self, piece: Piece) -> Piece:
        """Let each calibration, last to first, put back on the finished results what it took off the radiance."""
        results = dict(piece.results)
        for stage in self._restoring:
            block = SharedBlock(piece.frames, piece.radiance, results)
            _take_up(stage, self._call(stage, stage.restore, block, results), results)
        return self._with_results(piece, results)

    def _with_results(self, piece: Piece, results: dict[str, Array]) -> Piece:
        """The piece with new `results`, less whatever a stage made of a pixel that had no radiance."""
        flags = piece.results["quality"]
        unusable = (flags & NO_INPUT) > 0
        if unusable.any():
            for output in (each for each in self.outputs.values() if not each.per_frame):
                results[output.name] = results[output.name].copy()
                results[output.name][unusable] = output.blank(1, 1)[0, 0]
            results["quality"][unusable] = flags[unusable]
        return replace(piece, results=results)

    def _revise(self, sample: list[Future[Piece]], in_force: InForce) -> Revisions:
        """The next revisions, from a sample that was calibrated with those `in_force`."""
        piece, revised = joined([task.result() for task in sample]), {}
        for place, stage in enumerate(self._calibrations):
            if has_revise(stage):
                older, newer = (each.get(place, {}) for each in in_force)
                block = SharedBlock(piece.frames, piece.radiance, piece.results, revisions=(older, newer))
                with self._working(stage, f"learning from frames {piece.first}–{piece.end - 1}"):
                    revised[place] = checked_revision(stage, stage.revise(self.scan, dict(newer), block))
        return revised

    def _call(
        self, stage: Stage, method: Callable[[Block], Results], block: Block, allowed: Results
    ) -> dict[str, Array]:
        with self._working(stage, f"frames {block.frames[0]}–{block.frames[-1]}"):
            returned = method(block)
        arrays = checked(stage, returned, allowed)
        self.returned[label(stage)].update(arrays)
        return arrays

    @contextmanager
    def _working(self, stage: Stage, during: str) -> Iterator[None]:
        """Count the time as the stage's, and name the stage in any error."""
        started = compiling.working_time()
        with blame(stage, during):
            yield
        with self._timing:
            self.seconds[label(stage)] += compiling.working_time() - started

    def _blank(self, frames: int) -> dict[str, Array]:
        return {name: output.blank(frames, self.scan.pixels) for name, output in self.outputs.items()}


def _take_up(stage: Stage, returned: dict[str, Array], results: dict[str, Array]) -> None:
    """Put copies of a stage's arrays in `results`, since a stage may hand out an array that it keeps."""
    for name, array in returned.items():
        earlier, results[name] = results[name], array.astype(results[name].dtype, order="C")
        if name == "quality":
            results[name] |= earlier & ~np.uint8(ESTIMATE_FLAGS) if isinstance(stage, Refiner) else earlier


def _passes(estimators: list[Stage]) -> list[Pass]:
    passes = [Pass(0, 0, [])]
    for stage in estimators:
        if any(reach := reach_of(stage)):
            passes.append(Pass(*reach, []))
        passes[-1].stages.append(stage)
    if max(sum(each.before for each in passes), sum(each.after for each in passes)) > MAX_REACH:
        raise InputError(f"The stages' reaches add up to over {MAX_REACH} frames one way. Use fewer, or shorter ones.")
    return passes
