"""Stages work beside others than the default ones."""

from dataclasses import replace

import numpy as np
import pytest
from support import AIR, CENTRES, PIXELS, blackbody, command, extinction, render

import ader_stream as ader

IGNORES_THE_SKY = "ignores the sky"


def recorded(spectra, frames=16, noise=0.01):
    """Microflicks (frame, pixel, band), with noise."""
    shape = frames, PIXELS, len(CENTRES)
    return (100 * (spectra + np.random.default_rng(0).normal(0, noise, shape))).astype(np.float32)


def in_the_dark(distance, emissivity):
    """A surface 6 K warmer than the air, with nothing to reflect."""
    air = blackbody(CENTRES, AIR)
    return air + np.exp(-distance * extinction(CENTRES)) * (emissivity * blackbody(CENTRES, AIR + 6) - air)


class Brightness(ader.Ranger):
    """Its distance is 1,000 m plus a band's radiance, which is nothing like any other ranger's."""

    def process(self, block):
        return {"distance": 1000 + 100 * block.radiance[..., 50], "distance_std": np.full(block.shape, 5.0)}


class Estimating(Brightness):
    def estimate(self, spectra, noise):
        return {"distance": 1000 + 100 * spectra[:, 50], "distance_std": 5 * noise}


@pytest.mark.parametrize("ranger", [Brightness, Estimating])
def test_pool_stores_the_distances_of_a_plugins_ranger(plain, tmp_path, ranger):
    spectrum = render(80, AIR + 6)
    store = plain.run(recorded(spectrum), tmp_path / "out", ranger=ranger(), refiner="pool")
    pooled, single = (np.abs(store[name] - 1000 - 100 * spectrum[50]) for name in ("distance", "single_distance"))
    assert np.median(pooled) < 0.5 * np.median(single)
    assert (np.median(store["distance_std"]) < 2) == (ranger is Estimating)


def test_pool_stores_the_distances_of_decoupled(plain, tmp_path):
    """Reflected sky misleads `decoupled` and not `marginal`, so the bias shows whose distances they are."""
    cube = recorded(render(80, AIR + 6, 0.95, (0.2, 0.15, 0.1, 0.05, 0)))
    store = plain.run(cube, tmp_path / "out", ranger="decoupled", refiner="pool")
    pooled, single = store["distance"], store["single_distance"]
    assert abs(np.median(single) - 80) > 6
    assert np.median(pooled) == pytest.approx(np.median(single), abs=2)
    assert np.std(pooled) < 0.7 * np.std(single)


def test_dark_surroundings_suit_a_surface_with_nothing_to_reflect(plain, tmp_path):
    cube, errors = recorded(in_the_dark(80, 0.8), 4), {}
    for surroundings in ("air", "dark"):
        store = plain.run(cube, tmp_path / surroundings, refiner="none", options={"ranger.surroundings": surroundings})
        errors[surroundings] = abs(np.median(store["distance"]) - 80)
        assert any(IGNORES_THE_SKY in note for note in store.attributes["notes"]) == (surroundings == "dark")
    assert errors["dark"] < 4 < errors["air"]


def test_the_command_says_that_a_ranger_ignores_the_sky(plain, tmp_path):
    scan = plain.save(tmp_path / "scan.hdr", plain.cube[:4])
    result = command("run", scan, *plain.flags, "--ranger", "decoupled", "--out", tmp_path / "out")
    assert result.returncode == 0
    assert f"'decoupled' {IGNORES_THE_SKY}" in result.stdout + result.stderr


def test_the_whole_model_reaches_as_far_as_the_ranger(plain, tmp_path):
    cube = recorded(render(400, AIR, 0.1, (0.2, 0.15, 0.1, 0.05, 0)), 1)
    options = {"refiner.pixels": "reflective"}
    store = plain.run(cube, tmp_path / "out", classifier="ozone", options=options)
    assert (store["surface"] == ader.Surface.REFLECTIVE).all()
    assert np.median(store["distance"]) == pytest.approx(400, rel=0.1)


class Shifting(ader.Calibration):
    def adopt(self, scan, learned):
        return replace(scan, bands=scan.bands.shifted(0.0005))


@pytest.fixture(scope="module")
def warming(world, tmp_path_factory):
    """After the warm-up, the air and the surfaces warm by 1 K, and stripes appear."""
    frames = np.arange(448)
    kelvin = np.clip((frames - 64) / 384, 0, 1)[:, None, None]
    surfaces = [render(distance, AIR + contrast) for distance in (50, 140) for contrast in (-4, 5)]
    sky = render(0, AIR, 0, (0, 0, 0, 1, 0))
    spectra = np.repeat([sky, sky, *surfaces], PIXELS // 6, axis=0)
    spectra = spectra + blackbody(CENTRES, AIR + kelvin) - blackbody(CENTRES, AIR)
    spectra += kelvin * np.random.default_rng(1).normal(0, 0.01, spectra.shape[1:])
    out = tmp_path_factory.mktemp("warming") / "out"
    return world.run(recorded(spectra, len(frames)), out, calibration=["auto", Shifting()], refiner="none")


def test_the_drift_is_followed_beside_a_calibration_that_shifts_the_wavelengths(warming):
    air = warming["air_temperature"]
    assert air[-16:].mean() - air[:16].mean() == pytest.approx(1, abs=0.35)


@pytest.mark.parametrize("name", ["temperature", "brightness_temperature"])
def test_temperatures_follow_the_drift(warming, name):
    assert np.mean(warming[name][-64:, 8:]) - np.mean(warming[name][:64, 8:]) == pytest.approx(1, abs=0.2)
