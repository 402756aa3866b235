"""Runs the stages, in order, on the warm-up and then on each block, and holds them to their contract."""

import json
import re
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from ader_stream.contracts.stages import (
    ESTIMATE_FLAGS,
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
from ader_stream.engine.conversion import Conversion, TwoPointConversion, find_unusable
from ader_stream.engine.inbox import Rows
from ader_stream.errors import InputError, StageError, ignore, unknown
from ader_stream.physics import Array
from ader_stream.physics.splines import spline_count
from ader_stream.toolkit.products import as_input

_RESERVED = ("radiance", "time", "frame", "pixel", "calibration")


class Chain:
    """Call `learn`, unless its result is at hand from before; then `prepare`; then `process`, from any thread."""

    def __init__(self, scan: Scan, stages: Sequence[Stage], conversion: Conversion, emissivity: bool = False) -> None:
        self.nominal = self.scan = scan
        self.calibrations = [stage for stage in stages if isinstance(stage, Calibration)]
        self.estimators = [stage for stage in stages if not isinstance(stage, Calibration)]
        self.conversion = conversion
        self.outputs = {output.name: output for output in STANDARD_OUTPUTS}
        self.seconds = dict.fromkeys(map(label, stages), 0.0)
        self.covered = np.ones(len(scan.bands), bool)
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
                seen = _read_only(radiance)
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
            self._declare(each)
        self.scan = scan
        self._air = scan.air_radiance.astype(np.float32)

    def calibrate(self, rows: Rows, results: dict[str, Array]) -> tuple[Array, Array]:
        """The radiance that the classifier, ranger and refiner see, and which pixels are unusable."""
        radiance, saturated = self.conversion(rows.parts)
        for stage in self.calibrations:
            radiance = self._apply(stage, rows, radiance, results)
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

    def process(self, rows: Rows) -> dict[str, Array]:
        """Every output array for these rows."""
        results = self.blank(rows.count)
        if not rows.parts:
            results["quality"][:] = Quality.MISSING_FRAME
            return results
        radiance, unusable = self.calibrate(rows, results)
        earlier = results["quality"][unusable]
        if unusable.any():
            radiance = np.where(unusable[..., None], self._air, radiance)
        for stage in self.estimators:
            self._apply(stage, rows, radiance, results)
        if unusable.any():
            for name, blank in self.blank(1).items():
                results[name][unusable] = blank[0, 0]
            results["quality"][unusable] = earlier | np.uint8(Quality.BAD_INPUT)
        return results

    def _adopt(self, stage: Calibration, scan: Scan, lesson: Learned) -> Scan:
        adopted = stage.adopt(scan, lesson)
        if not isinstance(adopted, Scan) or len(adopted.bands) != len(scan.bands):
            raise StageError(f"The {label(stage)} must return from `adopt` a Scan with as many bands as it was given.")
        stage.prepare(adopted)
        return adopted

    def _declare(self, stage: Stage) -> None:
        for output in stage.outputs:
            if not re.fullmatch(r"[A-Za-z]\w{0,63}", output.name, re.ASCII) or output.name in _RESERVED:
                raise StageError(f"The {label(stage)} declares an output named {output.name!r}. Choose another name.")
            if self.outputs.setdefault(output.name, output) != output:
                raise StageError(f"The {label(stage)} declares '{output.name}', which exists. Choose another name.")

    def _apply(self, stage: Stage, rows: Rows, radiance: Array, results: dict[str, Array]) -> Array:
        frames = np.arange(rows.first, rows.first + rows.count)
        block = Block(frames, _read_only(radiance), {name: _read_only(array) for name, array in results.items()})
        started = time.perf_counter()
        with blame(stage, f"frames {frames[0]}–{frames[-1]}"):
            returned = stage.process(block)
        with self._timing:
            self.seconds[label(stage)] += time.perf_counter() - started
        allowed = {**results, "radiance": radiance} if isinstance(stage, Calibration) else results
        for name, array in checked(stage, returned, allowed).items():
            if name == "radiance":
                radiance = array
            elif name == "quality":
                results[name] = array | (
                    results[name] & ~np.uint8(ESTIMATE_FLAGS) if isinstance(stage, Refiner) else results[name]
                )
            else:
                results[name] = array
        return radiance


def label(stage: Stage) -> str:
    return f"{stage.kind} '{stage.name}'"


@contextmanager
def blame(stage: Stage, during: str) -> Iterator[None]:
    """Name the stage in whatever it raises."""
    try:
        yield
    except (InputError, StageError):
        raise
    except Exception as error:
        raise StageError(
            f"The {label(stage)} failed on {during}: {type(error).__name__}: {error}. Add --debug for the traceback."
        ) from error


def checked(stage: Stage, returned: Any, allowed: Mapping[str, Array]) -> dict[str, Array]:
    """What a stage returned, in the types of `allowed`, if its names and shapes are right."""
    if not isinstance(returned, Mapping):
        kind = type(returned).__name__
        raise StageError(f"The {label(stage)} returned {kind}. Return a dict of arrays, such as {{'distance': ...}}.")
    arrays = {}
    for name, value in returned.items():
        if name not in allowed:
            raise StageError(f"The {label(stage)}: {unknown('array', str(name), allowed)} Or declare it in `outputs`.")
        array, wanted = np.asarray(value), allowed[name]
        if array.shape != wanted.shape:
            raise StageError(
                f"The {label(stage)} returned '{name}' with shape {array.shape}. Return the shape {wanted.shape}."
            )
        if array.dtype.kind not in ("biuf" if wanted.dtype.kind == "f" else "biu"):
            raise StageError(f"The {label(stage)} returned '{name}' as {array.dtype}. Return {wanted.dtype}.")
        # A result is copied, since a stage may hand out an array that it keeps. Radiance is never written to.
        arrays[name] = array.astype(wanted.dtype, order="C", copy=name != "radiance")
    return arrays


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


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
