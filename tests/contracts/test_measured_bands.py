from dataclasses import replace

import numpy as np
import pytest
from ader_stream_plugins.calibration.faults import with_faults
from support import AIR, CENTRES, PIXELS, long, render

import ader_stream as ader
from ader_stream.contracts.sources import Layout, Request
from ader_stream.sources.matching import match_bands
from ader_stream.store.reader import DistanceMap
from ader_stream.toolkit import Instrument
from ader_stream.viewer.spectra import SpectrumReader

OFFSETS = np.linspace(-0.12, 0.12, 121)
GRID = np.arange(8.5, 9.7, 0.0005)
THREE = [9.0, 9.1, 9.2]


def bell(offsets, width=0.04):
    return np.exp2(-4 * (offsets / width) ** 2)


def doubled(offsets):
    """Two images of the slit, which no Gaussian with skew and kurtosis resembles."""
    return bell(offsets - 0.04, 0.025) + bell(offsets + 0.04, 0.025)


def profile(centres=THREE, **keys):
    bands = {"centres_um": list(centres), "width_um": 0.04, "noise": 0.01} | keys
    return ader.Profile(name="lab", pixels=PIXELS, radiance_unit="W/m2/sr/um", bands=bands)


def table(curve):
    return {"offsets_um": OFFSETS.tolist(), "values": curve(OFFSETS).tolist()}


def from_file(folder, header, *columns, top=""):
    np.savetxt(folder / "lab.csv", np.column_stack(columns), "%.7g", ",", header=header, comments="")
    text = f'name = "lab"\npixels = 4\nradiance_unit = "W/m2/sr/um"\n{top}\n[bands]\ncentres_um = {THREE}\n'
    (folder / "lab.toml").write_text(text + 'width_um = 0.04\nnoise = 0.01\nresponse = "lab.csv"\n')
    return ader.load_sensor(folder / "lab.toml")


def moments(bands):
    """Of the first band: its mean, variance, and third and fourth cumulants."""
    weights = bands.response(GRID)[0].astype(float)
    second, third, fourth = (weights @ (GRID - weights @ GRID) ** power for power in (2, 3, 4))
    return np.array([weights @ GRID, second, third, fourth - 3 * second**2])


def test_a_measured_gaussian_takes_faults_as_a_plain_one_does():
    faults = {"shift": 0.003, "widening": 0.1, "skew": 0.4, "kurtosis": 0.2}
    plain, measured = (
        Instrument(each.true_bands(), faults).bands for each in (profile(), profile(response=table(bell)))
    )
    np.testing.assert_allclose(measured.response(GRID), plain.response(GRID), atol=3e-5)


def test_an_odd_curve_is_used_as_measured_and_takes_each_fault():
    bands = profile(response=table(lambda offsets: doubled(offsets - 0.01))).true_bands()
    expected = doubled(GRID - 9.01)
    np.testing.assert_allclose(bands.response(GRID)[0], expected / expected.sum(), atol=2e-4)
    points, weights = bands.samples(0.001)
    assert weights[0] @ (points[0] - 9.01) ** 2 == pytest.approx(moments(bands)[1], rel=0.01)

    def change(**faults):
        return moments(Instrument(bands, faults).bands) - moments(bands)

    assert change(shift=0.004)[0] == pytest.approx(0.004, rel=0.01)
    assert change(widening=0.1)[1] / moments(bands)[1] == pytest.approx(np.expm1(0.2), rel=0.02)
    assert change(skew=0.2)[2] / (bands.widths[0] / 2.355) ** 3 == pytest.approx(0.2, rel=0.1)
    assert change(kurtosis=0.3)[3] > 0.1 * (bands.widths[0] / 2.355) ** 4


def test_a_table_by_wavelength_gives_each_band_its_centre_and_curve(tmp_path):
    centres, widths = np.array([8.95, 9.06, 9.17]), np.array([0.03, 0.04, 0.05])
    curves = bell(GRID - centres[:, None], widths[:, None])
    sensor = from_file(tmp_path, "wavenumber,c,a,b", 1e4 / GRID, *curves[[2, 0, 1]])
    sensor.save(tmp_path / "whole.toml")
    (tmp_path / "lab.csv").unlink()
    assert ader.load_sensor(tmp_path / "whole.toml") == sensor

    # A header's wavelengths and widths give way, in whatever order and number the source has the bands.
    header = Layout(4, 2, 1, np.array([9.2, 9.1]), widths=np.full(2, 0.08))
    bands = match_bands(header, Request("scan", sensor), None)[1]
    np.testing.assert_allclose(
        [bands.centres, bands.widths, bands.stated], [centres[1:], widths[1:], THREE[1:]], atol=1e-4
    )
    with pytest.raises(ader.InputError, match="other bands than those that were measured"):
        match_bands(replace(header, wavelengths=np.array([9.05, 9.15])), Request("scan", sensor), None)


@pytest.mark.parametrize(
    ("header", "columns", "top", "reason"),
    [
        ("offset,a", (OFFSETS, bell(OFFSETS)), "", "offset_um or offset_nm"),
        ("offset_nm,a", (OFFSETS, bell(OFFSETS)), "", "Check the unit"),
        ("offset_um,a", (OFFSETS, 10 * np.log10(bell(OFFSETS))), "", "not decibels"),
        ("offset_um,a", (OFFSETS, bell(OFFSETS, 0.2)), "", "whole curve"),
        ("offset_um,a", (GRID - 9, bell(GRID - 9) + 0.02), "", "dark level"),
        ("wavelength_um,a", (GRID, bell(GRID - 9)), "", "1 curves for 3 bands"),
        ("wavelength_um,a,b,c", (GRID, *bell(GRID - np.c_[THREE])), "wavelength_offset_um = 0.1", "Remove it"),
    ],
)
def test_a_table_that_is_no_response_is_refused(tmp_path, header, columns, top, reason):
    with pytest.raises(ader.InputError, match=reason):
        from_file(tmp_path, header, *columns, top=top)


def test_stated_uncertainties_are_the_priors_also_beside_further_faults(world):
    sensor = profile(CENTRES, centre_std_nm=1, width_std=0.3, shape_std=0.05)
    added = {"parameter": {"cubic": {"unit": "µm", "reason": "", "effect": "centre", "std": 0.01}}}
    prior = with_faults(world.context(sensor=sensor), added).model.instrument.prior.parameter
    stds = [prior[name].std for name in ("shift", "widening", "skew", "bias", "cubic")]
    assert stds == [pytest.approx(each) for each in ([0.001], [0, 0.3], [0, 0.05], [0, 0.15, 0.15, 0.15, 0.25], [0.01])]


def test_the_simulator_hands_the_measurements_on(tmp_path):
    sensor = profile(measured_centres_um=[8.9, 9.0, 9.1], response=table(doubled), width_std=0.02)
    ader.simulate(tmp_path / "scene", sensor=sensor, frames=2)
    written = ader.load_sensor(tmp_path / "scene/sensor.toml")
    assert (written.bands.centres_um, written.bands.width_std) == (THREE, 0.02)
    np.testing.assert_allclose(written.true_bands().response(GRID), sensor.true_bands().response(GRID), atol=2e-4)


@pytest.mark.parametrize("calibration", ["align", long("auto")])
def test_an_odd_sensor_is_ranged_better_with_its_curve(world, tmp_path, calibration):
    rng, centres = np.random.default_rng(0), CENTRES[:64]
    distance = np.repeat(rng.uniform(30, 140, (16, 1)), PIXELS, axis=1)
    temperature = AIR + np.repeat(rng.choice([-4, 5], (16, 1)), PIXELS, axis=1)
    fine = np.arange(7.8, 9.5, 0.002)
    weights = doubled(fine - centres[:, None])
    cube = render(distance, temperature, wavelength=fine) @ (weights.T / weights.sum(axis=1))
    cube = (cube + rng.normal(0, 0.01, cube.shape)).astype(np.float32)

    def ranged(name, calibration="none", **keys):
        settings = {"sensor": profile(centres, **keys), "table_resolution": "10nm", "keep_radiance": True}
        store = world.run(iter(cube), tmp_path / name, resume=True, calibration=calibration, **settings)
        return store, np.median(np.nan_to_num(np.abs(store["distance"] / distance - 1), nan=np.inf))

    (store, measured), (_, assumed) = ranged("measured", response=table(doubled)), ranged("assumed")
    assert measured < min(0.2, assumed / 3)
    assert ranged("calibrated", calibration, response=table(doubled))[1] < 0.2

    shown = SpectrumReader(store).read(DistanceMap(store), 3, 5)
    assert np.std(np.subtract(shown["radiance"], shown["model"])) < 0.012
    assert ranged("measured", response=table(doubled))[1] == measured
    with pytest.raises(ader.InputError, match=r"profile\.bands\.response"):
        ranged("measured", response=table(bell))
