"""Runs the stages, in order, on the warm-up and then on each block."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ader_stream.contracts.stages import (
    CHECKSUM,
    EPOCH,
    ESTIMATE_FLAGS,
    MAX_REACH,
    RADIANCE,
    STANDARD_OUTPUTS,
    THERMAL,
    Block,
    Calibration,
    Learned,
    Output,
    Quality,
    Refiner,
    Scan,
    Stage,
)
from ader_stream.engine.stage_checks import (
    SharedBlock,
    blame,
    checked,
    checked_revision,
    declare_outputs,
    label,
    reach_of,
)
from ader_stream.engine.streaming.epochs import InForce, Revisions
from ader_stream.engine.streaming.inbox import Rows
from ader_stream.engine.streaming.warmup import empty_bands
from ader_stream.engine.streaming.window import Job, Piece, joined
from ader_stream.engine.teaching import adopt_all, teach
from ader_stream.errors import InputError, Note, ignore
from ader_stream.physics import Array
from ader_stream.physics.splines import spline_count
from ader_stream.sources.conversion import Conversion, Thermometer, TwoPointConversion, checksums, mean_radiance
from ader_stream.toolkit import compiling
from ader_stream.toolkit.products import as_input

NO_INPUT = np.uint8(Quality.BAD_INPUT | Quality.MISSING_FRAME)


@dataclass(frozen=True)
class Pass:
    """Stages that run together on a block. Only the first may have a reach."""

    reach: tuple[int, int]
    stages: list[Stage]


class Chain:
    """Call `learn`, unless its result is at hand from before; then `prepare`; then the passes, from any thread."""

    def __init__(
        self,
        scan: Scan,
        stages: Sequence[Stage],
        conversion: Conversion,
        emissivity: bool = False,
        keep_radiance: bool = False,
    ) -> None:
        self.nominal = self.scan = scan
        self.calibrations = [stage for stage in stages if isinstance(stage, Calibration)]
        self.estimators = [stage for stage in stages if not isinstance(stage, Calibration)]
        self.conversion = self._for_all_bands = conversion
        self.all_bands, self.filled = scan.bands, np.ones(len(scan.bands), bool)
        """The bands that the source gives, and which of them hold anything."""
        self.outputs = {output.name: output for output in (*STANDARD_OUTPUTS, CHECKSUM)}
        self.seconds = dict.fromkeys(map(label, stages), 0.0)
        self.covered = np.ones(len(scan.bands), bool)
        self.passes = _passes(self.estimators)
        self.returned: set[str] = set()
        """The arrays that some stage has filled."""
        self.vapour: float | None = None
        """In hPa, in place of the weather's, where known ranges call for that."""
        self._emissivity, self._keep_radiance = emissivity, keep_radiance
        self._timing = threading.Lock()

    def learn(self, parts: list[Array], saved: Learned | None = None) -> Learned:
        """What the calibrations learn from the warm-up, as it would come back from the store."""
        empty = empty_bands(parts) if saved is None else saved.get("empty_bands", [])
        if empty:
            listed = ", ".join(f"{centre:.3f}" for centre in self.all_bands.stated[empty[:3]])
            self._note(f"Leaving out {len(empty)} bands that hold nothing, at {listed}{', …' * (len(empty) > 3)} µm.")
        self._leave_out(empty)
        nominal, blackbody, parts = self._with_vapour(self.vapour), {}, self._filled(parts)
        if isinstance(self.conversion, TwoPointConversion):
            # Counts need wavelengths to become radiance, and wavelengths are found from radiance. So go round twice.
            silent = replace(nominal, note=ignore)
            first_lessons = teach(self.calibrations, silent, self.conversion(parts)[0], saved)
            moved = adopt_all(self.calibrations, silent, first_lessons).bands.centres
            blackbody = {"blackbody_centres_um": moved.tolist()}
            radiance = self.conversion.at(moved)(parts)[0]
        else:
            radiance = self.conversion(parts)[0]
            self.conversion.check(parts)
        sensor = {"format": 1, "pixels": nominal.pixels, "centres_um": self.all_bands.centres.tolist()}
        sensor["empty_bands"] = empty
        names = [stage.name for stage in self.calibrations]
        vapour = {} if self.vapour is None else {"vapour_hpa": self.vapour}
        lessons = {"names": names, "stages": teach(self.calibrations, nominal, radiance, saved)}
        options = [stage.options.model_dump(mode="json") for stage in self.calibrations]
        return (
            sensor | blackbody | vapour | lessons | {"options": options if saved is None else saved.get("options", [])}
        )

    def _leave_out(self, empty: list[int]) -> None:
        self.filled = ~np.isin(np.arange(len(self.all_bands)), empty)
        self.nominal = replace(self.nominal, bands=self.all_bands[self.filled])
        self.conversion = self._for_all_bands.for_bands(self.filled)

    def _filled(self, parts: list[Array]) -> list[Array]:
        return parts if self.filled.all() else [part.compress(self.filled, axis=2) for part in parts]

    def tell_to(self, note: Note) -> None:
        """Send the prepared stages' notes elsewhere from now on."""
        self.nominal = replace(self.nominal, note=note)

    def _note(self, text: str) -> None:
        self.nominal.note(text)

    def _with_vapour(self, vapour: float | None) -> Scan:
        if vapour is None:
            return self.nominal
        return replace(self.nominal, weather=replace(self.nominal.weather, vapour=vapour, relative_humidity=None))

    def prepare(self, learned: Learned) -> None:
        """Freeze the calibrations, leave out bands that the atmosphere does not cover, and prepare the other stages."""
        self._leave_out(learned.get("empty_bands", []))
        scan = replace(self._with_vapour(learned.get("vapour_hpa")), note=self._note, shared={})
        if isinstance(self.conversion, TwoPointConversion):
            self.conversion = self.conversion.at(np.array(learned["blackbody_centres_um"]))
        scan = adopt_all(self.calibrations, scan, learned["stages"])
        self.covered = _covered_bands(scan)
        scan = replace(scan, bands=scan.bands[self.covered])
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
        self.outputs.setdefault(THERMAL.name, THERMAL)
        if self._keep_radiance:
            described = "W m-2 sr-1 um-1", "radiance as the ranger saw it"
            self.outputs[RADIANCE] = Output(RADIANCE, "float32", *described, {"band": len(scan.bands)})
        self.scan, self.passes = scan, _passes(self.estimators)
        self._thermometer = Thermometer(scan.bands.centres)
        self._air = scan.air_radiance.astype(np.float32)

    def calibrate(self, rows: Rows, results: dict[str, Array], revisions: InForce = ({}, {})) -> tuple[Array, Array]:
        """The radiance that the classifier, ranger and refiner see, and which pixels are unusable."""
        radiance, saturated = self.conversion(self._filled(rows.parts))
        frames = np.arange(rows.first, rows.first + rows.count)
        for place, stage in enumerate(self.calibrations):
            own = revisions[0].get(place, {}), revisions[1].get(place, {})
            block = SharedBlock(frames, [radiance], results, slice(0, rows.count), own)
            returned = self._call(stage, block, results | {"radiance": radiance})
            radiance = np.ascontiguousarray(returned.pop("radiance", radiance), np.float32)
            _take_up(stage, returned, results)
        if not self.covered.all():
            radiance = radiance.compress(self.covered, axis=2)
        means = np.empty(radiance.shape[:2], np.float32)
        mean_radiance(as_input(radiance.reshape(means.size, -1)), means.reshape(-1))
        unusable = np.isnan(means)
        if self.outputs[THERMAL.name] is THERMAL:
            results[THERMAL.name] = self._thermometer(means)
        if RADIANCE in results:
            results[RADIANCE] = radiance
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

    @property
    def frames_after(self) -> int:
        return sum(each.reach[1] for each in self.passes)

    @property
    def revising(self) -> dict[int, Calibration]:
        """The calibrations that learn as the scan goes on, by their places."""
        return {
            place: each for place, each in enumerate(self.calibrations) if type(each).revise is not Calibration.revise
        }

    def first_needed(self, frame: int) -> int:
        """From where the scan must be read again for the results from `frame` on."""
        first = max(frame - self.frames_before, 0)
        return max(first - 1, 0) // EPOCH * EPOCH if self.revising else first

    def revise(self, earlier: Revisions, older: Revisions, sample: list[Piece]) -> Revisions:
        """The next revisions, from a sample that lay between the `older` and the `earlier` ones."""
        piece, revisions = joined(sample, 0.0), {}
        frames, started = np.arange(piece.first, piece.end), compiling.working_time()
        for place, stage in self.revising.items():
            own = older.get(place, {}), earlier.get(place, {})
            with blame(stage, f"learning from frames {piece.first}–{piece.end - 1}"):
                block = SharedBlock(frames, piece.radiance, piece.results, slice(0, len(frames)), own)
                revisions[place] = checked_revision(stage, stage.revise(self.scan, dict(own[1]), block))
            self._count_time(stage, started)
        return revisions

    def first_pass(self, rows: Rows, in_force: Callable[[], InForce]) -> Piece:
        """Calibration, and the stages that see one frame at a time."""
        results = self.blank(rows.count)
        times = np.full(rows.count, np.nan) if rows.times is None else rows.times
        if not rows.parts:
            results["quality"][:] = Quality.MISSING_FRAME
            air = np.broadcast_to(self._air, (rows.count, self.scan.pixels, len(self._air)))
            return Piece(rows.first, [air], results, times, rows.arrived)
        results[CHECKSUM.name] = np.concatenate([checksums(part) for part in rows.parts])
        radiance, unusable = self.calibrate(rows, results, in_force())
        if unusable.any():
            radiance = np.where(unusable[..., None], self._air, radiance)
            results["quality"] |= Quality.BAD_INPUT.where(unusable)
        piece = Piece(rows.first, [radiance], results, times, rows.arrived)
        return self._estimate(self.passes[0].stages, piece, piece)

    def later_pass(self, number: int, job: Job) -> Piece:
        arrived = max(piece.arrived for piece in job.pieces if piece.first < job.end)
        wide = joined(job.pieces, arrived)
        return self._estimate(self.passes[number].stages, wide, wide.between(job.first, job.end))

    def _estimate(self, stages: list[Stage], wide: Piece, core: Piece) -> Piece:
        """The first stage sees the `wide` piece, and the rest only its `core`."""
        flags, results = core.results["quality"], dict(core.results)
        if (flags & np.uint8(Quality.MISSING_FRAME)).all():
            return core
        for stage in stages:
            seen = wide if stage is stages[0] else replace(core, results=results)
            rows = slice(core.first - seen.first, core.end - seen.first)
            block = SharedBlock(np.arange(seen.first, seen.end), seen.radiance, seen.results, rows)
            returned = self._call(stage, block, seen.results)
            _take_up(stage, {name: array[rows] for name, array in returned.items()}, results)

        # What a stage made of a pixel that had no radiance is discarded.
        unusable = (flags & NO_INPUT) > 0
        if unusable.any():
            for output in (each for each in self.outputs.values() if not each.per_frame):
                results[output.name] = results[output.name].copy()
                results[output.name][unusable] = output.blank(1, 1)[0, 0]
            results["quality"][unusable] = flags[unusable]
        return replace(core, results=results)

    def _call(self, stage: Stage, block: Block, allowed: dict[str, Array]) -> dict[str, Array]:
        started = compiling.working_time()
        with blame(stage, f"frames {block.frames[0]}–{block.frames[-1]}"):
            returned = stage.process(block)
        self._count_time(stage, started)
        arrays = checked(stage, returned, allowed)
        self.returned.update(arrays)
        return arrays

    def _count_time(self, stage: Stage, started: float) -> None:
        with self._timing:
            self.seconds[label(stage)] += compiling.working_time() - started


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
