"""Stores on shares that cannot lock or sync, in folders that are closed to the user, and moved in mid-run."""

import errno
import fcntl
import json
import os
import shutil
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from support import cheap, frames_in, free_address, wait_until

import ader_stream as ader
from ader_stream.files.disk import write_safely
from ader_stream.files.gate import Gate
from ader_stream.store import folder, locking
from ader_stream.viewer.state import list_runs

QUICK = cheap(bands="few", warmup=4)


def failing(number):
    def call(*arguments):
        raise OSError(number, os.strerror(number))

    return call


@pytest.mark.parametrize("share", ["no locks", "only a reader's locks", "only the writer can lock"])
def test_a_running_store_on_a_share_is_alive(world, tmp_path, monkeypatch, share):
    out, go_on, flock = tmp_path / "out.zarr", threading.Event(), fcntl.flock
    refused = {"no locks": fcntl.LOCK_EX | fcntl.LOCK_SH, "only a reader's locks": fcntl.LOCK_EX}.get(share)
    refused = refused or fcntl.LOCK_SH
    monkeypatch.setattr(fcntl, "flock", lambda fd, kind: (failing(errno.ENOLCK) if kind & refused else flock)(fd, kind))
    monkeypatch.setattr(os, "fsync", failing(errno.EINVAL))

    def camera():
        yield from world.cube[:20]
        go_on.wait(60)
        yield from world.cube[20:40]

    run = threading.Thread(target=world.run, args=(camera(), out), kwargs=QUICK)
    run.start()
    try:
        wait_until(lambda: frames_in(out) == 20)
        assert ader.Store(out).status == list_runs(tmp_path)[0]["status"] == "running"
        with pytest.raises(ader.InputError, match="Another run is writing"):
            ader.mend(out)
        threading.Timer(0.1, go_on.set).start()
        assert sum(len(rows["distance"]) for _, rows in ader.follow(out, "distance")) == 40
    finally:
        go_on.set()
        run.join()
    assert ader.Store(out).status == "complete" and not list(out.glob(".*"))


def test_a_lease_is_renewed_and_ends_with_its_process_or_its_time(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", failing(errno.ENOTSUP))
    monkeypatch.setattr(locking, "RENEWAL", 0.01)
    lease, long_ago = tmp_path / locking.LEASE, (time.time() - 2 * locking.EXPIRY,) * 2
    lock = locking.Lock(tmp_path)
    os.utime(lease, long_ago)
    wait_until(lambda: folder.is_locked(tmp_path))
    holder = json.loads(lease.read_text())
    lock.release()
    assert not folder.is_locked(tmp_path)

    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as dead:
        lease.write_text(json.dumps(holder | {"process": dead.pid}))
    assert not folder.is_locked(tmp_path)
    lease.write_text(json.dumps({"machine": "another", "process": dead.pid}))
    assert folder.is_locked(tmp_path)
    os.utime(lease, long_ago)
    locking.Lock(tmp_path).release()
    assert not lease.exists()


def test_a_sync_that_really_fails_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", failing(errno.EIO))
    with pytest.raises(OSError, match="Input/output"):
        write_safely(tmp_path / "file", b"")


def test_following_a_killed_run_ends_with_a_warning(plain_reference, tmp_path):
    metadata = folder.read_metadata(out := shutil.copytree(plain_reference, tmp_path / "out"))
    metadata["attributes"]["status"] = "running"
    (out / "zarr.json").write_text(json.dumps(metadata))
    with pytest.warns(RuntimeWarning, match="no sign of life after 150 frames"):
        list(ader.follow(out, "distance"))


def test_a_store_that_is_moved_in_mid_run_does_not_grow_again(world, tmp_path):
    out, moved, frames = tmp_path / "out", tmp_path / "moved", np.tile(world.cube, (2, 1, 1))
    np.save(scan := tmp_path / "scan.npy", frames)
    with pytest.raises(ader.AderError, match="moved or deleted"):
        world.run(scan, out, progress=lambda progress: out.rename(moved), **QUICK)
    assert not out.exists()
    assert world.run(scan, moved, resume=True, **QUICK).frames == len(frames)


def test_destinations_that_cannot_be(tmp_path):
    (tmp_path / "unmounted").symlink_to("gone")
    for name in ("unmounted/deep/map.png", "n" * 300):
        with pytest.raises(ader.InputError, match="Cannot write"):
            Gate([], overwrite=True).allow(tmp_path / name)
    Gate([], overwrite=False).allow(tmp_path / "new/deep/map.png")
    assert [path.name for path in tmp_path.iterdir()] == ["unmounted"]


def as_plain_user(*words, **options):
    """Run a program for which permissions hold, even if the tests are run by root."""
    prefix = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] if os.geteuid() == 0 else []
    if prefix and not shutil.which("setpriv"):
        pytest.skip("root ignores permissions, and setpriv is not here")
    return subprocess.run([*prefix, *map(str, words)], capture_output=True, text=True, timeout=300, **options)


CLOSED_FOLDERS = """
import sys
from pathlib import Path
import ader_stream as ader
from ader_stream.store.folder import stores_in

scan, sensor, attenuation, sky = sys.argv[1:]
air = dict(sensor=sensor, attenuation=attenuation, sky=sky, air_temperature="290K")
plain = air | dict(calibration="none", finisher="none")
for call in (
    lambda: ader.run(scan, "disk/a.zarr", overwrite=True, save_calibration="closed/saved.json", **plain),
    lambda: ader.run(scan, "partly.zarr", overwrite=True, **plain),
    lambda: ader.run(scan, "disk/lost+found/a.zarr", **plain),
    lambda: ader.finish("partly.zarr"),
    lambda: ader.export("disk/a.zarr", "closed/a.tif", format="tiff"),
    lambda: ader.simulate("closed/scene", **air),
    lambda: ader.batch("disk", "closed/stores", **plain),
    lambda: next(ader.watch("disk", "closed", **plain)),
    lambda: next(ader.watch("tcp://127.0.0.1:" + Path("port").read_text(), "closed", **plain)),
):
    try:
        sys.exit(f"Not refused: {call()}")
    except ader.InputError as error:
        assert str(error).startswith("Cannot write") and "Permission denied" in str(error), error
assert ader.Store("disk/a.zarr").frames == ader.Store("partly.zarr").frames == 150
assert stores_in(Path("disk")) == [Path("disk/a.zarr")]
outcomes = ader.watch("disk", "stores", settle=0, note=print, **plain)
assert "permissions" in next(outcomes).error and next(outcomes).scan.name == "good.npy"
"""


def test_closed_folders_are_refused_at_the_start_or_passed_over(world, plain_reference, tmp_path):
    for name in ("disk/a.zarr", "partly.zarr"):
        shutil.copytree(plain_reference, tmp_path / name)
    for name in ("bad", "good"):
        np.save(tmp_path / f"disk/{name}.npy", world.cube[:2, :3])
    (tmp_path / "port").write_text(free_address().rpartition(":")[2])
    (tmp_path / "disk/bad.npy").chmod(0)
    (tmp_path / "disk/lost+found").mkdir(0)
    (tmp_path / "closed").mkdir(0o555)
    (tmp_path / "partly.zarr/quality").chmod(0o555)
    files = world.scan, world.sensor, world.attenuation, world.sky
    done = as_plain_user(sys.executable, "-c", CLOSED_FOLDERS, *files, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "lost+found: Permission denied" in done.stdout
