"""Temperature and emissivity: their uncertainty, and their way out of a store."""

import numpy as np
import pytest
from PIL import Image, ImageSequence
from spectral.io import envi
from support import AIR, assert_refused, cheap, command

import ader_stream as ader
from ader_stream.simulation.landscape import GROUPS

WEATHER = {"air_temperature": "290K", "humidity": "60%", "pressure": "1010hPa"}


@pytest.fixture(scope="module")
def store(plain, tmp_path_factory):
    return plain.run(plain.cube[:12], tmp_path_factory.mktemp("emissivity") / "out", emissivity=True)


def test_the_temperatures_error_bar_holds_and_grows_with_reflectance(tmp_path):
    sensor = ader.load_sensor("ih-lwhsi1").changed(pixels=64)
    scene = ader.simulate(tmp_path, sensor=sensor, frames=200, **WEATHER)
    assert ader.load_sensor(scene.settings["sensor"]).name == "ih-lwhsi1-simulated"
    ader.run(scene.scan, tmp_path / "out", calibration="none", refiner="none", finisher="none", **scene.settings)
    found, truth = ader.Store(tmp_path / "out"), np.load(scene.truth)
    errors, stds = np.abs(found["temperature"] - truth["temperature"]), found["temperature_std"]
    assert np.mean((errors < 1.96 * stds)[np.isfinite(errors * stds)]) > 0.9
    plants, panels = (np.nanmedian(stds[truth["group"] == GROUPS.index(name)]) for name in ("vegetation", "panel"))
    assert plants < 0.7 and panels > 2 * plants


def test_emissivity_is_exported_with_its_wavelengths(store, tmp_path):
    wavelengths = store.to_xarray().wavelength.values
    ader.export(store.path, tmp_path / "e.hdr", format="envi", layer="emissivity")
    cube = envi.open(tmp_path / "e.hdr", tmp_path / "e.bsq")
    np.testing.assert_array_equal(cube.open_memmap(), store["emissivity"].transpose(1, 0, 2))
    np.testing.assert_allclose(cube.bands.centers, wavelengths)

    ader.export(store.path, tmp_path / "e.tif", format="tiff", layer="emissivity", max_std="20m")
    with Image.open(tmp_path / "e.tif") as image:
        assert str(wavelengths[1]) in image.tag_v2[270]
        pages = np.array([np.array(page) for page in ImageSequence.Iterator(image)]).T
    sure = store["distance_std"] <= 20
    assert sure.any() and np.isnan(pages[~sure]).all()
    np.testing.assert_array_equal(pages[sure], store["emissivity"][sure])


def test_emissivity_that_cannot_be_exported_is_refused(store, plain_reference, tmp_path):
    flags = "--layer", "emissivity", "--out", tmp_path / "e"
    assert_refused(command("export", plain_reference, "--format", "tiff", *flags), "--emissivity")
    assert_refused(command("export", store.path, "--format", "png16", *flags), "tiff or envi")


def test_a_plugin_may_have_a_temperature_std_of_its_own(plain, tmp_path):
    class Sure(ader.Refiner):
        outputs = (ader.Output("temperature_std", units="mK"),)

        def process(self, block):
            return {"temperature_std": np.full(block.shape, AIR)}

    found = plain.run(plain.cube[:2], tmp_path / "out", **cheap(ranger="marginal", refiner=Sure()))
    assert (found["temperature_std"] == AIR).all() and found.to_xarray().temperature_std.units == "mK"
