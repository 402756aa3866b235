"""Finds plugins, and looks up what they registered."""

import inspect
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import pluggy

from ader_stream.contracts import hooks
from ader_stream.contracts.profile import Profile, read_profile
from ader_stream.contracts.stages import ALL_KINDS
from ader_stream.errors import InputError, unknown
from ader_stream.plugin import Plugin

_HOOKS = {
    "register_stages": ALL_KINDS,
    "register_sources": ("source",),
    "register_atmospheres": ("atmosphere",),
    "register_selectors": ("selector",),
    "register_sensors": ("sensor",),
    "register_pipelines": ("pipeline",),
}
_FILE_KINDS = ("sensor", "pipeline")


@dataclass(frozen=True)
class Entry:
    """Something that a plugin registered: a class, or the path of a sensor's or a pipeline's file."""

    kind: str
    name: str
    item: Any
    distribution: str
    version: str

    @property
    def summary(self) -> str:
        if isinstance(self.item, Path):
            return _first_comment(self.item)
        return inspect.cleandoc(self.item.__doc__ or "").partition("\n")[0]


class Registry:
    """What the installed plugins, and any in `extra`, offer. One that fails is listed in `failures` and left out."""

    def __init__(self, *extra: object) -> None:
        self.entries: list[Entry] = []
        self.failures: list[str] = []
        for point in entry_points(group=hooks.GROUP):
            distribution, version = (point.dist.name, point.dist.version) if point.dist else ("unknown", "")
            try:
                self._add(point.load(), distribution, version)
            except (Exception, SystemExit) as error:
                self.failures.append(
                    f"The plugin '{point.name}' of {distribution} {version} failed to load: "
                    f"{type(error).__name__}: {' '.join(str(error).split())}"
                )
        for plugin in extra:
            self._add(plugin, "unpackaged", "")

    def of_kind(self, kind: str) -> list[Entry]:
        return [entry for entry in self.entries if entry.kind == kind]

    def find(self, kind: str, name: str) -> Entry:
        """The one entry of this kind and name."""
        found = [entry for entry in self.of_kind(kind) if entry.name == name]
        found = found or [entry for entry in self.of_kind(kind) if entry.name.lower() == name.strip().lower()]
        if not found:
            hint = " Or give the path of a TOML file." if kind in _FILE_KINDS else ""
            failures = "".join(f" {failure}." for failure in self.failures)
            raise InputError(unknown(kind, name, {entry.name for entry in self.of_kind(kind)}) + hint + failures)
        if len(found) > 1:
            raise InputError(_clash(found))
        return found[0]

    def clashes(self) -> list[str]:
        """A sentence for each name that more than one plugin claims."""
        claims: dict[tuple[str, str], list[Entry]] = {}
        for entry in self.entries:
            claims.setdefault((entry.kind, entry.name), []).append(entry)
        return [_clash(entries) for entries in claims.values() if len(entries) > 1]

    def path(self, kind: str, name: str | Path) -> Path:
        """The file of a sensor or a pipeline, given by its registered name or its path."""
        path = Path(name).expanduser()
        registered = isinstance(name, str) and any(entry.name == name for entry in self.of_kind(kind))
        if not registered and (path.is_file() or path.suffix.lower() == ".toml" or len(path.parts) > 1):
            return path
        return Path(self.find(kind, str(name)).item)

    def sensor(self, sensor: str | Path | Profile) -> Profile:
        """A profile by its name or its file."""
        return sensor if isinstance(sensor, Profile) else read_profile(self.path("sensor", sensor))

    def origin(self, plugin: object) -> dict[str, str]:
        """The distribution and version that an object's class came from."""
        entry = next((entry for entry in self.entries if entry.item is type(plugin)), None)
        return {
            "distribution": entry.distribution if entry else "unpackaged",
            "version": entry.version if entry else "",
        }

    def _add(self, plugin: object, distribution: str, version: str) -> None:
        # A manager for each plugin keeps one plugin's failure from the others, and tells whose each entry is.
        manager = pluggy.PluginManager(hooks.GROUP)
        manager.add_hookspecs(hooks)
        manager.register(plugin)
        manager.check_pending()
        found: list[Entry] = []

        def register(kinds: tuple[str, ...], item: Any) -> None:
            if kinds[0] in _FILE_KINDS:
                found.append(Entry(kinds[0], Path(item).stem, Path(item), distribution, version))
            elif not isinstance(item, type) or not issubclass(item, Plugin) or item.kind not in kinds:
                raise TypeError(f"{item!r} is not a subclass of {' or '.join(kind.title() for kind in kinds)}")
            elif inspect.isabstract(item):
                raise TypeError(f"{item.__name__} lacks {', '.join(sorted(vars(item)['__abstractmethods__']))}")
            else:
                found.append(Entry(item.kind, item.name, item, distribution, version))

        for hook, kinds in _HOOKS.items():
            getattr(manager.hook, hook)(register=partial(register, kinds))
        for entry in found:
            if all(entry.item != known.item for known in self.entries):
                self.entries.append(entry)


def _first_comment(path: Path) -> str:
    with suppress(OSError), path.open(encoding="utf-8-sig", errors="replace") as file:
        line = file.readline(200)
        return line.lstrip("# ").strip() if line.startswith("#") else ""
    return ""


def _clash(entries: list[Entry]) -> str:
    owners = " and ".join(f"{entry.distribution} {entry.version}".strip() for entry in entries)
    return f"The {entries[0].kind} '{entries[0].name}' is registered by both {owners}. Uninstall one, or rename it."
