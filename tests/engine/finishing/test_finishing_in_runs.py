"""The fifth kind of stage, and how runs, campaigns and stations end with it."""

import errno
import json
import shlex
import shutil
import signal
import threading
from contextlib import closing
from pathlib import Path

import finishers
import numpy as np
import pytest
from finishers import Broken, Copy, Waiting, assert_same_final
from support import PIXELS, assert_same, camera, cheap, command, install, wait_until

import ader_stream as ader
from ader_stream.config.settings import Settings
from ader_stream.engine.finishing.spool import Spool
from ader_stream.engine.plan import Plan

RELEASED = Path(__file__).parents[2] / "release/0.1.0"
PLUGIN = {"plugins": [finishers]}


def made(finish, **attributes):
    return type("Made", (ader.Finisher,), {"finish": finish, **attributes})()


def never():
    raise AssertionError("a frame was read")
    yield


@pytest.mark.parametrize(
    ("settings", "name"),
    [
        ({}, "landscape"),
        ({"finisher": "none"}, None),
        ({"pipeline": "paper"}, None),
        ({"ranger": "decoupled"}, None),
        ({"pipeline": RELEASED / "pipeline.toml"}, None),
        ({"pipeline": "paper", "finisher": "copy"}, "copy"),
    ],
)
def test_which_pipelines_finish(world, settings, name):
    finisher = Plan(Settings(**world.settings | PLUGIN | settings), print).finisher
    assert (finisher and finisher.name) == name


def test_a_pipeline_file_has_one_finisher_and_no_option_is_passed_over(world, tmp_path):
    (file := tmp_path / "p.toml").write_text('ranger = "bispectral"\n[finisher]\nname = "copy"\nonly_with = "marginal"')
    settings = PLUGIN | {"pipeline": file, "finisher": None, "overwrite": True}
    assert world.run(world.cube[:8], tmp_path / "a", **settings).final is None
    store = world.run(world.cube[:8], tmp_path / "a", options={"finisher.factor": 2}, **settings)
    np.testing.assert_array_equal(store["final_distance"], 2 * store["distance"])
    with pytest.raises(ader.InputError, match="no such finisher"):
        world.run(never(), tmp_path / "b", finisher="none", options={"finisher.factor": 2})
    with pytest.raises(ader.InputError, match="at most 1"):
        world.run(never(), tmp_path / "b", finisher=["copy", "broken"], **PLUGIN)
    assert ader.list_plugins("landscape")["plugins"][0]["provides"] == list(finishers.FINAL)


def test_the_map_is_the_same_however_it_comes_about(tmp_path):
    sensor = ader.load_sensor("ih-lwhsi1").changed(pixels=26)
    air = {"air_temperature": "288.3K", "humidity": "61%", "pressure": "990hPa", "visibility": "20km"}
    scene = ader.simulate(tmp_path / "scene", sensor=sensor, bands="best20v2", frames=140, **air)

    def run(name, **settings):
        settings |= {} if name == "whole" else {"load_calibration": tmp_path / "whole"}
        return ader.run(scene.scan, tmp_path / name, **scene.settings | air | PLUGIN | {"threads": 1} | settings)

    def interrupt(progress):
        raise KeyboardInterrupt

    whole = run("whole", finisher="modelled")
    assert whole.stage_seconds["finisher 'modelled'"] > 0 and whole.trust["final"] and whole.final
    assert run("none", finisher="none").final is None
    shutil.copytree(tmp_path / "none", tmp_path / "complete")
    ader.finish(tmp_path / "none", finisher="modelled", **PLUGIN)
    run("complete", finisher="modelled", resume=True)
    with pytest.raises(KeyboardInterrupt):
        run("cut", finisher="none", progress=interrupt)
    with pytest.raises(ader.InputError, match="--resume"):
        ader.finish(tmp_path / "cut")
    run("cut", finisher="modelled", resume=True)
    ader.finish(tmp_path / "cut", **PLUGIN)
    for name in ("none", "complete", "cut"):
        assert_same(whole.store, tmp_path / name)
        assert_same_final(whole.store, tmp_path / name)
    assert run("whole", finisher="broken", resume=True).final == whole.final


def test_a_run_finishes_with_objects_that_no_store_can_hold(world, tmp_path):
    class Mine(ader.Calibration):
        pass

    settings = cheap(calibration=Mine(), warmup=4)
    assert world.run(world.scan, tmp_path / "a", **settings | {"finisher": Copy()}).final
    with pytest.raises(ader.InputError, match="'copy' of unpackaged is not installed"):
        ader.finish(tmp_path / "a")
    world.run(world.scan, tmp_path / "b", **settings)
    with pytest.raises(ader.InputError, match=r"Unknown calibration 'mine'.*--resume"):
        ader.finish(tmp_path / "b", finisher=Copy())
    assert world.run(world.scan, tmp_path / "b", resume=True, **settings | {"finisher": Copy()}).final


@pytest.mark.parametrize(
    ("name", "phrase"),
    [("single_distance", "--refiner pool"), ("calibrated_radiance", "--keep-radiance"), ("mine", "Choose another")],
)
def test_a_run_that_would_lack_an_array_is_refused_at_once(world, tmp_path, name, phrase):
    with pytest.raises(ader.InputError, match=f"finisher 'made' requires '{name}'.*{phrase}"):
        world.run(never(), tmp_path / "a", **cheap(finisher=made(Copy.finish, requires=(name,))))


@pytest.mark.parametrize("name", ["patch_number", "final_distance"])
def test_a_plugins_output_with_one_of_our_names_is_explained(world, tmp_path, name):
    stage = type("Old", (ader.Calibration,), {"outputs": (ader.Output(name),)})()
    with pytest.raises(ader.AderError, match=f"declares '{name}'.*Rename"):
        world.run(world.cube[:8], tmp_path / "a", **cheap(calibration=stage, finisher=Copy()))


def test_bad_input_keeps_its_flags_and_gets_no_distance(world, tmp_path):
    def finish(self, scan, recording):
        ones = np.ones((recording.frames, scan.pixels))
        yield {"distance": ones, "distance_std": ones, "quality": ader.Quality.FROM_GROUND.where(ones > 0)}

    cube = world.cube[:8].copy()
    cube[3, 5] = np.nan
    store = world.run(cube, tmp_path / "a", **cheap(finisher=made(finish)))
    assert np.argwhere(np.isnan(store["final_distance"])).tolist() == [[3, 5]]
    assert store["final_quality"][3, 4:6].tolist() == [ader.Quality.FROM_GROUND, ader.Quality.BAD_INPUT]
    assert store.final["counts"] == {"answered": 8 * PIXELS - 1, "from_ground": 8 * PIXELS - 1}


def test_a_full_disk_is_explained(world, tmp_path, monkeypatch):
    def full(self, rows):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Spool, "append", full)
    with pytest.raises(ader.AderError, match=r"No space left.*live map is whole.*ader finish"):
        world.run(world.cube[:8], tmp_path / "a", **cheap(finisher=Copy()))
    assert not list(tmp_path.rglob("*partial"))


def test_failure_and_ctrl_c_leave_the_live_map_and_advice_that_works(world, tmp_path, launch):
    source = Path(finishers.__file__).read_text().replace("self.gate.wait(0.01)", "os.environ.get('GO')")
    env, out = install(tmp_path, "ader_ends", f"import os\n{source}"), tmp_path / "my store"
    words = "run", world.scan, *world.flags, "--out", out, "--pipeline", "paper", "--calibration", "none"
    failed = command(*words, "--refiner", "none", "--finisher", "broken", env=env)
    assert failed.returncode == 1 and "finisher 'broken' failed" in failed.stderr and "ader finish '" in failed.stderr
    assert (ader.Store(out).status, ader.Store(out).final) == ("complete", None)

    running = launch(*words, "--refiner", "none", "--finisher", "waiting", "--resume", env=env)
    while "drawing the final one" not in (line := running.stderr.readline()):
        assert line
    assert "is writing" in command("finish", out, env=env).stderr
    running.send_signal(signal.SIGINT)
    advice = running.communicate()[1].splitlines()[-1]
    assert running.returncode == 130
    done = command(*shlex.split(advice)[1:], "--json", installed=True, env=env | {"GO": "1"})
    assert json.loads(done.stdout)["final"] == ader.Store(out).final
    assert ader.Store(out).final["finisher"]["distribution"] == "ader_ends"


def test_a_watched_folder_finishes_what_lacks_it_and_notes_an_old_store(world, tmp_path):
    def outcome(folder, **settings):
        with closing(ader.watch(folder, tmp_path / "out", settle=0, **settings)) as watching:
            return next(watching)

    for name in ("new", "old"):
        (tmp_path / name).mkdir()
    world.save(tmp_path / "new/a.hdr", world.cube[:8])
    settings = [world.settings | cheap(finisher=each) for each in ("none", Broken(), Copy(), Copy())]
    assert [outcome(tmp_path / "new", **each).status for each in settings] == ["done", "failed", "resumed", "skipped"]

    for name in ("scan.hdr", "scan.bil"):
        shutil.copy(RELEASED / name, tmp_path / "old")
    shutil.copytree(RELEASED / "complete.zarr", tmp_path / "out/scan.zarr")
    air = {"air_temperature": "290K", "humidity": "60%", "pressure": "1010hPa", "emissivity": True}
    old = outcome(tmp_path / "old", sensor=RELEASED / "sensor.toml", **air)
    assert old.status == "skipped" and "No final map" in old.notes[-1]
    with pytest.raises(ader.InputError, match="must be run again"):
        ader.finish(old.store)


def messages_of(name, cube):
    def message(**content):
        return json.dumps({"scan": name} | content).encode()

    frames = [[message(type="frame", number=number), frame.tobytes()] for number, frame in enumerate(cube)]
    return [[message(type="scan", pixels=PIXELS, bands=240)], *frames, [message(type="end", frames=len(cube))]]


def is_complete(path):
    return (path / "zarr.json").exists() and ader.Store(path).status == "complete"


def test_a_station_receives_while_it_finishes_and_reports_without_a_further_scan(world, tmp_path):
    def open_gate():
        wait_until(lambda: is_complete(tmp_path / "b.zarr"))
        Waiting.gate.set()
        wait_until(lambda: len(outcomes) == 2)

    Waiting.gate.clear()
    a, b, c = (messages_of(name, world.cube[:8]) for name in "abc")
    outcomes, stop = [], threading.Event()
    # The third scan is announced before the first two are reported, and begins after that.
    ending = lambda: wait_until(lambda: is_complete(tmp_path / "c.zarr")), stop.set
    with camera([*a, *b, c[0], open_gate, *c[1:], *ending]) as address:
        settings = world.settings | cheap(finisher=Waiting(), warmup=4)
        for outcome in ader.watch(address, tmp_path, stop=stop, carry_calibration=True, **settings):
            assert outcome.status == "done" and ader.Store(outcome.store).final
            outcomes.append(outcome.store.stem)
    assert outcomes == ["a", "b", "c"]
    assert ader.Store(tmp_path / "b.zarr").attributes["loaded_calibration"]


def test_a_station_reports_a_failed_finishing_and_abandons_one_on_ctrl_c(world, tmp_path):
    def interrupt(progress):
        if is_complete(tmp_path / "b.zarr"):
            raise KeyboardInterrupt

    settings = world.settings | cheap(finisher=Broken())
    with (
        camera(messages_of("a", world.cube[:8])) as address,
        closing(ader.watch(address, tmp_path, **settings)) as scans,
    ):
        outcome = next(scans)
    assert outcome.status == "failed" and "ader finish" in outcome.error and is_complete(outcome.store)

    Waiting.gate.clear()
    notes, settings = [], world.settings | cheap(finisher=Waiting())
    messages = [*messages_of("b", world.cube[:8]), *messages_of("c", world.cube[:8])]
    with camera(messages) as address, pytest.raises(KeyboardInterrupt):
        next(ader.watch(address, tmp_path, progress=interrupt, note=notes.append, **settings))
    assert "ader finish" in notes[-1] and "b.zarr" in notes[-1]
    assert ader.finish(tmp_path / "b.zarr", finisher=Copy()).final


@pytest.mark.long
def test_the_check_finds_each_breach_of_a_finisher():
    def changed(change):
        def finish(self, scan, recording):
            rows = {name: recording.read(name, 0, recording.frames) for name in ("distance", "distance_std")}
            yield change(rows, scan)

        return made(finish)

    def spoil(rows, scan):
        scan.bands.noise[0] *= 2
        return rows

    rng = np.random.default_rng()
    ader.check_stage(Copy(), bands="best20v2")
    for finisher, phrase in (
        (changed(lambda rows, scan: {name: each[1:] for name, each in rows.items()}), "Yield them all"),
        (changed(lambda rows, scan: {name: np.r_[each, each] for name, each in rows.items()}), "each frame once"),
        (changed(lambda rows, scan: {name: each.T for name, each in rows.items()}), "with shape"),
        (changed(lambda rows, scan: {"distance": rows["distance"]}), "Yield 'distance', 'distance_std'"),
        (changed(lambda rows, scan: rows["distance"].fill(0)), "read-only"),
        (changed(spoil), "changes an array of the scan|read-only"),
        (changed(lambda rows, scan: rows | {"distance": rows["distance"] * rng.random()}), "called again"),
        (changed(lambda rows, scan: rows | {"distance": rows["distance"] * scan.threads}), "several threads"),
        (changed(lambda rows, scan: rows | {"distance": rows["distance"] * rows["distance"].mean()}), "bad pixel"),
    ):
        with pytest.raises(ader.StageError, match=phrase):
            ader.check_stage(finisher, bands="best20v2")
