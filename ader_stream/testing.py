"""Checks any stage against the contract, for a plugin's own tests."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from ader_stream.config.pipeline import build_stages
from ader_stream.config.settings import Conditions
from ader_stream.contracts.plugin import validate
from ader_stream.contracts.stages import Stage
from ader_stream.engine.blas import single_threaded_blas
from ader_stream.engine.chain import Chain, label
from ader_stream.engine.conversion import UnitConversion
from ader_stream.engine.inbox import Rows
from ader_stream.engine.setup import Setup
from ader_stream.errors import StageError, ignore
from ader_stream.physics import Array
from ader_stream.simulation.camera import Camera
from ader_stream.simulation.faults import Faults
from ader_stream.simulation.simulate import MILD_DAY, choose_materials

FRAMES, PIXELS, THREADS = 24, 20, 4


def check_stage(stage: Stage, **conditions: Any) -> None:
    """Raise StageError, naming the fault, unless `stage` keeps the contract on a small simulated scan.

    It must return known arrays of the right shapes and types, leave its block alone, and give the same result
    for any block size, in any order, and from several threads at once. The stage takes its kind's place in the default
    pipeline. `conditions`, such as `sensor` and `bands`, are those of `run`.
    """
    with single_threaded_blas():
        setup = Setup(validate(Conditions, {"sensor": "ih-lwhsi1", **MILD_DAY, **conditions}, "check_stage"), ignore)
        scan = replace(setup.scan(), pixels=PIXELS)
        faults = Faults(stripes=0.01, dead=0.002, smile=0.003) if stage.kind == "calibration" else Faults()
        radiance = Camera(scan, choose_materials(scan, None, 0), faults, seed=0).frames(0, FRAMES)[0]
        radiance[-1, PIXELS // 2, 0] = np.nan
        choices: dict[str, Any] = {"calibration": "none", "refiner": "none", stage.kind: stage}
        chain = Chain(
            scan, build_stages(setup.registry, "default", choices, setup.options), UnitConversion("W/m2/sr/um")
        )
        chain.prepare(chain.learn([radiance]))

        def in_blocks(size: int, mapper: Callable[..., Any] = map, backwards: bool = False) -> dict[str, Array]:
            blocks = [
                Rows(first, len(radiance[first:][:size]), [radiance[first:][:size]]) for first in range(0, FRAMES, size)
            ]
            step = -1 if backwards else 1
            results = list(mapper(chain.process, blocks[::step]))[::step]
            return {name: np.concatenate([each[name] for each in results]) for name in results[0]}

        whole = in_blocks(FRAMES)

        def expect_same(results: dict[str, Array], circumstance: str, remedy: str) -> None:
            for name, array in whole.items():
                if not np.array_equal(array, results[name], equal_nan=True):
                    raise StageError(f"The {label(stage)} gives another '{name}' {circumstance}. {remedy}")

        expect_same(in_blocks(FRAMES), "when called again", "Change nothing on the stage in `process`.")
        for size in (1, 5):
            expect_same(in_blocks(size, backwards=True), f"for blocks of {size} frames", "Treat each frame by itself.")
        with ThreadPoolExecutor(THREADS) as pool:
            for size in (1, 2, 1, 3):
                expect_same(in_blocks(size, pool.map), "from several threads", "Share no buffer between calls.")
