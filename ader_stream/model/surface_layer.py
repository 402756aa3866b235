"""The air near the ground, whose temperature follows the log of the height, as Monin–Obukhov theory has it.

At height h the air is Γ ln(h / H) warmer than at the camera's height H. The lapse Γ = Γ₀ − κ G has a part of its own,
and a part that follows the ground's thermal contrast G: warm ground warms the air next to it.
"""

from typing import NamedTuple

import numpy as np

from ader_stream.model.priors import PRIORS
from ader_stream.physics import Array

RAYS = PRIORS["ray_heights"]


class Ground(NamedTuple):
    """Level ground, as the slit sees it. Each field is one value, or one for each ray.

    At a position p on the slit, from −1 to 1, it lies at the inverse distance `middle` + `slope` × p, in m⁻¹. That is
    negative above the horizon, and NaN if the ground has not been found.
    """

    contrast: Array | float
    """K by which it is warmer than the air."""
    middle: Array | float = np.nan
    slope: Array | float = np.nan

    def inverse_distances(self, positions: Array) -> Array:
        return np.asarray(self.middle + self.slope * positions)

    def below_horizon(self, positions: Array) -> Array:
        """Which positions look down at the ground so steeply that no dip in it shows sky."""
        return self.inverse_distances(positions) > 1 / RAYS["relief_length"]

    def log_heights(self, positions: Array, distances: Array) -> tuple[Array, Array]:
        """The mean of ln(h / H) along rays that end at those distances in m, and its standard deviation."""
        end = 1 - distances * self.inverse_distances(positions)  # h / H
        # A ray that seems to end just above the ground most likely ends on it.
        end = np.maximum((end - RAYS["on_ground"]) / (1 - RAYS["on_ground"]), RAYS["lowest"])
        end = np.where(np.abs(end - 1) < 1e-3, 1.001, end)
        means = end * np.log(end) / (end - 1) - 1
        stds = np.minimum(np.hypot(RAYS["near_std"], distances / RAYS["relief_length"]), RAYS["unknown_std"])
        unknown = np.isnan(means)
        return np.where(unknown, 0, means), np.where(unknown, RAYS["unknown_std"], stds)

    def lapse_jacobian(self) -> Array:
        """Of Γ with respect to κ and Γ₀, (2, ...)."""
        return np.array([-self.contrast, np.ones_like(self.contrast)])
