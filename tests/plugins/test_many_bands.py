import numpy as np
import pytest
from ader_stream_plugins.retrieval import directions
from ader_stream_plugins.retrieval.algebra import whitener
from ader_stream_plugins.retrieval.moments import project_moments

import ader_stream as ader
from ader_stream.config.settings import Settings
from ader_stream.engine.setup import Setup


def test_large_covariances_are_whitened():
    modes = np.random.default_rng(0).normal(size=(2, 531, 40))
    covariances = modes @ modes.mT + np.eye(531)
    whiten, log_determinant = whitener(covariances)
    np.testing.assert_allclose(whiten @ whiten.mT, np.linalg.inv(covariances), atol=1e-11)
    np.testing.assert_allclose(log_determinant, np.linalg.slogdet(covariances)[1])
    assert not np.tril(whiten, -1).any()


@pytest.fixture(scope="module")
def scan():
    bands = {"centres_um": np.linspace(8, 13, 500).tolist(), "width_um": 0.012, "noise": [0.005, 0.01] * 250}
    sensor = ader.Profile(name="fine", pixels=8, radiance_unit="W/m2/sr/um", bands=bands)
    return Setup(Settings(sensor=sensor, air_temperature="290K", humidity="60%"), print).scan()


def test_projected_moments_are_the_forward_models(scan):
    basis = np.random.default_rng(0).normal(size=(500, 4))
    paths, scaled = scan.model.paths([100.0]), basis / scan.bands.noise[:, None]
    moments = project_moments(scan, paths, basis, 0, np.array([1]))
    expected = scaled.T @ scan.model.covariances(100.0) @ scaled
    np.testing.assert_allclose((moments.sky + paths.CONTRAST**2 * moments.thermal)[:, 0], expected, rtol=1e-6)


def test_directions_from_a_subspace_tell_distance_as_well_as_those_from_all_bands(scan, monkeypatch):
    paths, noise = scan.model.paths([100.0, 101.0]), scan.bands.noise
    covariances = np.eye(500) + scan.model.covariances(100.0) / np.outer(noise, noise)
    by_distance = (paths.emitted[1, 0] - paths.emitted[0, 0]) / noise

    def information():
        basis = directions.informative_directions(scan, 1500.0, 48)
        np.testing.assert_allclose(basis.T @ basis, np.eye(48), atol=1e-9)
        return np.linalg.solve(basis.T @ covariances @ basis, by_distance @ basis) @ (by_distance @ basis)

    of_subspace = information()
    monkeypatch.setattr(directions, "SUBSPACE", 500)
    np.testing.assert_allclose(of_subspace, information(), rtol=0.02)
