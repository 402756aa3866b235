"""Decides whether a run may go on in an existing store."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ader_stream.errors import InputError, quoted

# A file may move. What it holds is compared by its fingerprint.
_IGNORED = ("path",)
_SOURCE_PARTS = {
    "first_frame": "its first frame differs",
    "later_frames": "its length or its later frames differ",
    "scan": "the sender calls it by another name",
    "bands": "its wavelengths differ",
}


def check_settings(stored: dict[str, Any], described: dict[str, Any], path: Path) -> None:
    """Refuse settings other than those that the store was begun with."""
    if found := changed_settings(stored, described):
        more = f", and {len(found) - 3} more" if len(found) > 3 else ""
        raise _refusal(path, f"with other settings: {'; '.join(found[:3])}{more}", "settings")


def check_source(stored: dict[str, Any], source: dict[str, Any], path: Path) -> None:
    """Refuse another scan."""
    if reasons := changed_source(stored, source):
        origin = f"from {stored['source']['location']}, and the source {source['location']} is another scan"
        raise _refusal(path, f"{origin}: {reasons[0]}", "source")


def changed_settings(stored: dict[str, Any], described: dict[str, Any]) -> list[str]:
    """A phrase for each of the `described` settings that the store has otherwise."""
    return list(_differences({key: stored.get(key) for key in described}, described, ""))


def changed_source(stored: dict[str, Any], source: dict[str, Any]) -> list[str]:
    """Why a source is not the store's. The same scan may come by another route, if both can tell that it is."""
    old, new = stored["source"]["identity"], source["identity"]
    shared = [key for key in old if key in new]
    reasons = [_SOURCE_PARTS.get(key, f"its {key} differs") for key in shared if old[key] != new[key]]
    if shared == ["bands"] and (len(old) > 1 or len(new) > 1):
        reasons.append("it is another kind of source")
    if source["frames"] is not None and source["frames"] < stored["frames"]:
        reasons.append(f"it has only {source['frames']} frames")
    return reasons


def _refusal(path: Path, reason: str, what: str) -> InputError:
    return InputError(f"Cannot resume {path}. It was begun {reason}. Give the same {what}, or use --overwrite.")


def _differences(old: Any, new: Any, name: str) -> Iterator[str]:
    if name == "stages":
        old, new = (_by_kind(stages) for stages in (old, new))
    if isinstance(old, dict) and isinstance(new, dict):
        keys = ["name"] if old.get("name") != new.get("name") else {**old, **new}
        for key in keys:
            if key not in _IGNORED:
                yield from _differences(old.get(key), new.get(key), f"{name}.{key}".lstrip("."))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from _differences(*pair, f"{name}[{index}]")
    elif old != new:
        old, new = (each.get("name", each) if isinstance(each, dict) else each for each in (old, new))
        yield f"{name} was {quoted(old, 24)} and is now {quoted(new, 24)}"


def _by_kind(stages: list[dict[str, Any]]) -> dict[str, Any]:
    grouped: dict[str, Any] = {}
    for stage in stages:
        grouped[stage["kind"] + (f"[{len(grouped)}]" if stage["kind"] in grouped else "")] = stage
    return grouped
