"""Gives a store a final map that is easily told from its live one."""

import shutil

import numpy as np

import ader_stream as ader
from ader_stream.store.final import FinalWriter
from ader_stream.store.locking import Lock

FROM_GROUND = 80.0  # m


def final_rows(path, factor=2):
    """The live distances times `factor`, sure to 2%. All but sky that had none gets one from the ground."""
    store = ader.Store(path)
    filled = np.isnan(store["distance"]) & (store["surface"] != ader.Surface.SKY)
    distance = np.where(filled, np.float32(FROM_GROUND), factor * store["distance"])
    quality = store["quality"] | ader.Quality.FROM_GROUND.where(filled)
    return {"final_distance": distance, "final_distance_std": distance / 50, "final_quality": quality}


def record_of(rows, factor=2):
    counts = {
        "answered": int(np.isfinite(rows["final_distance"]).sum()),
        "from_ground": int(np.count_nonzero(rows["final_quality"] & ader.Quality.FROM_GROUND)),
    }
    return {
        "finisher": {"name": "scaled", "options": {"factor": factor}, "distribution": "tests", "version": "1.0"},
        "finished_at": f"2030-01-01T00:00:{factor:02}+00:00",
        "ader_version": "1.0",
        "weather": {"temperature": 290.0},
        "known_ranges": None,
        "camera_height": 12.5,
        "pitch": None,
        "counts": counts,
        "notes": ["The ground is level."],
        "found": {"factor": factor},
    }


def add_final_map(path, factor=2):
    rows, lock = final_rows(path, factor), Lock(path)
    try:
        with FinalWriter(path) as writer:
            writer.write(0, rows)
            writer.commit(record_of(rows, factor))
    finally:
        lock.release()
    return ader.Store(path)


def copy_live(source, target):
    """A copy of a store, without any final map that its run made."""
    return shutil.copytree(source, target, ignore=shutil.ignore_patterns("final_*"))
