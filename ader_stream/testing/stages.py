"""Checks any stage against the contract, for a plugin's own tests."""

import copy
import inspect
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, cast

import numpy as np

from ader_stream.config.pipeline import build_stages
from ader_stream.config.settings import Conditions
from ader_stream.contracts.finishers import Finisher
from ader_stream.contracts.stages import EPOCH, STAGE_KINDS, Stage
from ader_stream.engine.blas import single_threaded_blas
from ader_stream.engine.chain import Chain
from ader_stream.engine.dependencies import FROM_THE_ENGINE, check_chain, declared_provides, listed, provided_by
from ader_stream.engine.finishing.trial import check_finisher
from ader_stream.engine.pipeline import INLINE, Pipeline
from ader_stream.engine.recorder import Recorder
from ader_stream.engine.setup import Setup
from ader_stream.engine.stage_checks import label, reach_of
from ader_stream.engine.streaming.blocks import Piece, Rows, joined
from ader_stream.engine.streaming.epochs import Epochs
from ader_stream.engine.streaming.workers import Threads, Workers
from ader_stream.errors import Note, StageError, ignore
from ader_stream.plugin import Plugin, validate
from ader_stream.simulation.camera import Camera
from ader_stream.simulation.faults import Faults
from ader_stream.simulation.simulate import MILD_DAY, choose_materials
from ader_stream.sources.conversion import UnitConversion

FRAMES, PIXELS, THREADS = 24, 20, 4
LOST = 15  # the frame that is missing


def check_stage(stage: Stage, *, note: Note = ignore, **conditions: Any) -> None:
    """Raise StageError, naming the fault and its remedy, unless `stage` keeps the contract on a small simulated scan.

    It must return all that it `provides`, as known arrays of the right shapes and types, leave its block alone, look no
    further than its `reach`, keep no state, and give the same result from several threads and after a resume. The stage
    takes its kind's place in the default pipeline, and InputError is raised if that lacks an array that it `requires`.
    A finisher must yield all frames, change nothing that it is given, and yield the same each time.
    `conditions`, such as `sensor` and `bands`, are those of `run`, and so is `note`.

    >>> class Flat(ader.Ranger):
    ...     def process(self, block):
    ...         return {"distance": block.radiance[..., 0]}
    >>> ader.check_stage(Flat(), bands="best20v3")
    """
    with single_threaded_blas():
        twin = _twin(stage)
        chosen = validate(Conditions, {"sensor": "ih-lwhsi1", **MILD_DAY, **conditions}, "check_stage")
        if isinstance(stage, Finisher):
            trial = _Trial(Recorder(), chosen, note)
            results, outputs = trial.run(trial.frames).results, trial.pipeline.outputs
            stored = {name: results[name] for name, output in outputs.items() if output.stored}
            check_finisher(stage, cast(Finisher | None, twin), trial.pipeline.scan, trial.setup.profile, stored)
            return
        trial = _Trial(stage, chosen, note)
        _check_state(trial)
        _check_provides(trial)
        _check_reach(trial)
        _check_threads(trial)
        if twin is not None:
            _check_resume(trial, twin)


class _Trial:
    """A scan with a bad pixel and a missing frame, and the pipeline that has learned from it."""

    def __init__(self, stage: Stage, conditions: Conditions, note: Note) -> None:
        self.stage, self.setup = stage, Setup(conditions, note)
        self.scan = replace(self.setup.scan(), pixels=PIXELS)
        faults = Faults(stripes=0.01, dead=0.002, smile=0.003) if stage.kind == "calibration" else Faults()
        camera = Camera(self.scan, choose_materials(self.scan, None, 0), faults, seed=0)
        chain = self.chain_with(stage)
        self.pipeline = chain.prepare(chain.learn([camera.frames(0, FRAMES)[0]]))
        self.frames = FRAMES + 2 * sum(reach_of(stage)) + 2 * EPOCH * self.pipeline.revises
        self.radiance = camera.frames(0, self.frames)[0]
        self.radiance[-1, PIXELS // 2, 0] = np.nan

    def chain_with(self, stage: Stage) -> Chain:
        """The default pipeline with this stage in it, less the refiners and calibrations that it can do without."""
        registry, conversion = self.setup.registry, UnitConversion("W/m2/sr/um", self.setup.bands.stated)
        needed = {*(listed(stage, "requires") or ()), *(listed(stage, "idle_without") or ())}
        defaults = build_stages(registry, "default", {}, self.setup.options)
        if isinstance(stage, Recorder):  # A finisher may read what any of the stages keeps.
            check_chain(defaults, registry, ignore)
            return Chain(self.scan, defaults, registry, conversion, keep_patches=True)
        if stage.kind in ("classifier", "ranger"):
            defaults = [each for each in defaults if each.kind != stage.kind]
        for left_out in (("calibration", "refiner"), ("calibration",), ()):
            others = [each for each in defaults if each.kind not in left_out and label(each) != label(stage)]
            stages = sorted([*others, stage], key=lambda each: STAGE_KINDS.index(each.kind))
            if needed <= FROM_THE_ENGINE.union(*map(provided_by, stages[: stages.index(stage)])):
                break
        emissivity = "emissivity" in needed.union(declared_provides(stage) or ())
        check_chain(stages, registry, ignore, emissivity)
        return Chain(self.scan, stages, registry, conversion, emissivity)

    def run(
        self, size: int, workers: Workers = INLINE, pipeline: Pipeline | None = None, start: int = 0, wider: int = 0
    ) -> Piece:
        """The scan from frame `start` on, in blocks of `size`, with margins that much `wider` than declared."""
        pipeline = pipeline or self.pipeline
        # The revisions are learned in frame order, from the whole scan, as a resumed run finds them in the store.
        epochs = Epochs()
        pipeline.revise_over(self._blocks(0, size), epochs)
        return joined(list(pipeline.process(self._blocks(start, size), size, workers, epochs, wider)))

    def _blocks(self, start: int, size: int) -> Iterator[Rows]:
        for first, end in pairwise(sorted({*range(start, self.frames, size), LOST, LOST + 1, self.frames})):
            yield Rows(first, end - first, [] if first == LOST else [self.radiance[first:end]])

    def expect_same(self, first: Piece, second: Piece, fault: str) -> None:
        if name := _difference(first, second):
            raise StageError(f"The {label(self.stage)} {fault.format(name=repr(name))}")


def _difference(first: Piece, second: Piece) -> str | None:
    """The name of an array in which they differ."""
    differing = (
        name for name, array in first.results.items() if not np.array_equal(array, second.results[name], equal_nan=True)
    )
    return next(differing, None)


class _Backwards(Workers):
    """Puts off a pass's tasks until it has them all, and then does the last first."""

    def __init__(self) -> None:
        self._work: dict[Future[Any], Callable[[], Any]] = {}

    def submit(self, work: Callable[..., Any], *arguments: Any, after: Sequence[Future[Any]] = ()) -> Future[Any]:
        task: Future[Any] = Future()
        self._work[task] = partial(work, *arguments)
        return task

    def in_order(self, tasks: Iterable[Future[Any]]) -> Iterator[Any]:
        results = [self._work.pop(task)() for task in reversed(list(tasks))]
        return reversed(results)


def _check_state(trial: _Trial) -> None:
    remedy = "Change nothing on the stage in `process`. To see earlier frames, declare a `reach`."
    first = trial.run(5)
    for workers, circumstance in ((INLINE, "when called again"), (_Backwards(), "in another order")):
        fault = f"keeps state between blocks: it gives another {{name}} {circumstance}. {remedy}"
        trial.expect_same(first, trial.run(5, workers), fault)


def _check_provides(trial: _Trial) -> None:
    """Call it once the trial has been run."""
    returned = trial.pipeline.returned[label(trial.stage)]
    if missing := [name for name in declared_provides(trial.stage) or () if name not in returned]:
        raise StageError(
            f"The {label(trial.stage)} lists '{missing[0]}' in `provides`, and never returned it. "
            "Return it from `process`, or take it out of `provides`."
        )


def _check_reach(trial: _Trial) -> None:
    reach, whole = reach_of(trial.stage), trial.run(trial.frames, wider=trial.frames)
    for size in (1, 5):
        if not (name := _difference(whole, trial.run(size))):
            continue
        sign = f"it gives another '{name}' for blocks of {size} frames"
        if any(reach):
            needed = (more for more in (1, 2, 4, 8) if not _difference(whole, trial.run(size, wider=more)))
            more = next(needed, None)
            enough = "Raise `reach`" if more is None else f"Declare reach = {reach[0] + more, reach[1] + more}"
            fault = f"reads further than the reach = {reach} that it declares: {sign}. {enough}"
        elif trial.stage.kind == "calibration":
            fault = f"looks at neighbouring frames, which a calibration may not: {sign}. Treat each frame by itself"
        else:
            fault = f"looks at neighbouring frames without declaring it: {sign}. Declare reach = (before, after)"
        raise StageError(
            f"The {label(trial.stage)} {fault}, and take no statistic of the whole block. "
            "For matrix products use ader_stream.toolkit.Projection: the sums of `@` depend on the block's size."
        )


def _check_threads(trial: _Trial) -> None:
    alone = trial.run(1)
    with closing(Threads(THREADS)) as threads:
        for size in (1, 2, 1, 3):
            fault = "gives another {name} from several threads. Share no buffer between calls."
            trial.expect_same(alone, trial.run(size, threads), fault)


def _check_resume(trial: _Trial, twin: Stage) -> None:
    """A resumed run builds the stage anew, skips `learn`, and starts in mid-scan."""
    pipeline = trial.chain_with(twin).prepare(trial.pipeline.learned)
    start = LOST // 2
    first = start + pipeline.frames_before
    whole, resumed = trial.run(5), trial.run(5, pipeline=pipeline, start=start)
    fault = (
        "gives another {name} after a resume, which builds the stage anew and skips `learn`. Seed any random numbers, "
        "and let `learn` return all that `adopt` and `process` need."
    )
    trial.expect_same(whole.between(first, whole.end), resumed.between(first, whole.end), fault)


def _twin(stage: Stage) -> Stage | None:
    """The stage as another process would build it, if that can be told."""
    constructor = type(stage).__init__
    named = [each for each in inspect.signature(constructor).parameters.values() if each.kind != each.VAR_KEYWORD]
    if constructor is not Plugin.__init__ and len(named) == 1:
        return type(stage)(**stage.options.model_dump(exclude_unset=True))
    with suppress(TypeError):
        return copy.deepcopy(stage)
    return None
