import json
import os
import shlex
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import distributed
import numpy as np
import psutil
import pytest
from support import ADER, assert_same, command, frames_in, free_address, install, wait_until

import ader_stream as ader
from ader_stream.campaign.finding import Finder
from ader_stream.config.settings import Settings


def first_batch(plain, tmp_path, *more):
    """Of three scans, one of them in the wrong unit. Gives the command's arguments, and its result."""
    for name in ("a", "b/deep", "c"):
        (tmp_path / "in" / name).mkdir(parents=True)
        plain.save(tmp_path / "in" / name / "scan.hdr", plain.cube * (100 if name == "c" else 1))
    (tmp_path / "w.csv").write_text("scan;air temperature (°C)\nb/deep/scan;17,85\n", encoding="utf-16")
    arguments = "batch", "in", "--out", "out", "--weather", "w.csv", *plain.run_flags, *more
    return arguments, command(*arguments, cwd=tmp_path, installed=True)


@pytest.mark.long
def test_a_local_cluster(plain, plain_reference, tmp_path):
    _, first = first_batch(plain, tmp_path, "--workers", 1)
    assert first.returncode == 1
    assert "radiance_unit" in first.stderr
    assert "2 of 3 scans are complete" in first.stdout
    assert_same(plain_reference, tmp_path / "out/a/scan.zarr")
    assert_same(
        plain.run(plain.scan, tmp_path / "warmer", air_temperature="291K").path, tmp_path / "out/b/deep/scan.zarr"
    )


@pytest.mark.long
def test_a_second_batch_does_only_what_the_first_could_not(plain, plain_reference, tmp_path):
    arguments, first = first_batch(plain, tmp_path)
    assert first.returncode == 1
    assert_same(plain_reference, tmp_path / "out/a/scan.zarr")
    plain.save(tmp_path / "in/c/scan.hdr", plain.cube)
    second = command(*arguments, "--json", cwd=tmp_path, installed=True)
    assert [scan["status"] for scan in json.loads(second.stdout)["scans"]] == ["skipped", "skipped", "done"]
    assert second.returncode == 0


@pytest.mark.long
def test_a_killed_worker_costs_no_scan(plain, tmp_path, launch):
    (tmp_path / "in").mkdir()
    scans = [plain.save(tmp_path / "in" / f"{name}.hdr", np.tile(plain.cube, (6, 1, 1))) for name in "ab"]
    address, dask = free_address(), str(Path(sys.executable).with_name("dask"))
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    commands = [[dask, "scheduler", *local, "--port", address.rpartition(":")[2]]]
    commands += [[dask, "worker", address, *local, "--nthreads", "1", "--no-nanny"]] * 2
    cluster = [subprocess.Popen(each, stderr=subprocess.DEVNULL) for each in commands]
    try:
        with distributed.Client(address, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
        run = launch(
            "batch",
            tmp_path / "in",
            "--out",
            tmp_path / "out",
            "--scheduler",
            address,
            "--block-size",
            1,
            "--json",
            *plain.run_flags,
        )
        wait_until(lambda: all(frames_in(tmp_path / "out" / f"{name}.zarr") > 100 for name in "ab"))
        cluster[1].kill()
        assert sorted(scan["status"] for scan in json.loads(run.communicate(timeout=200)[0])["scans"]) == [
            "done",
            "resumed",
        ]
    finally:
        for process in cluster:
            process.kill()
            process.wait()
    whole = plain.run(scans[0], tmp_path / "whole").path
    for name in "ab":
        assert_same(whole, tmp_path / "out" / f"{name}.zarr")


@pytest.mark.long
def test_only_the_scan_that_kills_its_worker_fails(world, tmp_path):
    source = """
import os
import ader_stream as ader

class Deadly(ader.Ranger):
    def process(self, block):
        if block.frames.max() >= 32:
            os._exit(1)
        return {"distance": block.radiance[..., 0]}

@ader.hookimpl
def register_stages(register):
    register(Deadly)
"""
    (tmp_path / "in").mkdir()
    for name, frames in (("a", 64), ("b", 32), ("c", 32)):
        world.save(tmp_path / "in" / f"{name}.hdr", world.cube[:frames])
    stages = "--calibration", "none", "--classifier", "none", "--ranger", "deadly"
    arguments = "batch", tmp_path / "in", "--out", tmp_path / "out", "--workers", 1, "--json", *stages, *world.run_flags
    result = command(*arguments, env=install(tmp_path, "deadly", source), installed=True)
    assert [scan["status"] for scan in json.loads(result.stdout)["scans"]] == ["failed", "done", "done"]
    assert "kills the process" in result.stderr


def test_all_that_looks_like_a_scan_is_found_or_named(world, tmp_path):
    folder, notes = tmp_path / "in", []
    (tmp_path / "elsewhere").mkdir(), folder.mkdir()
    (folder / "linked").symlink_to(tmp_path / "elsewhere")
    (folder / "loop").symlink_to(folder)
    for name in ("meadow", "linked/far", "DARKREF_meadow", "whiteReference", "darkroom"):
        world.save(folder / f"{name}.hdr", world.cube[:2])
    (folder / "meadow.csv").write_bytes(world.attenuation.read_bytes())
    (folder / "orphan.bil").write_bytes(bytes(8))
    np.savez(folder / "truth.npz", distance=world.distance)
    finder = Finder(folder, tmp_path, Settings(sensor=world.sensor, attenuation=folder / "meadow.csv"), notes.append)
    found = finder.scans()
    assert finder.scans() == found
    assert [store.name for store in found.values()] == ["darkroom.zarr", "meadow.zarr", "far.zarr"]
    for name, note in zip(("DARKREF_meadow", "orphan", "truth", "whiteReference"), notes, strict=True):
        assert name in note


SLOW = """
import pathlib, time
import ader_stream as ader

class Slow(ader.Ranger):
    def process(self, block):
        if pathlib.Path(__file__).with_name("slowly").exists():
            time.sleep(0.2)
        return {"distance": block.radiance[..., 0]}

@ader.hookimpl
def register_stages(register):
    register(Slow)
"""


@contextmanager
def slow_batch(world, folder, remote):
    """A batch of three scans, once it is writing the first. Also its environment and, if `remote`, its scheduler."""
    (folder / "in").mkdir(), (folder / "slowly").touch()
    for name in "abc":
        world.save(folder / "in" / f"{name}.hdr", np.tile(world.cube, (8 if name == "a" else 1, 1, 1)))
    options = {"env": install(folder, "slow", SLOW), "cwd": folder, "text": True, "start_new_session": True}
    address, dask = free_address(), str(Path(sys.executable).with_name("dask"))
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    stages = "--calibration", "none", "--classifier", "none", "--ranger", "slow", "--refiner", "none", "--bands", "few"
    where = ("--scheduler", address) if remote else ("--workers", "1")
    with ExitStack() as stack:

        def start(*words, **pipes):
            process = stack.enter_context(subprocess.Popen(list(map(str, words)), **options | pipes))
            stack.callback(process.kill)
            return process

        scheduler = None
        if remote:
            scheduler = start(dask, "scheduler", *local, "--port", address.rpartition(":")[2])
            start(dask, "worker", address, *local, "--nthreads", "1", "--no-nanny")
            distributed.Client(address, timeout=120, set_as_default=False).close()
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        batch = start(ADER, "batch", "in", "--out", "my stores", "--json", *where, *stages, *world.run_flags, **pipes)
        wait_until(lambda: frames_in(folder / "my stores/a.zarr"), 200)
        yield batch, options["env"], scheduler


@pytest.mark.long
def test_each_scan_is_reported_when_the_scheduler_dies(world, tmp_path):
    with slow_batch(world, tmp_path, remote=True) as (batch, _, scheduler):
        scheduler.kill()
        out, said = batch.communicate(timeout=200)
    assert batch.returncode == 1 and "Traceback" not in said, said
    scans = json.loads(out)["scans"]
    assert [Path(scan["scan"]).stem for scan in scans if "scheduler" in scan["error"]] == list("abc")


@pytest.mark.long
@pytest.mark.parametrize("to", ["the command", "its group", "the command of a remote cluster"])
def test_sigterm_stops_the_workers_and_the_advice_works(world, tmp_path, to):
    with slow_batch(world, tmp_path, remote="remote" in to) as (batch, env, _):
        children = psutil.Process(batch.pid).children(recursive=True)
        (os.killpg if to == "its group" else os.kill)(batch.pid, signal.SIGTERM)
        said = batch.communicate(timeout=200)[1]
        assert batch.returncode == 130 and "Traceback" not in said, said
        wait_until(lambda: not any(each.is_running() and each.status() != "zombie" for each in children))
        assert ader.Store(tmp_path / "my stores/a.zarr").status == "interrupted"
        (tmp_path / "slowly").unlink()
        assert said.splitlines()[-1].startswith("ader batch"), said
        again = command(*shlex.split(said.splitlines()[-1])[1:], env=env, cwd=tmp_path, installed=True)
    assert [scan["status"] for scan in json.loads(again.stdout)["scans"]] == ["resumed", "done", "done"]
