import os
import resource
import shlex
import signal
import subprocess
import time

import numpy as np
import pytest
import xarray
from support import ARRAYS, HELD, assert_refused, assert_same, command, frames_in, wait_until

import ader_stream as ader

KILLS = int(os.environ.get("ADER_TEST_KILLS", 4))


@pytest.fixture(scope="module")
def long(world, tmp_path_factory):
    """A scan long enough to be caught in the middle, and its store."""
    folder = tmp_path_factory.mktemp("long")
    scan = world.save(folder / "long.hdr", np.tile(world.cube, (8, 1, 1)))
    return scan, world.run(scan, folder / "whole").path


@pytest.mark.filterwarnings("ignore:Object at")
@pytest.mark.parametrize("seed", range(KILLS))
def test_a_killed_run_resumes_to_the_same_store(world, long, tmp_path, launch, seed):
    out, rng = tmp_path / "out", np.random.default_rng(seed)
    process = launch("run", long[0], *world.run_flags, "--out", out, "--block-size", 3)
    # In turn: during start-up, while the store is created, and twice while it is written.
    condition, delay = [
        (None, 1.5),
        ((out / "zarr.json").exists, 0.03),
        (lambda: frames_in(out), 0.1),
        (lambda: frames_in(out), 0.8),
    ][seed % 4]
    if condition:
        wait_until(condition)
    time.sleep(rng.uniform(0, delay))
    process.kill()
    process.wait()
    if (out / "zarr.json").exists():
        kept = frames_in(out)
        if seed % 8 < 4:
            assert ader.mend(out) == kept
        assert xarray.open_zarr(out, consolidated=False).attrs["frames"] == kept
        if kept:
            np.testing.assert_array_equal(ader.Store(out)["distance"], ader.Store(long[1]).read("distance", 0, kept))
    store = world.run(long[0], out, resume=True)
    assert_same(long[1], out)
    assert store.attributes["counts"] == ader.Store(long[1]).attributes["counts"]


def test_a_follower_sees_only_final_values(world, long, tmp_path, launch):
    launch("run", long[0], *world.run_flags, "--out", tmp_path / "out", "--block-size", 4)
    pieces = [rows for _, rows in ader.follow(tmp_path / "out")]
    assert len(pieces) > 6
    for name in ARRAYS:
        np.testing.assert_array_equal(np.concatenate([rows[name] for rows in pieces]), ader.Store(long[1])[name])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_keeps_the_frames_and_prints_how_to_go_on(world, reference, tmp_path, launch, number):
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
    assert_same(reference, out)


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
