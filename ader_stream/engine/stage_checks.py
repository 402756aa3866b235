"""Holds a stage to its contract: what it is shown, what it declares, and what it returns."""

import re
import threading
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ader_stream.contracts.finishers import PATCH_ARRAYS
from ader_stream.contracts.stages import (
    MAX_REACH,
    TEMPERATURE_STD,
    Block,
    Calibration,
    Output,
    Results,
    Revision,
    Stage,
)
from ader_stream.errors import InputError, Note, StageError, ignore, quoted, unknown
from ader_stream.physics import Array, read_only

_RESERVED = ("radiance", "time", "frame", "pixel", "calibration")
SLOW, HUNG = 1.0, 900.0  # s at one task: from when a stage is named on an interrupt, and when its run gives up


@dataclass(frozen=True, eq=False)
class _Work:
    thread: threading.Thread
    stage: str
    during: str
    began: float

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began

    def __str__(self) -> str:
        return f"The {self.stage} had spent {self.seconds:.0f} s on {self.during}."


_at_work: list[_Work] = []


class SharedBlock(Block):
    """A read-only block whose radiance lies in parts, which are joined only if the stage looks at it."""

    def __init__(
        self, frames: Array, parts: list[Array], results: Results, core: slice | None = None, revisions: Any = ({}, {})
    ) -> None:
        guarded = {name: read_only(array) for name, array in results.items()}
        core = core or slice(0, len(frames))
        vars(self).update(frames=frames, _parts=parts, results=guarded, core=core, revisions=revisions)

    @cached_property
    def radiance(self) -> Array:
        parts = vars(self)["_parts"]
        return read_only(parts[0] if len(parts) == 1 else np.concatenate(parts))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.frames), vars(self)["_parts"][0].shape[1]


def label(stage: Stage) -> str:
    return f"{stage.kind} '{stage.name}'"


@contextmanager
def blame(stage: Stage, during: str) -> Iterator[None]:
    """Name the stage in whatever it raises, and in `slow_stages` for as long as it works."""
    work = _Work(threading.current_thread(), label(stage), during, time.monotonic())
    _at_work.append(work)
    try:
        yield
    except (InputError, StageError, GeneratorExit, KeyboardInterrupt):
        raise
    except SystemExit as error:
        raise StageError(
            f"The {label(stage)} called sys.exit({quoted(error.code)}) on {during}. Have it return, or raise an error."
        ) from error
    except BaseException as error:
        raise StageError(
            f"The {label(stage)} failed on {during}: {type(error).__name__}: {error}. Add --debug for the traceback."
        ) from error
    finally:
        _at_work.remove(work)


def slow_stages() -> list[str]:
    """A sentence for each stage of this process that has been at one task for long."""
    return list({work.stage: str(work) for work in reversed(list(_at_work)) if work.seconds > SLOW}.values())


def require_progress(threads: Collection[threading.Thread]) -> None:
    for work in list(_at_work):
        if work.thread in threads and work.seconds > HUNG:
            raise StageError(f"{work} It counts as hung. Mend it, or give it fewer frames with --block-size.")


def reach_of(stage: Stage, note: Note = ignore) -> tuple[int, int]:
    """The frames before and after its own that a stage sees. A plugin for version 0.1 may mean something else by it."""
    reach: Any = stage.reach
    whole = isinstance(reach, tuple | list) and all(isinstance(side, int | np.integer) for side in reach)
    if not whole or len(reach) != 2 or min(reach) < 0:
        note(
            f"Warning: the {label(stage)} has reach = {quoted(reach)}, which brings it no neighbouring frames. "
            "For those, give the frames before and after, as in reach = (1, 1)."
        )
        return 0, 0
    if any(reach) and isinstance(stage, Calibration):
        note(f"Warning: the reach of the {label(stage)} has no effect, since a calibration sees one frame at a time.")
        return 0, 0
    if max(reach) > MAX_REACH:
        raise InputError(f"The {label(stage)} has reach = {tuple(reach)}. Keep it to {MAX_REACH} frames each way.")
    return int(reach[0]), int(reach[1])


def declare_outputs(stage: Stage, outputs: dict[str, Output]) -> None:
    for output in stage.outputs:
        if not re.fullmatch(r"[A-Za-z]\w{0,63}", output.name, re.ASCII) or output.name in _RESERVED:
            raise StageError(f"The {label(stage)} declares an output named {output.name!r}. Choose another name.")
        if output.name in PATCH_ARRAYS and stage.kind != "recorder":
            raise StageError(
                f"The {label(stage)} declares '{output.name}', which is the name of an array that every run keeps "
                "for the finisher. Rename that output in the plugin."
            )
        if output.name == TEMPERATURE_STD.name and not output.dimensions and not output.per_frame:
            outputs[output.name] = output  # Plugins had arrays of this name before the built-in ranger did.
        if outputs.setdefault(output.name, output) != output:
            raise StageError(f"The {label(stage)} declares '{output.name}', which exists. Choose another name.")


def checked(stage: Stage, returned: Any, allowed: Mapping[str, Array]) -> dict[str, Array]:
    """What a stage returned, as arrays, if its names, shapes and kinds of number are those of `allowed`."""
    if not isinstance(returned, Mapping):
        kind = type(returned).__name__
        raise StageError(f"The {label(stage)} returned {kind}. Return a dict of arrays, such as {{'distance': ...}}.")
    arrays = {}
    for name, value in returned.items():
        if name not in allowed:
            raise StageError(f"The {label(stage)}: {unknown('array', str(name), allowed)} Or declare it in `outputs`.")
        array, wanted = value if type(value) is np.ndarray else _as_array(stage, name, value), allowed[name]
        if array.shape != wanted.shape:
            raise StageError(
                f"The {label(stage)} returned '{name}' with shape {array.shape}. Return the shape {wanted.shape}."
            )
        if array.dtype.kind not in ("biuf" if wanted.dtype.kind == "f" else "biu"):
            raise StageError(f"The {label(stage)} returned '{name}' as {array.dtype}. Return {wanted.dtype}.")
        arrays[name] = array
    return arrays


def _as_array(stage: Stage, name: str, value: Any) -> Array:
    with blame(stage, f"making an array of '{name}'"):
        # A masked value is no answer, whatever lies under the mask.
        masked = np.ma.isMaskedArray(value) and value.dtype.kind == "f"
        return np.asarray(value.filled(np.nan) if masked else value)


def checked_revision(stage: Stage, returned: Any) -> Revision:
    """What `revise` returned, as arrays that nothing can change."""
    sound = isinstance(returned, Mapping) and all(isinstance(name, str) for name in returned)
    with blame(stage, "making arrays of its revision"):
        revision = {name: read_only(np.array(value)) for name, value in returned.items()} if sound else {}
    if not sound or not all(each.dtype.kind in "biuf" and np.isfinite(each).all() for each in revision.values()):
        raise StageError(f"The {label(stage)} must return from `revise` a dict of finite numbers or arrays, by name.")
    return revision
