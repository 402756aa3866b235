"""The physics against figures from outside. The simulator shares the product's model, so it cannot show its errors."""

import numpy as np
import pytest
from ader_stream_plugins.atmospheres.lines import Lines
from scipy import constants
from support import blackbody

import ader_stream as ader
from ader_stream.physics.radiometry import brightness_temperature, planck_slope
from ader_stream.physics.weather import parse_weather

# MODTRAN 5.2.1's level paths in the database of Kitware's pybsm, at a resolution of 20 nm.
MODTRAN_AIR = {"air_temperature": "294.2K", "humidity": "19hPa", "pressure": "1013hPa", "visibility": "23km"}
MODTRAN_DISTANCES = np.array([100.0, 500.0, 1000.0])


def test_plancks_law_gives_the_constants_of_stefan_and_wien():
    """SciPy has CODATA's values."""
    wavelengths, kelvin = np.geomspace(0.5, 1e5, 200_001), 290.0
    radiance, slope = ader.planck(wavelengths, kelvin), planck_slope(wavelengths, kelvin)
    assert np.pi * np.trapezoid(radiance, wavelengths) == pytest.approx(constants.sigma * kelvin**4, rel=1e-6)
    assert np.pi * np.trapezoid(slope, wavelengths) == pytest.approx(4 * constants.sigma * kelvin**3, rel=1e-6)
    peak = 1e6 * constants.Wien / kelvin
    assert wavelengths[radiance.argmax()] == pytest.approx(peak, rel=1e-4)
    assert brightness_temperature(peak, radiance.max()) == pytest.approx(kelvin, abs=1e-3)


# The steam tables of IAPWS-95 (Wagner and Pruß 2002). The Magnus formula is good to 0.4%.
@pytest.mark.parametrize(("celsius", "hpa"), [(0.01, 6.117), (10, 12.282), (20, 23.393), (30, 42.470), (40, 73.849)])
def test_humidity_and_dew_point_give_the_vapour_of_the_steam_tables(celsius, hpa):
    assert parse_weather(f"{celsius}C", "50%", None).vapour_pressure == pytest.approx(hpa / 2, rel=0.004)
    assert parse_weather("45C", f"{celsius}C", None).vapour_pressure == pytest.approx(hpa, rel=0.004)


@pytest.fixture(scope="module")
def modtran(data):
    """Wavelengths, and the transmittance (distance, wavelength)."""
    table = np.loadtxt(data / "modtran/level_paths.csv", delimiter=",", skiprows=1)
    return table[:, 0], table[:, 1:].T


def test_the_optical_depth_across_the_window_is_near_modtrans(modtran):
    """From 9 µm on, where the continuum and the aerosol rule, ours is up to 16% lower."""
    wavelengths, transmittance = modtran
    bands = ader.Bands.of(np.arange(8.25, 12.5, 0.5), 0.5, shapes="rectangular")
    theirs = np.transpose([transmittance[:, np.abs(wavelengths - each) < 0.25].mean(axis=1) for each in bands.centres])
    ours = Lines().transmittance(bands, ader.Weather(294.2, 19.0, None, 1013.0, visibility=23e3), MODTRAN_DISTANCES)
    ratios = np.log(ours) / np.log(theirs)
    np.testing.assert_allclose(ratios[:, :2], 1, atol=0.04)  # 8–9 µm, where the lines are
    assert 0.82 < ratios[:, 2:].min() < ratios[:, 2:].max() < 1.05


def test_blackbodies_behind_modtrans_air_are_ranged_or_flagged(modtran, tmp_path):
    wavelengths, transmittance = modtran
    bands, contrasts = ader.load_sensor("ih-lwhsi1").true_bands(), np.array([8.0, -5.0])
    response = np.exp2(-4 * (wavelengths[:, None] - bands.centres) ** 2 / (0.04**2 - 0.02**2))
    air, surfaces = blackbody(bands.centres, 294.2), blackbody(bands.centres, 294.2 + contrasts[:, None])
    spectra = air + (transmittance @ response / response.sum(axis=0))[:, None] * (surfaces - air)
    spectra = spectra.reshape(6, -1).T + np.random.default_rng(0).normal(0, 0.005, (len(air), 6))
    table = np.column_stack([bands.stated, 100 * spectra])
    np.savetxt(tmp_path / "a.csv", table, delimiter=",", header="wavelength_um,a,b,c,d,e,f", comments="")

    found = list(ader.fit(tmp_path / "a.csv", sensor="ih-lwhsi1", calibration="none", **MODTRAN_AIR).values())
    for each, contrast in zip(found[:2], contrasts, strict=True):
        assert (each.quality, each.distance) == (0, pytest.approx(100, rel=0.13))
        assert each.temperature == pytest.approx(294.2 + contrast, abs=0.3)
    for each, truth in zip(found, np.repeat(MODTRAN_DISTANCES, 2), strict=True):
        assert each.quality & ader.Quality.POOR_FIT or abs(each.distance - truth) < each.distance_std


def test_a_real_overcast_gets_no_confident_distance(data):
    """The zenith, by the ARM user facility's AERI interferometer."""
    weather = {"air_temperature": "287.5K", "humidity": "80%"}
    found = ader.fit(data / "radiance/aeri_overcast.csv", sensor="ih-lwhsi1", calibration="none", **weather)
    assert len(found) == 8
    assert all(each.distance is None or each.distance_std > each.distance / 2 > 250 for each in found.values())
