"""Has the calibrations learn from a warm-up, each seeing what the one before has corrected, and adopt their lessons."""

import json

import numpy as np

from ader_stream.contracts.stages import Block, Calibration, Learned, Scan
from ader_stream.engine.stage_checks import blame, label
from ader_stream.errors import StageError
from ader_stream.physics import Array, read_only


def teach(calibrations: list[Calibration], scan: Scan, radiance: Array, saved: Learned | None) -> list[Learned]:
    """Each one's lesson, as it would come back from the store."""
    lessons = []
    for index, stage in enumerate(calibrations):
        with blame(stage, "the warm-up"):
            seen = read_only(radiance)
            found = stage.learn(scan, seen) if saved is None else stage.relearn(scan, seen, saved["stages"][index])
            lessons.append(json.loads(json.dumps(found, allow_nan=False, default=lambda array: array.tolist())))
            if stage is not calibrations[-1]:
                scan = _adopt(stage, scan, lessons[-1])
                radiance = stage.process(Block(np.arange(len(seen)), seen)).get("radiance", radiance)
    return lessons


def adopt_all(calibrations: list[Calibration], scan: Scan, lessons: list[Learned]) -> Scan:
    """The scan as the stages after the last calibration see it."""
    for stage, lesson in zip(calibrations, lessons, strict=True):
        with blame(stage, "preparing"):
            scan = _adopt(stage, scan, lesson)
    return scan


def _adopt(stage: Calibration, scan: Scan, lesson: Learned) -> Scan:
    adopted = stage.adopt(scan, lesson)
    if not isinstance(adopted, Scan) or len(adopted.bands) != len(scan.bands):
        raise StageError(f"The {label(stage)} must return from `adopt` a Scan with as many bands as it was given.")
    stage.prepare(adopted)
    return adopted
