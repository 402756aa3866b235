"""How much of each band the model cannot explain, however many spectra are averaged.

It is one more variance on the diagonal of every sample's covariance, found by maximum likelihood.
"""

import numpy as np

from ader_stream.toolkit import Array

from ..common import PRIORS
from .normal_equations import SampleEquations

NEIGHBOURS = 8.0  # bands: the standard deviation of the window over which the error is taken to be alike
OUTLIER = 4.0  # standard errors: a band with more error than its neighbours' by this much keeps its own


def improved_model_error(
    samples: list[SampleEquations], weights: Array, step: Array, error: Array, noise: Array
) -> Array:
    """One step of Fisher scoring from `error` (band,), for the residuals that a `step` in the unknowns leaves."""
    weighted = np.array(
        [each.whiten @ (each.residual - step.astype(np.float32) @ each.jacobian) for each in samples]
    )  # S⁻¹ r
    precisions = np.array([np.vecdot(each.whiten, each.whiten) for each in samples])  # the diagonal of S⁻¹
    information = weights @ precisions**2 / 2
    standard_errors = information**-0.5
    own = error**2 + weights @ (weighted**2 - precisions) / 2 / information

    bands = np.arange(len(error))
    window = np.exp(-0.5 * ((bands[:, None] - bands) / NEIGHBOURS) ** 2) * information
    without_outliers = np.minimum(own, error**2 + OUTLIER * standard_errors)
    of_neighbours = window @ without_outliers / window.sum(axis=1)
    variances = np.where(own > of_neighbours + OUTLIER * standard_errors, own, of_neighbours)
    return np.sqrt(np.maximum(variances, (PRIORS["model_error"]["least"] * noise) ** 2))
