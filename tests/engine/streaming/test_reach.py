"""Stages that see neighbouring frames."""

import os
import signal
import subprocess
import threading

import numpy as np
import pytest
import zmq
from scipy.ndimage import median_filter
from support import CENTRES, PIXELS, assert_same, cheap, frames_in, free_address, install, wait_until

import ader_stream as ader

PLUGIN = """
import numpy as np, scipy.ndimage, ader_stream as ader
class Median(ader.Refiner):
    reach = (1, 1)
    def process(self, block):
        return {"distance": scipy.ndimage.median_filter(np.nan_to_num(block["distance"]), 3, mode="nearest")}
@ader.hookimpl
def register_stages(register):
    register(Median)
"""


class Median(ader.Refiner):
    reach = (1, 1)

    def process(self, block):
        return {"distance": median_filter(np.nan_to_num(block["distance"]), 3, mode="nearest")}


class Lopsided(ader.Refiner):
    """The radiance of five frames before, and the flags of two frames after."""

    reach = (5, 2)
    outputs = (ader.Output("earlier"), ader.Output("later", "uint8"))

    def process(self, block):
        rows = np.arange(len(block.frames))
        return {
            "earlier": block.radiance[np.maximum(rows - 5, 0), :, 0],
            "later": block["quality"][np.minimum(rows + 2, rows[-1])],
        }


@pytest.fixture(scope="module")
def plain(plain):
    """With a ranger that has no tables to build."""
    return plain.changed(classifier="none", ranger="decoupled")


@pytest.fixture(scope="module")
def filtered(plain):
    unrefined = plain.run(plain.scan, plain.folder / "unrefined", refiner="none", overwrite=True)
    return median_filter(np.nan_to_num(unrefined["distance"]), 3, mode="nearest")


@pytest.mark.parametrize("block_size", [1, 5, 16])
def test_a_median_is_that_of_the_whole_scan(plain, filtered, tmp_path, block_size):
    store = plain.run(plain.scan, tmp_path / "out", refiner=Median(), block_size=block_size)
    np.testing.assert_array_equal(store["distance"], filtered)


def test_each_frame_is_ranged_once_and_passes_follow_each_other(plain, filtered, tmp_path):
    seen = []

    class Counting(ader.Refiner):
        def process(self, block):
            seen.extend(block.frames)
            return {}

    store = plain.run(plain.cube, tmp_path / "out", refiner=[Counting(), Median(), Counting(), Median()], block_size=7)
    np.testing.assert_array_equal(store["distance"], median_filter(filtered, 3, mode="nearest"))
    assert sorted(seen) == sorted([*range(150)] * 2)


def test_a_killed_run_resumes_with_its_margins(plain, filtered, tmp_path, launch):
    words = "run", "-", *plain.run_flags, "--refiner", "median", "--out", tmp_path / "out", "--resume"
    options = {"env": install(tmp_path, "median", PLUGIN), "stdin": subprocess.PIPE, "text": False}
    process = launch(*words, **options)
    process.stdin.write(plain.cube[:100].tobytes())
    process.stdin.flush()
    wait_until(lambda: frames_in(tmp_path / "out") == 99)
    process.kill()
    process.wait()
    launch(*words, **options).communicate(plain.cube.tobytes(), timeout=120)
    np.testing.assert_array_equal(ader.Store(tmp_path / "out")["distance"], filtered)


def send(socket, world, numbers, end=False):
    socket.send_json({"type": "scan", "scan": "a", "pixels": PIXELS, "bands": len(CENTRES)})
    for number in numbers:
        socket.send_json({"type": "frame", "scan": "a", "number": number}, zmq.SNDMORE)
        socket.send(world.cube[number].tobytes())
    if end:
        socket.send_json({"type": "end", "scan": "a", "frames": 150})


def test_a_stream_that_never_repeats_a_frame_resumes_exactly(plain, filtered, tmp_path, launch):
    address, out = free_address(), tmp_path / "out"
    words = "run", address, *plain.run_flags, "--refiner", "median", "--out", out, "--resume"
    environment = install(tmp_path, "median", PLUGIN)
    with zmq.Context() as context, context.socket(zmq.PUSH) as camera:
        camera.linger = 0
        camera.bind(address)
        first = launch(*words, env=environment)
        send(camera, plain, range(100))
        wait_until(lambda: frames_in(out) == 99)
        first.send_signal(signal.SIGTERM)
        assert first.wait(60) == 130
        assert (tmp_path / "out.frames").exists()
        second = launch(*words, env=environment)
        send(camera, plain, range(100, 150), end=True)
        assert second.wait(120) == 0
    np.testing.assert_array_equal(ader.Store(out)["distance"], filtered)
    assert not (tmp_path / "out.frames").exists()


def test_margins_hold_radiance_and_flagged_missing_frames(world, tmp_path):
    address = free_address()
    with zmq.Context() as context, context.socket(zmq.PUSH) as camera:
        camera.bind(address)
        sender = threading.Thread(target=send, args=(camera, world, [*range(90), *range(91, 150)], True))
        sender.start()
        store = world.run(address, tmp_path / "out", block_size=4, **cheap(refiner=Lopsided()))
        sender.join()
    np.testing.assert_allclose(store["earlier"][5:90], world.cube[:85, :, 0] / 100, rtol=1e-6)
    assert np.flatnonzero(store["later"][:, 10] == ader.Quality.MISSING_FRAME).tolist() == [88]
    assert np.isnan(store["earlier"][90]).all()


def test_a_source_that_fails_leaves_only_final_rows(plain, tmp_path):
    def broken():
        yield from plain.cube[:100]
        raise OSError("unplugged")

    with pytest.raises(OSError, match="unplugged"):
        plain.run(broken(), tmp_path / "out", refiner=Lopsided())
    assert frames_in(tmp_path / "out") == 98
    resumed = plain.run(iter(plain.cube), tmp_path / "out", refiner=Lopsided(), resume=True)
    assert_same(resumed.path, plain.run(plain.cube, tmp_path / "whole", refiner=Lopsided()).path)


def test_a_failure_in_a_later_pass_ends_the_run(plain, tmp_path):
    class Failing(Median):
        def process(self, block):
            return {"distance": block["distance"] + 1 // int(120 not in block.frames)}

    with pytest.raises(ader.StageError, match=r"refiner 'failing' failed on frames 1.*ZeroDivision"):
        plain.run(plain.cube, tmp_path / "out", refiner=Failing(), block_size=2)
    assert 100 < frames_in(tmp_path / "out") < 120


def test_an_impossible_reach_is_refused_before_the_scan_is_read(world, tmp_path):
    with pytest.raises(ader.InputError, match="128 frames"):
        world.run(os.devnull, tmp_path / "out", refiner=type("Far", (Median,), {"reach": (0, 129)})())


@pytest.mark.long
def test_the_check_names_each_breach():
    class Undeclared(Median):
        reach = (0, 0)

    class TooFar(Median):
        def process(self, block):
            return {"distance": median_filter(np.nan_to_num(block["distance"]), 5, mode="nearest")}

    class Carrying(ader.Refiner):
        last = 0.0

        def process(self, block):
            earlier, self.last = self.last, block["distance"][-1]
            return {"distance": block["distance"] + earlier}

    class Unseeded(ader.Refiner):
        def prepare(self, scan):
            self.offset = np.random.default_rng().random()

        def process(self, block):
            return {"distance": block["distance"] + self.offset}

    class Forgetful(ader.Calibration):
        level = 0.0

        def learn(self, scan, warmup):
            self.level = 0.01
            return {}

        def process(self, block):
            return {"radiance": block.radiance - self.level}

    for sound in (Median(), Lopsided()):
        ader.check_stage(sound, bands="best20")
    for stage, phrase in (
        (Undeclared(), r"without declaring it.*Declare reach"),
        (TooFar(), r"reads further than.*Declare reach = \(2, 2\)"),
        (Carrying(), "keeps state"),
        (Unseeded(), "after a resume"),
        (Forgetful(), "after a resume"),
    ):
        with pytest.raises(ader.StageError, match=phrase):
            ader.check_stage(stage, bands="best20")
