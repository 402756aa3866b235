"""Decides whether a run may go on in an existing store."""

import re
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.contracts.sources import Frames, checksums
from ader_stream.contracts.stages import CHECKSUM, Stage
from ader_stream.errors import InputError, ResumeRefused, quoted
from ader_stream.store.reader import Store

# A table or a blackbody view may move. What it holds is compared by its fingerprint.
_MAY_MOVE = re.compile(r"(atmosphere\.(attenuation|sky)|blackbodies\[\d\])\.path")
# Their options only say how samples are laid out, which the frames' fingerprints bear out.
_LAYOUT_OPTIONS = ("stdin", "arrays")
_SOURCE_PARTS = {
    "first_frame": "its first frame differs",
    "later_frames": "its length or its later frames differ",
    "scan": "the sender calls it by another name",
    "bands": "its wavelengths differ",
}


def begun_by_another_version(stored: dict[str, Any]) -> bool:
    return bool(stored["ader_version"] != version("ader-stream"))


def continued_by_this_version(stored: dict[str, Any]) -> dict[str, Any] | None:
    """If it has added the latest frames to another version's store: from which "frame", and with which settings."""
    latest = stored.get("continued", [{}])[-1]
    return latest if latest.get("ader_version") == version("ader-stream") else None


def check_settings(stored: dict[str, Any], described: dict[str, Any], stages: list[Stage], path: Path) -> None:
    """Refuse settings other than those that the store was begun with."""
    if continued := continued_by_this_version(stored):
        stored = continued
    elif begun_by_another_version(stored):
        stored, described = _as_the_user_gave(stored, described, stages)
    if found := changed_settings(stored, described):
        more = f", and {len(found) - 3} more" if len(found) > 3 else ""
        raise _refusal(path, f"with other settings: {'; '.join(found[:3])}{more}", "settings")


def _as_the_user_gave(
    stored: dict[str, Any], described: dict[str, Any], stages: list[Stage]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Both records, less the defaults and the details that change between versions."""
    own = {stage.name: stage.options.model_dump(mode="json", exclude_unset=True) for stage in stages}
    theirs = {stage["name"]: stage["options"] for stage in stored["stages"]}
    readings = [key for key in (*stored["weather"], "visibility") if "std" not in key]
    records = []
    for record, options in ((stored, theirs), (described, own)):
        given = {key: record.get(key) for key in described if key != "warmup"}
        given["weather"] = {key: record["weather"].get(key) for key in readings}
        given["profile"] = {key: value for key, value in record["profile"].items() if key != "subsets"}
        given["stages"] = [
            {"kind": stage["kind"], "name": stage["name"]}
            | {"options": {key: options[stage["name"]].get(key) for key in own.get(stage["name"], ())}}
            for stage in record["stages"]
            if stage["kind"] != "refiner" or (stage["name"] in own and stage["name"] in theirs)
        ]
        records.append(given)
    return records[0], records[1]


def check_source(stored: dict[str, Any], source: dict[str, Any], path: Path) -> None:
    """Refuse another scan."""
    if reasons := changed_source(stored, source):
        raise _other_scan(stored, source, path, reasons[0])


class FrameCheck:
    """Compares the frames that a source sends again with those that the store was made from."""

    def __init__(self, path: Path, source: dict[str, Any], rewinds: bool) -> None:
        store = Store(path)
        self.path, self.stored, self.source, self.rewinds = path, store.attributes, source, rewinds
        self.sums = store[CHECKSUM.name] if CHECKSUM.name in self.stored["arrays"] and store.frames else np.empty(0)
        self.untouched = bool(source["stamps"]) and source["stamps"] == self.stored["source"].get("stamps")
        """Whether the source is the very same file, which need not be read again."""

    def start(self, needed: int) -> int:
        """From which frame to read."""
        return needed if self.untouched else 0

    def watch(self, pieces: Iterator[Frames]) -> Iterator[Frames]:
        end, kept = 0, self.stored["frames"]
        for piece in pieces:
            # A frame that the store lacks has a sum of zero.
            expected = self.sums[piece.first : piece.first + len(piece.values)]
            differs = (checksums(piece.values[: len(expected)]) != expected) & (expected != 0)
            if differs.any():
                raise self._refusal(f"its frame {piece.first + differs.argmax()} differs")
            end = max(end, piece.first + len(piece.values))
            if end > kept and self.stored["status"] == "complete":
                raise self._refusal(f"it has grown past the {kept} frames with which the store was completed")
            yield piece
        if end < kept and self.rewinds:
            raise self._refusal(f"it has only {end} frames")

    def _refusal(self, reason: str) -> InputError:
        return _other_scan(self.stored, self.source, self.path, reason)


def _other_scan(stored: dict[str, Any], source: dict[str, Any], path: Path, reason: str) -> InputError:
    origin = f"from {stored['source']['location']}, and the source {source['location']} is another scan"
    return _refusal(path, f"{origin}: {reason}", "source")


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
    if stored["status"] == "complete" and not stored["source"]["frames"] and (source["frames"] or 0) > stored["frames"]:
        reasons.append(f"it has grown from {stored['frames']} to {source['frames']} frames")
    if None not in (length := stored["source"]["frames"], source["frames"]) and length != source["frames"]:
        reasons.append(f"its length is {source['frames']} frames, not {length}")
    if source["name"] == stored["source"]["name"] and source["name"] not in _LAYOUT_OPTIONS:
        then, now = (
            {key: each for key, each in record["options"].items() if each is not None}
            for record in (stored["source"], source)
        )
        reasons += _differences(then, now, "source")
    return reasons


def _refusal(path: Path, reason: str, what: str) -> InputError:
    return ResumeRefused(
        f"Cannot resume {path}. It was begun {reason}. Give the same {what}, choose another --out, or use --overwrite."
    )


def _differences(old: Any, new: Any, name: str) -> Iterator[str]:
    if name == "stages":
        old, new = (_by_kind(stages) for stages in (old, new))
    if isinstance(old, dict) and isinstance(new, dict):
        keys = ["name"] if old.get("name") != new.get("name") else {**old, **new}
        for key in keys:
            if not _MAY_MOVE.fullmatch(inner := f"{name}.{key}".lstrip(".")):
                yield from _differences(old.get(key), new.get(key), inner)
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
