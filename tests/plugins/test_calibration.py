import numpy as np
import pytest
from support import CENTRES, PIXELS, assert_same, blackbody, cheap, command, long, own_std, single

import ader_stream as ader

EXACT_AIR = {"calibration.check_air": False, "calibration.radiometry": False}


def learned(store):
    return store.calibration["stages"][0]


def notes(store):
    return " ".join(store.attributes["notes"])


@pytest.fixture(scope="module")
def clean(reference):
    return ader.Store(reference)


@pytest.fixture(scope="module")
def faulty(world):
    cube, rng = world.make(shift=-0.06, smile=0.004)[0], np.random.default_rng(1)
    cube += rng.normal(0, 1, cube.shape[1:]).astype(np.float32)
    cube[:, 3, 20], cube[:, 9, 21], cube[:, 9, 22], cube[:, 23, 239], cube[:, 12, 100] = 0, 2500, 800, np.nan, 9e9
    cube[:, 15, 30] += 150
    cube[:, 17, 40] += rng.normal(0, 30, 150)
    return cube


@pytest.fixture(scope="module")
def mended(world, faulty, tmp_path_factory):
    """The faulty scan's store. Its calibration is saved beside it."""
    folder = tmp_path_factory.mktemp("mended")
    return world.run(faulty, folder / "out", save_calibration=folder / "calibration.json")


def test_a_clean_scan_shows_no_faults(clean):
    found = learned(clean)
    assert (found["dead_elements"], found["stripes_rms"], found["smile_um"], found["noise_median"]) == (0, 0, 0, 0.01)
    assert abs(found["shift_um"]) < 3e-4
    assert clean.attributes["notes"] == ["Air: 290.0 ± 0.2 K, as read."]


def test_all_faults_at_once(world, clean, mended):
    store = mended
    found = learned(store)
    assert found["shift_um"] == pytest.approx(-0.06, abs=5e-4)
    assert found["smile_um"] == pytest.approx(0.004, abs=5e-4)
    assert found["stripes_rms"] == pytest.approx(0.01, rel=0.15)
    assert found["dead"] == [[3, 20], [9, 21], [9, 22], [12, 100], [15, 30], [17, 40], [23, 239]]
    assert world.error(store) < 1.3 * world.error(clean)
    assert world.error(store, slice(2, 6)) < 1.6 * world.error(clean, slice(2, 6))
    assert "smile_um" in command("info", store.path, "--full").stdout


@pytest.mark.long
def test_the_mending_of_faults_depends_on_neither_threads_nor_blocks(world, tmp_path, faulty, mended):
    assert_same(mended.path, world.run(faulty, tmp_path / "out", threads=3, block_size=7).path)


def test_each_part_can_be_fixed_or_turned_off(world, tmp_path, faulty):
    options = {"shift": -0.05, "smile": 0, "dead": False, "stripes": False, "noise": 0.03, "check_air": False}
    options |= {"response": False, "radiometry": False}
    options = {f"calibration.{key}": value for key, value in options.items()}
    found = learned(world.run(faulty, tmp_path / "a", options=options, **cheap(calibration="auto")))
    assert [found[key] for key in ("shift_um", "smile_um", "dead_elements", "stripes_rms")] == [-0.05, 0, 0, 0]
    assert set(found["noise"]) == {0.03}
    assert (found["air_temperature"], found["stretch"], found["skew"], found["bias_k"]) == (290, 0, 0, 0)


@pytest.mark.long
def test_noise_is_found_band_by_band(world, tmp_path):
    noise = 0.005 * (1 + np.linspace(0, 2, 240) ** 2)
    noise[77] *= 3
    store = world.run(world.make(noise=noise)[0], tmp_path / "out", options=EXACT_AIR, refiner="none")
    np.testing.assert_allclose(learned(store)["noise"], noise, rtol=0.12)
    assert 0.88 <= np.mean((np.abs(single(store) - world.distance) < 1.96 * own_std(store))[:, 7:]) <= 0.995


def test_a_saved_calibration_serves_the_next_scan(world, tmp_path, faulty, mended):
    first, saved = mended, mended.path.with_name("calibration.json")
    for name, origin in (("b", saved), ("c", first.path)):
        short = world.run(faulty[:3], tmp_path / name, load_calibration=origin)
        np.testing.assert_array_equal(short["single_distance"], first["single_distance"][:3])
    with pytest.raises(ader.InputError, match="same --sensor and --bands"):
        world.run(faulty, tmp_path / "d", load_calibration=saved, bands="short")
    with pytest.raises(ader.InputError, match="not a calibration"):
        world.run(faulty, tmp_path / "d", load_calibration=world.sky)


def test_air_temperature_from_the_scan(world, tmp_path, clean):
    store = world.run(world.scan, tmp_path / "a", air_temperature=None)
    assert abs(store.attributes["air_temperature"] - 290) <= learned(store)["air_temperature_std"] < 1
    assert np.nanmedian(store["distance_std"]) > 1.1 * np.nanmedian(clean["distance_std"])
    for settings in ({"bands": "few", "classifier": "none"}, {"pipeline": "paper"}):
        with pytest.raises(ader.InputError, match="--air-temperature"):
            world.run(world.scan, tmp_path / "c", air_temperature=None, **settings)


@pytest.mark.long
def test_a_reading_that_the_scan_contradicts_is_named(world, tmp_path):
    assert "contradicts --air-temperature 293K" in notes(world.run(world.scan, tmp_path / "b", air_temperature="293K"))


@pytest.mark.parametrize(("name", "phrase"), [("cap", "offset stands"), long("sky", "all sky")])
def test_a_warmup_that_teaches_nothing_says_so(world, tmp_path, name, phrase):
    noise = np.random.default_rng(0).normal(0, 1, (64, PIXELS, 240))
    cap, sky = 100 * blackbody(CENTRES, 296.0) + noise, world.make(noise=0)[0][:1, :1] + noise
    start = {"cap": cap, "sky": sky}[name]
    store = world.run(np.concatenate([start, world.cube]), tmp_path / name)
    assert phrase in notes(store)
    assert abs(learned(store)["shift_um"]) < 3e-4
    assert np.median(np.abs(single(store)[64:] - world.distance)[:, 7:]) < 2.6
    with pytest.raises(ader.InputError, match="does not tell the air temperature"):
        world.run(start, tmp_path / "unknown", air_temperature=None)


def test_a_warmup_of_too_few_frames_says_so(world, tmp_path):
    assert "too few frames" in notes(
        world.run(world.cube[:2], tmp_path / "out", **cheap(calibration="auto", bands="few"))
    )


@pytest.mark.long
def test_raw_counts_are_as_good_as_radiance(world, tmp_path):
    errors = []
    for raw in (False, True):
        made = ader.simulate(tmp_path / f"{raw}", frames=200, raw=raw, shift=0.04, dead=0.002, **world.settings)
        ader.run(made.scan, tmp_path / f"{raw}.zarr", options=EXACT_AIR, finisher="none", **made.settings)
        errors.append(
            np.nanmedian(np.abs(ader.Store(tmp_path / f"{raw}.zarr")["distance"] - np.load(made.truth)["distance"]))
        )
    assert errors[1] < 1.15 * errors[0]  # The blackbodies' own noise becomes stripes.


def test_blackbodies_and_saturation(plain, tmp_path):
    def counts(name, radiance):
        return plain.save(tmp_path / f"{name}.hdr", np.clip(30 * radiance + 900, 0, 65535).round().astype(np.uint16))

    cube = plain.cube.copy()
    cube[90, 10, 5] = 1e5
    scan = counts("scan", cube)
    cold, hot = (
        counts(f"{kelvin}", np.tile(100 * blackbody(CENTRES, kelvin), (4, PIXELS, 1))) for kelvin in (280, 320)
    )
    store = plain.run(scan, tmp_path / "out", blackbody={"320K": hot, "6.85C": cold})
    assert np.argwhere(store["quality"] & ader.Quality.SATURATED.value).tolist() == [[90, 10]]
    assert plain.error(store) < 2.6
    narrow = plain.save(tmp_path / "narrow.hdr", np.ones((4, PIXELS, 100), np.uint16), metadata={"wavelength": None})
    for views, phrase in (
        ([("280K", cold), ("280K", hot)], "Both blackbodies are at about 280 K"),
        ([("280K", cold)], "two blackbody views"),
        ([("280K", hot), ("320K", cold)], "swapped"),
        ([("280K", cold), ("320K", narrow)], "24 pixels × 100 bands"),
    ):
        with pytest.raises(ader.InputError, match=phrase):
            plain.run(scan, tmp_path / "refused", blackbody=views)
