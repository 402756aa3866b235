"""Turns a pipeline file, the user's replacements and their options into a list of stages."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ader_stream.config.registry import Registry
from ader_stream.contracts.stages import ALL_KINDS, STAGE_KINDS, Stage
from ader_stream.errors import InputError, Note, ignore, quoted, unknown
from ader_stream.files.text import read_toml

Choice = str | Stage | Sequence[str | Stage]
OPTION_TARGETS = (*ALL_KINDS, "atmosphere", "source", "selector")
MAX_STAGES = 32


@dataclass
class _Slot:
    """A stage's class and options, before it is built."""

    stage_class: type[Stage]
    options: dict[str, Any] = field(default_factory=dict)
    waiting: bool = False
    """Whether it stays out of the run, as it does until one of its options is set."""


def options_for(options: Mapping[str, Any], targets: Sequence[str]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if key.partition(".")[0] in targets}


def split_options(
    options: Mapping[str, Any], used: Sequence[str], note: Note | None = None
) -> dict[str, dict[str, Any]]:
    """Options such as "ranger.max_distance", grouped by the part before the first dot.

    One for a kind that is not `used` is left out with a warning. Where there is no `note` to warn by, it is refused.
    """
    grouped: dict[str, dict[str, Any]] = {target: {} for target in OPTION_TARGETS}
    for key, value in options.items():
        target, _, option = key.partition(".")
        if not option:
            raise InputError(f"--set {quoted(key)} names no stage. Write it as in --set ranger.max_distance=300.")
        if target not in grouped:
            raise InputError(f"--set {quoted(key)}: " + unknown("kind", target, OPTION_TARGETS))
        if target in used:
            grouped[target][option] = value
        elif note is not None:
            note(f"Warning: --set {quoted(key)} has no effect, since this command uses no {target}.")
        else:
            raise InputError(f"--set {quoted(key)} has no effect: this command uses no {target}. Remove it.")
    return grouped


def build_stages(
    registry: Registry,
    pipeline: str | Path,
    choices: Mapping[str, Choice | None],
    options: Mapping[str, dict[str, Any]],
    note: Note = ignore,
    kinds: Sequence[str] = STAGE_KINDS,
) -> list[Stage]:
    """The stages of these `kinds` in running order. `choices` replace the file's. All mistakes are raised as one."""
    path = registry.path("pipeline", pipeline)
    content = read_toml(path, "pipeline file")
    mistakes = [unknown("key", key, ("format", *ALL_KINDS)) for key in content if key not in ("format", *ALL_KINDS)]
    if content.get("format", 1) != 1:
        newer = isinstance(content["format"], int) and content["format"] > 1
        remedy = "Upgrade ader-stream." if newer else "Write format = 1."
        mistakes.append(f"'format' is {quoted(content['format'])}, and this version reads 1. {remedy}")
    stages: list[Stage] = []
    for kind in kinds:
        chosen = content.get(kind, []) if choices.get(kind) is None else choices[kind]
        wanted = [item for item in (chosen if isinstance(chosen, list | tuple) else [chosen]) if not _is_none(item)]
        if kind == "ranger" and not wanted:
            mistakes.append('A ranger is needed: name one, as in ranger = "decoupled". `ader plugins` lists them.')
        if len(wanted) > (most := MAX_STAGES if kind in ("calibration", "refiner") else 1):
            mistakes.append(f"There are {len(wanted)} stages of the kind {kind}. Keep at most {most}.")
        rangers = [stage.name for stage in stages if stage.kind == "ranger"]
        slots = [slot for item in wanted[:MAX_STAGES] if (slot := _resolve(registry, kind, item, rangers, mistakes))]
        if len(slots) == len(wanted):
            _hand_out(kind, options[kind], [slot for slot in slots if isinstance(slot, _Slot)], mistakes)
        for slot in slots if choices.get(kind) is not None else ():
            _note_lost_options(kind, slot, content.get(kind, []), note)
        for slot in slots:
            if isinstance(slot, _Slot) and slot.waiting:
                continue
            try:
                stages.append(slot.stage_class(**slot.options) if isinstance(slot, _Slot) else slot)
            except InputError as error:
                mistakes.append(str(error))
    if mistakes:
        listed = mistakes[0] if len(mistakes) == 1 else f"{len(mistakes)} mistakes.\n- " + "\n- ".join(mistakes)
        raise InputError(f"Pipeline {pipeline}: {listed}")
    return stages


def describe_pipeline(registry: Registry, pipeline: str | Path) -> list[dict[str, Any]]:
    """Each of a pipeline file's stages: when it runs, and the values that all its options then have."""
    build_stages(registry, pipeline, {}, split_options({}, ()), kinds=ALL_KINDS)
    content, described = read_toml(registry.path("pipeline", pipeline), "pipeline file"), []
    for kind in ALL_KINDS:
        for table in _tables(content.get(kind, [])):
            runs = "only if one of its options is set" if table.get("only_if_set") else "always"
            runs = f"only after the ranger {table['only_with']}" if "only_with" in table else runs
            stage = registry.find(kind, table["name"]).item(**_own_options(table))
            described.append(
                {"kind": kind, "name": stage.name, "runs": runs, "options": stage.options.model_dump(mode="json")}
            )
    return described


def default_finisher(registry: Registry) -> list[dict[str, Any]]:
    """The default pipeline's, as a choice that holds after any ranger."""
    content = read_toml(registry.path("pipeline", "default"), "pipeline file")
    return [{"name": table["name"], **_own_options(table)} for table in _tables(content["finisher"])]


def _tables(entry: Any) -> list[dict[str, Any]]:
    items = entry if isinstance(entry, list) else [entry]
    return [item if isinstance(item, dict) else {"name": item} for item in items if not _is_none(item)]


def _own_options(table: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key not in ("name", "only_if_set", "only_with")}


def _note_lost_options(kind: str, slot: _Slot | Stage, replaced: Any, note: Note) -> None:
    """A stage that is named on the command line starts from its own defaults, even if the pipeline has it too."""
    for table in _tables(replaced):
        if isinstance(slot, _Slot) and table.get("name") == slot.stage_class.name:
            lost = [f"{key}={value}" for key, value in _own_options(table).items() if key not in slot.options]
            if lost:
                again = " ".join(f"--set {kind}.{each}" for each in lost)
                note(f"--{kind} {table['name']} runs with its own defaults. To have the pipeline's, add {again}")


def _is_none(item: Any) -> bool:
    return item in ("none", {"name": "none"})


def _resolve(registry: Registry, kind: str, item: Any, rangers: list[str], mistakes: list[str]) -> _Slot | Stage | None:
    if isinstance(item, Stage) and item.kind == kind:
        return item
    if isinstance(item, type) and issubclass(item, Stage) and item.kind == kind:
        return _Slot(item)
    table = dict(item) if isinstance(item, dict) else {"name": item}
    name = table.pop("name", None)
    waiting, partner = table.pop("only_if_set", False), table.pop("only_with", None)
    if not isinstance(waiting, bool) or (waiting and kind == "ranger"):
        mistakes.append(f"only_if_set of the {kind} {quoted(name)} must be true or false, and a ranger always runs.")
        return None
    if partner is not None and (kind not in ("refiner", "finisher") or not isinstance(partner, str)):
        mistakes.append(
            f'only_with of the {kind} {quoted(name)} is for refiners and finishers, as in only_with = "marginal".'
        )
        return None
    waiting |= partner is not None and partner not in rangers
    if not isinstance(name, str):
        mistakes.append(f'The {kind} {quoted(item)} is neither a name, a table with name = "..." nor a {kind.title()}.')
        return None
    try:
        return _Slot(registry.find(kind, name).item, table, waiting)
    except InputError as error:
        mistakes.append(str(error))
        return None


def _hand_out(kind: str, options: dict[str, Any], slots: list[_Slot], mistakes: list[str]) -> None:
    """Give "OPTION" to each stage that has it, and "NAME.OPTION" to the stage of that name."""
    for key, value in options.items():
        name, _, option = key.rpartition(".")
        named = [slot for slot in slots if name in ("", slot.stage_class.name)]
        if not named:
            mistakes.append(f"--set {kind}.{key}: the pipeline has no such {kind} chosen by name. Remove the option.")
        for slot in [slot for slot in named if option in slot.stage_class.Options.model_fields] or named[:1]:
            slot.options[option], slot.waiting = value, False
