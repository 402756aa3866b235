"""The linear Gaussian model of the patches that geometry places, and its posterior."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ader_stream.toolkit import Array

from ..retrieval.algebra import Gaussian

PATCH_OUTLIER, SURFACE_OUTLIER = 6.0, 3.0  # variances: what the others predict worse is trusted less and less
ODDEST_MATERIAL = 200.0  # times the ranger's variance
PRIOR_WEIGHT = 3.0  # degrees of freedom that the usual roughness counts for
ROUGHNESS_LIMITS = 0.05, 50.0  # times the usual variance


class Prior(NamedTuple):
    """Of the depths of some patches, the first of which are measured."""

    means: Array
    variances: Array
    covariance: Array
    """(patch, measured patch)"""
    relief: Array
    """The part of that which is owed to the ground's relief."""
    level_modes: Array
    """(patch, mode): a square root of the part that is owed to the level plane."""


class Joint:
    """For measured `depths`, whose errors have a `covariance`, and `gradients` with respect to the `shared` parameters.

    The depths have been corrected for the mean of those.
    """

    def __init__(self, prior: Prior, depths: Array, covariance: Array, gradients: Array, shared: Gaussian) -> None:
        self.prior, self.gradients, self.shared, self.count = prior, gradients, shared, len(depths)
        self.with_shared = gradients @ shared.covariance
        self.precision = np.linalg.inv(prior.covariance[: self.count] + covariance + self.with_shared @ gradients.T)
        self.weights = self.precision @ (depths - prior.means[: self.count])
        self.depths = prior.means + prior.covariance @ self.weights
        self.change = shared.mean + self.weights @ self.with_shared
        """The shared parameters' posterior mean."""

    def shared_posterior(self) -> Gaussian:
        return Gaussian(self.change, self.shared.covariance - self.with_shared.T @ self.precision @ self.with_shared)

    @cached_property
    def gain(self) -> Array:
        """The derivative of each posterior depth with respect to each measured one."""
        return np.asarray(self.prior.covariance @ self.precision)

    def variances(self) -> Array:
        return np.maximum(self.prior.variances - np.sum(self.gain * self.prior.covariance, axis=1), 0)

    def level_posterior(self) -> Gaussian:
        """Of the coefficients of the level plane's modes."""
        modes = self.prior.level_modes[: self.count]
        return Gaussian(self.weights @ modes, np.eye(modes.shape[1]) - modes.T @ self.precision @ modes)

    def roughness(self, present: float) -> float:
        """MacKay's step from the `present` one towards the likeliest."""
        relief = self.prior.relief[: self.count]
        explained, expected = self.weights @ relief @ self.weights, np.sum(self.precision * relief)
        return float(np.clip((present * explained + PRIOR_WEIGHT) / (expected + PRIOR_WEIGHT), *ROUGHNESS_LIMITS))

    def odd_patches(self, present: Array) -> Array:
        """The variance to add to each measured patch, in place of the `present`, by how the others predict it."""
        variances = 1 / np.diag(self.precision)
        return np.maximum((variances * self.weights) ** 2 - PATCH_OUTLIER * (variances - present), 0) / 2

    def odd_materials(self, segments: Array, material_stds: Array, present: Array) -> Array:
        """The same for each surface as a whole, as a share of its material's variance."""
        errors = np.equal.outer(segments, np.arange(len(present))) * material_stds[:, None]
        variances = 1 / (np.sum(errors * (self.precision @ errors), axis=0) + 1e-9)
        misses = variances * (self.weights @ errors)
        return np.clip(misses**2 - SURFACE_OUTLIER * (variances - present), 0, ODDEST_MATERIAL)
