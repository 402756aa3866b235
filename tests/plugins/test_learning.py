"""The surface layer, the ground, and what the calibration learns after its warm-up."""

import numpy as np
import pytest
from ader_stream_plugins.calibration.ground import find_ground
from ader_stream_plugins.calibration.learning.ground_check import GroundPatches, updated_by_ground
from ader_stream_plugins.retrieval.algebra import Gaussian
from ader_stream_plugins.retrieval.shared_fit.kinds import sort_into_kinds
from support import AIR, CENTRES, blackbody, render

import ader_stream as ader
from ader_stream.toolkit import Ground

POSITIONS = np.linspace(-1, 1, 400)
LEVEL = Ground(4.0, 0.02, 0.04)  # The horizon lies at −0.5.


def test_a_rays_mean_log_height_is_that_of_a_straight_line():
    shares = (np.arange(10_000) + 0.5) / 10_000
    level, rising, on_ground = LEVEL.log_heights(np.array([-0.5, -1, 0.5]), np.array([80, 100, 25.0]))[0]
    assert level == pytest.approx(0, abs=1e-3)
    assert rising == pytest.approx(np.log(1 + 2 * shares).mean(), abs=0.15)
    assert on_ground == pytest.approx(np.log(1 - 0.96 * shares).mean(), abs=0.01)
    assert Ground(4.0).log_heights(POSITIONS[:1], np.array([80.0]))[0] == 0


def test_warmer_air_along_a_ray_adds_what_its_parts_emit(world):
    model, ends = world.context().model, np.linspace(0, 200, 201)
    warming = (ends[1:] + ends[:-1]) / 200  # K: from none at the camera to 2 at the end
    plain = warming @ -np.diff(model.transmittance(ends), axis=0) * model.kelvin
    np.testing.assert_allclose(model.layer_contrast([200.0])[0], plain, rtol=2e-3)


@pytest.mark.parametrize("downwards", [1, -1])
def test_the_ground_is_found_behind_a_wall_with_either_end_of_the_slit_down(downwards):
    distances = 1 / np.maximum(LEVEL.inverse_distances(POSITIONS), 1 / 600)
    wall = (POSITIONS > -0.4) & (POSITIONS < 0.1) & (np.arange(400) % 3 > 0)
    distances = np.where(wall, 40, distances) * np.random.default_rng(0).lognormal(0, 0.1, 400)
    found = find_ground(downwards * POSITIONS, distances, np.where(wall, -4.0, 4.0))
    assert (found.middle, downwards * found.slope) == pytest.approx((0.02, 0.04), rel=0.12)
    assert found.contrast > 2.5


def test_a_wall_is_no_ground():
    distances = 40 * np.random.default_rng(0).lognormal(0, 0.1, 400)
    assert np.isnan(find_ground(POSITIONS, distances, np.ones(400)).slope)


def test_kinds_follow_temperature_and_colour_and_not_noise():
    colours = np.repeat([[3.0] * 8, [-3.0] * 8, [3, 1, 1, 3, 4, 4, 4, 4]], [30, 20, 10], axis=0)
    kinds = sort_into_kinds(colours + np.random.default_rng(0).normal(0, 0.05, colours.shape))
    assert [each.tolist() for each in kinds] == [list(range(30)), list(range(30, 50)), list(range(50, 60))]


def test_warm_and_cold_ground_that_disagree_show_the_error_of_the_air_despite_an_outlier():
    positions, contrasts = np.linspace(0, 1, 24), np.resize([4.0, -3.0, 8.0, -5.0], 24)
    gradients = -1 / contrasts[:, None]
    log_distances = 0.6 * gradients[:, 0] - np.log(LEVEL.inverse_distances(positions))
    log_distances[5] -= 0.8  # a bush
    small, colours = np.full(24, 0.03**2), np.outer(contrasts, np.ones(8))
    patches = GroundPatches(np.zeros(24), positions, log_distances, small, small, np.zeros(24), colours, gradients)
    found = updated_by_ground(Gaussian(np.zeros(1), np.eye(1)), patches, LEVEL, air=0)
    assert found.mean[0] == pytest.approx(0.6, abs=0.04)
    assert found.stds[0] < 0.08


@pytest.mark.long
def test_a_warmup_on_one_wall_is_mended_by_what_follows(world, tmp_path):
    """The thermometer is 1 K off, which a near wall cannot show."""
    sensor, rng = ader.load_sensor(world.sensor).changed(pixels=96), np.random.default_rng(0)
    distance = np.tile(1 / np.maximum(LEVEL.inverse_distances(np.linspace(-1, 1, 96)), 1 / 300), (320, 1))
    frame, pixel = np.indices(distance.shape)
    contrast = np.array([-4.0, 5.0, -2.5, 3.0])[(frame // 16 + pixel // 12) % 4]
    distance[:64], contrast[:64] = 15, 6
    cube = 100 * (render(distance, AIR + contrast) + rng.normal(0, 0.005, (*distance.shape, len(CENTRES))))
    assert cube[0].mean() > 100 * blackbody(CENTRES, AIR).mean()

    errors = {}
    for learns in (True, False):
        settings = {"sensor": sensor, "air_temperature": "291K", "options": {"calibration.keep_learning": learns}}
        store = world.run(cube.astype(np.float32), tmp_path / str(learns), **settings)
        errors[learns] = np.nanmedian(np.abs(store["distance"] / distance - 1)[256:])
        if learns:
            assert abs(store["air_temperature"][0] - AIR) > 0.5
            assert store["air_temperature"][-1] == pytest.approx(AIR, abs=0.25)
    assert errors[True] < 0.4 * errors[False]


@pytest.mark.long
def test_a_surface_layer_and_fringes_leave_the_error_bars_true(tmp_path):
    weather = {"air_temperature": "303K", "humidity": "18%", "pressure": "1010hPa"}
    sensor = ader.load_sensor("ih-lwhsi1").changed(pixels=130)
    made = ader.simulate(tmp_path, sensor=sensor, frames=128, seed=2, noise=0.5, terrain=True, **weather)
    store, truth = (
        ader.Store(ader.run(made.scan, tmp_path / "out", finisher="none", **made.settings).store),
        np.load(made.truth),
    )
    land = np.isfinite(truth["distance"])
    misses = np.abs(store["distance"] - truth["distance"])[land]
    assert np.abs(store.calibration["stages"][0]["bias_fringes"]).max() > 0.01
    assert np.mean((misses < 1.96 * store["distance_std"][land])[np.isfinite(misses)]) > 0.9
    assert np.mean(store["surface"][land & (np.arange(130) > 65)] == ader.Surface.SKY) < 0.001
