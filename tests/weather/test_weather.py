"""Readings with uncertainties, known ranges, and air that drifts."""

import numpy as np
import pytest
from ader_stream_plugins.rangers.marginal import Marginal
from support import AIR, CENTRES, PIXELS, apply, assert_same, blackbody, cheap, long, render

import ader_stream as ader
from ader_stream.physics.weather import parse_weather
from ader_stream.store.reader import DistanceMap
from ader_stream.viewer.spectra import SpectrumReader

TRUE = {"air_temperature": "288K", "humidity": "11hPa", "pressure": "1000hPa"}


@pytest.mark.parametrize(
    ("temperature", "humidity", "stds"),
    [
        ("290K", "12hPa", (0.5, 0.03)),
        ("290K±0.1", "12hPa+-1.2", (0.1, 0.1)),
        ("290 ± 0 K", "12hPa +/- 10%", (0, 0.1)),
        ("62.33F+-0.9", "60%±3", (0.5, 0.05)),
        ("16.85°C ± 0,2 K", "1.2kPa±60Pa", (0.2, 0.05)),
    ],
)
def test_a_reading_has_an_uncertainty(temperature, humidity, stds):
    weather = parse_weather(temperature, humidity, None)
    assert (weather.temperature, weather.temperature_std, weather.vapour_std) == pytest.approx((290, *stds))


@pytest.mark.parametrize("temperature", ["290K±", "290K±-1", "290K±1%", "290K±1±1", "290±1", "290K±99"])
def test_a_senseless_uncertainty_is_refused(temperature):
    with pytest.raises(ader.InputError):
        parse_weather(temperature, None, None)


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("air"), bands="short")


def simulated(folder, bands):
    sensor = ader.load_sensor("ih-lwhsi1").changed(pixels=104)
    made = ader.simulate(folder, sensor=sensor, bands=bands, frames=256, noise=0.5, **TRUE)
    cube = np.fromfile(made.scan.with_suffix(".bil"), "<f4").reshape(256, -1, 104).transpose(0, 2, 1)
    return made, cube, np.load(made.truth)["distance"]


def run(scene, out, source=None, **settings):
    settings = scene[0].settings | {"finisher": "none", "threads": 1} | settings
    return ader.Store(ader.run(scene[0].scan if source is None else source, out, **settings).store)


def figures(store, truth, frames=slice(None)):
    """The median relative error, and the share of truths within the 95% interval."""
    miss = np.abs(store["distance"] - truth)[frames]
    known = np.isfinite(miss)
    return np.median(miss[known] / truth[frames][known]), np.mean((miss < 1.96 * store["distance_std"][frames])[known])


def known_ranges(path, truth, extra=""):
    places = (20, 60), (50, 64), (100, 53), (130, 50), (200, 43)
    path.write_text("frame,pixel,distance_m\n" + "".join(f"{f},{p},{truth[f, p]:.1f}\n" for f, p in places) + extra)
    return path


def test_a_wrong_thermometer_is_overruled_unless_it_is_pinned(scene, tmp_path):
    weighed = run(scene, tmp_path / "a", air_temperature="291K")
    assert (np.abs(weighed["air_temperature"] - 288) < 2 * weighed["air_temperature_std"]).all()
    assert weighed["air_temperature"][-1] == pytest.approx(288, abs=0.4)
    assert "K below the reading" in weighed.attributes["notes"][-1]
    assert "contradicts --air-temperature" in weighed.attributes["notes"][-2]
    pinned = run(scene, tmp_path / "b", air_temperature="291K±0")
    (error, covered), pinned_error = figures(weighed, scene[2]), figures(pinned, scene[2])[0]
    assert error < min(0.2, pinned_error / 3)
    assert covered > 0.9
    assert (pinned["air_temperature"] == 291).all()
    assert not pinned["air_temperature_std"].any()


@pytest.mark.long
def test_a_stated_uncertainty_of_the_humidity_is_in_the_error_bar(scene, tmp_path):
    error, covered = figures(run(scene, tmp_path / "a", humidity="13hPa±2"), scene[2])
    assert error > 0.1
    assert covered > 0.9


@pytest.mark.parametrize(("humidity", "calibration"), [("15hPa", "none"), long("15hPa", "auto"), long(None, "auto")])
def test_known_ranges_fix_the_scale_and_bad_rows_are_named(scene, tmp_path, humidity, calibration):
    table = known_ranges(tmp_path / "k.csv", scene[2], "60,92,300\n70,1,80\n900,50,80\n80,104,80\n90,x,80\n")
    settings = {"humidity": humidity, "calibration": calibration}
    store = run(scene, tmp_path / "a", known_ranges=table, **settings)
    error, covered = figures(store, scene[2])
    assert error < 0.14  # Five ranges fix the scale to 7%. Without them, 15 hPa errs by 0.29.
    assert covered > 0.9
    notes = store.attributes["notes"]
    for line, phrase in (
        (2, "residual"),
        (7, "contradicts"),
        (8, "on the sky"),
        (9, "outside"),
        (10, "outside"),
        (11, "no known"),
    ):
        assert any(f"line {line} " in note and phrase in note for note in notes), line
    with pytest.raises(ader.InputError, match="known_ranges"):
        run(scene, tmp_path / "a", known_ranges=known_ranges(table, 1.1 * scene[2]), resume=True, **settings)


def test_on_a_stream_a_known_range_counts_once_it_is_seen(scene, tmp_path):
    def broken():
        yield from scene[1][:150]
        raise OSError("unplugged")

    settings = {"humidity": "15hPa", "known_ranges": known_ranges(tmp_path / "k.csv", scene[2])}
    whole = run(scene, tmp_path / "a", iter(scene[1]), **settings)
    assert "On a stream" in " ".join(whole.attributes["notes"])
    assert figures(whole, scene[2], slice(20))[0] > 0.2 > 0.12 > figures(whole, scene[2], slice(200, None))[0]
    assert figures(whole, scene[2])[1] > 0.9
    settings["load_calibration"] = whole.path
    with pytest.raises(OSError, match="unplugged"):
        run(scene, tmp_path / "b", broken(), **settings)
    assert_same(whole.path, run(scene, tmp_path / "b", iter(scene[1]), resume=True, block_size=5, **settings).path)


def test_known_ranges_that_all_miss_leave_no_guess_standing(scene, tmp_path):
    (tmp_path / "k.csv").write_text("frame,pixel,distance_m\n70,1,80\n")
    with pytest.raises(ader.InputError, match="give --humidity"):
        run(scene, tmp_path / "a", humidity=None, known_ranges=tmp_path / "k.csv", calibration="none")


@pytest.mark.long
def test_drift_is_followed_without_a_step(tmp_path):
    scene = simulated(tmp_path, bands=None)
    centres = ader.load_sensor(scene[0].settings["sensor"]).true_bands().centres
    truth, warming = np.tile(scene[2], (3, 1)), np.linspace(0, 1, 768)
    rise = blackbody(centres, 288 + warming[:, None]) - blackbody(centres, 288)
    cube = (np.tile(scene[1], (3, 1, 1)) + 100 * rise[:, None]).astype(np.float32)
    cube[300:] += np.random.default_rng(0).normal(0, 0.5, cube.shape[1:])  # and new stripes
    followed = run(scene, tmp_path / "a", cube)
    assert followed["air_temperature"][512:] == pytest.approx(288 + warming[512:], abs=0.2)
    assert np.abs(np.diff(followed["air_temperature"])).max() < 0.01
    frozen = run(scene, tmp_path / "b", cube, options={"calibration.drift": False})
    late = slice(640, None)
    assert figures(followed, truth, late)[0] < 0.4 * figures(frozen, truth, late)[0]
    assert np.nanmedian(np.abs(np.diff(followed["single_distance"][late] - truth[late]))) < np.nanmedian(
        np.abs(np.diff(frozen["single_distance"][late] - truth[late]))
    )
    assert_same(followed.path, run(scene, tmp_path / "c", iter(cube), threads=2, block_size=7).path)


@pytest.mark.long
def test_the_viewer_shows_the_spectrum_that_the_ranger_saw_in_drifting_air(scene, tmp_path):
    centres = ader.load_sensor(scene[0].settings["sensor"]).header_bands().centres
    rise = blackbody(centres, 288 + np.linspace(0, 3, 330)[:, None]) - blackbody(centres, 288)
    np.save(tmp_path / "scan.npy", (np.tile(scene[1], (2, 1, 1))[:330] + 100 * rise[:, None]).astype(np.float32))
    store = run(scene, tmp_path / "a", tmp_path / "scan.npy", keep_radiance=True)
    assert np.ptp(store["air_temperature"]) > 0.3
    reader, kept = SpectrumReader(store), store["calibrated_radiance"]
    reader.kept = False
    for frame in (329, 20, 130, 250):
        np.testing.assert_array_equal(reader.read(DistanceMap(store), frame, 90)["radiance"], kept[frame, 90])


def test_the_error_bar_holds_at_thirty_kelvin_of_contrast(world):
    rng = np.random.default_rng(0)
    truth, bump = rng.uniform(15, 200, 600), np.exp(-4 * (CENTRES - 9) ** 2)
    spectra = render(truth, AIR + 30, 0.97 - rng.uniform(0, 0.15, (600, 1)) * bump, (0.2, 0.15, 0.1, 0.05, 0))
    found = apply(Marginal(), world.context(air_temperature="290K±0"), spectra + rng.normal(0, 0.01, spectra.shape))
    assert np.mean(np.abs(found["distance"] - truth) < 1.96 * found["distance_std"]) > 0.88


def test_a_revision_must_be_numbers(world, tmp_path):
    class Wordy(ader.Calibration):
        def revise(self, scan, earlier, block):
            assert block.shape == (32, PIXELS)
            return {"level": "high"}

    with pytest.raises(ader.StageError, match="finite numbers"):
        world.run(world.scan, tmp_path / "out", **cheap(calibration=Wordy()))


def test_a_log_is_read_when_the_camera_begins_and_not_when_the_command_does(plain, tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("time,air_temperature (K)\n2025-06-25T08:00Z,280\n2025-06-25T08:10Z,280\n")

    def frames():
        log.write_text(log.read_text() + "2025-06-25T14:25Z,290\n")
        yield from plain.cube[:4]

    settings = {"air_temperature": None, "weather": log, "scan_time": "2025-06-25T14:30Z"}
    assert plain.run(frames(), tmp_path / "out", **settings).attributes["air_temperature"] == 290
