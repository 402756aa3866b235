"""A run is stopped at each of its writes, syncs and renames in turn, and must resume to the same store."""

import errno
import json
import os
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest
from support import cheap, long

import ader_stream as ader


class Creeping(ader.Calibration):
    def revise(self, scan, earlier, block):
        return {"offset": block.revised("offset", 0.0).mean() + block.radiance.mean() / 100}

    def process(self, block):
        return {"radiance": block.radiance + block.revised("offset", 0.0)[:, None, None]}


class Smoothing(ader.Refiner):
    reach = (1, 1)

    def process(self, block):
        padded = np.pad(block["distance"], [(1, 1), (0, 0)], "edge")
        return {"distance": padded[:-2] + padded[2:]}


@pytest.fixture
def run(world, tmp_path_factory):
    # Each of several hundred runs reads the tables, so they are cut to the bands in use.
    tables, folder = {}, tmp_path_factory.mktemp("tables")
    for name in ("attenuation", "sky"):
        tables[name] = folder / f"{name}.csv"
        tables[name].write_text("\n".join(getattr(world, name).read_text().splitlines()[:200:2]))

    def once(out, **settings):
        stages = cheap(calibration=Creeping(), refiner=Smoothing(), bands="few", **tables)
        return world.run(world.scan, out, **stages | settings)

    return once


def intercept(patch, action):
    """Call `action` before each sync and rename, and in the middle of each write."""
    lock, real_replace, real_write = threading.RLock(), os.replace, Path.write_bytes

    def sync(descriptor):
        with lock:
            action()

    def replace(source, target):
        with lock:
            action()
            real_replace(source, target)

    def write(path, data):
        with lock:
            real_write(path, bytes(data)[: len(data) // 2])
            action()
            return real_write(path, data)

    patch.setattr(os, "fsync", sync)
    patch.setattr(os, "replace", replace)
    patch.setattr(Path, "write_bytes", write)


def assert_resumes(run, out, whole):
    if (out / "zarr.json").exists():
        kept = ader.Store(out)["distance"]
        np.testing.assert_array_equal(kept, whole["distance"][: len(kept)])
    store = run(out, resume=True)
    assert store.attributes["counts"] == whole.attributes["counts"]
    for name in whole.attributes["arrays"]:
        np.testing.assert_array_equal(store[name], whole[name])


def state_of(out):
    """All that is in a store's folder, less the clock's readings."""
    files = {path.relative_to(out): path.read_bytes() for path in out.rglob("*") if path.is_file()}
    attributes = json.loads(files.pop(Path("zarr.json"), "{}")).get("attributes", {})
    timeless = {key: value for key, value in attributes.items() if key not in ("started", "frames_per_second", "live")}
    return frozenset(files.items()), json.dumps(timeless)


@pytest.mark.parametrize("step", [7, long(1)])
def test_a_kill(run, tmp_path, monkeypatch, step):
    out, copies = tmp_path / "out", {}

    def copy():
        state = frozenset((path, path.read_bytes()) for path in out.rglob("*") if path.is_file())
        if state not in copies:
            copies[state] = shutil.copytree(out, tmp_path / str(len(copies)))

    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    with monkeypatch.context() as patch:
        intercept(patch, copy)
        whole = run(out)
    assert len(copies) > 60
    for killed in list(copies.values())[::step]:
        assert_resumes(run, killed, whole)


@pytest.mark.long
def test_a_full_disk(run, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    whole, failures, resumed = run(tmp_path / "whole"), 0, set()
    for turn in range(1, 1000):
        calls = iter(range(1, 10**6))

        def fail(turn=turn, calls=calls):
            if next(calls) == turn:
                raise OSError(errno.ENOSPC, "No space left on device")

        with monkeypatch.context() as patch:
            intercept(patch, fail)
            try:
                run(tmp_path / str(turn))
            except ader.AderError as error:
                assert "No space left" in str(error)
                failures += 1
        if next(calls) <= turn:
            break
        # A file's write, sync and rename all fail to the same state.
        if (state := state_of(tmp_path / str(turn))) not in resumed:
            resumed.add(state)
            assert_resumes(run, tmp_path / str(turn), whole)
    assert failures == turn - 1 > 60
