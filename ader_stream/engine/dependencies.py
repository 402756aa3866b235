"""What each stage requires and provides, and whether a chain of stages can work.

A plugin written for a release declares none of this, and may use the same names for something else. So an attribute
counts as a declaration only where it looks like one.
"""

import inspect
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from ader_stream.config.registry import Entry, Registry
from ader_stream.contracts.stages import CHECKSUM, STAGE_KINDS, THERMAL, Calibration, Stage
from ader_stream.engine.stage_checks import blame, label, reach_of
from ader_stream.errors import InputError, Note

FROM_THE_ENGINE = {"radiance", "quality", THERMAL.name, CHECKSUM.name}
ESTIMATES = {"distance", "distance_std", "temperature", "emissivity"}
MAY_RETURN = {"calibration": set(), "classifier": {"surface"}, "ranger": ESTIMATES, "refiner": ESTIMATES}
STANDARD = FROM_THE_ENGINE.union(*MAY_RETURN.values())


def listed(stage: Stage | type[Stage], attribute: str) -> list[str] | None:
    """The names of arrays that an attribute lists, or None if it holds anything else."""
    with suppress(Exception):  # A property may need what `prepare` sets.
        names = getattr(stage, attribute)
        if isinstance(names, list | tuple | set | frozenset) and all(name.isidentifier() for name in names):
            return sorted(names)
    return None


def output_names(stage: Stage | type[Stage]) -> list[str]:
    with suppress(Exception):
        return [output.name for output in stage.outputs]
    return []


def declared_provides(stage: Stage | type[Stage]) -> list[str] | None:
    """Its `provides`, or None if that is not declared, or names no array that the stage could fill."""
    names = listed(stage, "provides")
    could_fill = STANDARD.union(output_names(stage))
    return None if names and could_fill.isdisjoint(names) else names


def provided_by(stage: Stage) -> set[str]:
    declared = declared_provides(stage)
    return {*(MAY_RETURN[stage.kind] if declared is None else declared), *output_names(stage)}


def describe_arrays(stage_class: type[Stage]) -> dict[str, list[str] | None]:
    """What a stage declares with its default options, for `ader plugins`."""
    stage: Stage | type[Stage] = stage_class
    with suppress(Exception):  # It may have an option without a default.
        stage = stage_class()
    declared = declared_provides(stage)
    return {
        "requires": listed(stage, "requires") or [],
        "idle_without": listed(stage, "idle_without") or [],
        "provides": None if declared is None else sorted({*declared, *output_names(stage)}),
    }


def has_restore(stage: Calibration) -> bool:
    """Whether it has a `restore` in the contract's sense. Without `provides`, the argument must be named `block`."""
    if not _takes(stage.restore, 1) or getattr(stage.restore, "__func__", None) is Calibration.restore:
        return False
    return declared_provides(stage) is not None or "block" in inspect.signature(stage.restore).parameters


def has_revise(stage: Calibration) -> bool:
    """Whether it has a `revise` in the contract's sense."""
    return _takes(stage.revise, 3) and getattr(stage.revise, "__func__", None) is not Calibration.revise


def check_chain(stages: Sequence[Stage], registry: Registry, note: Note, emissivity: bool = False) -> None:
    """Let each stage meet those before it, and refuse a chain in which one lacks an array that it requires."""
    for place, stage in enumerate(stages):
        reach_of(stage)
        if _takes(stage.chain_after, 1):
            with blame(stage, "meeting the stages before it"):
                stage.chain_after(tuple(stages[:place]))
    for stage in stages:
        if "emissivity" in (listed(stage, "requires") or ()) and not emissivity:
            raise InputError(f"The {label(stage)} requires 'emissivity', which only `ader run --emissivity` estimates.")
    check_arrays(stages, registry, note, prepared=False)


def check_arrays(stages: Sequence[Stage], registry: Registry, note: Note, prepared: bool) -> None:
    """Call it before the stages are `prepared`, and again after: one without `provides` may add outputs in between."""
    for place, stage in enumerate(stages):
        earlier, later = stages[:place], stages[place + 1 :]
        available = FROM_THE_ENGINE.union(*map(provided_by, earlier))
        required, wanted = listed(stage, "requires") or [], listed(stage, "idle_without") or []
        for name in required + wanted:
            if name in available:
                continue
            known = name in STANDARD or any(name in provided_by(each) for each in later)
            if not known and not prepared and any(map(_may_add_outputs, earlier)):
                continue
            why = _why(name, stages, place, registry)
            if name not in required:
                note(f"Warning: the {label(stage)} changes nothing without '{name}', {why}")
            elif known or offering(name, registry) or declared_provides(stage) is not None:
                raise InputError(f"The {label(stage)} requires '{name}', {why}")
            else:
                note(f"Warning: the {label(stage)} lists '{name}' in `requires`, and no stage provides such an array.")


def prepares(stage: Stage) -> bool:
    """Whether it has a step in which it could set its `outputs`."""
    return isinstance(stage, Calibration) or type(stage).prepare is not Stage.prepare


def _may_add_outputs(stage: Stage) -> bool:
    return prepares(stage) and declared_provides(stage) is None


def _why(name: str, stages: Sequence[Stage], place: int, registry: Registry) -> str:
    """The end of a sentence on the stage at `place`: which other stage fails to give it an array, and the remedy."""
    stage, earlier = stages[place], stages[:place]
    remedy = f"choose another --{stage.kind}"
    in_time = STAGE_KINDS[: STAGE_KINDS.index(stage.kind) + 1]
    offers = [each for each in offering(name, registry) if each.kind in in_time and each.item is not type(stage)]
    kinds = [each.kind for each in offers] or [kind for kind in in_time[:-1] if name in MAY_RETURN[kind]]
    if offers:
        remedy = f"run it after {' or '.join(f'--{each.kind} {each.name}' for each in offers)}, or {remedy}"
    elif kinds:
        remedy = f"choose a --{kinds[0]} that provides it, or another --{stage.kind}"

    late = next((each for each in stages[place + 1 :] if name in provided_by(each)), None)
    expected = next((each for each in earlier if each.kind in kinds), None)
    if late is not None and not (expected and name in STANDARD):
        cause = f"which the {label(late)} provides only after it"
        if late.kind == stage.kind:
            remedy = f"put '{late.name}' before '{stage.name}'"
    elif expected is not None:
        cause = f"which the {label(expected)} does not provide"
    elif earlier:
        cause = f"which neither the {label(earlier[-1])} nor any stage before that provides"
    else:
        cause = "and no stage runs before it"
    return f"{cause}. {remedy[0].upper()}{remedy[1:]}."


def offering(name: str, registry: Registry) -> list[Entry]:
    """The installed stages that declare an array."""
    stages = (entry for entry in registry.entries if entry.kind in STAGE_KINDS)
    return [entry for entry in stages if name in (declared_provides(entry.item) or []) + output_names(entry.item)]


def _takes(method: Any, arguments: int) -> bool:
    try:
        inspect.signature(method).bind(*[None] * arguments)
    except (TypeError, ValueError):
        return False
    return True
