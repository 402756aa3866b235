"""The errors of the patches' depths that the shared parameters do not describe, and how they hang together."""

from typing import NamedTuple

import numpy as np

from ader_stream.toolkit import EPOCH, Array

from .common import PRIORS, correlation
from .measurements import Measurements
from .patches import CELLS_ON_SLIT, Patches

SHARES, RAYS = PRIORS["material_shares"], PRIORS["ray_errors"]
LEVEL = 0.1, 0.25, 0.6  # K, and shares of the contrast and of the colours' spread: how like materials differ in mean
SHAPE = 0.02, 0.01, 0.3  # and in their colours less that mean
MATERIAL_FRAMES = 600.0  # over which a surface keeps its material's error
LEAST_ERROR = 0.004  # in depth: no patch is one distance more exactly


class Conditions(NamedTuple):
    """Of a strip."""

    stripes: float
    """Their rms before calibration, as a share of the noise."""
    drift_std: float
    """K"""
    air: int
    """The place of the air's temperature among the shared parameters."""


class PatchErrors:
    """For `measured` patches, whose `places` are upright. `unmeasured` is a further variance of each."""

    def __init__(
        self, patches: Patches, places: Array, measured: Measurements, unmeasured: Array, conditions: Conditions
    ) -> None:
        self.patches, self.places, self.measured = patches, places, measured
        self.rows_in_cell = max(patches.numbers.shape[1] / CELLS_ON_SLIT, 1.0)
        self.stripe_stds = measured.noise_stds * conditions.stripes / np.sqrt(self.rows_in_cell)
        self.drift_stds = measured.gradients[:, conditions.air] * conditions.drift_std
        of_noise = measured.noise_stds**2 / np.maximum(patches.recorded, 1)
        self.independent = of_noise + SHARES["patch"] * measured.material_stds**2 + unmeasured + LEAST_ERROR**2
        """The variance that a patch shares with no other."""
        self.within_surface = self.independent + self.stripe_stds**2
        """That by which it differs from the others of its surface."""

    def covariance(self, rows: Array, odd_materials: Array) -> Array:
        """Of some patches. `odd_materials` (patch,) is added to the share of the error that is its surface's own."""
        (frames, pixels), (azimuths, dips) = self.patches.places[rows].T, self.places[rows].T
        same = np.equal.outer(self.patches.segments[rows], self.patches.segments[rows])
        of_material = (SHARES["surface"] + odd_materials[rows]) * same
        of_material += SHARES["look_alike"] * np.exp(-_unlikeness(self.patches.colours[rows]) / 4)
        signs = np.sign(self.measured.emission[rows])
        of_material += SHARES["by_sign"] * np.outer(signs, signs)
        of_ray = RAYS["shared"] * correlation(dips, RAYS["dip"]) * correlation(azimuths, RAYS["azimuth"])
        of_ray += (1 - RAYS["shared"]) * same * correlation(dips, 2 * RAYS["dip"])
        terms = (
            (self.measured.material_stds, of_material * correlation(frames, MATERIAL_FRAMES)),
            (self.measured.ray_stds, of_ray),
            (self.stripe_stds, correlation(pixels, self.rows_in_cell / 2)),
            (self.drift_stds, correlation(frames, EPOCH)),
        )
        return np.asarray(
            sum(np.outer(stds[rows], stds[rows]) * each for stds, each in terms) + np.diag(self.independent[rows])
        )

    def unchecked_variances(self) -> Array:
        """What a surface keeps, however many patches it has, if nothing but its spectrum places it."""
        measured = self.measured
        return np.asarray(SHARES["unchecked"] * measured.material_stds**2 + measured.ray_stds**2 + self.drift_stds**2)


def _unlikeness(colours: Array) -> Array:
    """(patch, patch): the χ² of their colours, as a squared distance, so that it gives a valid covariance."""
    levels = colours.mean(axis=1, keepdims=True)
    shapes = colours - levels
    spreads = np.sqrt(np.mean(shapes**2, axis=1, keepdims=True))
    # Differences count as shares of the contrast, so the level is taken on a logarithmic scale.
    by_level = np.arcsinh(levels * LEVEL[1] / (LEVEL[0] + LEVEL[2] * spreads)) / LEVEL[1]
    by_shape = shapes / np.sqrt(colours.shape[1]) / (SHAPE[0] + SHAPE[1] * np.abs(levels) + SHAPE[2] * spreads)
    features = np.hstack([by_level, by_shape])
    squares = np.sum(features**2, axis=1)
    return np.clip(squares[:, None] + squares - 2 * features @ features.T, 0, 200)
