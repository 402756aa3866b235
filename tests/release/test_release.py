"""What a release stored still opens, and what was written against it still runs."""

import json
import shutil

import numpy as np
import pytest
import xarray
from released_calls import CHEAP, Calls
from releases import FIRST, RELEASES, SECOND, contents, log_ratio, module, recorded_stream, run, settings_for
from support import ARRAYS, assert_same, camera, command
from surface import surface

import ader_stream as ader

both = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
PLUGIN_STAGES = {"calibration": "levelling", "classifier": "top", "ranger": "matched", "refiner": "median"}


@both
def test_every_released_name_argument_flag_and_option_is_still_there(release):
    assert sorted(set((release / "surface.txt").read_text().splitlines()) - set(surface())) == []


@pytest.mark.parametrize(
    ("release", "frames", "answered", "median"), [(FIRST, 80, 877, 59.211327), (SECOND, 160, 1732, 45.70365)]
)
def test_a_store_opens_whole(tmp_path, release, frames, answered, median):
    store = ader.Store(release / "complete.zarr")
    assert (store.status, store.frames, np.isfinite(store["distance"]).sum()) == ("complete", frames, answered)
    assert np.nanmedian(store["distance"]) == pytest.approx(median)
    assert set(store.to_xarray()) == set(store.attributes["arrays"]) > set(ARRAYS)
    assert sum(len(rows["distance"]) for _, rows in ader.follow(store.path)) == frames
    assert ader.info(store.path)["ader_version"] == release.name
    ader.export(store.path, tmp_path / "a.nc", format="netcdf")
    np.testing.assert_array_equal(xarray.load_dataset(tmp_path / "a.nc").distance, store["distance"])


@both
def test_a_complete_store_is_left_alone(tmp_path, release):
    shutil.copytree(release / "complete.zarr", out := tmp_path / "a")
    same = {"resume": True, "emissivity": release == FIRST}
    assert run(release, out, **same).status == "complete"
    with pytest.raises(ader.InputError, match=r"temperature was 290\.0"):
        run(release, out, air_temperature="291K", **same)
    assert contents(out) == contents(release / "complete.zarr")


# The scan of 0.1 was rendered with that version's atmosphere, and today's finds it nearer: its bias is as measured.
@pytest.mark.parametrize(
    ("release", "settings", "bias", "scatter"),
    [
        (FIRST, {"pipeline": FIRST / "pipeline.toml"}, -0.146, 0.17),
        (FIRST, {"load_calibration": FIRST / "calibration.json"}, -0.307, 0.23),
        (SECOND, {"pipeline": SECOND / "pipeline.toml", "load_calibration": SECOND / "calibration.json"}, 0, 0.08),
    ],
)
def test_a_profile_a_pipeline_file_and_a_calibration_give_the_same_scene(tmp_path, release, settings, bias, scatter):
    new, old = run(release, tmp_path / "a", finisher="none", **settings), ader.Store(release / "complete.zarr")
    assert np.nanmedian(log_ratio(new, old)) == pytest.approx(bias, abs=0.03)
    assert np.nanmedian(np.abs(log_ratio(new, old) - bias)) < scatter
    assert 0.65 < np.nanmedian(new["distance_std"] / old["distance_std"]) < 1.1
    assert np.nanmedian(np.abs(new["temperature"] - old["temperature"])) < 0.12
    np.testing.assert_array_equal(new["surface"], old["surface"])
    np.testing.assert_array_equal(np.isfinite(new["distance"]), np.isfinite(old["distance"]))


@both
@pytest.mark.parametrize("saved", ["calibration.json", "complete.zarr"])
def test_a_saved_calibration_is_used_and_not_learned_again(tmp_path, release, saved):
    # Four frames are too few to show stripes or noise.
    new = run(release, tmp_path / "a", **CHEAP | {"calibration": "auto"}, load_calibration=release / saved, warmup=4)
    [found], [old] = new.calibration["stages"], ader.Store(release / "complete.zarr").calibration["stages"]
    for key in ("stripes", "noise", "dead", "shift_um", "smile_um"):
        assert found[key] == old[key], key


def test_a_recorded_stream_and_a_plugin_of_the_first_release_run(tmp_path):
    settings = {"plugins": [module(FIRST / "plugin.py")], "refiner": "despeckle", "calibration": "none"}
    with camera(recorded_stream(FIRST)) as address:
        live = run(FIRST, tmp_path / "live", address, finisher="none", **settings)
    assert live["neighbours"].max() > 1
    assert_same(live.path, run(FIRST, tmp_path / "file", finisher="none", **settings).path)


def test_plugins_of_the_second_release_give_what_they_gave(tmp_path):
    plugin = module(SECOND / "plugin.py")
    settings = PLUGIN_STAGES | {"plugins": [plugin], "atmosphere": "grey"}
    store = run(SECOND, tmp_path / "a", f"bil:{SECOND / 'scan.bil'}", **settings)
    with np.load(SECOND / "plugin.npz") as then:
        for name in ("distance", "warmest"):
            np.testing.assert_allclose(store[name], then[name], rtol=1e-5)
    with camera(recorded_stream(SECOND)) as address:
        assert_same(store.path, run(SECOND, tmp_path / "live", address, **settings).path)
    chosen = ader.select_bands(2, "two", method="last", plugins=[plugin], **Calls(SECOND, tmp_path).conditions)
    assert chosen.numbers == [18, 19]


def test_the_toolkit_gives_what_it_gave():
    now = module(SECOND / "tools.py").values()
    for name, then in json.loads((SECOND / "tools.json").read_text()).items():
        np.testing.assert_allclose(now[name], then, rtol=1e-6, atol=1e-12, err_msg=name)


@pytest.mark.parametrize("phrase", Calls(FIRST, FIRST).idle())
def test_an_idle_option_that_a_release_accepted_gets_one_warning(tmp_path, phrase):
    Calls(FIRST, tmp_path).idle()[phrase]((notes := []).append)
    assert [text.split()[0] for text in notes if phrase in text] == ["Warning:"]


def test_the_warning_is_kept_when_the_weather_comes_from_a_file(tmp_path):
    (log := tmp_path / "log.csv").write_text("scan,air_temperature,humidity\nscan,290K,60%\n")
    summary = ader.run(
        FIRST / "scan.hdr", tmp_path / "a", sensor=FIRST / "sensor.toml", weather=log, drop=True, **CHEAP
    )
    assert any(text.startswith("Warning: --drop") for text in summary.notes)


@pytest.mark.long
def test_a_given_option_sets_a_calibration_aside_if_that_records_its_own(tmp_path):
    """One from version 0.1 does not, and is used as it was then."""
    auto, shifted = CHEAP | {"calibration": "auto", "warmup": 8}, {"options": {"calibration.shift": 0.02}}
    old = auto | {"load_calibration": FIRST / "calibration.json"}
    plain = run(FIRST, tmp_path / "plain", **old)
    assert run(FIRST, tmp_path / "old", **old | shifted).calibration["stages"] == plain.calibration["stages"]
    own = run(FIRST, tmp_path / "own", **auto)
    anew = run(FIRST, tmp_path / "anew", load_calibration=own.path, **auto | shifted)
    assert anew.calibration["stages"][0]["shift_um"] == pytest.approx(0.02)


def test_commands_warn_of_an_idle_option_and_succeed(tmp_path):
    store, patches = SECOND / "complete.zarr", ("--patch", "a=0:5,2:6", "--patch", "a=5:9,2:6")
    for option, *words in (
        ("--sensor", "info", store, "--sensor", SECOND / "sensor.toml"),
        ("--max-std", "plot", store, "--layer", "surface", "--max-std", 10, "--out", tmp_path / "a.png"),
        ("--patch", "evaluate", store, "--truth", SECOND / "truth.npz", *patches),
    ):
        result = command(*words)
        assert result.returncode == 0, result.stderr
        assert any("Warning:" in line and option in line for line in result.stderr.splitlines())


@pytest.mark.long
def test_workers_beside_a_scheduler_get_a_warning(tmp_path):
    distributed = pytest.importorskip("distributed")
    (scans := tmp_path / "scans").mkdir()
    for name in ("scan.hdr", "scan.bil"):
        shutil.copy(FIRST / name, scans)
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster:
        settings = settings_for(FIRST) | CHEAP | {"scheduler": cluster.scheduler_address, "quiet_time": 5}
        [outcome] = ader.batch(scans, tmp_path / "stores", workers=2, note=(notes := []).append, **settings)
    assert outcome.status == "done"
    assert notes[0].startswith("Warning: --workers")


@pytest.mark.parametrize("name", ["", "zarr.json", "distance", "calibration/zarr.json"])
def test_a_calibration_is_never_saved_over_a_part_of_the_store(tmp_path, name):
    with pytest.raises(ader.InputError, match="the store's own files"):
        run(FIRST, tmp_path / "a", save_calibration=tmp_path / "a" / name, **CHEAP)
