"""Each effect of `--terrain` is in the cube, with its sign and its size."""

import numpy as np
import pytest
from scipy.integrate import quad
from support import AIR, CENTRES, PIXELS, blackbody, extinction

import ader_stream as ader
from ader_stream.simulation import simulate as module
from ader_stream.simulation.air import layer_temperature
from ader_stream.simulation.landscape import GROUPS
from ader_stream.simulation.optics import stray_responses
from ader_stream.simulation.rolling import Rolling

KELVIN = blackbody(CENTRES, AIR + 0.5) - blackbody(CENTRES, AIR - 0.5)


@pytest.fixture(scope="module")
def render(world, tmp_path_factory):
    """Gives radiance (frame, pixel, band) without noise, and the truth."""

    def rendered(frames=6, **settings):
        made = ader.simulate(tmp_path_factory.mktemp("scene"), frames=frames, noise=0, **world.settings | settings)
        cube = np.fromfile(made.scan.with_suffix(".bil"), "<f4").reshape(frames, len(CENTRES), -1)
        return cube.transpose(0, 2, 1).astype(float) / 100, dict(np.load(made.truth))

    return rendered


@pytest.fixture(scope="module")
def meadow(render):
    return render()


def slope(values, against):
    return np.sum(values * against) / np.sum(against**2)


def test_terrain_does_not_depend_on_its_blocks_or_its_length(render, monkeypatch):
    whole, truth = render(20, terrain=True)
    monkeypatch.setattr(module, "BLOCK_SAMPLES", 7 * PIXELS * len(CENTRES))
    np.testing.assert_array_equal(render(15, terrain=True)[0], whole[:15])
    assert 1.6 <= truth["camera_height_m"] <= 2.2
    assert (np.ptp(whole, axis=0) == 0).any(), "--field's stuck elements"


def test_the_truth_puts_the_ground_where_it_is_and_crests_hide_some(render):
    _, truth = render(150, rolling=True)
    elevations = np.radians(truth["camera_pitch_deg"] + 10 * (0.5 - (np.arange(PIXELS) + 0.5) / PIXELS))
    azimuths = np.radians(30 / 150 * np.arange(150))[:, None]
    land = Rolling(None, 260, seed=1, far=800.0, dusk=False)
    distance = np.where(truth["group"] == GROUPS.index("ground"), truth["distance"], np.nan)
    ends = truth["camera_height_m"] + distance * np.sin(elevations)
    assert np.nanmax(np.abs(ends - land.altitude(azimuths, distance * np.cos(elevations)))) < 0.01
    assert np.nanmax(ends) - np.nanmin(ends) > 0.3

    view = land.look(0, 480)
    assert set(view.group.ravel()) == set(range(len(GROUPS)))
    soil = np.where(view.group == GROUPS.index("ground"), view.distance, np.nan)
    assert np.nanmax(soil[:, :-1] / soil[:, 1:]) > 1.3, "a jump from one row to the next"
    steps = np.geomspace(1, 800, 60)
    on_the_way = steps < view.distance[::20, :, None] - 1
    lowest = [land.ray_heights(20 * row, 1, steps)[0][mask].min() for row, mask in enumerate(on_the_way)]
    assert min(lowest) > -0.05, "no ray passes under the ground"


@pytest.mark.parametrize(("dusk", "sign"), [(False, 1), (True, -1)])
def test_the_ground_and_its_air_are_warm_by_day_and_cold_at_dusk(render, dusk, sign):
    settings = {"terrain": True, "field": False, "wings": 0, "dusk": dusk}
    cube, truth = render(**settings)
    without, _ = render(**settings, surface_layer=0)
    assert (sign * (truth["temperature"][:, -1] - AIR) > 0).all()
    assert (sign * (cube - without)[:, -1].mean(axis=-1) > 0).all()


@pytest.mark.parametrize("strength", [2.0, -2.0])
def test_the_surface_layer_adds_its_path_radiance(render, meadow, strength):
    clean, truth = meadow
    distance, height = float(truth["distance"][0, -1]), float(truth["camera_height_m"])
    band = extinction(CENTRES).argmax()
    absorption = extinction(CENTRES)[band]

    def emitted(along):
        warmth = layer_temperature(height * (1 - along / distance), height, strength)
        return warmth * absorption * np.exp(-absorption * along)

    added = (render(surface_layer=strength)[0] - clean)[:, :, band] / KELVIN[band]
    assert added[0, -1] == pytest.approx(quad(emitted, 0, distance)[0], rel=0.1)
    assert (strength * added[:, 0] < 0).all(), "a rising ray meets air of the other sign"


def test_stability_bends_the_profile_away_from_the_logarithm():
    heights = np.array([0.1, 2.0, 10.0])  # A logarithm gives ∓0.54 at the last.
    np.testing.assert_allclose(layer_temperature(heights, 2.0, 1.0), [1, 0, -0.27], atol=0.01)
    np.testing.assert_allclose(layer_temperature(heights, 2.0, -1.0), [-1, 0, 0.95], atol=0.01)


def test_warm_surroundings_show_in_what_is_shiny(render):
    clean, truth = render(150, rolling=True)
    band = extinction(CENTRES).argmin()
    added = (render(150, rolling=True, surroundings=4)[0] - clean)[..., band] / KELVIN[band]
    panel, plants, sky = (added[truth["group"] == GROUPS.index(name)] for name in ("panel", "vegetation", "sky"))
    assert 1 < np.median(panel) < 2.5  # 4 K, three quarters reflected, from half of the view
    assert 0 < np.median(plants) < 0.1
    assert not sky.any()


def test_line_errors_scale_the_optical_depth(render, tmp_path):
    (tmp_path / "black.spectrum.txt").write_text(
        "Name: Black\nType: vegetation\nX Units: Wavelength (micrometers)\nY Units:Reflectance (percent)\n\n"
        + "\n".join(f"{wavelength:.2f}\t0" for wavelength in np.arange(7, 14, 0.05))
    )
    right, truth = render(spectra=tmp_path)
    wrong, _ = render(spectra=tmp_path, line_error=0.1)
    plants = (truth["group"] == 0) & (truth["distance"] > 50)
    air = blackbody(CENTRES, AIR)
    errors = -np.log((wrong - air) / (right - air))[plants] / (truth["distance"][plants, None] * extinction(CENTRES))
    assert 0.05 < errors[0].std() < 0.12
    assert errors.std(axis=0).mean() < 0.005, "the same share at every distance"


def test_widths_and_centres_change_along_the_spectrum(render, meadow):
    def change(**faults):
        return (render(**faults)[0] - meadow[0])[:, 0]

    bowed, shifted = change(bow=0.002), change(shift=0.002)
    assert slope(bowed[:, 120:132], shifted[:, 120:132]) == pytest.approx(1, abs=0.05)  # 10.5 µm
    assert slope(bowed[:, :8], shifted[:, :8]) == pytest.approx(-1, abs=0.05)
    short = slice(10, 30)  # about 8.4 µm
    assert slope(change(width_power=-2)[:, short], change(width_factor=1.56)[:, short]) == pytest.approx(1, abs=0.1)


def test_stray_light_mixes_the_bands(render, meadow):
    def sky(cube):
        return cube[0, 0] - blackbody(CENTRES, AIR)

    clean = sky(meadow[0])
    ghost = sky(render(ghost=0.1)[0]) - clean
    assert slope(ghost[:-6], clean[6:] - clean[:-6]) == pytest.approx(0.1, rel=0.05)
    lines = np.diff(clean, 2)
    assert slope(np.diff(sky(render(wings=0.2)[0]), 2), lines) == pytest.approx(0.82, abs=0.03)


def test_wings_fall_as_the_inverse_square():
    grid = np.arange(9, 11.001, 0.002)
    strays = stray_responses(ader.Bands.of([10.0], 0.04), wings=0.1, ghost=0, coverage=(0, np.inf))
    wings = sum(share * bands.response(grid)[0] for share, bands in strays)
    assert wings.sum() == pytest.approx(0.1)
    assert np.interp(10.08, grid, wings) / np.interp(10.24, grid, wings) == pytest.approx(9, rel=0.25)


def test_ripple_and_gain_are_fixed_for_each_element(render, meadow):
    clean = meadow[0]
    ripple = (render(ripple=0.1)[0] - clean) / KELVIN
    assert ripple.max() == pytest.approx(0.1, rel=0.02)
    assert np.ptp(ripple, axis=0).max() < 1e-3
    assert 20 <= np.count_nonzero(np.diff(np.sign(ripple[0, 0]))) <= 38  # 466 cm⁻¹, in periods of 25 to 45
    gains = (render(gain_error=0.01)[0] - clean)[:, 0] / (clean[:, 0] - blackbody(CENTRES, AIR + 5))
    assert gains[0].std() == pytest.approx(0.01, rel=0.15)


def test_keystone_moves_long_bands_outwards_and_short_ones_inwards(render, meadow):
    clean, moved = meadow[0], render(keystone=0.5)[0]
    pixel = PIXELS - 3
    place = 2 * pixel / (PIXELS - 1) - 1
    for band, neighbour in ((0, pixel - 1), (-1, pixel + 1)):
        share = slope((moved - clean)[:, pixel, band], clean[:, neighbour, band] - clean[:, pixel, band])
        assert share == pytest.approx(0.5 * place * abs(CENTRES[band] - 10.5) / 2.5, rel=0.01)


def test_options_that_would_do_nothing_are_refused(world, render):
    with pytest.raises(ader.InputError, match=r"--dusk.*--terrain"):
        render(dusk=True)
    with pytest.raises(ader.InputError, match="Leave out --ripple and --gain-error"):
        render(raw=True, ripple=0.1, gain_error=0.01)
    with pytest.raises(ader.InputError, match=r"--keystone.*one pixel"):
        render(sensor=ader.load_sensor(world.sensor).changed(pixels=1), keystone=0.1)
