"""Says in words what a store's run is doing, and with what weather."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.store import folder
from ader_stream.store.reader import Store

STARTING = {
    "waiting for the source": "The run has started, and waits for its camera or file to begin the scan.",
    "warming up": (
        "The run is warming up: it gathers the scan's first frames, and calibrates the sensor and the air from them. "
        "The map then starts at frame 0."
    ),
    "compiling": "The run is warming up, and compiles its kernels for this machine. That is done only once.",
}
"""What each state means that a run announces before it has a store."""
JUST_STARTED = "The run is starting."
NO_RUN = "No run is writing here yet. The map appears when one does."
KILLED = "A run was killed here before its first frame. Start it again."
FIRST_FRAMES = "The warm-up is over, and the first frames are being ranged."
NO_FRAMES = "The run stopped before its first frame. Repeat it with --resume."


def describe_run(path: Path) -> dict[str, Any]:
    """While a run is about to replace a store, the old frames are not offered."""
    starting = folder.starting_state(path)
    if starting or not folder.is_store(path):
        nothing = {"status": "waiting", "frames": 0, "pixels": 0, "name": path.name, "run": ""}
        return nothing | _before_the_store(path, starting)
    store = Store(path)
    status, stored, final = store.status, store.attributes, store.final
    source = stored["source"]
    return {
        "status": status,
        "words": " · ".join([_words(status, stored), *_other_work(path, status)]),
        "why_empty": "" if stored["frames"] else FIRST_FRAMES if status == "running" else NO_FRAMES,
        "frames": stored["frames"],
        "pixels": stored["pixels"],
        "run": stored["started"],
        "total": source["frames"],
        "name": Path(source["location"]).name if Path(source["location"]).is_absolute() else path.name,
        "description": source["description"],
        "sensor": stored["profile"]["name"],
        "rate": stored.get("frames_per_second"),
        "layers": store.layers,
        "finished": final and final["finished_at"],
        "notes": stored["notes"] + (final["notes"] if final else []),
        "weather": _weather(store, stored),
    }


def list_runs(top: Path) -> list[dict[str, Any]]:
    """The stores under a folder, oldest first. One that is being begun is the newest."""
    runs = []
    for path in folder.stores_in(top):
        stored, state = folder.attributes_of(path), folder.starting_state(path)
        status = stored.get("status", "waiting")
        status = state or ("interrupted" if status == "running" and not folder.is_locked(path) else status)
        began = "~" if state else str(stored.get("started", ""))
        runs.append(
            (began, {"store": path.relative_to(top).as_posix(), "status": status, "frames": stored.get("frames", 0)})
        )
    return [run for _, run in sorted(runs, key=lambda each: each[0])]


def _before_the_store(path: Path, state: str | None) -> dict[str, str]:
    try:
        seconds = max(time.time() - folder.state_path(path).stat().st_mtime, 0)
    except OSError:
        return {"words": "waiting for a run", "why_empty": NO_RUN}
    if state is None:
        return {"words": "waiting for a run", "why_empty": KILLED}
    return {"words": f"{state} · {seconds:.0f} s", "why_empty": STARTING.get(state, JUST_STARTED)}


def _other_work(path: Path, status: str) -> list[str]:
    """What a process does that holds the store's lock, and adds no frames."""
    if status == "interrupted" and folder.is_locked(path):
        return ["about to resume"]
    # A finisher that was killed leaves its scratch folder, but not its lock.
    if status == "complete" and folder.final_scratch(path).exists() and folder.is_locked(path):
        return ["drawing the final map"]
    return []


def _words(status: str, stored: dict[str, Any]) -> str:
    frames, total, live = stored["frames"], stored["source"]["frames"], stored.get("live", {})
    if status == "running" and not frames:
        return "ranging the first frames"
    words = [status, f"{frames:,} of {total:,} frames" if total and total != frames else f"{frames:,} frames"]
    if status == "running" and live:
        words += [f"{stored['frames_per_second']:.0f} frames a second", f"lag {live['lag']:.2f} s"]
    dropped = stored["counts"].get("dropped", 0) + (live.get("dropped", 0) if status == "running" else 0)
    if dropped or status == "running":
        words.append(f"{dropped:,} dropped")
    if missing := stored["counts"].get("missing_frame"):
        words.append(f"{missing:,} missing")
    return " · ".join(words)


def _weather(store: Store, stored: dict[str, Any]) -> str:
    used, air = stored.get("weather_used") or stored["weather"], stored["air_temperature"]
    if "air_temperature" in stored["arrays"] and stored["frames"]:
        air = np.nan_to_num(store.read("air_temperature", -1)[0], nan=air)
    parts = [f"air {air:.1f} K"]
    if used["relative_humidity"]:
        parts.append(f"humidity {used['relative_humidity']:.0%}")
    elif used["vapour"]:
        parts.append(f"vapour {used['vapour']:.1f} hPa")
    tables = [part for part in ("attenuation", "sky") if part in stored["atmosphere"]]
    parts += [f"{used['pressure']:.0f} hPa"] * (len(tables) < 2) + [f"{part} from a table" for part in tables]
    if scale := stored.get("range_scale"):
        parts.append(f"distances × {scale['factor']:.2f} from known ranges")
    return ", ".join(parts)
