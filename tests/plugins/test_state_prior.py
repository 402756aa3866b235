import itertools

import numpy as np
import pytest
from ader_stream_plugins.calibration.common import PRIORS
from ader_stream_plugins.calibration.scene_fit.prior import LAYER_CASES, NormalEquations, StatePrior
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from ader_stream.toolkit import InstrumentPrior


@pytest.mark.parametrize("seed", range(4))
def test_the_mixtures_evidence_and_covariance_are_the_textbooks(seed):
    fault = {"unit": "K", "reason": "", "effect": "bias", "group": "radiometry", "std": [0, 0.3]}
    instrument = InstrumentPrior(parameter={"bias": fault}, odds={"radiometry": [1, 2]})
    rng = np.random.default_rng(seed)
    jacobian, state = 4 * rng.normal(size=(6, 4)), np.zeros(4)
    measured = jacobian @ (0.2 * rng.normal(size=4)) + rng.normal(size=6)
    cost, found = StatePrior(instrument, {}, 0.5, 0.1).posterior(
        NormalEquations(jacobian.T @ jacobian, jacobian.T @ measured), state
    )

    wrong, mean = PRIORS["wrong_thermometer"], np.array([0, 0, 0, 0.1])
    logs, moments = [], []
    thermometers = (1, 0), (1, 0.5), (wrong["odds"], wrong["std"])
    for (odds, bias), layer, (air_odds, air) in itertools.product([(1, 0), (2, 0.3)], LAYER_CASES, thermometers):
        prior = np.diag(np.square([bias, *layer, air]))
        covariance = jacobian @ prior @ jacobian.T + np.eye(6)
        odds *= air_odds * (1 if prior.any() else PRIORS["sound_sensor_odds"])
        logs.append(np.log(odds) + multivariate_normal(jacobian @ mean, covariance).logpdf(measured))
        gain = prior @ jacobian.T @ np.linalg.inv(covariance)
        offset = mean + gain @ (measured - jacobian @ mean) - found.mean
        moments.append(prior - gain @ jacobian @ prior + np.outer(offset, offset))
    assert cost == pytest.approx(-2 * (logsumexp(logs) - multivariate_normal(np.zeros(6)).logpdf(measured)))
    np.testing.assert_allclose(found.covariance, np.tensordot(np.exp(logs - logsumexp(logs)), moments, 1), atol=1e-9)
