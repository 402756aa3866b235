import json
import os
import re
import shutil
import subprocess
import sys
from unittest import mock

import pytest
from support import assert_refused, assert_same, command

import ader_stream as ader
from ader_stream.engine.progress import Meter


def test_run_then_info(world, tmp_path):
    result = command("run", world.scan, *world.flags, "--out", tmp_path / "out", "--pipeline", "paper", "--json")
    assert json.loads(result.stdout)["frames"] == 150
    assert "frames/s" in result.stderr
    brief = command("info", tmp_path / "out").stdout
    assert "is complete: 150 frames" in brief and "shift_um" not in brief and len(brief.splitlines()) <= 8
    described = command("info", tmp_path / "out", "--full").stdout
    assert all(word in described for word in ("complete, 150 frames", "decoupled", "shift_um"))


def test_lists():
    assert "downwelling" in command("plugins").stdout
    assert "--set ranger.max_distance=250" in command("plugins", "decoupled").stdout
    assert "ih-lwhsi2" in command("sensors").stdout


def test_a_printed_profile_reads_back(tmp_path):
    (tmp_path / "mine.toml").write_text(command("sensors", "ih-lwhsi1").stdout)
    assert ader.load_sensor(tmp_path / "mine.toml") == ader.load_sensor("ih-lwhsi1")


def test_help_loads_no_numerical_library():
    code = "import sys, ader_stream.cli.app; print({'numpy', 'numba', 'pydantic', 'zarr'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.parametrize(
    ("extra", "phrases"),
    [
        (["--attenuation", "nowhere.csv"], ["nowhere.csv does not exist"]),
        (["--frobnicate"], ["--frobnicate", "--help"]),
        (["--set", "ranger.max_distanse=3"], ["Did you mean 'max_distance'"]),
        (["--ranger", "none"], ["A ranger is needed"]),
        (["--bands", "shrot"], ["Did you mean 'short'"]),
        (["--sensor", "ih-lwhsi1"], ["24 lines and 150 samples", "260 pixels"]),
        (["--air-temperature", "16.5"], ["16.5C"]),
        (["--threads", "0"], ["threads"]),
    ],
)
def test_bad_usage_writes_nothing(world, tmp_path, extra, phrases):
    assert_refused(command("run", world.scan, *world.flags, "--out", tmp_path / "out", *extra), *phrases)
    assert not list(tmp_path.iterdir())


def test_a_short_file_and_a_wrong_unit_write_nothing(world, tmp_path):
    scan, out = world.save(tmp_path / "scan.hdr", world.cube * 100), tmp_path / "new" / "out"
    assert_refused(command("run", scan, *world.flags, "--out", out), "microflick", "radiance_unit")
    with (tmp_path / "scan.img").open("r+b") as file:
        file.truncate(1000)
    assert_refused(command("run", scan, *world.flags, "--out", out), "1,000 bytes", "3,456,000")
    assert not out.parent.exists()


def test_overwrite_replaces_only_a_store_and_only_on_request(plain, tmp_path):
    out = tmp_path / "out"
    plain.run(plain.scan, out, emissivity=True)
    (out / "notes.txt").write_text("mine")
    with pytest.raises(ader.InputError, match="--overwrite"):
        plain.run(plain.scan, out)
    with pytest.raises(ader.InputError, match="radiance_unit"):
        plain.run(plain.cube * 100, out, overwrite=True)
    assert ader.Store(out).frames == 150
    assert plain.run(plain.cube[:70], out, overwrite=True).frames == 70
    assert (out / "notes.txt").exists()
    assert not (out / "emissivity").exists()

    shutil.copy(out / "distance" / "zarr.json", out)
    with pytest.raises(ader.InputError, match="not a distance store"):
        plain.run(plain.scan, out, overwrite=True)
    assert (out / "distance").is_dir()


def test_common_slips_are_named(world, tmp_path):
    for target, phrase in (
        (world.sensor, "ader sensors"),
        (world.folder, "is a folder"),
        ("127.0.0.1:5555", "tcp://127"),
    ):
        with pytest.raises(ader.InputError, match=phrase):
            ader.info(target)
    scrambled = world.cube.transpose(0, 2, 1).reshape(world.cube.shape)
    assert "fit poorly" in world.run(scrambled, tmp_path / "out", calibration="none").attributes["notes"][-1]


@pytest.mark.long
@pytest.mark.parametrize(
    "stages",
    [
        pytest.param("--pipeline paper", id="paper"),
        pytest.param("--pipeline default", id="default"),
        pytest.param("--ranger bispectral --calibration none --classifier none", id="few kernels"),
    ],
)
def test_a_run_with_nowhere_to_cache_says_that_it_compiles_and_agrees_with_a_cached_one(world, tmp_path, stages):
    nowhere = {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull, "ADER_CACHE_DIR": os.devnull}
    sky = world.flags[6:] if "bispectral" in stages else ("--humidity", "60%")  # The built-in sky has kernels too.
    words = "run", world.scan, *world.flags[:6], *sky, *stages.split(), "--out"
    fresh = command(*words, tmp_path / "fresh", installed=True, env=os.environ | nowhere)
    assert (fresh.returncode, "Compiling" in fresh.stderr) == (0, True)
    cached = command(*words, tmp_path / "cached")
    if "Compiling" in cached.stderr:  # No earlier test has filled the cache.
        cached = command(*words, tmp_path / "cached", "--overwrite")
    assert (cached.returncode, "Compiling" in cached.stderr) == (0, False)
    assert_same(tmp_path / "fresh", tmp_path / "cached")


def test_what_will_run_is_shown(plain, tmp_path):
    listed = command("plugins", "default").stdout
    assert re.search(r"downwelling +only if one of its options is set .*surroundings=air", listed)
    notes = plain.run(plain.cube[:9], tmp_path / "out", bands="short", refiner="downwelling").attributes["notes"]
    assert "--set refiner.surroundings=air" in notes[0]


def test_the_rate_leaves_out_the_start_up():
    clock = iter([0, 100, 101])
    with mock.patch("time.monotonic", lambda: next(clock)):
        meter = Meter(0, 300, {"ranger": 0.5, "refiner": 1.5}, threads=2)
        seen = [meter.read(frames, arrived=99) for frames in (100, 300)]
    assert [(each.frames_per_second, each.slowest_stage) for each in seen] == [(100, "refiner"), (200, "refiner")]
