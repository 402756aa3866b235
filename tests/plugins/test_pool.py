import numpy as np
import pytest
from ader_stream_plugins.refiners.neighbours import Guide, Weighing, pooled_means
from PIL import Image
from support import AIR, PIXELS, assert_refused, command, own_std, render

import ader_stream as ader

FRAMES, POLE, WALL = 96, 30, slice(50, 80)


def test_the_kernel_matches_plain_numpy():
    rng = np.random.default_rng(0)
    features, strictness = rng.normal(0, 1, (7, 2, 9)).astype("f4"), rng.uniform(0.5, 2, (7, 2, 9)).astype("f4")
    features[3, :, 4] = np.inf
    values = rng.normal(0, 1, (63, 32)).astype("f4")
    guide = Guide(*(each.swapaxes(0, 1) for each in (features, features, strictness)))
    means, counts, rows = pooled_means(guide, values, 1, 6, Weighing(2, 3, 1.0, 4.0, 0.5))
    for index, (frame, pixel) in enumerate((frame, pixel) for frame in range(1, 6) for pixel in range(9)):
        if (frame, pixel) == (3, 4):
            continue
        chi2s = np.sum((features - features[frame, :, pixel, None]) ** 2 * strictness[frame, :, pixel, None], axis=1)
        offsets = np.arange(9) - pixel
        weights = np.clip((4 - chi2s) / 3, 0, 1) * np.outer(abs(np.arange(7) - frame) <= 2, abs(offsets) <= 3)
        weights /= weights.sum()
        centre = weights.sum(axis=0) @ offsets
        weights *= 1 - 0.5 * centre * (offsets - centre) / (weights.sum(axis=0) @ offsets**2 - centre**2 + 1)
        np.testing.assert_allclose(means[index], weights.ravel() @ values, atol=1e-5)
        assert (counts[index], rows[index]) == pytest.approx(
            (1 / np.sum(weights**2), 1 / np.sum(weights.sum(0) ** 2)), 1e-4
        )


@pytest.fixture(scope="module")
def scene(world):
    """Sloping ground under the sky, with a pole one frame wide, a wall, and a bad pixel."""
    rng = np.random.default_rng(0)
    distance = np.tile(np.linspace(130, 40, PIXELS), (FRAMES, 1))
    temperature, emissivity, shares = (
        np.full(distance.shape, AIR - 4),
        np.full(distance.shape, 0.98),
        np.zeros((FRAMES, PIXELS, 5)),
    )
    distance[POLE], temperature[POLE] = 35, AIR + 4
    distance[WALL, 3:12], temperature[WALL, 3:12] = 45, AIR - 4
    distance[:, :3], emissivity[:, :3], shares[:, :3, 3] = 0, 0, 1
    cube = render(distance, temperature + rng.normal(0, 0.2, distance.shape), emissivity[..., None], shares)
    cube = (100 * (cube + rng.normal(0, 0.02, cube.shape))).astype(np.float32)
    cube[20, 15] = np.nan
    exact = {"calibration.check_air": False, "calibration.radiometry": False}
    return world.run(cube, world.folder / "pooled", options=exact, overwrite=True), distance


# The scene is seeded, so each limit lies within about a tenth of what pooling achieves.
def test_pooling_cuts_the_error_to_a_third_and_says_so(scene):
    store, truth = scene
    pooled, single = (np.abs(store[name] - truth) for name in ("distance", "single_distance"))
    assert np.nanmedian(pooled) < min(1.9, 0.37 * np.nanmedian(single))
    assert (np.nanpercentile(pooled, [90, 99]) < [5.7, 9.6]).all()
    assert np.median(store["pooled"][:, 3:]) == pytest.approx(62, abs=4)
    assert 0.91 < np.mean((pooled < 1.96 * own_std(store))[np.isfinite(pooled)]) < 0.96
    assert np.nanmedian(own_std(store)) == pytest.approx(3.0, rel=0.07)


def test_pooling_keeps_shapes(scene):
    store, truth = scene
    miss = store["distance"] - truth
    slope = np.abs(np.median(miss[:25, 3:][np.r_[:20, 21:25]], axis=0))
    assert slope[2:-1].max() < 3
    assert slope[0] < 7.3 and slope[-1] < 6.2  # At its ends, all the neighbours lie to one side.
    assert abs(np.median(miss[POLE, 3:])) < 1
    assert store["pooled"][POLE].max() <= 21
    assert abs(np.median(miss[[WALL.start, WALL.stop - 1], 3:12])) < 2  # as warm as the ground, and nearer
    assert abs(np.median(miss[[WALL.start - 1, WALL.stop], 3:12])) < 2
    assert (np.abs(np.median(miss[WALL, 11:13], axis=0)) < [2, 4]).all()  # to either side of the wall's foot


def test_on_an_even_wall_all_within_reach_are_pooled_and_the_noise_falls_as_their_root(plain, tmp_path):
    class Telling(ader.Ranger):
        """Gives the noise that it is told as the standard deviation."""

        def estimate(self, spectra, noise):
            return {"distance": np.full(len(spectra), 60.0), "distance_std": noise}

        def process(self, block):
            return {"distance": np.full(block.shape, 60.0), "distance_std": np.ones(block.shape)}

    cube = np.tile(100 * render(60, AIR + 5), (15, PIXELS, 1)).astype(np.float32)
    store = plain.run(cube, tmp_path / "out", ranger=Telling(), refiner="pool")
    assert store["pooled"][7, 12] == 11 * 21
    assert store["distance_std"][7, 12] == pytest.approx((11 * 21) ** -0.5, rel=0.01)


def test_a_pixel_that_straddles_a_warm_and_a_cold_surface_may_lie_on_either(plain, tmp_path):
    near, far = render(40, AIR + 5), render(130, AIR - 5)
    spectra = np.repeat([near, 0.6 * near + 0.4 * far, far], [12, 1, 11], axis=0)
    cube = 100 * (spectra + np.random.default_rng(0).normal(0, 0.01, (24, *spectra.shape)))
    store = plain.run(cube.astype(np.float32), tmp_path / "out")
    distance, std = (np.median(store[name], axis=0) for name in ("distance", "distance_std"))
    assert distance[11:14] == pytest.approx([40, 40, 130], abs=6)
    assert std[12] > (130 - 40) / 3 > 1.5 * std[11]


def test_sky_and_bad_pixels_stay_out(scene):
    store = scene[0]
    assert np.isnan(store["distance"][:, :3]).all()
    assert not store["pooled"][:, :3].any()
    assert (store["pooled"][20, 15], store["quality"][20, 15]) == (0, ader.Quality.BAD_INPUT)
    assert np.isfinite(store["distance"][:, 3:]).sum() == FRAMES * (PIXELS - 3) - 1


def test_the_single_estimate_is_kept_and_another_ranger_is_left_alone(plain, plain_reference, tmp_path):
    unrefined = plain.run(plain.scan, tmp_path / "a", refiner="none")
    np.testing.assert_array_equal(ader.Store(plain_reference)["single_distance_std"], unrefined["distance_std"])
    assert "pooled" not in plain.run(plain.cube[:12], tmp_path / "b", ranger="decoupled").layers
    assert plain.run(plain.cube[:12], tmp_path / "c", ranger="decoupled", refiner="pool")["pooled"].max() > 5
    narrow = plain.run(plain.cube[:12], tmp_path / "d", options={"refiner.reach_frames": 0, "refiner.reach_pixels": 1})
    assert narrow["pooled"].max() == 3


def test_its_layers_can_be_drawn_and_exported(scene, tmp_path):
    store = scene[0]
    layers = "--layer", "spread", "--layer", "single_distance", "--layer", "pooled"
    assert command("plot", store.path, *layers, "--max-std", "15%", "--out", tmp_path / "a.png").returncode == 0
    ader.export(store.path, tmp_path / "a.tif", format="tiff", layer="single_distance", max_std="17%")
    sure = store["single_distance_std"] <= 0.17 * store["single_distance"]
    assert 0.2 < sure.mean() < 0.8
    np.testing.assert_array_equal(
        np.array(Image.open(tmp_path / "a.tif")).T, np.where(sure, store["single_distance"], np.nan)
    )
    assert_refused(
        command("export", store.path, "--format", "ply", "--layer", "pooled", "--out", tmp_path / "b"), "tiff"
    )
