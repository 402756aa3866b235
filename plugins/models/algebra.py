"""Covariances and their inverses."""

import numpy as np
from scipy.linalg import lapack

from ader_stream.toolkit import Array


def whitener(covariance: Array) -> tuple[Array, float]:
    """The upper triangular W for which W Wᵀ is the inverse of a covariance; and the log of its determinant."""
    root = np.linalg.cholesky(covariance)
    return lapack.dtrtri(root, lower=True)[0].T, 2 * float(np.log(np.diag(root)).sum())


def inverse(covariance: Array) -> Array:
    """By Cholesky's method, which takes half the time of a general inverse."""
    lower = lapack.dpotri(np.linalg.cholesky(covariance), lower=True)[0]
    return np.asarray(lower + np.tril(lower, -1).T)
