"""A store's folder: whether it is ours, whether it is being written, and clearing it."""

import json
import os
import shutil
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from ader_stream.errors import InputError
from ader_stream.files import gate
from ader_stream.files.disk import PARTIAL, sync
from ader_stream.store import locking

FORMAT = 1
CHUNK_FRAMES = 128
MAX_METADATA_BYTES = 2**28
RECORD_PREFIX = "patch_"  # of the arrays that a run keeps for the finisher, and that no report shows
FINAL_ARRAYS = {"distance": "final_distance", "distance_std": "final_distance_std", "quality": "final_quality"}
"""The final map's arrays, by the live array that each stands for."""
FINAL_MARK = FINAL_ARRAYS["distance"]  # The first to go and the last to come: with it, the others are there.
FINAL_RECORD = "finished"  # the mark's attribute that says how the map was made
FINAL_RUN = "ader_run_started"  # the attribute that makes an array part of a final map, and tells of which run


def read_metadata(folder: Path) -> dict[str, Any]:
    """The `zarr.json` of a group or an array, or nothing if it has none that can be read."""
    path = folder / "zarr.json"
    try:
        content = json.loads(path.read_bytes()) if path.stat().st_size <= MAX_METADATA_BYTES else {}
    except (OSError, ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}


def attributes_of(folder: Path) -> dict[str, Any]:
    """Of a group or an array, or nothing if none can be read."""
    attributes: dict[str, Any] = read_metadata(folder).get("attributes", {})
    return attributes


def is_store(folder: Path) -> bool:
    return "ader_format" in attributes_of(folder)


def read_attributes(folder: Path) -> dict[str, Any]:
    """The attributes of one of our stores, as they are on disk now."""
    attributes: dict[str, Any] = attributes_of(folder)
    if "ader_format" not in attributes:
        try:
            os.close(os.open(folder / "zarr.json", os.O_RDONLY | os.O_NONBLOCK))
        except PermissionError as error:
            raise InputError(f"Cannot read {folder}: {error.strerror}. Check its permissions.") from error
        except OSError:
            pass
        problem = "is not a distance store" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {problem}. Name a folder that `ader run --out` wrote.")
    if attributes["ader_format"] != FORMAT:
        raise InputError(
            f"{folder} has format {attributes['ader_format']!r}, and this version reads {FORMAT}. Upgrade ader-stream."
        )
    return attributes


class RunState(NamedTuple):
    """The attributes that a reader of a growing store looks at again and again."""

    started: str
    status: str
    frames: int

    @classmethod
    def of(cls, attributes: dict[str, Any]) -> "RunState":
        return cls(attributes["started"], attributes["status"], attributes["frames"])


def read_run_state(folder: Path) -> RunState:
    """As it is on disk now. It is far quicker than `read_attributes`, for as long as those stay the same."""
    with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
        if (path := folder / "zarr.json").stat().st_size <= MAX_METADATA_BYTES:
            return _run_state_in(path.read_bytes())
    return RunState.of(read_attributes(folder))  # It says what is wrong.


@lru_cache(maxsize=1)
def _run_state_in(metadata: bytes) -> RunState:
    attributes = json.loads(metadata)["attributes"]
    if attributes["ader_format"] != FORMAT:
        raise ValueError("another format")
    return RunState.of(attributes)


def result_arrays(attributes: dict[str, Any]) -> list[str]:
    """The names of a store's live arrays, less the records for the finisher."""
    return [name for name in attributes["arrays"] if not name.startswith(RECORD_PREFIX)]


def is_vacant(folder: Path) -> bool:
    """Whether nothing is there, or only what a run leaves when it is killed before its first write."""
    if not folder.is_dir():
        return not folder.exists()
    return all(item.name.endswith((PARTIAL, locking.LEASE)) for item in folder.iterdir())


def clear(folder: Path, arrays: list[str]) -> None:
    """Delete a store's arrays and calibration. Files that someone else put in the folder stay."""
    for item in folder.iterdir():
        if item.name in (*arrays, "calibration") and item.is_dir() and not item.is_symlink():
            shutil.rmtree(item)
    remove_partial_files(folder)
    sync(folder)


def remove_partial_files(folder: Path) -> None:
    remove_final_leftovers(folder)
    for path in folder.rglob(f"*{PARTIAL}"):
        path.unlink(missing_ok=True)


def final_record(folder: Path, started: str) -> dict[str, Any] | None:
    """The record of the final map of the run that `started` then. An earlier release's --overwrite leaves others."""
    attributes = attributes_of(folder / FINAL_MARK)
    return attributes.get(FINAL_RECORD) if attributes.get(FINAL_RUN) == started else None


def final_parts(folder: Path) -> list[Path]:
    """The final map's arrays that are there, the mark first. A plugin's or a user's array of such a name is not one."""
    paths = [folder / name for name in FINAL_ARRAYS.values()]
    return [path for path in paths if FINAL_RUN in attributes_of(path)]


def final_scratch(folder: Path) -> Path:
    """Where final arrays are before and after their time. Zarr readers would trip over it at a store's top."""
    return folder / "calibration" / f"final{PARTIAL}"


def withdraw_final(folder: Path) -> None:
    """Move the final map into the scratch folder, each array at one stroke, so that none is ever half deleted."""
    for part in final_parts(folder):
        final_scratch(folder).mkdir(parents=True, exist_ok=True)
        part.replace(final_scratch(folder) / f"old_{part.name}")
        sync(folder)


def remove_final(folder: Path) -> None:
    _remove_final_scratch(folder)
    withdraw_final(folder)
    _remove_final_scratch(folder)


def remove_final_leftovers(folder: Path) -> None:
    """Delete what a killed finisher left. A whole final map stays."""
    if final_record(folder, read_attributes(folder)["started"]) is None:
        remove_final(folder)
    else:
        _remove_final_scratch(folder)


def _remove_final_scratch(folder: Path) -> None:
    if final_scratch(folder).exists():
        shutil.rmtree(final_scratch(folder))


def own_parts(folder: Path) -> list[Path]:
    """All that a store consists of."""
    arrays = attributes_of(folder).get("arrays", [])
    return [folder / name for name in ("zarr.json", "calibration", *arrays, *FINAL_ARRAYS.values())]


def state_path(folder: Path) -> Path:
    """Where a run says what it does before its store is begun. Zarr readers would trip over it at a store's top."""
    return (folder / "calibration" if (folder / "calibration").is_dir() else folder) / f"state{PARTIAL}"


def starting_state(folder: Path) -> str | None:
    """What the run does that is about to begin a store here, perhaps in place of an old one; or None."""
    try:
        return (state_path(folder).read_text()[:100] or "starting") if is_locked(folder) else None
    except (OSError, ValueError):
        return None


def is_locked(folder: Path) -> bool:
    """Whether a run is writing the folder now. Where neither a lock nor a lease tells, its last write does."""
    if (locked := locking.is_locked(folder)) is not None:
        return locked
    running = attributes_of(folder).get("status") == "running"
    return locking.is_recent(state_path(folder)) or (running and locking.is_recent(folder / "zarr.json"))


def require_writable(folder: Path) -> None:
    """Refuse a store, or the place for one, that could be written only in part or not at all."""
    gate.require_writable(folder)
    for part in filter(Path.is_dir, own_parts(folder)):
        gate.require_writable(part)


def stores_in(top: Path) -> list[Path]:
    """The stores under a folder, and the places where a run is about to begin one. What cannot be read has none."""
    found = []
    for here, folders, _ in os.walk(top):
        inner = [Path(here, name) for name in sorted(folders) if not name.startswith(".")]
        inner = [path for path in inner if os.access(path, os.R_OK | os.X_OK)]
        zarrs = [path for path in inner if (path / "zarr.json").exists() or os.path.lexists(state_path(path))]
        found += [path for path in zarrs if is_store(path) or starting_state(path)]
        folders[:] = sorted(path.name for path in set(inner) - set(zarrs))
    return found
