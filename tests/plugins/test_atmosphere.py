import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from ader_stream_plugins.atmospheres import spectra
from ader_stream_plugins.atmospheres.aerosol import USUAL_VISIBILITY, aerosol_extinction
from ader_stream_plugins.atmospheres.gases import Gases
from ader_stream_plugins.atmospheres.layers import Column
from ader_stream_plugins.atmospheres.line_list import WAVENUMBERS
from ader_stream_plugins.atmospheres.lines import Lines
from support import assert_refused, command

from ader_stream import Bands, InputError, Weather, planck
from ader_stream.physics.weather import parse_weather

BANDS = Bands.of([7.3, 8.04, 8.51, 9.5, 10.9, 12.53], 0.04)
MILD = Weather(290.0, 12.0)


@pytest.mark.parametrize("shape", ["gaussian", "rectangular", "triangular"])
def test_transmittance_is_the_band_average_of_the_line_by_line_path(shape):
    bands, distances = Bands.of(BANDS.centres, 0.08, shapes=shape), np.array([0, 1, 37, 400.0])
    offsets = np.abs(1e4 / WAVENUMBERS - bands.centres[:, None]) / 0.08
    shapes = {
        "gaussian": 2 ** (-4 * offsets**2),
        "rectangular": offsets < 0.5,
        "triangular": np.maximum(1 - offsets, 0),
    }
    weights = shapes[shape] / WAVENUMBERS**2
    extinction = Gases.load().absorption(290, 1013.25, 12) + aerosol_extinction(1e4 / WAVENUMBERS, USUAL_VISIBILITY)
    plain = np.exp(-np.outer(distances, extinction)) @ weights.T / weights.sum(axis=1)
    np.testing.assert_allclose(Lines().transmittance(bands, MILD, distances), plain, atol=4e-3)


# Through 30 and 300 m, in Gaussian bands of 40 nm. From all of HITRAN's water lines and the MT_CKD 4.3 continuum.
PINNED_CENTRES = [8.24, 8.42, 8.51, 8.80, 10.9, 11.72, 12.53]
PINNED = {
    Weather(290.0, 12.0, None, 1010.0): [
        [0.9508, 0.9626, 0.9508, 0.9689, 0.9966, 0.9771, 0.9339],
        [0.7770, 0.8389, 0.7988, 0.8326, 0.9664, 0.8216, 0.6635],
    ],
    Weather(275.0, 5.0, None, 900.0): [
        [0.9804, 0.9850, 0.9793, 0.9884, 0.9991, 0.9931, 0.9760],
        [0.8837, 0.9135, 0.8923, 0.9189, 0.9906, 0.9372, 0.8325],
    ],
    Weather(303.0, 28.0, None, 1010.0): [
        [0.8977, 0.9230, 0.9020, 0.9283, 0.9876, 0.9316, 0.8440],
        [0.6229, 0.7249, 0.6678, 0.7026, 0.8843, 0.6038, 0.4279],
    ],
}


@pytest.mark.parametrize("weather", PINNED)
def test_optical_depth_is_within_six_percent_of_a_line_by_line_calculation(weather):
    no_aerosol = replace(weather, visibility=1e9)
    passed = Lines().transmittance(Bands.of(PINNED_CENTRES, 0.04), no_aerosol, np.array([30.0, 300.0]))
    np.testing.assert_allclose(np.log(passed), np.log(PINNED[weather]), rtol=0.06)


def test_lines_saturate():
    near, far = -np.log(Lines().transmittance(BANDS, MILD, np.array([1, 100.0])))
    assert 0.3 < far[2] / (100 * near[2]) < 0.6
    assert far[4] / (100 * near[4]) > 0.95


def test_the_sky_follows_its_options():
    def sky(**options):
        return Lines(**options).sky_contrast(BANDS, MILD, np.zeros(1))[:, 0]

    usual = sky()
    assert (np.diff(usual[:, 4]) > 0).all()
    assert (usual <= 0).all()
    assert (usual > -planck(BANDS.centres, 290)).all()
    assert sky(ozone=450)[0, 3] > usual[0, 3] + 0.03
    assert sky(ozone=450)[0, 4] == pytest.approx(usual[0, 4], abs=0.01)
    assert sky(water_column=1.5)[0, 4] > usual[0, 4] + 0.1
    assert sky(cloud_cover=1)[0, 4] > usual[0, 4] + 3


def test_a_damaged_cache_is_rebuilt_and_a_sound_one_is_used(tmp_path, monkeypatch):
    monkeypatch.setenv("ADER_CACHE_DIR", str(tmp_path))
    column, build = Column(280.0, 900.0, 5.0), spectra._cached
    first = build(column)
    (path,) = tmp_path.rglob("*.bin")
    sound, inode = path.read_bytes(), path.stat().st_ino
    np.testing.assert_array_equal(build(column), first)
    assert path.stat().st_ino == inode
    for damaged in (b"", sound[:1000], sound[:5000] + b"oops" + sound[5004:]):
        path.write_bytes(damaged)
        np.testing.assert_array_equal(build(column), first)
        assert path.read_bytes() == sound


def test_each_table_replaces_its_own_part_alone(world):
    weather = {"humidity": "10hPa"}
    tables, model = world.context(), world.context(attenuation=None, sky=None, **weather)
    path_only, sky_only = world.context(sky=None, **weather), world.context(attenuation=None, **weather)
    np.testing.assert_allclose(path_only.transmittance([50]), tables.transmittance([50]))
    np.testing.assert_allclose(path_only.sky_contrast([0]), model.sky_contrast([0]))
    np.testing.assert_allclose(sky_only.transmittance([50]), model.transmittance([50]))
    np.testing.assert_allclose(sky_only.sky_contrast([0]), tables.sky_contrast([0]), atol=1e-4)


def test_an_attenuation_table_alone_tells_the_humidity(world, data):
    assert world.context(attenuation=data / "atmosphere/attenuation.mat", sky=None).weather.vapour == pytest.approx(
        12.1, abs=0.7
    )


@pytest.mark.long
def test_the_model_agrees_with_the_published_tables(data, tmp_path):
    script = Path(__file__).parents[2] / "scripts/compare_atmosphere.py"
    printed = subprocess.check_output(
        [sys.executable, script, data / "atmosphere", tmp_path / "a.png"], text=True, env=os.environ
    )
    lines = printed.splitlines()
    assert [float(line.split("rms residual ")[1].split("%")[0]) < 6 for line in lines[:3]] == [True] * 3
    assert [float(line.split("rms, and ")[1].split()[0]) < 0.07 for line in lines[3:]] == [True] * 2


def test_weather_in_any_unit():
    assert parse_weather("16,85 °C", "1.2kPa", "101000 Pa") == Weather(290.0, 12.0, None, 1010.0, 0.5, 0.03)
    assert parse_weather("20C", "50%", None).vapour_pressure == pytest.approx(11.69, abs=0.05)


@pytest.mark.parametrize(
    ("given", "remedy"),
    [
        (("16.5", None, None), "16.5C"),
        (("16.5K", None, None), "Check the unit"),
        (("290K", "63", None), "63% for relative"),
        (("290K", "30hPa", None), "at most 19.1hPa"),
        (("290K", "120%", None), "at most 100%"),
        (("290K", "0.6%", None), "0.63 as 63%"),
        (("290K", "nan%", None), "for example"),
        (("290K", "50%", "1010"), "1010hPa"),
    ],
)
def test_unclear_weather_says_what_to_type(given, remedy):
    with pytest.raises(InputError, match=remedy):
        parse_weather(*given)


def test_no_atmosphere_is_assumed(world, tmp_path):
    assert_refused(
        command("run", world.scan, *world.flags[:4], "--out", tmp_path / "out"), "--humidity", "--attenuation"
    )


@pytest.mark.parametrize("part", ["path", "sky"])
def test_the_quick_sum_of_error_modes_is_their_sum(part):
    conditions = BANDS, MILD, np.array([0, 30, 400.0])
    modes = getattr(Lines(), f"{part}_errors")(*conditions)
    coefficients = np.random.default_rng(0).normal(size=len(modes))
    found = getattr(Lines(), f"{part}_change")(coefficients, *conditions)
    np.testing.assert_allclose(found, np.tensordot(coefficients, modes, 1), atol=1e-5)
