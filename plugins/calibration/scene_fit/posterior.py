"""The posterior of all the shared unknowns, from their normal equations."""

from collections.abc import Callable

import numpy as np

from ader_stream import Atmosphere
from ader_stream.toolkit import Array

from ...retrieval.algebra import Gaussian, whitener
from ..common import PRIORS
from .normal_equations import Unknowns
from .prior import NormalEquations, mixture, probabilities

StateUpdate = Callable[[NormalEquations, Array], tuple[float, Gaussian]]


def posterior(
    equations: NormalEquations, values: Array, unknowns: Unknowns, atmosphere: Atmosphere, update: StateUpdate
) -> Gaussian:
    """For normal equations of a step from `values`. `update` applies the state's own prior.

    The path's model may be all but exact, and a measured sky with it. That case and the other count by their evidence.
    """
    means, stds = np.zeros(unknowns.count), np.ones(unknowns.count)
    expected = atmosphere.expected_path_errors()
    means[unknowns.path] = np.pad(expected, (0, len(unknowns.path_modes) - len(expected)))[unknowns.path_modes]
    inexact = _posterior(equations, values, unknowns, means, stds, update)

    prior, exact_stds = PRIORS["exact_atmosphere"], stds.copy()
    exact_stds[unknowns.coefficients if atmosphere.measured_sky else unknowns.path] = prior["std"]
    exact = _posterior(equations, values, unknowns, 0 * means, exact_stds, update)
    return mixture(probabilities([inexact[0], exact[0] - 2 * np.log(prior["odds"])]), [inexact[1], exact[1]])


def _posterior(
    equations: NormalEquations, values: Array, unknowns: Unknowns, means: Array, stds: Array, update: StateUpdate
) -> tuple[float, Gaussian]:
    """−2 log of the evidence, and the posterior.

    The coefficients of the error modes have these prior `means` and `stds`. The Schur complement marginalises them.
    """
    state, rest, information = unknowns.state, unknowns.coefficients, equations.information
    to_means = means[rest] - values[rest]
    gradient = equations.gradient - information[:, rest] @ to_means  # for a step from there
    whiten, log_determinant = whitener(information[rest, rest] + np.diag(stds[rest] ** -2.0))
    given_state = whiten @ whiten.T
    coefficients, by_state = given_state @ gradient[rest], -given_state @ information[rest, state]
    marginal = NormalEquations(
        information[state, state] + information[state, rest] @ by_state,
        gradient[state] - information[state, rest] @ coefficients,
    )
    cost, of_state = update(marginal, values[state])
    cost -= float(to_means @ (equations.gradient + gradient)[rest])
    cost += float(log_determinant + 2 * np.log(stds[rest]).sum() - gradient[rest] @ coefficients)

    jacobian = np.vstack([np.eye(len(of_state.mean)), by_state])
    covariance = jacobian @ of_state.covariance @ jacobian.T
    covariance[rest, rest] += given_state
    mean = np.r_[of_state.mean, means[rest] + coefficients + by_state @ (of_state.mean - values[state])]
    return cost, Gaussian(mean, covariance)
