import json
import subprocess
import sys
from pathlib import Path

import distributed
import numpy as np
from support import assert_same, command, frames_in, free_address, install, wait_until

from ader_stream.campaign.finding import find_scans
from ader_stream.config.settings import Settings


def test_a_local_cluster(plain, plain_reference, tmp_path):
    for name in ("a", "b/deep", "c"):
        (tmp_path / "in" / name).mkdir(parents=True)
        plain.save(tmp_path / "in" / name / "scan.hdr", plain.cube * (100 if name == "c" else 1))
    (tmp_path / "w.csv").write_text("scan;air temperature (°C)\nb/deep/scan;17,85\n", encoding="utf-16")
    arguments = "batch", "in", "--out", "out", "--weather", "w.csv", *plain.run_flags
    first = command(*arguments, cwd=tmp_path, installed=True)
    assert first.returncode == 1
    assert "radiance_unit" in first.stderr
    assert "2 of 3 scans are complete" in first.stdout
    assert_same(plain_reference, tmp_path / "out/a/scan.zarr")
    assert_same(
        plain.run(plain.scan, tmp_path / "warmer", air_temperature="291K").path, tmp_path / "out/b/deep/scan.zarr"
    )
    plain.save(tmp_path / "in/c/scan.hdr", plain.cube)
    second = command(*arguments, "--json", cwd=tmp_path, installed=True)
    assert [scan["status"] for scan in json.loads(second.stdout)["scans"]] == ["skipped", "skipped", "done"]
    assert second.returncode == 0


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
    found = find_scans(folder, tmp_path, Settings(sensor=world.sensor, attenuation=folder / "meadow.csv"), notes.append)
    assert [store.name for store in found.values()] == ["darkroom.zarr", "meadow.zarr", "far.zarr"]
    for name, note in zip(("DARKREF_meadow", "orphan", "truth", "whiteReference"), notes, strict=True):
        assert name in note
