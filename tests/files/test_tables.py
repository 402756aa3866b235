import numpy as np
import pytest
from support import CENTRES, extinction

import ader_stream as ader
from ader_stream.config.settings import Settings
from ader_stream.engine.setup import Setup


def write(path, grid, values):
    np.savetxt(path, np.column_stack([grid, values]), "%.8g", ",", header="wavelength_um,extinction_per_m", comments="")
    return path


@pytest.mark.parametrize("step", [0.001, 0.007, 0.015])
def test_a_band_averaged_table_is_not_blurred_again_on_another_grid(world, tmp_path, step):
    grid = np.arange(7.9, 13, step)
    scan = world.context(attenuation=write(tmp_path / "t.csv", grid, extinction(grid)))
    np.testing.assert_allclose(scan.transmittance([100])[0], np.exp(-100 * extinction(CENTRES)), atol=1e-3)


def test_a_table_of_sharp_lines_is_averaged_over_each_band(world, tmp_path):
    grid = np.arange(7.8, 13, 0.0005)
    lines = 1e-4 + 0.01 * np.exp(-0.5 * ((grid[:, None] - [8.3, 8.71, 9.1]) / 0.002) ** 2).sum(axis=1)
    response = np.exp2(-4 * ((grid - CENTRES[:, None]) / 0.04) ** 2)
    found = world.context(attenuation=write(tmp_path / "t.csv", grid, lines)).transmittance([100])[0]
    np.testing.assert_allclose(found, response @ np.exp(-100 * lines) / response.sum(axis=1), atol=2e-3)


def test_bands_beyond_a_table_are_left_out_until_too_few_remain(world, tmp_path):
    world = world.changed(calibration="align")
    grid = np.arange(8.05, 12.6, 0.02)
    store = world.run(world.scan, tmp_path / "a", attenuation=write(tmp_path / "t.csv", grid, extinction(grid)))
    assert any("Leaving out 12 of 240 bands" in note for note in store.attributes["notes"])
    assert world.error(store) < 2.5
    with pytest.raises(ader.InputError, match="of the 240 bands"):
        world.run(world.scan, tmp_path / "b", attenuation=write(tmp_path / "u.csv", grid[:30], extinction(grid[:30])))


def test_published_tables_agree_with_each_other(data):
    def scan(attenuation, sky):
        tables = {"attenuation": data / "atmosphere" / attenuation, "sky": data / "atmosphere" / sky}
        return Setup(Settings(sensor="ih-lwhsi1", air_temperature="289.7K", **tables), print).scan()

    first = scan("attenuation.mat", "I_downwelling_res.mat")
    second = scan("transmittance_atten_1mAir.npy", "downwelling_IHTest202204_LWHSI2.npz")
    # Lines grow in proportion to the vapour, the continuum faster.
    wetter, drier = (-np.log(each.transmittance([1])[0, 2:70]).sum() for each in (first, second))
    assert wetter / drier == pytest.approx(1.54, rel=0.06)
    assert first.sky_contrast([0]).shape == second.sky_contrast([0]).shape == (10, 1, 247)
    assert np.corrcoef(first.sky_contrast([0])[0, 0], second.sky_contrast([0])[0, 0])[0, 1] > 0.9
