"""Selection by the marginal ranger's own model of surfaces and sky."""

import numpy as np

from ader_stream import Design, Selector
from ader_stream.toolkit import Array

EXCHANGE_ROUNDS = 4


class Covariance(Selector):
    """Drops the least useful band until few remain, then exchanges bands while that helps.

    It maximises the mean log of the scenes' information on distance, so that each counts by its relative error.
    """

    name = "covariance"

    def select(self, design: Design, count: int) -> Array:
        covariances, matrices, jacobians = design.marginal_model
        chosen = _eliminate(covariances, matrices, jacobians, count)
        for _ in range(EXCHANGE_ROUNDS if 1 < count <= 64 else 0):
            before = set(chosen)
            for place in range(count):
                chosen[place] = _best_addition(covariances, matrices, jacobians, np.delete(chosen, place))
            if set(chosen) == before:
                break
        return chosen


def _eliminate(covariances: Array, matrices: Array, jacobians: Array, count: int) -> Array:
    """Removing a band is a change of rank one in each inverse covariance."""
    precisions, kept = np.linalg.inv(covariances), np.ones(jacobians.shape[1], bool)
    filters = np.array([precisions[matrix] @ jacobian for matrix, jacobian in zip(matrices, jacobians, strict=True)])
    while kept.sum() > count:
        diagonals = np.maximum(np.diagonal(precisions, axis1=1, axis2=2), 1e-300)
        left = np.sum(filters * jacobians, axis=1, keepdims=True) - filters**2 / diagonals[matrices]
        band = np.flatnonzero(kept)[np.log(np.maximum(left[:, kept], 1e-12)).mean(axis=0).argmax()]
        columns = precisions[:, band] / diagonals[:, band, None]
        filters -= filters[:, band, None] * columns[matrices]
        precisions -= precisions[:, :, band, None] * columns[:, None]
        kept[band] = False
    return np.flatnonzero(kept)


def _best_addition(covariances: Array, matrices: Array, jacobians: Array, others: Array) -> int:
    """A new band adds the part of its Jacobian that the others cannot predict, over the variance that they leave."""
    cross = covariances[:, others]
    precisions = np.linalg.inv(cross[:, :, others])
    predictors = precisions @ cross
    unexplained = np.maximum(np.diagonal(covariances, axis1=1, axis2=2) - np.sum(cross * predictors, axis=1), 1e-9)
    known = jacobians[:, None, others]
    information = (known @ precisions[matrices] @ known.mT)[:, 0]
    information = information + (jacobians - (known @ predictors[matrices])[:, 0]) ** 2 / unexplained[matrices]
    merit = np.log(np.maximum(information, 1e-12)).mean(axis=0)
    merit[others] = -np.inf
    return int(merit.argmax())
