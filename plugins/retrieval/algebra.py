"""Covariances and their inverses. SciPy's triangular routines would keep other threads waiting."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ader_stream import Scan
from ader_stream.toolkit import Array, kernel

MANY_BANDS = 160  # With fewer, threads spend longer waiting for the interpreter than on their matrices.
SMALL_TRIANGLE = 480  # rows: up to about here, a triangle and its inverse stay in the cache while it is inverted
JITTER = 1e-9  # of each variance, so that a parameter which is known exactly does no harm
Value = TypeVar("Value")


class Gaussian(NamedTuple):
    mean: Array
    covariance: Array

    @property
    def stds(self) -> Array:
        return np.sqrt(np.maximum(np.diag(self.covariance), 0))

    def given(self, index: int, innovation: float, variance: float) -> "Gaussian":
        """The Kalman update for a measurement of one element, which has that `innovation` and that `variance`."""
        gain = self.covariance[index] / (self.covariance[index, index] + variance)
        return Gaussian(self.mean + gain * innovation, self.covariance - np.outer(gain, self.covariance[index]))


def for_each(scan: Scan, function: Callable[[Any], Value], items: Iterable[Any]) -> list[Value]:
    """For work on matrices (band, band): on the run's threads, if that pays."""
    return scan.map(function, items) if len(scan.bands) >= MANY_BANDS else list(map(function, items))


def whitener(covariance: Array) -> tuple[Array, Array]:
    """For covariances (..., row, row): the upper triangular W for which W Wᵀ is the inverse, and log det."""
    root = np.linalg.cholesky(covariance.astype(float, copy=False))
    return _triangular_inverse(root).mT, 2 * np.log(np.diagonal(root, axis1=-2, axis2=-1)).sum(axis=-1)


def square_root(correlations: Array) -> Array:
    """R, for which Rᵀ R is the matrix. Cholesky's is the quicker, but fails if rounding has left it indefinite."""
    try:
        return np.linalg.cholesky(correlations + JITTER * np.eye(len(correlations))).T
    except np.linalg.LinAlgError:
        variances, directions = np.linalg.eigh(correlations)
        return np.asarray((directions * np.sqrt(np.maximum(variances, 0))).T)


def inverse(covariance: Array) -> Array:
    whiten = whitener(covariance)[0]
    return np.asarray(whiten @ whiten.T)


def _triangular_inverse(lower: Array) -> Array:
    """Of lower triangles (..., row, row). A large one is inverted by halves, so that matrix products do the work."""
    size, inverted = lower.shape[-1], np.zeros(lower.shape)
    if size <= SMALL_TRIANGLE:
        _invert(*(np.ascontiguousarray(each.reshape(-1, size, size)) for each in (lower, inverted)))
        return inverted
    half = size // 2
    inverted[..., :half, :half] = first = _triangular_inverse(lower[..., :half, :half])
    inverted[..., half:, half:] = second = _triangular_inverse(lower[..., half:, half:])
    inverted[..., half:, :half] = -(second @ (lower[..., half:, :half] @ first))
    return inverted


@kernel
def _invert(lower: Array, inverted: Array) -> None:
    """Lower triangles (matrix, row, column), into zeros, a row at a time."""
    for matrix in range(len(lower)):
        for row in range(lower.shape[1]):
            scale, own = 1 / lower[matrix, row, row], inverted[matrix, row]
            for earlier in range(row):
                factor, known = scale * lower[matrix, row, earlier], inverted[matrix, earlier]
                # Past its diagonal a row is zero, so the loop may run on to the end of a vector.
                for column in range(min(earlier // 16 * 16 + 16, len(own))):
                    own[column] -= factor * known[column]
            own[row] = scale
