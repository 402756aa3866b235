"""A camera's frames reach a store, whatever happens to the station, the camera or the link."""

import json
import re
import shlex
import shutil
import signal
import socket
import threading
import time
from contextlib import closing, contextmanager
from itertools import islice, takewhile
from pathlib import Path

import numpy as np
import pytest
import zmq
from support import PIXELS, FirstBand, assert_same, cheap, frames_in, free_address, install, long, wait_until

import ader_stream as ader
from ader_stream.engine.streaming.backlog import Backlog

PLUGIN = """
import os, sys, time
import ader_stream as ader

class Mine(ader.Ranger):
    def process(self, block):
        if block.frames.max() >= 20:
            open("reached", "w").close()
            ACTION
        return {"distance": block.radiance[..., 0]}

@ader.hookimpl
def register_stages(register):
    register(Mine)
"""
MINE = "--calibration", "none", "--classifier", "none", "--ranger", "mine", "--refiner", "none"


class Camera:
    def __init__(self, sender, address):
        self.socket, self.address = sender, address

    def send(self, name, cube, first=0, end=True, announce=True, **header):
        if announce:
            self.socket.send_json({"type": "scan", "scan": name, "pixels": PIXELS, "bands": 240} | header)
        for number, frame in enumerate(cube, first):
            self.socket.send_json({"type": "frame", "scan": name, "number": number}, zmq.SNDMORE)
            self.socket.send(frame.tobytes())
        if end:
            self.socket.send_json({"type": "end", "scan": name, "frames": first + len(cube)})

    def await_hang_up(self):
        wait_until(lambda: not self.socket.poll(0, zmq.POLLOUT))


@contextmanager
def bound(kind=zmq.PUSH):
    with zmq.Context() as context, context.socket(kind) as sender:
        sender.linger, sender.sndtimeo = 0, 60_000
        sender.bind(address := free_address())
        yield Camera(sender, address)


@pytest.fixture
def camera():
    with bound() as each:
        yield each


def station_for(camera, out, sending, **settings):
    """A station in this thread, while the camera does its `sending` in another."""
    threading.Thread(target=sending, daemon=True).start()
    return closing(ader.watch(camera.address, out, **settings))


def assert_holds(store, cube):
    np.testing.assert_allclose(ader.Store(store)["distance"], cube[..., 0] / 100, rtol=1e-6)


def stop(process):
    process.send_signal(signal.SIGTERM)
    said = process.communicate(timeout=60)[1]
    assert process.returncode == 130, said
    return said


def advice_in(said):
    return shlex.split(re.search(r"^ader (.*)", said, re.MULTILINE)[1])


@pytest.mark.parametrize("overwrite", [False, long(True)])
def test_the_advice_after_a_stop_in_the_warm_up_gives_the_unbroken_result(
    plain, plain_reference, camera, tmp_path, launch, overwrite
):
    out = tmp_path / "out"
    if overwrite:
        plain.run(plain.cube[:5], out, **cheap())
    first = launch("run", camera.address, *plain.run_flags, "--out", out, *["--overwrite"] * overwrite)
    camera.send("a", plain.cube[:40], end=False)
    wait_until((tmp_path / "out.frames").exists)
    said = stop(first)
    assert frames_in(out) == 5 * overwrite
    camera.await_hang_up()
    second = launch(*advice_in(said))
    camera.send("a", plain.cube[40:], first=40, announce=False)
    assert second.wait(120) == 0
    assert_same(plain_reference, out)
    assert list(tmp_path.iterdir()) == [out]


def test_a_run_whose_stage_hangs_names_it_and_resumes_with_the_camera_gone(world, camera, tmp_path, launch):
    environment = install(tmp_path, "mine", PLUGIN.replace("ACTION", "time.sleep(float(os.environ['NAP']))"))
    words = "run", camera.address, *world.run_flags, *MINE, "--out", "out"
    first = launch(*words, cwd=tmp_path, env=environment | {"NAP": "3600"})
    camera.send("a", cube := np.tile(world.cube, (3, 1, 1)))
    wait_until((tmp_path / "reached").exists)
    time.sleep(1.1)
    said = stop(first)
    assert "ranger 'mine' had spent" in said
    assert launch(*advice_in(said), cwd=tmp_path, env=environment | {"NAP": "0"}).wait(60) == 0
    assert_holds(tmp_path / "out", cube)


@pytest.mark.parametrize(
    "action", ["sys.exit()", "sys.exit(3)", "raise BaseException", "return {'distance': [[1], []]}"]
)
def test_a_stage_that_exits_or_returns_something_odd_fails_the_run_by_name(world, tmp_path, launch, action):
    environment = install(tmp_path, "mine", PLUGIN.replace("ACTION", action))
    process = launch("run", world.scan, *world.run_flags, *MINE, "--out", "out", cwd=tmp_path, env=environment)
    assert "Error: The ranger 'mine'" in process.communicate(timeout=60)[1]
    assert (process.returncode, ader.Store(tmp_path / "out").status) == (1, "interrupted")


def test_a_masked_distance_is_no_distance(world, tmp_path):
    class Masking(ader.Ranger):
        def process(self, block):
            return {"distance": np.ma.array(np.ones(block.shape), mask=np.indices(block.shape)[1] == 3)}

    store = world.run(world.cube[:4], tmp_path / "out", **cheap(ranger=Masking()))
    assert np.flatnonzero(np.isnan(store["distance"]).any(axis=0)).tolist() == [3]


def test_a_run_gives_up_on_a_hung_stage(world, tmp_path, monkeypatch):
    class Hanging(FirstBand):
        def process(self, block):
            released.wait(60)
            return super().process(block)

    released = threading.Event()
    monkeypatch.setattr("ader_stream.engine.stage_checks.HUNG", 0.5)
    monkeypatch.setattr("ader_stream.engine.streaming.workers.CLOSING_TIME", 0)
    with pytest.raises(ader.StageError, match=r"ranger 'hanging' had spent.*hung"):
        world.run(world.cube[:4], tmp_path / "out", **cheap(ranger=Hanging()))
    released.set()


def test_a_stopped_station_loses_no_scan_that_waited_its_turn(world, camera, tmp_path, launch):
    environment = install(tmp_path, "mine", PLUGIN.replace("ACTION", "time.sleep(float(os.environ['NAP']))"))
    words = "watch", camera.address, *world.run_flags, *MINE, "--warmup", 4, "--json", "--out", "out"
    first = launch(*words, cwd=tmp_path, env=environment | {"NAP": "3600"})
    cubes = {name: world.cube[place:][:40] for place, name in enumerate("abc")}
    camera.send("a", cubes["a"])
    camera.send("b", cubes["b"])
    camera.send("c", cubes["c"][:10], end=False)
    wait_until((tmp_path / "reached").exists)
    stop(first)
    camera.await_hang_up()
    second = launch(*words, cwd=tmp_path, env=environment | {"NAP": "0"})
    camera.send("c", cubes["c"][10:], first=10, announce=False)
    assert "failed" not in [json.loads(second.stdout.readline())["status"] for _ in cubes]
    for name, cube in cubes.items():
        assert_holds(tmp_path / f"out/{name}.zarr", cube)
    assert not list((tmp_path / "out").glob("*.frames"))


def test_a_killed_station_says_what_it_lost(plain, camera, tmp_path, launch):
    words = "watch", camera.address, *plain.run_flags, "--out", tmp_path
    first = launch(*words)
    camera.send("a", plain.cube[:10], end=False)
    wait_until(lambda: (path := tmp_path / "a.zarr.frames").exists() and path.stat().st_size)
    first.kill()
    first.wait()
    second = launch(*words)
    assert any(re.search(r"killed while it received .*a\.zarr.* lost", line) for line in islice(second.stderr, 3))
    assert any("last station was killed" in line for line in islice(second.stderr, 2))
    assert any("Waiting" in line for line in second.stderr)
    stop(second)
    assert "killed" not in "".join(takewhile(lambda line: "Waiting" not in line, launch(*words).stderr))


@pytest.mark.parametrize("header", [{}, long({"description": "again"})])
def test_a_camera_that_restarts_leaves_every_frame_of_both_scans(plain, plain_reference, camera, tmp_path, header):
    def sending():
        camera.send("cam", plain.cube[::-1][40:110], first=40, end=False)
        camera.send("cam", plain.cube, **header)

    with station_for(camera, tmp_path, sending, finisher="none", **plain.settings) as station:
        cut, whole = islice(station, 2)
    assert (cut.status, ader.Store(cut.store).status, frames_in(cut.store)) == ("failed", "interrupted", 110)
    assert "again" in cut.error
    assert_same(plain_reference, whole.store)
    assert not list(tmp_path.glob("*.frames"))


def test_a_scan_waits_for_its_weather(world, camera, tmp_path, monkeypatch):
    monkeypatch.setattr("ader_stream.campaign.station.FIRST_WAIT", 0.1)
    (log := tmp_path / "mast.csv").write_text("time,air_temperature\n2020-01-01T00:00Z,290K\n")
    settings = {key: each for key, each in world.settings.items() if key != "air_temperature"} | cheap(weather=log)
    with station_for(camera, tmp_path, lambda: camera.send("a", world.cube[:30]), **settings) as station:
        assert "a.zarr.frames" in next(station).error
        log.write_text(f"{log.read_text()}{time.strftime('%Y-%m-%dT%H:%M:%SZ', time.gmtime())},290K\n")
        assert next(station).status == "done"
    assert_holds(tmp_path / "a.zarr", world.cube[:30])


class Counting(ader.Calibration):
    """Counts the scans that it has been carried through."""

    def learn(self, scan, radiance):
        return {"scans": 1}

    def relearn(self, scan, radiance, saved):
        return {"scans": saved["scans"] + 1}

    def process(self, block):
        return {}


def test_a_carried_calibration_outlasts_a_moved_store_and_a_restart(world, camera, tmp_path):
    out, cube = tmp_path / "out", world.cube[:30]
    settings = world.settings | cheap(calibration=Counting(), warmup=4, carry_calibration=True, quiet_time=1)
    with station_for(camera, out, lambda: camera.send("a", cube), **settings) as station:
        shutil.move(next(station).store, tmp_path / "archived")
        camera.send("b", cube[:20], end=False)
        assert "silent" in next(station).error
    camera.await_hang_up()
    with station_for(camera, out, lambda: camera.send("b", cube[20:], first=20), **settings) as station:
        assert next(station).status == "resumed"
    assert_holds(out / "b.zarr", cube)
    assert ader.Store(out / "b.zarr").calibration["stages"] == [{"scans": 2}]


def test_a_station_restarted_with_other_settings_goes_on_in_a_new_store(world, camera, tmp_path):
    cube, settings = world.cube[:30], world.settings | cheap(warmup=4, quiet_time=1)
    with station_for(camera, tmp_path, lambda: camera.send("a", cube[:20], end=False), **settings) as station:
        assert "silent" in next(station).error
    camera.await_hang_up()
    settings |= {"air_temperature": "291K"}
    with station_for(camera, tmp_path, lambda: camera.send("a", cube[20:], first=20), **settings) as station:
        later = ader.Store(next(station).store)
    assert_holds(tmp_path / "a.zarr", cube[:20])
    np.testing.assert_allclose(later["distance"][20:], cube[20:, :, 0] / 100, rtol=1e-6)


def test_a_failing_handshake_is_named(world, tmp_path):
    def note(text):
        notes.append(text)
        if "handshake" in text:
            stopped.set()

    notes, stopped = [], threading.Event()
    (timer := threading.Timer(60, stopped.set)).start()
    with bound(zmq.PUB) as publisher:
        assert not list(ader.watch(publisher.address, tmp_path, stop=stopped, note=note, **world.settings | cheap()))
    timer.cancel()
    assert "PUSH" in notes[-1]


@pytest.mark.skipif(not Path("/proc/net/tcp").exists(), reason="reads Linux's table of sockets")
def test_an_idle_link_is_probed_within_half_a_minute(world, tmp_path, launch):
    with socket.create_server(("127.0.0.1", 0)) as server:
        launch("watch", f"tcp://127.0.0.1:{server.getsockname()[1]}", *world.run_flags, "--out", tmp_path)
        link, (_, port) = server.accept()

        def is_probed():
            rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()]
            timers = [row[5].split(":") for row in rows if row[1].endswith(f":{port:04X}")]
            return any(kind == "02" and int(ticks, 16) < 3000 for kind, ticks in timers)

        with link:
            wait_until(is_probed, seconds=4)


def test_a_backlog_that_is_cut_anywhere_keeps_its_whole_frames(world, camera, tmp_path):
    class Failing(ader.Ranger):
        def process(self, block):
            raise ValueError

    threading.Thread(target=camera.send, args=("a", world.cube[:3])).start()
    with pytest.raises(ader.StageError):
        world.run(camera.address, tmp_path / "out", **cheap(ranger=Failing()))
    whole, counts = (tmp_path / "out.frames").read_bytes(), []
    for size in (*range(0, 60), *range(60, len(whole), 997), len(whole)):
        (tmp_path / "out.frames").write_bytes(whole[:size])
        (backlog := Backlog(tmp_path / "out", print)).load()
        counts.append(len(backlog.kept))
    assert counts == sorted(counts) and set(counts) == {0, 1, 2, 3}
