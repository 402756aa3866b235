"""The forward model against finite differences, and the ranger's kernels against the forward model."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp
from support import AIR, apply, render

from ader_stream.config.settings import Settings
from ader_stream.engine.setup import Setup

STEP = 1e-4  # in each parameter's own unit


def test_the_jacobian_of_the_airs_reading_is_that_of_finite_differences(world):
    model = world.context().model
    steps = STEP * np.eye(len(model.state))
    differences = [
        model.at(model.state + step).air_as_read - model.at(model.state - step).air_as_read for step in steps
    ]
    jacobian = model.air_jacobian()
    assert np.abs(jacobian).max() > 0.1
    np.testing.assert_allclose(jacobian, np.array(differences) / (2 * STEP), atol=1e-3, rtol=0.01)


def test_the_jacobian_of_a_contrast_is_that_of_finite_differences():
    scan = Setup(Settings(sensor="ih-lwhsi1", air_temperature="290K", humidity="60%"), print).scan()
    model = scan.model.for_bands(slice(0, None, 8))

    def contrast(model):
        return model.transmittance([100.0])[0]

    changes = {effect: contrast(other) - contrast(model) for effect, other in model.perturbed.items()}
    jacobian = model.contrast_jacobian(changes)
    assert np.count_nonzero(jacobian.any(axis=1)) > 4
    for row, direction in zip(jacobian, np.eye(len(model.state)), strict=True):
        size = min(0.002 / (np.abs(row).max() + 1e-9), 0.05)  # large enough to stand out of float32's rounding
        more, less = (contrast(model.at(model.state + sign * size * direction)) for sign in (1, -1))
        difference = (more - less) / (2 * size)
        np.testing.assert_allclose(row, difference, atol=0.05 * np.abs(difference).max() + 1e-5)


def dense_median(scan, spectra):
    """Of the posterior over distance, from the forward model's covariances in float64."""
    model, distances = scan.model, np.arange(2, 320, 4.0)
    contrasts, log_likelihoods = model.contrast(spectra).T, []
    for distance in distances:
        covariances = model.covariances(distance) + np.diag(scan.bands.noise**2)
        chi2 = np.sum(contrasts * np.linalg.solve(covariances, contrasts), axis=1)
        costs = chi2 + np.linalg.slogdet(covariances)[1][:, None]
        log_likelihoods.append(logsumexp(np.log(model.surfaces.shares)[:, None] - costs / 2, axis=0))
    posterior = np.exp(log_likelihoods - np.max(log_likelihoods, axis=0)).T / ((distances + 100) * (distances + 300))
    return np.array([np.interp(0.5, np.cumsum(row) / row.sum(), distances + 2) for row in posterior])


@pytest.mark.parametrize("surroundings", ["air", "dark"])
def test_the_kernels_find_the_posterior_of_the_forward_model(world, surroundings):
    scan = world.context(bands="clear")
    spectra = render(np.linspace(50, 130, 12), AIR + np.tile([-5, 6], 6), 0.97, (0.2, 0.15, 0.1, 0.05, 0))[:, :60]
    spectra += np.random.default_rng(0).normal(0, 0.01, spectra.shape)
    ranger = Setup(Settings(**world.settings), print).registry.find("ranger", "marginal").item
    found = apply(ranger(rank=64, surroundings=surroundings), scan, spectra)
    expected = dense_median(replace(scan, surfaces=replace(scan.surfaces, surroundings=surroundings)), spectra)
    assert np.all(np.abs(found["distance"] - expected) < 0.15 * found["distance_std"])
