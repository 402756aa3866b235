import itertools
import json

import numpy as np
import pytest
from spectral.io import envi
from support import CENTRES, PIXELS, assert_refused, assert_same, command, long

import ader_stream as ader
from ader_stream.band_selection.design_settings import DesignSettings
from ader_stream.band_selection.design_targets import DesignTargets


@pytest.fixture(scope="module")
def twenty(world, tmp_path_factory):
    path = tmp_path_factory.mktemp("twenty") / "twenty.toml"
    words = "--count", 20, "--name", "twenty", "--method", "covariance", "--out", path
    assert "Predicted" in command("bands", "select", *world.flags, *words).stdout
    return path


def filters(world, **bands):
    return ader.load_sensor(world.sensor).changed(bands={"noise": 0.01, "noise_width_um": 0.04} | bands, subsets={})


@pytest.mark.long
def test_selection_repeats_and_beats_the_baselines(world, twenty):
    found = {
        method: ader.select_bands(20, "x", method=method, **world.settings)
        for method in ("predicted", "covariance", "greedy", "ranking", "even")
    }
    assert ader.load_sensor(twenty).subsets["twenty"] == found["covariance"].numbers
    assert ader.load_sensor(twenty).subsets["few"] == [3, 9, 20]
    scores = {key: np.log([row["distance_std"] for row in each.prediction.rows]).mean() for key, each in found.items()}
    assert sorted(scores, key=scores.get)[:2] == ["predicted", "covariance"]
    again = ader.predict(**world.settings | {"sensor": twenty, "bands": "twenty"})
    assert again == found["covariance"].prediction
    assert all(len(set(each.numbers)) == 20 for each in found.values())


def test_selection_comes_close_to_an_exhaustive_search(world):
    sensor = ader.load_sensor(world.sensor).changed(subsets={"some": "0-13"})
    targets = DesignTargets(DesignSettings(**world.settings | {"sensor": sensor, "bands": "some"}), print, runs=False)
    design = targets.design()
    best = min(np.log(design.precision(np.array(bands))).mean() for bands in itertools.combinations(range(14), 4))
    assert np.log(design.precision(targets.choose(design, "covariance", 4))).mean() < best + 0.03
    best = min(np.log(design.distance_std(np.array(bands))).mean() for bands in itertools.combinations(range(14), 4))
    assert np.log(design.distance_std(targets.choose(design, "predicted", 4))).mean() < best + 0.03


def test_a_scan_can_be_designed_for(world):
    assert set(
        ader.select_bands(12, "x", method="covariance", scan=world.scan, bands="short", **world.settings).precision
    ) == {
        "emissive",
        "reflective",
    }


@pytest.mark.parametrize("pipeline", [long("default"), "paper"])
def test_a_cut_cube_gives_the_subsets_result(world, twenty, tmp_path, pipeline):
    subset = world.run(world.scan, tmp_path / "a", sensor=twenty, bands="twenty", pipeline=pipeline)
    assert (
        command("simulate", "--from", world.scan, "--sensor", twenty, "--bands", "twenty", "--out", tmp_path).returncode
        == 0
    )
    assert envi.open(str(tmp_path / "scan.hdr")).shape == (150, PIXELS, 20)
    assert_same(
        subset.path,
        world.run(tmp_path / "scan.hdr", tmp_path / "b", sensor=tmp_path / "sensor.toml", pipeline=pipeline).path,
    )
    assert world.error(subset) < 5


def test_stages_say_what_a_subset_lacks(plain, tmp_path):
    store = plain.run(plain.cube[:4], tmp_path / "a", bands="clear")
    assert "no pair of bands at 9.52 and 9.57" in " ".join(store.attributes["notes"])
    with pytest.raises(ader.InputError, match=r"needs at least 4 usable bands and has 3"):
        plain.run(plain.scan, tmp_path / "b", bands="few")


def test_wide_filters_carry_signal_offset_and_noise_over(world, tmp_path):
    recorder = ader.load_sensor(world.sensor).changed(wavelength_offset_um=-0.1)
    target = filters(
        world, centres_um=[8.5, 9.013, 11.0], width_um=[0.08, 0.16, 0.04], shape=["gaussian", "rectangular", "gaussian"]
    )
    ramp = np.broadcast_to(100 * (CENTRES - 0.1), (200, PIXELS, 240)) + np.random.default_rng(0).normal(
        0, 1, (200, PIXELS, 240)
    )
    scan = world.save(tmp_path / "ramp.hdr", ramp.astype(np.float32))
    made = ader.simulate(
        tmp_path / "out", from_scan=scan, from_sensor=recorder, sensor=target.changed(radiance_unit="W/m2/sr/um")
    )
    cube, bands = (
        np.array(envi.open(str(made.scan)).load(), float),
        ader.load_sensor(made.settings["sensor"]).true_bands(),
    )
    np.testing.assert_allclose(cube.mean(axis=(0, 1)), [8.5, 9.013, 11.0], atol=6e-4)
    np.testing.assert_allclose(bands.noise, [0.01 / 2**0.5, 0.005, 0.01], rtol=1e-3)
    np.testing.assert_allclose(cube.std(axis=(0, 1)), bands.noise, rtol=0.04)


@pytest.mark.parametrize(("centre", "width", "phrase"), [(9.0, 0.02, "narrower"), (12.75, 0.3, "do not fill")])
def test_filters_that_a_scan_cannot_give_are_refused(world, tmp_path, centre, width, phrase):
    with pytest.raises(ader.InputError, match=phrase):
        ader.simulate(
            tmp_path,
            from_scan=world.scan,
            from_sensor=world.sensor,
            sensor=filters(world, centres_um=[centre], width_um=width),
        )
    assert not list(tmp_path.iterdir())


def test_bad_requests(world, twenty, tmp_path):
    def select(count, out):
        return command("bands", "select", *world.flags, "--count", count, "--name", "x", "--out", out)

    assert_refused(select(0, tmp_path / "a.toml"), "1 to 240")
    assert_refused(select(241, tmp_path / "a.toml"), "1 to 240")
    assert_refused(select(5, twenty), "--overwrite")
    for numbers, phrase in (([1, 2, 2], "band 2 2 times"), ([1, 250], "band 250, which is not a usable")):
        with pytest.raises(ader.InputError, match=phrase):
            ader.load_sensor("ih-lwhsi1").changed(subsets={"x": numbers})


@pytest.mark.long
def test_compare(world, tmp_path):
    words = "--count", 10, "--count", 20, "--method", "covariance", "--method", "even", "--width", "80nm", "--json"
    result = command("bands", "compare", *world.flags, *words, "--out", tmp_path, installed=True)
    rows = json.loads(result.stdout)["rows"]
    errors = {(row["method"], row["bands"], row["width_nm"]): row["mean"] for row in rows}
    chosen = next(row for row in rows if (row["method"], row["bands"], row["filters"]) == ("covariance", 20, False))
    predicted = ader.select_bands(20, "x", method="covariance", **world.settings).prediction
    assert (chosen["distance_std"], chosen["single_distance_std"]) == (
        predicted.distance_std,
        predicted.single_distance_std,
    )
    # Pooled, all bands and the best twenty are both limited by the chart's one draw of the calibration's error.
    alone = {(row["method"], row["bands"], row["width_nm"]): row["single_pixel"] for row in rows}
    assert alone["all", 240, 40] < alone["covariance", 20, 40] < alone["even", 20, 40]
    assert max(errors["all", 240, 40], errors["covariance", 20, 40]) < errors["even", 20, 40]
    assert ("covariance", 20, 80) in errors
    # Ten even bands cannot range at all, and pooling cannot help them.
    assert all(row["mean"] < row["single_pixel"] for row in rows if (row["method"], row["bands"]) != ("even", 10))
    assert len((tmp_path / "comparison.csv").read_text().splitlines()) == 7
    assert (tmp_path / "comparison.png").stat().st_size > 20_000


@pytest.mark.long
def test_the_shipped_designs_are_nearly_what_the_command_makes():
    """They are released, and so keep their bands when the model improves."""
    weather = {"sensor": "ih-lwhsi1", "air_temperature": "290K", "humidity": "60%", "pressure": "1010hPa"}
    weather |= {"exclude": ["12.3-14um"]}
    subset, filters = ader.load_sensor("ih-lwhsi1").subsets["best20v3"], ader.load_sensor("filters20v3")
    assert len(set(ader.select_bands(20, "x", **weather).numbers) & set(subset)) >= 14
    assert len(set(ader.select_bands(20, "x", width="40nm", **weather).centres) & set(filters.bands.centres_um)) >= 14


def test_a_recording_of_a_shipped_sensors_usable_bands_is_recognised(tmp_path):
    scan, notes = ader.simulate(tmp_path / "a", sensor="ih-lwhsi1", frames=2).scan, []
    ader.simulate(tmp_path / "b", sensor="filters20", from_scan=scan, note=notes.append)
    assert "as recorded by ih-lwhsi1" in notes[0]


@pytest.mark.parametrize("method", ["predicted", "covariance", "ranking"])
def test_filters_keep_apart_and_out_of_a_range(world, method):
    wishes = {
        "material": "vegetation",
        "distance": 50,
        "min_gap": "90nm",
        "exclude": ["8.2-8.9um", "12000-13000nm"],
        "method": method,
    }
    found = ader.select_bands(12, "x", **wishes, **world.settings)
    centres = np.array(found.centres)
    np.testing.assert_allclose(found.profile.true_bands("x").centres, centres)
    assert np.diff(centres).min() >= 0.09
    assert not ((centres >= 8.2) & (centres <= 8.9) | (centres >= 12)).any()
    with pytest.raises(ader.InputError, match="Lower --min-gap"):
        ader.select_bands(12, "x", **wishes | {"min_gap": "900nm"}, **world.settings)
