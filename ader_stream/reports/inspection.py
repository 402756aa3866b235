"""Describes stores, sources, plugins and sensors without running anything."""

from os import PathLike, fspath
from pathlib import Path
from typing import Any

from ader_stream.config.pipeline import describe_pipeline
from ader_stream.config.registry import Entry, Registry
from ader_stream.contracts.profile import Profile
from ader_stream.contracts.stages import ALL_KINDS
from ader_stream.engine.dependencies import describe_arrays
from ader_stream.errors import InputError, Note, ignore, unknown
from ader_stream.files.names import shell_words
from ader_stream.sources.choice import choose_source
from ader_stream.store import folder
from ader_stream.store.reader import DistanceMap, Store
from ader_stream.store.trust import assess


def info(
    target: str | PathLike[str], *, sensor: str | Path | Profile | None = None, live: bool = False, note: Note = ignore
) -> dict[str, Any]:
    """Facts about a store or a source, as plain JSON values.

    `target` is its path. A `sensor` tells a cube's axes apart. For a store with a final map, and unless `live`,
    "map" is "final", "final" is the record of how it was made, and "trust" has its uncertainty under "final".

    >>> ader.info("out.zarr")["frames"]
    """
    path = Path(target).expanduser()
    if folder.is_store(path):
        if sensor is not None:
            note("Warning: --sensor has no effect on a store, which knows its own.")
        store = Store(path)
        status, shown = store.status, DistanceMap(store, live)
        attributes = shown.attributes
        facts = {"kind": "store", "path": str(path), **attributes, "status": status}
        with shown.reading():
            facts |= {"map": shown.name_for(), "final": shown.final, "trust": assess(store, shown.final is None)}
        if status == "interrupted":
            facts["remedy"] = "Repeat the run with --resume to finish it."
            if attributes["status"] == "running":
                facts["remedy"] += f" It was killed: to read it as it is, first run `ader mend {shell_words(path)}`."
        if folder.starting_state(path):
            facts["remedy"] = "A new run is about to replace this one. Wait for its warm-up."
        return facts
    if state := folder.starting_state(path):
        raise InputError(f"{path} has no frames yet: its run is {state}. Ask again shortly.")
    if path.is_dir() and folder.is_vacant(path):
        raise InputError(f"{path} is empty. If a run was killed before its first write, repeat it with --resume.")
    registry = Registry()
    if path.suffix == ".toml" or any(entry.name == fspath(target) for entry in registry.of_kind("sensor")):
        raise InputError(
            f"{target} is no store or scan. To see a sensor profile, run `ader sensors {shell_words(target)}`."
        )
    source, location = choose_source(registry, fspath(target), {})
    profile = None if sensor is None else registry.sensor(sensor)
    return {"kind": "source", "path": location, **source.describe(location, profile)}


def list_plugins(name: str | None = None) -> dict[str, Any]:
    """What is registered, each with its options, and the problems found. `name` keeps only those of that name.

    A stage also has the arrays that it `requires`, is `idle_without` and `provides`: None if it does not declare those.

    >>> ader.list_plugins("marginal")
    """
    registry = Registry()
    entries = [entry for entry in registry.entries if name in (None, entry.name)]
    if not entries and name is not None and name.lower().endswith(".toml"):
        entries = [Entry("pipeline", name, Path(name), "file", "")]
    if not entries and name is not None:
        failures = "".join(f" {failure}." for failure in registry.failures)
        raise InputError(unknown("plugin", name, {entry.name for entry in registry.entries}) + failures)
    listed = []
    for entry in entries:
        fields = {} if isinstance(entry.item, Path) else entry.item.Options.model_fields
        options = {
            key: {
                "default": "required" if field.is_required() else field.get_default(call_default_factory=True),
                "description": " ".join((field.description or "").split()),
            }
            for key, field in fields.items()
        }
        facts = {key: getattr(entry, key) for key in ("kind", "name", "distribution", "version", "summary")}
        if entry.kind == "pipeline" and name is not None:
            facts["stages"] = describe_pipeline(registry, entry.item)
        if entry.kind in ALL_KINDS:
            facts |= describe_arrays(entry.item)
        if entry.kind == "finisher":
            facts["provides"] = list(folder.FINAL_ARRAYS.values())
        listed.append(facts | {"options": options})
    return {"plugins": listed, "problems": registry.failures + registry.clashes()}


def list_sensors() -> dict[str, Profile]:
    """The registered sensor profiles, by name.

    >>> list(ader.list_sensors())
    """
    registry = Registry()
    return {entry.name: load_sensor(entry.item) for entry in registry.of_kind("sensor")}


def load_sensor(sensor: str | Path) -> Profile:
    """A sensor profile, by its registered name or its file.

    >>> ader.load_sensor("ih-lwhsi1").changed(pixels=64)
    """
    return Registry().sensor(sensor)
