from dataclasses import replace

import numpy as np
import pytest
from ader_stream_plugins.classifiers.ozone import Ozone
from ader_stream_plugins.rangers.decoupled import Decoupled
from ader_stream_plugins.refiners.downwelling import Downwelling
from scipy.interpolate import BSpline
from scipy.optimize import least_squares
from support import AIR, CENTRES, apply, blackbody, render

import ader_stream as ader
from ader_stream.config.settings import Settings
from ader_stream.engine.setup import Setup
from ader_stream.files.delimited import read_columns
from ader_stream.physics.splines import spline_basis


def scipy_basis(count=24):
    knots = np.r_[[CENTRES[0]] * 3, np.quantile(CENTRES, np.linspace(0, 1, count - 2)), [CENTRES[-1]] * 3]
    return BSpline.design_matrix(CENTRES, knots, 3).toarray()


def published(data, **settings):
    tables = {"attenuation": data / "atmosphere/attenuation.mat", "sky": data / "atmosphere/I_downwelling_res.mat"}
    return Setup(Settings(sensor="ih-lwhsi1", air_temperature="290K", **tables, **settings), print).scan()


def test_spline_basis_is_scipys():
    np.testing.assert_allclose(spline_basis(CENTRES, 24), scipy_basis(), atol=1e-9)


def test_decoupled_matches_a_plain_search(world):
    scan, rng = world.context(), np.random.default_rng(0)
    spectra = render(rng.uniform(5, 240, 37), AIR + rng.uniform(3, 20, 37)) + rng.normal(0, 0.01, (37, 240))
    candidates, basis = np.arange(0, 250.01, 0.05), scipy_basis()
    passed = scan.transmittance(candidates)
    plain = []
    for spectrum in spectra:
        compensated = (spectrum - (1 - passed) * blackbody(CENTRES, AIR)) / passed
        plain.append(candidates[((compensated - compensated @ basis @ np.linalg.pinv(basis)) ** 2).sum(1).argmin()])
    np.testing.assert_allclose(apply(Decoupled(), scan, spectra)["distance"], plain, atol=0.08)


def test_decoupled_spread_is_the_cramer_rao_bound(world):
    scan = world.context()
    passed, further = scan.transmittance([70.0, 70.01])
    surface = 0.98 * blackbody(CENTRES, 286.0) - scan.air_radiance
    nuisance = np.column_stack([(passed * blackbody(CENTRES, 286.0))[:, None] * scipy_basis()])
    signal = (further - passed) / 0.01 * surface
    bound = 0.01 / np.linalg.norm(signal - nuisance @ np.linalg.lstsq(nuisance, signal)[0])
    result = apply(
        Decoupled(), replace(scan, control_points=np.array([9.0, 11.0])), scan.air_radiance + passed * surface
    )
    assert result["distance_std"] == pytest.approx(bound, rel=0.02)
    assert result["temperature"] == pytest.approx(286, abs=0.02)
    np.testing.assert_allclose(result["emissivity"], 0.98, atol=1e-3)


def test_refiner_reaches_scipys_minimum(world):
    scan, rng, basis = world.context(), np.random.default_rng(1), scipy_basis()
    emissivity = 0.2 + 0.05 * np.sin(CENTRES)
    spectra = render([30, 90], [AIR, AIR + 2], emissivity, (0.2, 0.2, 0.1, 0, 0)) + rng.normal(0, 0.01, (2, 240))
    sky, air, alpha = (
        scan.sky_contrast([0])[:, 0] + scan.air_radiance,
        scan.air_radiance,
        -np.log(scan.transmittance([1])[0]),
    )

    def residual(x, spectrum):
        passed, spline = np.exp(-alpha * x[0]), basis @ x[7:]
        model = passed * (spline * blackbody(CENTRES, x[1]) + (1 - spline) * (x[2:7] @ sky)) + (1 - passed) * air
        return np.r_[(model - spectrum) / 0.01, 1e4 * max(x[2:7].sum() - 1, 0)]

    stage = Downwelling(tolerance=1e-4, iterations=500)
    found = apply(stage, scan, spectra, ader.Surface.REFLECTIVE)
    costs = stage.model.fit(spectra).cost
    bounds = [0, AIR - 40] + [0] * 29, [250, AIR + 40] + [1] * 29
    for index, spectrum in enumerate(spectra):
        start = np.r_[60, AIR, 0.35, 0.35, 0.2, 0.03, 0.03, [0.55] * 24]
        plain = least_squares(residual, start, bounds=bounds, args=[spectrum], x_scale="jac", max_nfev=300)
        assert costs[index] <= 2 * plain.cost + 0.3
        assert found["distance"][index] == pytest.approx(plain.x[0], abs=0.5)


def test_paper_pipeline(world, tmp_path):
    store = world.run(world.scan, tmp_path / "a", pipeline="paper")
    assert world.error(store) < 2
    assert world.error(store, slice(2, 6)) < 3
    assert (store["surface"][:, :6] == ader.Surface.REFLECTIVE).all()
    assert (store["surface"][:, 6:] == ader.Surface.EMISSIVE).all()
    assert (store["quality"][:, 6] == ader.Quality.LOW_CONTRAST).all()
    assert world.error(world.run(world.scan, tmp_path / "b", pipeline="paper", refiner="none"), slice(2, 6)) > 40


@pytest.mark.parametrize("shift", [-0.11, 0.0133])
def test_align_finds_the_shift(world, tmp_path, shift):
    store = world.run(world.make(40, shift=shift)[0], tmp_path / "out", pipeline="paper")
    assert store.attributes["calibration"][0]["shift_um"] == pytest.approx(shift, abs=5e-4)


def test_real_checkerboards_are_reflective_and_a_real_tree_is_not(data):
    rows = np.genfromtxt(data / "radiance/ih_path5_step1_4band_patches.csv", delimiter=",", skip_header=1, dtype=str)
    bands = ader.Bands.of([8.420382, 8.459993, 9.491375, 9.570802], 0.04)
    surface = apply(Ozone(), replace(published(data), bands=bands), rows[:, 4:].astype(float) / 100)["surface"]
    boards = np.char.find(rows[:, 0], "checkerboard") >= 0
    assert boards.sum() == 128
    np.testing.assert_array_equal(surface == ader.Surface.REFLECTIVE, boards)


@pytest.mark.parametrize("noise", [0.005, 0.01])
def test_the_papers_limestone_simulation(data, noise):
    scan = published(data)
    scan = replace(scan, bands=replace(scan.bands, noise=np.full(247, noise)))
    centres, passed, rng, rows = scan.bands.centres, scan.transmittance([70.0])[0], np.random.default_rng(0), []
    for path in sorted(data.glob("emissivity/*limestone*")):
        wavelength, percent = np.unique(read_columns(path, "spectrum").values, axis=0).T
        grid = np.arange(7.8, 13.2, 0.001)
        emissivity = 1 - scan.bands.response(grid) @ np.interp(grid, wavelength, percent) / 100
        clean = passed * emissivity * blackbody(centres, 287.0) + (1 - passed) * scan.air_radiance
        found = apply(Decoupled(), scan, clean + rng.normal(0, noise, (1000, 247)))
        rows.append((found["distance"].mean(), found["distance"].std(), np.median(found["distance_std"])))
    mean, spread, bound = np.array(rows).T
    print(f"{np.median(mean):.2f} ± {np.median(spread):.2f} m, bound {np.median(bound):.2f} m")
    assert len(rows) == 10
    assert np.median(spread / bound) <= 1.1
    assert abs(np.median(mean) - 70) <= 2
