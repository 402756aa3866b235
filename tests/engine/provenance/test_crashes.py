import re
import resource
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray
from support import ARRAYS, HELD, assert_refused, assert_same, command, frames_in, long, wait_until

import ader_stream as ader
from ader_stream.store.folder import starting_state

LONG = 1200  # frames: enough to be caught in the middle several times


def assert_same_in_all(store, whole):
    """The arrays that only a finisher reads, too."""
    for name in whole.attributes["arrays"]:
        np.testing.assert_array_equal(store[name], whole[name], err_msg=name)
    assert store.attributes["counts"] == whole.attributes["counts"]


@pytest.fixture(scope="module")
def long_scan(world, tmp_path_factory):
    return world.save(tmp_path_factory.mktemp("long") / "long.hdr", np.tile(world.cube, (LONG // 150, 1, 1)))


@pytest.mark.filterwarnings("ignore:Object at")
@pytest.mark.long
def test_a_run_that_is_killed_again_and_again_resumes_to_the_same_store(world, long_scan, tmp_path, launch):
    whole, out = world.run(long_scan, tmp_path / "whole"), tmp_path / "out"
    words = "run", long_scan, *world.run_flags, "--out", out, "--resume", "--block-size", 3, "--threads", 2

    def kill_when(condition, delay=0.0):
        process = launch(*words)
        wait_until(condition, 300)
        time.sleep(delay)
        process.kill()
        assert process.wait() != 0
        return frames_in(out)

    assert kill_when(lambda: starting_state(out) == "warming up") == 0
    kept = kill_when((out / "zarr.json").exists)  # while the arrays are created
    for delay, mends in ((0.0, True), (0.02, False), (0.07, True), (0.04, False)):
        before = kept
        kept = kill_when(lambda before=before: frames_in(out) > before, delay)
        assert before < kept < LONG, "The kill must land in the middle of the run."
        assert (ader.Store(out).attributes["status"], ader.Store(out).status) == ("running", "interrupted")
        if mends:
            assert ader.mend(out) == kept
        assert xarray.open_zarr(out, consolidated=False).attrs["frames"] == kept
        np.testing.assert_array_equal(ader.Store(out)["distance"], whole.read("distance", 0, kept))
    store = world.run(long_scan, out, resume=True)
    assert_same_in_all(store, whole)


@pytest.mark.long
def test_kills_at_random_moments_of_the_installed_command():
    script = Path(__file__).parents[3] / "benchmarks/kills.py"
    result = subprocess.run([sys.executable, script, "20"], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    for phase in ("mid-run", "finishing"):
        assert int(re.search(rf"(?m)^ +{phase} +(\d+)$", result.stdout)[1]) >= 2, result.stdout


@pytest.mark.long
def test_a_follower_sees_only_final_values(plain, long_scan, tmp_path, launch):
    launch("run", long_scan, *plain.run_flags, "--bands", "clear", "--out", tmp_path / "out", "--block-size", 4)
    pieces = [rows for _, rows in ader.follow(tmp_path / "out")]
    assert len(pieces) > 6
    whole = plain.run(long_scan, tmp_path / "whole", bands="clear")
    for name in ARRAYS:
        np.testing.assert_array_equal(np.concatenate([rows[name] for rows in pieces]), whole[name])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize(
    "fixtures", [("plain", "plain_reference"), long(("world", "reference"))], ids=["plain", "auto"]
)
def test_a_signal_keeps_the_frames_and_prints_how_to_go_on(request, tmp_path, launch, number, fixtures):
    world, reference = map(request.getfixturevalue, fixtures)
    out = tmp_path / "a b"
    process = launch("run", "-", *world.run_flags, "--out", out, "--overwrite", stdin=subprocess.PIPE, text=False)
    process.stdin.write(world.cube[:100].tobytes())
    process.stdin.flush()
    wait_until(lambda: frames_in(out) == 100 - HELD)
    assert_refused(command("run", world.scan, *world.run_flags, "--out", out, "--resume"), "Another run is writing")
    process.send_signal(number)
    assert process.wait(60) == 130
    assert xarray.open_zarr(out, consolidated=False).attrs["status"] == "interrupted"
    again = launch(*shlex.split(process.stderr.read().decode().splitlines()[-1])[1:], stdin=subprocess.PIPE, text=False)
    again.communicate(world.cube.tobytes(), timeout=120)
    assert_same_in_all(ader.Store(out), ader.Store(reference))


def test_a_kill_between_two_resizes_is_mended(plain, tmp_path, launch):
    import zarr

    process = launch("run", "-", *plain.run_flags, "--out", tmp_path / "out", stdin=subprocess.PIPE, text=False)
    process.stdin.write(plain.cube.tobytes())
    process.stdin.flush()
    wait_until(lambda: frames_in(tmp_path / "out") == 150 - HELD)
    process.kill()
    process.wait()
    zarr.open_array(tmp_path / "out/distance", mode="r+").resize((5000, 24))
    assert "ader mend" in command("info", tmp_path / "out").stdout
    assert command("mend", tmp_path / "out").returncode == 0
    assert xarray.open_zarr(tmp_path / "out", consolidated=False).sizes["frame"] == 150 - HELD


def test_resume_names_what_differs_and_leaves_a_complete_store_alone(plain, tmp_path):
    out = tmp_path / "out"
    plain.run(plain.scan, out, resume=True)
    written = (out / "zarr.json").stat().st_mtime_ns
    other = plain.cube.copy()
    other[-1] += 1
    for source, settings, phrase in (
        (plain.scan, {"air_temperature": "291K"}, "weather.temperature was 290.0 and is now 291.0"),
        (plain.scan, {"ranger": "decoupled"}, "ranger.name was 'marginal' and is now 'decoupled'"),
        (plain.scan, {"options": {"ranger.rank": 64}}, "ranger.options.rank"),
        (plain.save(tmp_path / "other.hdr", other), {}, "later frames differ"),
    ):
        with pytest.raises(ader.InputError, match=phrase):
            plain.run(source, out, resume=True, **settings)
    assert plain.run(plain.scan, out, resume=True, threads=1, block_size=5).status == "complete"
    assert (out / "zarr.json").stat().st_mtime_ns == written


def test_a_write_that_finds_no_room_leaves_a_readable_store(plain, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))

    plain = plain.changed(classifier="none", ranger="decoupled")
    plain.run(plain.scan, tmp_path / "whole", emissivity=True)
    result = command("run", plain.scan, *plain.run_flags, "--out", tmp_path / "out", "--emissivity", preexec_fn=limit)
    assert result.returncode == 1
    assert "frames are safe. Free some space" in result.stderr
    assert xarray.open_zarr(tmp_path / "out", consolidated=False).attrs["status"] == "interrupted"
    assert_same(tmp_path / "whole", plain.run(plain.scan, tmp_path / "out", emissivity=True, resume=True).path)


def test_a_growing_store_as_a_dataset_holds_only_finished_frames(plain, plain_reference, tmp_path, launch):
    process = launch("run", "-", *plain.run_flags, "--out", tmp_path / "out", stdin=subprocess.PIPE, text=False)
    process.stdin.write(plain.cube[:100].tobytes())
    process.stdin.flush()
    wait_until(lambda: frames_in(tmp_path / "out") >= 80)
    dataset = ader.Store(tmp_path / "out").to_xarray(start=10)
    assert dataset.distance.units == "m"
    assert 80 <= dataset.frame[-1] + 1 <= 100
    np.testing.assert_array_equal(dataset.distance, ader.Store(plain_reference)["distance"][dataset.frame])
