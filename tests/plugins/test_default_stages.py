from dataclasses import replace

import numpy as np
import pytest
from ader_stream_plugins.rangers.few_bands import Bispectral, Quadspectral
from ader_stream_plugins.rangers.joint import Joint
from ader_stream_plugins.rangers.marginal import Marginal
from ader_stream_plugins.refiners.downwelling import PerBand
from ader_stream_plugins.retrieval.likelihood import Likelihood
from scipy.special import logsumexp
from support import AIR, CENTRES, apply, blackbody, long, render, skies

import ader_stream as ader
from ader_stream.model.paths import Paths
from ader_stream.model.surface_prior import surface_kinds
from ader_stream.physics.radiometry import planck_slope

DIFFUSE = np.array([0.2, 0.15, 0.1, 0.05, 0])


def varied_spectra(count, noise=0.01, seed=0):
    rng = np.random.default_rng(seed)
    distance = rng.uniform(15, 200, count)
    reflectance = rng.choice([0.02, 0.06, 0.7], (count, 1)) + rng.uniform(0, 0.1, (count, 1)) * np.exp(
        -((CENTRES - 9) ** 2) * 4
    )
    spectra = render(distance, AIR + rng.choice([-4, 5, 15], count), 1 - reflectance, DIFFUSE)
    return spectra + rng.normal(0, noise, spectra.shape), distance


def dense_posterior(scan, spectra):
    """The median and the spread, with every band, every kind and every 2 m, in float64."""
    distances, kinds = np.arange(1, 320, 2.0), surface_kinds()
    paths = Paths.through(scan.atmosphere, scan.bands, scan.weather, distances)
    reflectances = kinds.reflectance_moments(scan.bands.centres)
    contrast, logs = spectra - scan.air_radiance, []
    prior = (distances + 1) / ((distances + 10) * (distances + 100) * (distances + 300))
    of_mirrors = (1 + (distances / 100) ** 2) ** -2 / 0.25  # over its mean under that prior, out to 1,500 m
    priors = prior * np.where(kinds.levels[:, None] > 0.5, of_mirrors, 1)
    for node in range(len(distances)):
        emitted, reflected = paths.moments(node, 6.0)
        covariances = emitted + reflected * reflectances + np.diag(scan.bands.noise**2)
        misfits = np.sum(contrast.T * np.linalg.solve(covariances, contrast.T), axis=1)
        costs = misfits + np.linalg.slogdet(covariances)[1][:, None]
        logs.append(logsumexp(np.log(kinds.shares * priors[:, node])[:, None] - costs / 2, axis=0))
    mass = np.exp(logs - np.max(logs, axis=0)).T
    mass /= mass.sum(axis=1, keepdims=True)
    median = np.array([np.interp(0.5, np.cumsum(row), distances + 1) for row in mass])
    widths = np.arange(0, 150, 0.1)
    ends = (np.add.outer(median, sign * widths) for sign in (-1, 1))
    low, high = (
        [np.interp(at, distances + 1, row) for at, row in zip(end, mass.cumsum(1), strict=True)] for end in ends
    )
    return median, widths[(np.subtract(high, low) > 0.95).argmax(axis=1)] / 1.96


def own_posterior(scan, spectra, **options):
    """Without the errors that all pixels share, which these spectra do not have."""
    likelihood = Likelihood(scan, **options)
    projected, energy = likelihood.project.padded(spectra.astype(np.float32))
    return likelihood.estimate(projected, likelihood.contrast(energy))


@pytest.mark.parametrize(("bands", "rank", "slack"), [("short", 112, 0.1), long(None, 48, 0.25)])
def test_the_kernel_matches_a_dense_posterior(world, bands, rank, slack):
    scan = world.context(bands=bands)
    spectra = varied_spectra(61)[0][:, : len(scan.bands)]
    spectra = spectra[
        np.std((spectra - scan.air_radiance) / planck_slope(scan.bands.centres, AIR), axis=1, mean=0) < 10
    ]
    median, spread = dense_posterior(scan, spectra)
    found, resolved = own_posterior(scan, spectra, rank=rank), spread > 1.5
    assert resolved.sum() > 15
    # The search for kinds and distances is not exhaustive, so it misses a second peak now and then.
    assert np.quantile(np.abs(found.distance - median)[resolved] / spread[resolved], 0.9) < slack
    assert np.quantile(np.abs(found.std[resolved] / spread[resolved] - 1), 0.9) < slack


@pytest.mark.parametrize("noise", [0.01, 0.001])
def test_the_spread_covers_the_truth(world, noise):
    scan = world.context()
    spectra, truth = varied_spectra(2000, noise)
    scan = replace(scan, bands=replace(scan.bands, noise=np.full(240, noise)))
    own, found = own_posterior(scan, spectra), apply(Marginal(), scan, spectra)
    assert 0.88 <= np.mean(np.abs(own.distance - truth) < 1.96 * own.std) <= (0.998 if noise == 0.01 else 1)
    assert np.mean(found["distance_std"] > own.std) > 0.99  # No calibration has checked the tables.
    assert np.median(np.abs(found["distance"] - truth)) < 200 * noise + 1.3


def test_temperature_and_emissivity(world):
    scan, emissivity = (
        replace(world.context(), control_points=np.array([9.0, 11.0])),
        0.97 - 0.1 * np.exp(-4 * (CENTRES - 9) ** 2),
    )
    found = apply(Marginal(), scan, render(50, AIR + 6, emissivity, DIFFUSE))
    assert found["temperature"] == pytest.approx(AIR + 6, abs=0.6)
    np.testing.assert_allclose(found["emissivity"], [[0.87, 0.97]], atol=0.025)


def test_the_default_pipeline(world, reference):
    store = ader.Store(reference)
    assert [stage["kind"] for stage in store.attributes["stages"]] == ["calibration", "classifier", "ranger", "refiner"]
    np.testing.assert_array_equal(np.unique(store["surface"], axis=0), [[3] * 2 + [2] * 4 + [1] * 18])
    assert np.isnan(store["single_distance"][:, [0, 1, 6]]).all()
    unranged = np.isnan(store["distance"][:, 6])
    np.testing.assert_array_equal(store["quality"][:, 6] == ader.Quality.LOW_CONTRAST, unranged)
    assert (store["quality"][:, 7:] == 0).mean() > 0.995
    assert world.error(store) < 2.6
    assert world.error(store, slice(2, 6)) < 1.6


def test_a_spike_is_a_poor_fit(world):
    spectra = varied_spectra(40)[0]
    spectra[::2, 130] += 6
    poor = apply(Marginal(), world.context(), spectra)["quality"] & ader.Quality.POOR_FIT.value
    np.testing.assert_array_equal(poor > 0, np.arange(40) % 2 == 0)


@pytest.mark.long
def test_the_whole_model_joins_the_default_pipeline_when_one_of_its_options_is_set(world, tmp_path):
    cube, rng = world.cube.copy(), np.random.default_rng(0)
    hot_mirror = render(world.distance[70:, 2:6], AIR + 60, 0.3, (0.9, 0, 0, 0, 0))
    cube[70:, 2:6] = 100 * (hot_mirror + rng.normal(0, 0.01, hot_mirror.shape))
    plain = world.run(cube, tmp_path / "a")
    refined = world.run(cube, tmp_path / "b", options={"refiner.pixels": "reflective"})
    assert refined.attributes["stages"][-1]["options"]["surroundings"] == "air"
    misses = [np.abs(store["distance"] - world.distance)[70:, 2:6] for store in (refined, plain)]
    assert np.median(misses[0]) < 0.6 * np.median(misses[1])
    np.testing.assert_array_equal(refined["distance"][:, 7:], plain["distance"][:, 7:])


def test_a_surface_beyond_the_reach_is_flagged_and_never_short_and_sure(world):
    truth = np.repeat([60.0, 600.0], 50)
    spectra = render(truth, AIR - 4, 0.98, DIFFUSE) + np.random.default_rng(0).normal(0, 0.01, (100, 240))
    far, near = (apply(Marginal(**reach), world.context(), spectra) for reach in ({}, {"max_distance": 250}))
    np.testing.assert_allclose(np.median(far["distance"].reshape(2, -1), axis=1), [60, 600], rtol=0.04)
    np.testing.assert_allclose(np.median(far["distance_std"][:50]), np.median(near["distance_std"][:50]), rtol=0.1)
    np.testing.assert_array_equal(near["quality"] & ader.Quality.AT_BOUND.value > 0, truth > 250)
    assert (near["distance_std"][50:] > 100).all()


def test_comparators_are_exact_where_their_assumptions_hold(world):
    scan, truth = world.context(), np.array([12.0, 70, 180])
    strongest = int(scan.transmittance([50])[0, :60].argmin())
    pair = {"water_pair": (CENTRES[strongest], CENTRES[strongest + 3])}
    black = scan.air_radiance + scan.transmittance(truth) * 4 * planck_slope(CENTRES, AIR)
    sky = Paths.through(scan.atmosphere, scan.bands, scan.weather, truth).skies[:, 0]
    passed, exact = scan.transmittance(truth), {"tolerance": 1e-6, "iterations": 500}
    grey = passed * 0.9 * blackbody(CENTRES, 300.0) + (1 - passed) * scan.air_radiance
    for stage, spectra in (
        (Bispectral(**pair), black),
        (Quadspectral(**pair), black + 0.3 * sky),
        (Joint(**exact), grey),
        (PerBand(**exact), grey + passed * 0.1 * (DIFFUSE @ skies(CENTRES))),
    ):
        np.testing.assert_allclose(
            apply(stage, scan, spectra, ader.Surface.REFLECTIVE)["distance"], truth, atol=0.3, err_msg=stage.name
        )


def test_a_missing_pair_is_named(world):
    with pytest.raises(ader.InputError, match=r"quadspectral.*9\.49 and 9\.57"):
        Quadspectral().prepare(world.context(bands="clear"))


def test_a_spectrums_result_does_not_depend_on_its_company(world):
    spectra, scan = varied_spectra(200)[0], world.context()
    spectra[17] = np.nan
    stage = Marginal()
    together = apply(stage, scan, spectra)
    for some in (np.random.default_rng(0).permutation(200)[:90], [3]):
        apart = apply(stage, scan, spectra[some])
        for name in apart.keys() - {"error_budget"}:  # which is of the whole frame
            np.testing.assert_array_equal(apart[name], together[name][some], err_msg=name)
