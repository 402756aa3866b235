"""The default pipeline on scans with a real sensor's faults, given the weather at the ground alone."""

import json

import numpy as np
import pytest
from support import assert_same, command

import ader_stream as ader

FAULTS = {"shift": 0.014, "stretch": 0.005, "smile": -0.002, "width_factor": 0.9, "skew": -0.5}
WEATHER = {"air_temperature": "288K", "humidity": "11hPa", "pressure": "1000hPa"}


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    sensor = ader.load_sensor("ih-lwhsi1").changed(pixels=130)
    folder = tmp_path_factory.mktemp("field")
    return ader.simulate(folder, sensor=sensor, frames=128, seed=3, noise=0.5, field=True, **FAULTS, **WEATHER)


@pytest.fixture(scope="module")
def store(scene):
    return ader.Store(
        ader.run(scene.scan, scene.scan.with_name("out"), refiner="none", finisher="none", **scene.settings).store
    )


def test_the_sensor_is_learned(store):
    found = store.calibration["stages"][0]
    assert found["shift_um"] == pytest.approx(0.014, abs=1e-3)
    assert found["stretch"] == pytest.approx(0.005, abs=found["stretch_std"])
    assert found["stretch_std"] < 8e-4
    assert found["smile_um"] == pytest.approx(-0.002, abs=8e-4)
    assert found["width_um"] == pytest.approx(0.036, abs=found["width_um_std"])
    assert found["skew"] == pytest.approx(-0.5, abs=0.08)
    assert found["calibrated_at_stated_wavelengths"] == pytest.approx(1, abs=0.3)
    shown = command("info", store.path, "--full").stdout
    for key in ("stretch", "width_um", "skew", "air_offset_first_band_k"):
        assert f"{key} = {found[key]:.8g} ± {found[key + '_std']:.8g}" in shown


def test_near_and_far_surfaces_are_ranged_and_the_sky_is_not(scene, store):
    truth = np.load(scene.truth)["distance"]
    sky, miss = np.isinf(truth), np.abs(store["distance"] - truth)
    assert np.nanmedian((miss / np.where(sky, np.nan, truth))[~sky]) < 0.2
    assert np.nanmedian(miss[~sky & (truth > 300)] / truth[~sky & (truth > 300)]) < 0.17
    assert np.mean((miss < 1.96 * store["distance_std"])[np.isfinite(miss)]) > 0.88
    assert np.mean(store["surface"][sky] == ader.Surface.SKY) > 0.9
    assert np.mean(store["surface"][~sky] == ader.Surface.SKY) < 0.02


@pytest.mark.long
def test_a_saved_calibration_repeats_its_own_scan_and_serves_other_weather(scene, store, tmp_path):
    ader.run(scene.scan, tmp_path / "a", refiner="none", load_calibration=store.path, finisher="none", **scene.settings)
    assert_same(store.path, tmp_path / "a")
    warmer = scene.settings | {"air_temperature": "289K"}
    ader.run(scene.scan, tmp_path / "b", refiner="none", load_calibration=store.path, finisher="none", **warmer)
    first, second = (each.calibration["stages"][0] for each in (store, ader.Store(tmp_path / "b")))
    assert [second[key] for key in ("stretch", "skew", "bias_k")] == [
        first[key] for key in ("stretch", "skew", "bias_k")
    ]
    assert second["air_temperature"] == pytest.approx(first["air_temperature"], abs=0.2)


@pytest.mark.long
def test_a_calibration_from_version_0_1_is_completed_with_what_it_never_measured(scene, store, tmp_path):
    new = store.calibration["stages"][0]
    kept = ("tilt_um", "smile_um", "noise", "noise_median", "dead", "dead_elements", "stripes", "stripes_rms")
    old = {key: new[key] for key in kept} | {"shift_um": 0.006}  # With no stretch, the lines at 8 µm decide the shift.
    (tmp_path / "old.json").write_text(json.dumps(store.calibration | {"stages": [old]}))
    ader.run(
        scene.scan,
        tmp_path / "a",
        refiner="none",
        load_calibration=tmp_path / "old.json",
        finisher="none",
        **scene.settings,
    )
    found = ader.Store(tmp_path / "a").calibration["stages"][0]
    assert found["shift_um"] == pytest.approx(0.014, abs=1e-3)
    assert found["stretch"] == pytest.approx(0.005, abs=3e-4)
    assert found["skew"] == pytest.approx(-0.5, abs=0.08)
    assert [found[key] for key in kept] == [old[key] for key in kept]


@pytest.mark.long
def test_an_overcast_sky_is_sky(tmp_path):
    sensor, cloud = ader.load_sensor("ih-lwhsi1").changed(pixels=52), {"atmosphere.cloud_cover": 0.6}
    made = ader.simulate(tmp_path, sensor=sensor, frames=64, noise=0.5, options=cloud, **WEATHER)
    ader.run(made.scan, tmp_path / "out", finisher="none", **made.settings | {"options": {}})
    assert np.mean(ader.Store(tmp_path / "out")["surface"][np.isinf(np.load(made.truth)["distance"])] == 3) > 0.9


@pytest.mark.long
def test_a_mirror_under_a_modelled_sky_may_be_at_any_nearer_distance(tmp_path):
    sensor = ader.load_sensor("ih-lwhsi1").changed(pixels=32)
    made = ader.simulate(tmp_path, sensor=sensor, frames=300, seed=11, noise=0.5, **WEATHER)
    store, truth = (
        ader.Store(ader.run(made.scan, tmp_path / "out", finisher="none", **made.settings).store),
        np.load(made.truth),
    )
    panel = truth["group"] == list(truth["groups"]).index("panel")
    assert panel.sum() > 100
    assert np.mean((np.abs(store["distance"] - truth["distance"]) < 1.96 * store["distance_std"])[panel]) > 0.9
