"""Aerosol, the water overhead, and the sky in view."""

from dataclasses import replace

import numpy as np
import pytest
from ader_stream_plugins.atmospheres.gases import Gases
from ader_stream_plugins.atmospheres.layers import HEIGHTS, Column, Sky
from ader_stream_plugins.atmospheres.line_list import WAVENUMBERS
from ader_stream_plugins.atmospheres.lines import Lines
from support import FirstBand

import ader_stream as ader
from ader_stream.config.settings import Settings
from ader_stream.engine.setup import Setup

MILD = {"sensor": "ih-lwhsi1", "air_temperature": "290K", "humidity": "60%", "pressure": "1010hPa"}
WATER_GAS_CONSTANT = 461.5  # J kg⁻¹ K⁻¹


@pytest.fixture(scope="module")
def scan():
    return Setup(Settings(**MILD), print).scan()


def test_haze_dims_a_path_as_rural_aerosol_does(scan):
    """At 10 µm it has about 0.09 of its extinction in visible light, which is 3.912 over the visibility."""
    band = np.abs(scan.bands.centres - 10).argmin()
    clear, hazy = scan.model, replace(scan.model, weather=replace(scan.weather, visibility=5e3))
    depth = np.log(clear.transmittance([1000]) / hazy.transmittance([1000]))[0, band]
    assert depth == pytest.approx(0.09 * 3.912 * (1 / 5 - 1 / 30), rel=0.15)


# The AFGL atmospheres (Anderson et al. 1986): K, hPa and hPa of vapour at the ground, and g/cm² of water overhead.
@pytest.mark.parametrize(
    ("ground", "water", "tolerance"),
    [
        pytest.param((299.7, 1013, 26.24), 4.12, 0.08, id="tropical"),
        pytest.param((294.2, 1013, 19.04), 2.93, 0.08, id="mid-latitude summer"),
        pytest.param((287.2, 1010, 12.02), 2.11, 0.15, id="subarctic summer"),
        pytest.param((288.2, 1013, 7.85), 1.42, 0.15, id="US standard"),
    ],
)
def test_the_column_of_water_is_that_of_the_standard_atmospheres(ground, water, tolerance):
    column = Column(*ground)
    densities = 100 * column.vapours / (WATER_GAS_CONSTANT * column.temperatures)  # kg/m³
    assert densities @ (1e3 * np.diff(HEIGHTS)) / 10 == pytest.approx(water, rel=tolerance)


class Watching(FirstBand):
    """Keeps the scan as the calibration left it."""

    def prepare(self, scan):
        self.scan = scan


@pytest.mark.long
def test_the_learned_sky_follows_the_weather_given(tmp_path):
    ader.simulate(tmp_path / "scene", frames=16, bands="best20v2", **MILD)
    conditions = MILD | {"sensor": tmp_path / "scene/sensor.toml"}
    ranger = Watching()
    ader.run(
        tmp_path / "scene/scan.hdr", tmp_path / "out", ranger=ranger, refiner="none", finisher="none", **conditions
    )
    learned = ranger.scan
    assert not isinstance(learned.atmosphere, Lines)

    def change_in_wetter_air(atmosphere):
        wetter = replace(learned.weather, relative_humidity=0.8)
        usual, wet = (atmosphere.sky_contrast(learned.bands, each, np.zeros(1)) for each in (learned.weather, wetter))
        return np.mean(wet - usual)

    assert change_in_wetter_air(learned.atmosphere) == pytest.approx(change_in_wetter_air(Lines()), rel=0.3)


@pytest.fixture(scope="module")
def skies(scan, tmp_path_factory):
    """The air overhead is drier, and cools faster with height, than the run assumes."""
    sky = Sky(Gases.load(), Column(290, 1010, scan.weather.vapour_pressure, 340, water_column=0.8, lapse_rate=6.8))
    views = {f"clear_{zenith}": sky.radiance(sky.weights(zenith)) for zenith in (0, 35, 65)}
    views |= {f"overcast_{base}": sky.overcast(sky.weights(0), base) for base in (0.6, 1.5, 4.5)}
    response = np.exp2(-4 * ((1e4 / WAVENUMBERS[:, None] - scan.bands.centres) / scan.bands.widths) ** 2)
    spectra = 100 * (np.array(list(views.values())) @ response / response.sum(axis=0)).T
    spectra += np.random.default_rng(0).normal(0, 1, spectra.shape)
    table, header = tmp_path_factory.mktemp("skies") / "skies.csv", ",".join(["wavelength_um", *views])
    np.savetxt(table, np.column_stack([scan.bands.stated, spectra]), delimiter=",", header=header, comments="")
    return ader.fit(table, calibration="none", **MILD)


@pytest.mark.parametrize("zenith", [0, 35, 65])
def test_a_high_clear_sky_is_sky(skies, zenith):
    assert skies[f"clear_{zenith}"].surface == "sky"


@pytest.mark.parametrize("base", [0.6, 1.5, 4.5])
def test_an_overcast_gets_no_confident_distance(skies, base):
    found = skies[f"overcast_{base}"]
    assert found.distance is None or found.quality or found.distance_std > found.distance / 3
