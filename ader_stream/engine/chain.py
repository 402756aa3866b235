"""Runs the stages, in order, on the warm-up and then on each block."""

import json
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ader_stream.contracts.stages import (
    ESTIMATE_FLAGS,
    MAX_REACH,
    STANDARD_OUTPUTS,
    Block,
    Calibration,
    Learned,
    Output,
    Quality,
    Refiner,
    Scan,
    Stage,
)
from ader_stream.engine.conduct import SharedBlock, blame, checked, declare_outputs, label, reach_of
from ader_stream.engine.conversion import Conversion, TwoPointConversion, find_unusable
from ader_stream.engine.inbox import Rows
from ader_stream.engine.window import Job, Piece, Window, joined
from ader_stream.errors import InputError, StageError, ignore
from ader_stream.physics import Array, read_only
from ader_stream.physics.splines import spline_count
from ader_stream.toolkit.products import as_input

NO_INPUT = np.uint8(Quality.BAD_INPUT | Quality.MISSING_FRAME)


@dataclass(frozen=True)
class Pass:
    """Stages that run together on a block. Only the first may have a reach."""

    reach: tuple[int, int]
    stages: list[Stage]


class Chain:
    """Call `learn`, unless its result is at hand from before; then `prepare`; then the passes, from any thread."""

    def __init__(self, scan: Scan, stages: Sequence[Stage], conversion: Conversion, emissivity: bool = False) -> None:
        self.nominal = self.scan = scan
        self.calibrations = [stage for stage in stages if isinstance(stage, Calibration)]
        self.estimators = [stage for stage in stages if not isinstance(stage, Calibration)]
        self.conversion = conversion
        self.outputs = {output.name: output for output in STANDARD_OUTPUTS}
        self.seconds = dict.fromkeys(map(label, stages), 0.0)
        self.covered = np.ones(len(scan.bands), bool)
        self.passes = _passes(self.estimators)
        self._emissivity = emissivity
        self._timing = threading.Lock()

    def learn(self, parts: list[Array], saved: Learned | None = None) -> Learned:
        """What the calibrations learn from the warm-up, as it would come back from the store."""
        nominal, blackbody = self.nominal, {}
        if isinstance(self.conversion, TwoPointConversion):
            # Counts need wavelengths to become radiance, and wavelengths are found from radiance. So go round twice.
            moved = self._teach(replace(nominal, note=ignore), self.conversion(parts)[0], saved)[1].bands.centres
            blackbody = {"blackbody_centres_um": moved.tolist()}
            radiance = self.conversion.at(moved)(parts)[0]
        else:
            radiance = self.conversion(parts)[0]
            self.conversion.check(radiance, nominal.bands.centres)
        sensor = {"format": 1, "pixels": nominal.pixels, "centres_um": nominal.bands.centres.tolist()}
        names = [stage.name for stage in self.calibrations]
        return sensor | blackbody | {"names": names, "stages": self._teach(nominal, radiance, saved)[0]}

    def _teach(self, scan: Scan, radiance: Array, saved: Learned | None) -> tuple[list[Learned], Scan]:
        lessons = []
        for index, stage in enumerate(self.calibrations):
            with blame(stage, "the warm-up"):
                seen = read_only(radiance)
                found = stage.learn(scan, seen) if saved is None else stage.relearn(scan, seen, saved["stages"][index])
                lessons.append(json.loads(json.dumps(found, allow_nan=False, default=lambda array: array.tolist())))
                scan = self._adopt(stage, scan, lessons[-1])
                if stage is not self.calibrations[-1]:
                    radiance = stage.process(Block(np.arange(len(seen)), seen)).get("radiance", radiance)
        return lessons, scan

    def prepare(self, learned: Learned) -> None:
        """Freeze the calibrations, leave out bands that the atmosphere does not cover, and prepare the other stages."""
        scan = self.nominal
        if isinstance(self.conversion, TwoPointConversion):
            self.conversion = self.conversion.at(np.array(learned["blackbody_centres_um"]))
        for stage, lesson in zip(self.calibrations, learned["stages"], strict=True):
            with blame(stage, "preparing"):
                scan = self._adopt(stage, scan, lesson)
        self.covered = _covered_bands(scan)
        scan = replace(scan, bands=scan.bands[self.covered], shared={})
        if self._emissivity:
            points = np.quantile(scan.bands.centres, np.linspace(0, 1, spline_count(len(scan.bands))))
            scan = replace(scan, control_points=points)
            self.outputs["emissivity"] = Output(
                "emissivity",
                description="emissivity at each control point",
                dimensions={"control_point": len(points)},
                attributes={"wavelengths_um": points.round(5).tolist()},
            )
        for estimator in self.estimators:
            with blame(estimator, "preparing"):
                estimator.prepare(scan)
        for each in (*self.calibrations, *self.estimators):
            reach_of(each)
            declare_outputs(each, self.outputs)
        self.scan, self.passes = scan, _passes(self.estimators)
        self._air = scan.air_radiance.astype(np.float32)

    def calibrate(self, rows: Rows, results: dict[str, Array]) -> tuple[Array, Array]:
        """The radiance that the classifier, ranger and refiner see, and which pixels are unusable."""
        radiance, saturated = self.conversion(rows.parts)
        frames = np.arange(rows.first, rows.first + rows.count)
        for stage in self.calibrations:
            returned = self._call(stage, frames, [radiance], results, {"radiance": radiance})
            radiance = np.ascontiguousarray(returned.pop("radiance", radiance), np.float32)
            _take_up(stage, returned, results)
        if not self.covered.all():
            radiance = radiance.compress(self.covered, axis=2)
        unusable = np.empty(radiance.shape[:2], bool)
        find_unusable(as_input(radiance.reshape(unusable.size, -1)), unusable.reshape(-1))
        if saturated is not None:
            results["quality"] |= Quality.SATURATED.where(saturated)
            unusable |= saturated
        return radiance, unusable

    def blank(self, frames: int) -> dict[str, Array]:
        return {name: output.blank(frames, self.scan.pixels) for name, output in self.outputs.items()}

    @property
    def frames_before(self) -> int:
        """How far back a result depends on earlier frames."""
        return sum(each.reach[0] for each in self.passes)

    def first_pass(self, rows: Rows) -> Piece:
        """Calibration, and the stages that see one frame at a time."""
        results = self.blank(rows.count)
        times = np.full(rows.count, np.nan) if rows.times is None else rows.times
        if not rows.parts:
            results["quality"][:] = Quality.MISSING_FRAME
            air = np.broadcast_to(self._air, (rows.count, self.scan.pixels, len(self._air)))
            return Piece(rows.first, [air], results, times, rows.arrived)
        radiance, unusable = self.calibrate(rows, results)
        if unusable.any():
            radiance = np.where(unusable[..., None], self._air, radiance)
            results["quality"] |= Quality.BAD_INPUT.where(unusable)
        piece = Piece(rows.first, [radiance], results, times, rows.arrived)
        return self._estimate(self.passes[0].stages, piece, piece)

    def later_pass(self, number: int, job: Job) -> Piece:
        arrived = max(piece.arrived for piece in job.pieces if piece.first < job.end)
        wide = joined(job.pieces, arrived)
        return self._estimate(self.passes[number].stages, wide, wide.between(job.first, job.end))

    def process(self, blocks: Iterable[Rows], block_size: int) -> Iterator[Piece]:
        """All the passes on a whole scan, on this thread."""
        pieces: Iterator[Piece] = map(self.first_pass, blocks)
        for number in range(1, len(self.passes)):
            pieces = self._through_window(number, pieces, block_size)
        return pieces

    def _through_window(self, number: int, pieces: Iterator[Piece], block_size: int) -> Iterator[Piece]:
        window = Window(self.passes[number].reach, block_size)
        for piece in pieces:
            yield from (self.later_pass(number, job) for job in window.add(piece))
        yield from (self.later_pass(number, job) for job in window.finish())

    def _estimate(self, stages: list[Stage], wide: Piece, core: Piece) -> Piece:
        """The first stage sees the `wide` piece, and the rest only its `core`."""
        flags, results = core.results["quality"], dict(core.results)
        if (flags & np.uint8(Quality.MISSING_FRAME)).all():
            return core
        for stage in stages:
            seen = wide if stage is stages[0] else replace(core, results=results)
            rows = slice(core.first - seen.first, core.end - seen.first)
            returned = self._call(stage, np.arange(seen.first, seen.end), seen.radiance, seen.results, {}, rows)
            _take_up(stage, {name: array[rows] for name, array in returned.items()}, results)

        # What a stage made of a pixel that had no radiance is discarded.
        unusable = (flags & NO_INPUT) > 0
        if unusable.any():
            for name, output in self.outputs.items():
                results[name] = results[name].copy()
                results[name][unusable] = output.blank(1, 1)[0, 0]
            results["quality"][unusable] = flags[unusable]
        return replace(core, results=results)

    def _adopt(self, stage: Calibration, scan: Scan, lesson: Learned) -> Scan:
        adopted = stage.adopt(scan, lesson)
        if not isinstance(adopted, Scan) or len(adopted.bands) != len(scan.bands):
            raise StageError(f"The {label(stage)} must return from `adopt` a Scan with as many bands as it was given.")
        stage.prepare(adopted)
        return adopted

    def _call(
        self,
        stage: Stage,
        frames: Array,
        radiance: list[Array],
        results: dict[str, Array],
        also_allowed: dict[str, Array],
        core: slice = slice(None),
    ) -> dict[str, Array]:
        started = time.perf_counter()
        with blame(stage, f"frames {frames[0]}–{frames[-1]}"):
            returned = stage.process(SharedBlock(frames, radiance, results, slice(*core.indices(len(frames))[:2])))
        with self._timing:
            self.seconds[label(stage)] += time.perf_counter() - started
        return checked(stage, returned, results | also_allowed)


def _take_up(stage: Stage, returned: dict[str, Array], results: dict[str, Array]) -> None:
    """Put copies of a stage's arrays in `results`, since a stage may hand out an array that it keeps."""
    for name, array in returned.items():
        earlier, results[name] = results[name], array.astype(results[name].dtype, order="C")
        if name == "quality":
            results[name] |= earlier & ~np.uint8(ESTIMATE_FLAGS) if isinstance(stage, Refiner) else earlier


def _passes(estimators: list[Stage]) -> list[Pass]:
    passes = [Pass((0, 0), [])]
    for stage in estimators:
        if any(reach := reach_of(stage)):
            passes.append(Pass(reach, []))
        passes[-1].stages.append(stage)
    if max(sum(each.reach[side] for each in passes) for side in (0, 1)) > MAX_REACH:
        raise InputError(f"The stages' reaches add up to over {MAX_REACH} frames one way. Use fewer, or shorter ones.")
    return passes


def _covered_bands(scan: Scan) -> Array:
    centres = scan.bands.centres
    covered = scan.atmosphere.covers(centres)
    span = "{:.3f}–{:.3f} µm".format(*scan.atmosphere.coverage)
    if covered.sum() < max(len(centres) / 2, min(len(centres), 2)):
        raise InputError(
            f"The atmosphere covers {span}, which leaves {covered.sum()} of the {len(centres)} bands at "
            f"{centres[0]:.3f}–{centres[-1]:.3f} µm. Give --attenuation and --sky tables that cover them, "
            "or choose --bands within that range."
        )
    if not covered.all():
        scan.note(
            f"Leaving out {(~covered).sum()} of {len(centres)} bands: the atmosphere covers only {span}. "
            "To use them, give --attenuation and --sky tables that reach them."
        )
    return covered
