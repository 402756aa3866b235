import csv
import json

import numpy as np
import pytest
from support import assert_refused, command

import ader_stream as ader
from ader_stream.physics.radiometry import planck_slope

AIR = {"air_temperature": "290K", "humidity": "60%", "pressure": "1010hPa"}
FLAGS = [word for key, value in AIR.items() for word in ("--" + key.replace("_", "-"), value)]
PLANT = {"sensor": "filters20v3", "distance": 60, "contrast": "4K", "material": "vegetation", **AIR}


def row(**settings):
    return ader.predict(**PLANT | settings).rows[0]


def sensor_of(centres, width):
    bands = {"centres_um": centres, "width_um": width, "noise": 0.01}
    return ader.load_sensor("filters20v3").changed(bands=bands, subsets={})


def test_the_command_gives_a_row_for_each_target_and_a_picture(tmp_path):
    targets = "--distance", 50, "--distance", "0.1km", "--contrast", "3K", "--contrast", "-6K", "--material", "ground"
    words = "--sensor", "filters20v3", *FLAGS, *targets, "--out", tmp_path / "error.png", "--json"
    rows = json.loads(command("predict", *words).stdout)["rows"]
    assert [(each["distance"], each["contrast"]) for each in rows] == [(50, 3), (50, -6), (100, 3), (100, -6)]
    for each in rows:
        assert list(each["budget"]) == ["noise", "material", "sky", "air_temperature", "humidity", "calibration"]
        assert np.linalg.norm(list(each["budget"].values())) == pytest.approx(each["distance_std"], abs=0.01)
        assert each["distance_std"] < each["single_distance_std"]
    assert rows[1]["distance_std"] < rows[0]["distance_std"] < rows[2]["distance_std"]
    assert (tmp_path / "error.png").stat().st_size > 20_000


@pytest.mark.parametrize(
    ("worse", "source"),
    [
        ({"noise": "3x"}, "noise"),
        ({"pooled": 4}, "noise"),
        ({"material": "ground"}, "material"),
        ({"humidity": "60%±12"}, "humidity"),
        ({"air_temperature": "290K±5", "contrast": "3.9K"}, "air_temperature"),
        ({"centre_tolerance": "20nm", "width_tolerance": "12nm"}, "calibration"),
    ],
)
def test_each_cause_shows_in_its_own_share(worse, source):
    before, after = row(), row(**worse)
    assert after["budget"][source] > before["budget"][source] and after["distance_std"] > before["distance_std"]


def test_one_noise_in_any_form_gives_one_result():
    half = row(noise="0.5x")
    assert half == row(noise="0.5microflick") == row(noise=0.005) == row(noise="5e-3 W/m2/sr/um") != row()
    profile = ader.load_sensor("filters20v3")
    noise = (0.04 * planck_slope(profile.true_bands().centres, 300.0)).tolist()
    assert row(netd="40mK") == row(sensor=profile.changed(bands=profile.bands.model_dump() | {"noise": noise}))
    assert row(pooled=1)["distance_std"] == row()["single_distance_std"]


def test_another_weather_gives_the_rows_that_it_would_alone():
    rows = ader.predict(**PLANT, other_weather="303K,70%").rows
    assert rows == [row(), row(air_temperature="303K", humidity="70%")]


@pytest.mark.long
@pytest.mark.parametrize("bands", [None, "best20v3"])
def test_a_single_pixel_errs_as_predicted(bands):
    found = ader.predict(simulate=4, **PLANT | {"sensor": "ih-lwhsi1", "bands": bands}).rows[0]
    assert 1 / 1.5 < found["measured_single_distance_std"] / found["single_distance_std"] < 1.5


@pytest.mark.parametrize(
    ("centres", "width", "reason"),
    [
        ([10.05, 10.15, 10.35, 10.65, 10.7, 11.1], 0.04, "no band lies on an absorption line"),
        ([8.5, 9.5, 10.5, 11.5, 12.5], 1.0, "own spectrum can mimic"),
        ([8.42, 8.46, 8.52], 0.04, "at least 4"),
    ],
)
def test_a_design_that_cannot_range_is_told_why(centres, width, reason):
    with pytest.raises(ader.InputError, match=reason):
        row(sensor=sensor_of(centres, width))
    notes = []
    ader.select_bands(len(centres), "x", note=notes.append, **PLANT | {"sensor": sensor_of(centres, width)})
    assert any(reason in note for note in notes)


def test_a_target_with_no_contrast_is_marked_as_a_guess():
    notes = []
    assert not ader.predict(note=notes.append, **PLANT | {"contrast": 0.3, "pooled": 1}).rows[0]["ranged"]
    assert "cannot be ranged" in notes[-1] and row()["ranged"] and not row(distance="9km", contrast=1)["ranged"]


@pytest.mark.parametrize(
    ("settings", "phrase"),
    [
        ({"netd": 40}, "needs its unit"),
        ({"noise": "40mK"}, "--netd"),
        ({"noise": "1x", "netd": "40mK"}, "only one"),
        ({"distance": "50K"}, "from 1 m to 10 km"),
        ({"distance": 0}, "from 1 m to 10 km"),
        ({"contrast": "290K"}, "less the air's"),
        ({"material": "gras"}, "vegetation"),
        ({"distances": "20-50m"}, "only one"),
        ({"other_weather": "300K"}, "as in 303K,70%"),
        ({"centre_tolerance": "10"}, "nm or um"),
        ({"centre_tolerance": "1um"}, "Lower --centre-tolerance"),
        ({"distance": list(range(1, 99))}, "12"),
    ],
)
def test_bad_targets_are_refused(settings, phrase):
    with pytest.raises(ader.InputError, match=phrase):
        row(**settings)


def test_an_order_has_the_most_noise_that_meets_the_requirement(tmp_path):
    words = "--sensor", "filters20v3", *FLAGS, "--distance", 60, "--contrast", "4K", "--material", "vegetation"
    assert command("bands", "order", *words, "--max-std", "25%", "--out", tmp_path, installed=True).returncode == 0
    with (tmp_path / "order.csv").open() as file:
        sheet = list(csv.DictReader(file))
    assert len(sheet) == 20 and {(each["centre_tolerance_nm"], each["width_tolerance_nm"]) for each in sheet} == {
        ("10.0", "4.0")
    }
    ordered = row(sensor=tmp_path / "sensor.toml")["distance_std"]
    assert ordered == pytest.approx(float(sheet[0]["distance_std_m"]), abs=0.01)
    assert ordered <= 15 < row(sensor=tmp_path / "sensor.toml", noise="1.05x")["distance_std"]
    assert (tmp_path / "order.png").stat().st_size > 20_000
    assert_refused(command("bands", "order", *words, "--out", tmp_path), "--overwrite")
    with pytest.raises(ader.InputError, match=r"No detector is quiet enough.*calibration"):
        ader.order_sheet(tmp_path / "other", max_std="3%", **PLANT)
    assert not (tmp_path / "other").exists()


def test_the_calibration_finds_filters_as_they_were_built(tmp_path):
    ordered = ader.load_sensor("filters20v3").changed(pixels=104)
    scene = ader.simulate(tmp_path, sensor=ordered, frames=64, as_built=True, **AIR)
    centres, saved = ordered.true_bands().centres, tmp_path / "saved.json"
    off = np.load(scene.truth)["centres_um"] - centres
    assert 0.003 < off.std() < 0.008
    ader.run(scene.scan, tmp_path / "out", finisher="none", save_calibration=saved, **scene.settings)
    found = ader.Store(tmp_path / "out").calibration["stages"][0]
    fitted = np.add(found["filter_shifts_um"], found["shift_um"]) + found["stretch"] * (centres - 10.5)
    assert np.std(fitted - off) < 0.8 * off.std()
    assert ader.evaluate(tmp_path / "out", scene.truth)["overall"]["coverage"] > 0.85

    exact = sensor_of(centres.tolist(), 0.04).changed(pixels=104)
    with pytest.raises(ader.InputError, match="a value for each filter"):
        ader.run(scene.scan, tmp_path / "again", load_calibration=saved, **scene.settings | {"sensor": exact})
    with pytest.raises(ader.InputError, match="centre_tolerance_nm"):
        ader.simulate(tmp_path / "other", sensor=exact, as_built=True, **AIR)


@pytest.mark.long
def test_filters_that_swap_places_as_built_still_range(tmp_path):
    profile = ader.load_sensor("filters20v3")
    centres = [*profile.bands.centres_um[:-2], *(profile.bands.centres_um[4] + np.array([0.001, 0.002])).tolist()]
    ordered = profile.changed(pixels=104, bands=profile.bands.model_dump() | {"centres_um": centres})
    scene = ader.simulate(tmp_path, sensor=ordered, frames=64, as_built=True, smile=0.002, **AIR)
    assert (np.diff(np.load(scene.truth)["centres_um"]) < 0).any()
    ader.run(scene.scan, tmp_path / "out", emissivity=True, **scene.settings)
    assert ader.evaluate(tmp_path / "out", scene.truth, live=True)["overall"]["coverage"] > 0.85


def test_a_copy_of_a_profile_leaves_an_unstated_slit_axis_unstated(world, tmp_path):
    ader.load_sensor(world.sensor).changed(pixels=9).save(tmp_path / "copy.toml")
    assert "slit_axis" not in (tmp_path / "copy.toml").read_text()
    assert "slit_axis" in ader.load_sensor("filters20v3").changed(pixels=9).to_toml()
