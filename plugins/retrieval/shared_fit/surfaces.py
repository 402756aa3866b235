"""Some tiles' surfaces, ranged under the calibration that is in force."""

import numpy as np

from ader_stream.toolkit import Array, Ground

from ..error_budget import corrected, log_distance_factor
from ..likelihood import Estimates
from ..shared_errors import EMISSION, SharedErrors
from ..shared_state import SharedState
from .kinds import colours_of_projected


class Surfaces:
    """For projected `means` at some `positions` on the slit. The first axis of each array is the surface.

    `change` is that of the shared parameters which the radiance has not been corrected for. `found` spares ranging
    the means again.
    """

    def __init__(
        self,
        errors: SharedErrors,
        means: Array,
        positions: Array,
        change: Array,
        ground: Ground,
        noise: float,
        found: Estimates | None = None,
    ) -> None:
        likelihood, scan = errors.likelihood, errors.likelihood.scan
        self.means, self.positions = means, positions
        self.contrast = likelihood.contrast(np.sum(means**2, axis=1), np.zeros(1))
        self.found = found = found or likelihood.estimate(means, self.contrast, noise)
        state = SharedState.as_in(scan, len(means), errors.unknowns)._replace(
            positions=positions.astype(np.float32),
            change=np.array([change], np.float32),
            ground=np.array([ground], np.float32),
        )
        self.gradients = errors.gradients(means, self.contrast, noise, found, state)
        mirror = likelihood.mirrors_guessed_sky(means, self.contrast, found)
        self.distances, self.variances = corrected(errors, found, self.gradients, state, mirror)
        self.emission: Array = self.gradients.figures[EMISSION]

        factor = log_distance_factor(likelihood, found.distance)
        self.by_unknowns: Array = self.gradients.by_unknowns[:, : errors.unknowns] * factor[:, None]
        """The gradient of the log of distance."""
        self.colours = colours_of_projected(likelihood, means)
