"""`ader watch` and `ader sensors new` on sources that plugins bring."""

import json
import signal
import threading
import time
from collections import deque
from contextlib import closing
from itertools import islice, pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from support import CENTRES, PIXELS, FirstBand, assert_refused, cheap, command, install, wait_until

import ader_stream as ader


def plugin_of(kind):
    return SimpleNamespace(register_sources=ader.hookimpl(lambda register: register(kind)))


def scripted(cube, *openings):
    """A camera with one buffer. Each opening is an error, or a name and steps: numbers, errors or functions."""
    script = deque(openings)

    class Scripted(ader.Source):
        live, rewinds = True, False
        opened, closed, idle = [], [], threading.Event()

        @classmethod
        def accepts(cls, location):
            return location == "cam:0"

        def open(self, request):
            self.opened.append(time.monotonic())
            if not script:
                self.idle.set()
                request.stopped.wait()
                raise ader.AderError("Stopped.")
            if isinstance(opening := script.popleft(), BaseException):
                raise opening
            name, *self.steps = opening
            return ader.Layout(PIXELS, 240, identity={"scan": name} if name else {})

        def read(self, start, bands):
            buffer = np.empty((1, PIXELS, len(bands)), np.float32)
            for step in self.steps:
                if isinstance(step, BaseException):
                    raise step
                if callable(step):
                    step()
                    continue
                buffer[0] = cube[step][:, bands]
                yield ader.Frames(step, buffer)

        def close(self):
            self.closed.append(self)

    return Scripted


def watch(world, kind, out, **settings):
    return closing(ader.watch("cam:0", out, plugins=[plugin_of(kind)], **world.settings | cheap(warmup=4) | settings))


def assert_holds(store, cube):
    np.testing.assert_allclose(ader.Store(store)["distance"], cube[..., 0] / 100, rtol=1e-6)


def test_the_camera_is_read_scan_after_scan_while_the_engine_is_busy(world, tmp_path):
    cube = np.tile(world.cube, (4, 1, 1))  # More than a run reads ahead.
    camera = scripted(cube, ("a", *range(600)), ("a", *range(9)), (None, *range(5)))

    class Busy(FirstBand):
        def prepare(self, scan):
            assert camera.idle.wait(60)

    with watch(world, camera, tmp_path, ranger=Busy()) as station:
        outcomes = list(islice(station, 3))
    assert [each.store.stem for each in outcomes[:2]] == ["a", "a-2"]
    for outcome, frames in zip(outcomes, (600, 9, 5), strict=True):
        assert_holds(outcome.store, cube[:frames])
    assert ader.Store(outcomes[0].store).attributes["source"]["name"] == "scripted"
    assert len(camera.closed) == len(camera.opened) == 4


def test_a_station_that_is_far_behind_holds_the_camera_back_and_says_so(world, tmp_path, monkeypatch):
    monkeypatch.setattr("ader_stream.campaign.relay.MOST_BYTES", 1)
    notes = []
    with watch(world, scripted(world.cube, ("a", *range(20))), tmp_path, note=notes.append) as station:
        assert_holds(next(station).store, world.cube[:20])
    assert sum("far behind" in text for text in notes) == 1


def test_a_failing_sdk_is_reported_once_and_tried_again_ever_later(world, tmp_path, monkeypatch):
    monkeypatch.setattr("ader_stream.campaign.relay.FIRST_WAIT", 0.02)
    camera = scripted(
        world.cube,
        *[OSError("no camera")] * 3,
        ("a", *range(10), SystemExit("cable out")),
        ("a", *range(10, 20)),
        (None, *range(6), RuntimeError("overrun")),
        (None, *range(6, 12)),
    )
    notes = []
    with watch(world, camera, tmp_path, note=notes.append) as station:
        outcomes = list(islice(station, 4))
    assert [each.status for each in outcomes] == ["failed", "resumed", "failed", "done"]
    assert "cable out" in outcomes[0].error
    assert_holds(tmp_path / "a.zarr", world.cube[:20])
    assert outcomes[2].store != outcomes[3].store  # Nothing says that those frames are of one scan.
    assert_holds(outcomes[2].store, world.cube[:6])
    assert sum("OSError: no camera" in text for text in notes) == 1
    waits = [later - earlier for earlier, later in pairwise(camera.opened[:4])]
    assert all(wait >= least for wait, least in zip(waits, (0.02, 0.04, 0.08), strict=True))


def test_a_silent_camera_is_reported_and_its_scan_goes_on(world, tmp_path):
    reported = threading.Event()
    camera = scripted(world.cube, ("a", *range(10), lambda: reported.wait(60), *range(10, 20)))
    with watch(world, camera, tmp_path, quiet_time=0.5) as station:
        assert "silent" in next(station).error
        reported.set()
        assert next(station).status == "resumed"
    assert_holds(tmp_path / "a.zarr", world.cube[:20])


def test_a_recording_gets_one_store_for_each_scan_that_it_holds(world, tmp_path, monkeypatch):
    monkeypatch.setattr("ader_stream.campaign.relay.FIRST_WAIT", 0.01)
    first, second = world.cube[:8], world.cube[8:20]
    held = deque([first, first, first, second])

    class Recording(ader.Source):
        accepts = classmethod(lambda cls, location: location == "cam:0")

        def open(self, request):
            self.cube = held.popleft() if len(held) > 1 else held[0]
            return ader.Layout(PIXELS, 240, len(self.cube))

        def read(self, start, bands):
            yield ader.Frames(start, self.cube[start:, :, bands])

    with watch(world, Recording, tmp_path) as station:
        assert_holds(next(station).store, first)
        assert_holds(next(station).store, second)
    held.append(world.cube[20:25])
    with watch(world, Recording, tmp_path) as station:
        assert_holds(next(station).store, world.cube[20:25])
    assert len(list(tmp_path.iterdir())) == 3


PLUGIN = """
import os, pathlib, time
import numpy as np
import ader_stream as ader

class Camera(ader.Source):
    live, rewinds = True, False
    openings = iter(os.environ.get("OPENINGS", "a:0:40").split())

    @classmethod
    def accepts(cls, location):
        return location.startswith("cam://")

    def open(self, request):
        self.request, self.cube = request, np.load(request.location.removeprefix("cam://"))
        if (opening := next(self.openings, None)) is None:
            request.stopped.wait()
            raise ader.AderError("Stopped.")
        name, *self.span = opening.split(":")
        return ader.Layout(*self.cube.shape[1:], wavelengths=np.linspace(8, 12.76, 240), identity={"scan": name})

    def read(self, start, bands):
        buffer = np.empty((1, self.cube.shape[1], len(bands)), np.float32)
        for number in range(int(self.span[0]), int(self.span[1])):
            if self.span[2:] == [str(number)]:  # The rest is still in the SDK when the signal comes.
                pathlib.Path(os.environ["READY"]).touch()
                self.request.stopped.wait()
            buffer[0] = self.cube[number][:, bands]
            yield ader.Frames(number, buffer)

class Slow(ader.Ranger):
    def prepare(self, scan):
        pathlib.Path(os.environ["READY"] + "-ranger").touch()
        time.sleep(float(os.environ["BUSY"]))

    def process(self, block):
        return {"distance": block.radiance[..., 0]}

@ader.hookimpl
def register_sources(register):
    register(Camera)

@ader.hookimpl
def register_stages(register):
    register(Slow)
"""


@pytest.fixture
def installed(world, tmp_path):
    """The camera's location, and an environment in which its plugin is installed."""
    np.save(tmp_path / "cube.npy", world.cube)
    return f"cam://{tmp_path}/cube.npy", install(tmp_path, "own_camera", PLUGIN)


def test_sigterm_loses_no_frame_of_any_waiting_scan(world, tmp_path, launch, installed):
    location, env = installed
    env |= {"READY": str(tmp_path / "ready")}
    stages = "--calibration", "none", "--classifier", "none", "--ranger", "slow", "--refiner", "none"
    words = "watch", location, *world.run_flags, *stages, "--out", tmp_path / "out", "--json"
    first = launch(*words, env=env | {"OPENINGS": "a:0:30 b:0:20 c:0:15:10", "BUSY": "60"})
    wait_until(lambda: len(list(tmp_path.glob("ready*"))) == 2)
    first.send_signal(signal.SIGTERM)
    assert first.wait(60) == 130
    second = launch(*words, env=env | {"OPENINGS": "c:15:25", "BUSY": "0"})
    assert [json.loads(second.stdout.readline())["status"] for _ in range(3)] == ["done"] * 3
    for name, frames in zip("abc", (30, 20, 25), strict=True):
        assert_holds(tmp_path / f"out/{name}.zarr", world.cube[:frames])


def test_a_camera_gets_the_profile_that_its_file_would(world, tmp_path, installed):
    location, env = installed
    made = command("sensors", "new", location, "--out", tmp_path / "camera.toml", env=env)
    assert made.returncode == 0, made.stderr
    profile = ader.load_sensor(tmp_path / "camera.toml")
    assert (profile.pixels, profile.radiance_unit) == (PIXELS, "microflick")
    np.testing.assert_allclose(profile.bands.centres_um, CENTRES, atol=1e-5)
    of_file = ader.new_sensor(world.save(tmp_path / "a.hdr", world.cube[:32]), tmp_path / "file.toml", pixels=PIXELS)
    assert profile.bands.noise == of_file.bands.noise
    assert_refused(command("sensors", "new", location, "--pixels", 9, "--out", tmp_path / "x", env=env), "24 pixels")


def test_a_source_that_takes_its_size_from_the_profile_is_told_it(world, tmp_path):
    world.cube[:32].tofile(tmp_path / "frames")
    words = "sensors", "new", "-", "--wavelengths", "8-12.76um", "--out", tmp_path / "piped.toml"
    with (tmp_path / "frames").open("rb") as frames:
        assert_refused(command(*words, stdin=frames), "--pixels and --bands")
    with (tmp_path / "frames").open("rb") as frames:
        assert command(*words, "--pixels", PIXELS, "--bands", 240, stdin=frames).returncode == 0
    assert ader.load_sensor(tmp_path / "piped.toml").radiance_unit == "microflick"


def test_an_address_that_no_source_reads_is_not_taken_for_a_folder(world, tmp_path):
    with pytest.raises(ader.InputError, match="No source reads acme://0"):
        next(ader.watch("acme://0", tmp_path, **world.settings))
