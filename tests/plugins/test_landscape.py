"""The default finisher, through the public API. Errors are mean shares of the true distance."""

import json
import shutil
from dataclasses import dataclass, replace

import numpy as np
import pytest
from support import AIR, camera, long, render

import ader_stream as ader
from ader_stream.engine.blas import single_threaded_blas

WEATHER = {"air_temperature": "290K", "humidity": "12hPa", "pressure": "1010hPa"}
FROM_GROUND = ader.Quality.FROM_GROUND
LIVE, FINAL = "distance", "final_distance"
AT_AIR = np.s_[100:120, 200:212]  # the frames and pixels of the terrain's ground that is as warm as the air
SLACK = 0.005  # of the distance: an error that grows by less is no worse


@dataclass(frozen=True)
class Scene:
    """Microflicks (frame, pixel, band), the true distances, and how to run them."""

    cube: np.ndarray
    distance: np.ndarray
    settings: dict
    truth: dict | None = None

    def seen(self, view):
        """The scene as `view` cuts or turns its frames and pixels."""
        return replace(self, cube=view(self.cube), distance=view(self.distance), truth=None)

    def group(self, *names):
        return np.isin(self.truth["groups"][self.truth["group"]], names)

    def run(self, out, source=None, **settings):
        sensor = ader.load_sensor(self.settings["sensor"]).changed(pixels=self.cube.shape[1])
        chosen = self.settings | {"sensor": sensor, "threads": 1, "finisher": "landscape"} | settings
        return ader.Store(ader.run(source or np.ascontiguousarray(self.cube), out, **chosen).store)

    def error(self, store, name=FINAL, where=True):
        """Over the surfaces that have a live distance. One that the map has lost makes it NaN."""
        chosen = np.isfinite(self.distance) & np.isfinite(store[LIVE]) & where
        return float(np.abs(store[name][chosen] / self.distance[chosen] - 1).mean())

    def gain(self, store, where=True):
        """The final error as a share of the live one."""
        return self.error(store, FINAL, where) / self.error(store, LIVE, where)

    def assert_no_worse(self, store, where=True):
        final, live = self.error(store, FINAL, where), self.error(store, LIVE, where)
        assert final <= live + SLACK

    def coverage(self, store):
        miss = np.abs(store[FINAL] - self.distance)
        return float(np.mean((miss <= 1.96 * store["final_distance_std"])[np.isfinite(miss)]))


def simulated(folder, pixels, frames, bands="short", **settings):
    """It leaves no cube on the disk."""
    sensor = ader.load_sensor("ih-lwhsi1").changed(pixels=pixels)
    with single_threaded_blas():  # Its threads spin when the other tests keep the cores busy.
        made = ader.simulate(folder, sensor=sensor, frames=frames, bands=bands, **WEATHER, **settings)
    data = made.scan.with_suffix(".bil")
    cube = np.fromfile(data, "<f4").reshape(frames, -1, pixels).transpose(0, 2, 1)
    data.unlink()
    truth = dict(np.load(made.truth))
    return Scene(cube, truth["distance"], made.settings, truth)


def finished_again(store, out, **settings):
    return ader.Store(ader.finish(shutil.copytree(store.path, out), threads=1, **settings).store)


def assert_whole(store, frames, pixels):
    """Each live distance has a final one with an error bar, and any other is flagged."""
    distance, std = store[FINAL], store["final_distance_std"]
    assert distance.shape == std.shape == store["final_quality"].shape == (frames, pixels)
    answered, live = ~np.isnan(distance), np.isfinite(store[LIVE])
    assert answered[live].all()
    assert np.isfinite(distance[answered]).all()
    assert (distance[answered] >= 0).all()
    stated = answered & ~(live & np.isnan(store["distance_std"]))
    assert (np.isfinite(std[stated]) & (std[stated] >= 0)).all()
    np.testing.assert_array_equal(store["final_quality"] & FROM_GROUND > 0, answered & ~live)
    assert not answered[store["surface"] == ader.Surface.SKY].any()


@pytest.fixture(scope="module")
def terrain(tmp_path_factory):
    scene = simulated(tmp_path_factory.mktemp("terrain"), 260, 400, terrain=True, seed=7)
    sensor = ader.load_sensor(scene.settings["sensor"])
    air = ader.planck(np.add(sensor.bands.centres_um, sensor.wavelength_offset_um), AIR)
    scene.cube[AT_AIR] = 100 * (air + np.random.default_rng(0).normal(0, 0.01, scene.cube[AT_AIR].shape))
    return scene


@pytest.fixture(scope="module")
def store(terrain, tmp_path_factory):
    return terrain.run(tmp_path_factory.mktemp("right") / "out")


@pytest.fixture(scope="module")
def strips(store, tmp_path_factory):
    """They begin at frames 0, 76, 152 and 228, and each overlaps the next by 96."""
    return finished_again(store, tmp_path_factory.mktemp("strips") / "out", options={"finisher.strip": 192})


@pytest.fixture(scope="module")
def too_humid(terrain, tmp_path_factory):
    return terrain.run(tmp_path_factory.mktemp("wrong") / "out", humidity="15.6hPa", finisher="none")


@pytest.fixture(scope="module")
def rolling(tmp_path_factory):
    """A small scan of 20 bands by a faultless sensor."""
    return simulated(tmp_path_factory.mktemp("rolling"), 64, 100, "best20v2", rolling=True, seed=7)


@pytest.fixture(scope="module")
def calibrated(rolling, tmp_path_factory):
    return rolling.run(tmp_path_factory.mktemp("calibrated") / "out")


def test_the_final_map_is_much_better_than_the_live_one(terrain, store):
    assert_whole(store, 400, 260)
    assert terrain.error(store) < 0.115
    assert terrain.gain(store) < 0.78


def test_boards_are_placed_by_the_ground_that_they_stand_on(terrain, store):
    assert terrain.error(store, where=terrain.group("panel")) < 0.32
    assert terrain.gain(store, terrain.group("panel")) < 0.31


def test_the_error_bars_are_honest(terrain, store):
    assert 0.88 < terrain.coverage(store) < 0.985


def test_the_sky_stays_sky(terrain, store):
    sky = terrain.group("sky")
    assert sky.mean() > 0.1
    assert np.isfinite(store[FINAL][sky]).sum() <= np.isfinite(store[LIVE][sky]).sum()


def test_what_may_be_out_of_reach_gets_no_surer(store):
    far = (store["final_quality"] & ader.Quality.AT_BOUND > 0) & np.isfinite(store[LIVE])
    assert far.any()
    assert (store["final_distance_std"][far] >= 0.999 * store["distance_std"][far]).all()


def test_the_cameras_height_and_pitch_are_found(terrain, store):
    found = store.final["found"]
    assert found["camera_height_m"] == pytest.approx(terrain.truth["camera_height_m"], rel=0.21)
    assert found["pitch_deg"] == pytest.approx(terrain.truth["camera_pitch_deg"], abs=0.5)


@pytest.mark.long
@pytest.mark.xfail(
    reason="A known fault: the last bits decide between 22% and 26% here, and the live map has 22% to 24%."
)
def test_a_terrain_whose_live_map_is_biased_is_no_worse(tmp_path):
    scene = simulated(tmp_path, 96, 200, terrain=True, seed=2)
    store = scene.run(tmp_path / "out")
    scene.assert_no_worse(store)


SIDEWAYS = {"slit_fov_deg": 100 * 57 / 1280, "scan_fov_deg": 11.6, "scan_frames": 130}


@pytest.mark.long
@pytest.mark.parametrize(
    ("view", "angles"),
    [(lambda array: array[:100, ::-2], {}), (lambda array: array[:100, ::2].swapaxes(0, 1), SIDEWAYS)],
    ids=["upside down", "sideways"],
)
def test_a_turned_scan_is_no_worse_than_live(terrain, tmp_path, view, angles):
    turned = terrain.seen(view)
    sensor = ader.load_sensor(terrain.settings["sensor"]).changed(pixels=turned.cube.shape[1], **angles)
    store = turned.run(tmp_path / "out", sensor=sensor)
    assert_whole(store, *turned.distance.shape)
    # By the median: sideways, one thing of this small scan is placed far off.
    final, live = (np.nanmedian(np.abs(store[name] / turned.distance - 1)) for name in (FINAL, LIVE))
    assert final <= live
    assert turned.coverage(store) > 0.88


@pytest.mark.parametrize("layout", ["a cliff", "walls"])
def test_a_scene_without_ground_comes_to_no_harm(plain, tmp_path, layout):
    rng, (frame, pixel) = np.random.default_rng(3), np.indices((96, 64))
    walls = np.where(pixel < 32, 110.0, np.array([40.0, 85.0, 60.0])[frame // 32])
    distance = walls if layout == "walls" else np.full(frame.shape, 80.0)
    radiance = render(distance, AIR + 5 + np.sin(frame / 9) * np.cos(pixel / 7))
    scene = Scene(100 * (radiance + rng.normal(0, 0.01, radiance.shape)), distance, plain.settings)
    store = scene.run(tmp_path / "out", bands="short")
    assert "camera_height_m" not in store.final["found"]
    with pytest.raises(ader.AderError, match="found no ground"):
        ader.finish(store.path, camera_height="2m", threads=1)
    scene.assert_no_worse(store)


def test_ground_as_warm_as_the_air_is_placed_by_the_ground_around_it(terrain, store):
    assert terrain.group("vegetation", "ground")[AT_AIR].all()
    assert np.isnan(store[LIVE][AT_AIR]).all()
    assert not (store["quality"] & FROM_GROUND).any()
    assert (store["final_quality"][AT_AIR] & FROM_GROUND).all()
    assert np.abs(store[FINAL][AT_AIR] / terrain.distance[AT_AIR] - 1).mean() < 0.071


@pytest.mark.long
def test_known_ranges_mend_a_wrong_hygrometer(terrain, store, too_humid, tmp_path):
    matt = terrain.group("vegetation", "ground", "built")
    points = [(frame, pixel) for frame in (40, 150, 260, 370) for pixel in (130, 200) if matt[frame, pixel]]
    rows = [f"{frame},{pixel},{terrain.distance[frame, pixel]:.2f},0.2" for frame, pixel in points]
    (known := tmp_path / "known.csv").write_text("\n".join(["frame,pixel,distance_m,std_m", *rows]))
    mended = finished_again(too_humid, tmp_path / "out", known_ranges=known)
    assert np.median([row["before"] / row["distance"] for row in mended.final["known_ranges"]]) < 0.85
    assert terrain.error(mended) / terrain.error(store) < 1.1


@pytest.mark.long
@pytest.mark.parametrize(("with_pitch", "limit"), [(False, 2.0), (True, 1.3)])
def test_the_cameras_height_mends_a_wrong_hygrometer(terrain, store, too_humid, tmp_path, with_pitch, limit):
    """Without the pitch, the horizon comes from the map, and the scale is good to about a tenth."""
    told = {"camera_height": f"{terrain.truth['camera_height_m']:.2f}m"}
    told |= {"pitch": f"{terrain.truth['camera_pitch_deg']:.2f}"} if with_pitch else {}
    mended = finished_again(too_humid, tmp_path / "out", **told)
    assert terrain.error(mended) / terrain.error(store) < limit
    assert terrain.error(mended) / terrain.error(too_humid, LIVE) < 0.7


def test_strips_leave_no_seam(terrain, store, strips):
    assert_whole(strips, 400, 260)
    assert not np.array_equal(strips[FINAL], store[FINAL], equal_nan=True)

    def steps(store):
        """The typical step of log distance from each frame to the next, beyond the truth's."""
        ratio = np.log(store[FINAL] / terrain.distance, where=store[FINAL] > 0, out=np.full((400, 260), np.nan))
        return np.nanmedian(np.abs(np.diff(ratio, axis=0)), axis=1)

    with np.errstate(divide="ignore", invalid="ignore"):
        several, one = steps(strips), steps(store)
    ends = np.add.outer([76, 152, 228], [-1, 95]).ravel()
    assert several[ends].max() / several.mean() < 1.75
    assert several[76:324].mean() / one[76:324].mean() < 1.55
    assert several.max() < 0.013


def test_strips_err_about_as_much_as_one(terrain, store, strips):
    assert terrain.error(strips) / terrain.error(store) < 1.25


@pytest.mark.parametrize("frames", [1, 3])
def test_a_scan_of_few_frames(rolling, calibrated, tmp_path, frames):
    scene = rolling.seen(lambda array: array[:frames])
    assert_whole(store := scene.run(tmp_path / "out", load_calibration=calibrated.path), frames, 64)
    assert scene.gain(store) < 1.05  # So few spectra add nothing to the live map.


def test_a_scan_of_100_frames_and_20_bands(rolling, calibrated):
    assert_whole(calibrated, 100, 64)
    rolling.assert_no_worse(calibrated)


@pytest.mark.parametrize("pixels", [1, 5])
def test_a_slit_of_few_pixels(rolling, tmp_path, pixels):
    scene = rolling.seen(lambda array: array[:, 40 : 40 + pixels])
    assert_whole(store := scene.run(tmp_path / "out", calibration="none"), 100, pixels)
    assert scene.gain(store) < 1.05


def test_a_scan_of_sky_alone(plain, tmp_path):
    scene = Scene(np.tile(plain.cube[:40, :2], (1, 12, 1)), np.full((40, 24), np.inf), plain.settings)
    with pytest.raises(ader.InputError, match="the scan is sky"):
        scene.run(tmp_path / "out", bands="short")
    assert_whole(store := ader.Store(ader.finish(tmp_path / "out", threads=1).store), 40, 24)
    assert np.isnan(store[FINAL]).all()
    assert "camera_height_m" not in store.final["found"]


@pytest.mark.parametrize(
    "sent", [long([*range(200), *range(500, 620)]), range(200, 300)], ids=["in the middle", "at first"]
)
def test_whole_strips_of_missing_frames(rolling, calibrated, tmp_path, sent):
    def message(kind, **content):
        return json.dumps({"type": kind, "scan": "s"} | content).encode()

    count = sent[-1] + 1
    frames = [[message("frame", number=n), rolling.cube[n % 100].tobytes()] for n in sent]
    header = message("scan", pixels=64, bands=rolling.cube.shape[2])
    settings = {"load_calibration": calibrated.path, "options": {"finisher.strip": 192}}
    with camera([[header], *frames, [message("end", frames=count)]]) as address:
        store = rolling.run(tmp_path / "out", address, **settings)
    assert_whole(store, count, 64)
    lost = ~np.isin(np.arange(count), sent)
    assert np.isnan(store[FINAL][lost]).all()
    assert (store["final_quality"][lost] == ader.Quality.MISSING_FRAME).all()


@pytest.mark.parametrize("kind", ["calibration", "classifier", "refiner"])
def test_a_pipeline_without_a_stage(rolling, calibrated, tmp_path, kind):
    loaded = {} if kind == "calibration" else {"load_calibration": calibrated.path}
    assert_whole(store := rolling.run(tmp_path / "out", **{kind: "none"}, **loaded), 100, 64)
    rolling.assert_no_worse(store)


def test_the_papers_ranger(plain, tmp_path):
    store = plain.run(plain.cube[:12], tmp_path / "out", ranger="decoupled", finisher="landscape", bands="short")
    assert_whole(store, 12, 24)


def test_tables_in_place_of_the_weather(world, reference, tmp_path):
    """The world's distance jumps from frame to frame, like a row of poles. Patches blur that a little."""
    assert_whole(store := finished_again(ader.Store(reference), tmp_path / "out"), 150, 24)
    assert Scene(world.cube, world.distance, world.settings).gain(store, np.arange(24) > 6) < 1.25
