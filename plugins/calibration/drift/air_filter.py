"""An interacting multiple model filter on the air's radiance: two Kalman filters, for steady and for drifting air.

Each way of measuring the air has a bias that lasts from one epoch to the next. The state holds those too, so a
measurement tells change far better than level. All is in K, counted from what the warm-up found.
"""

from dataclasses import dataclass

import numpy as np

from ader_stream.toolkit import Array

from ...retrieval.algebra import Gaussian
from ..common import PRIORS
from ..scene_fit.prior import mixture

LEVEL, SLOPE, RATE, SURFACE_BIAS, SURFACE_SLOPE_BIAS, SKY_BIAS = range(STATES := 6)
STEADY, DRIFTING = range(2)
START, CHANCES = PRIORS["drift_start"], PRIORS["drift_probabilities"]
OUTLIER = 3.0  # standard deviations: a measurement further off is trusted less and less


@dataclass(frozen=True, eq=False)
class AirFilter:
    """For steady and for drifting air: its probability, and the state's mean and covariance."""

    probabilities: Array
    means: Array
    covariances: Array

    @classmethod
    def start(cls, air_std: float) -> "AirFilter":
        """The warm-up's own error, of `air_std` K, is no drift. It is a bias that both measurements share."""
        shared = air_std * np.isin(np.arange(STATES), (SURFACE_BIAS, SKY_BIAS))
        biases = START["surface_bias"], START["surface_slope_bias"], START["sky_bias"]
        stds = np.array([[0, 0, rate, *biases] for rate in (0, START["rate"])])
        probabilities = np.array([1 - CHANCES["at_first"], CHANCES["at_first"]])
        return cls(probabilities, np.zeros((2, STATES)), stds[:, None] ** 2 * np.eye(STATES) + np.outer(shared, shared))

    def predict(self) -> "AirFilter":
        """One epoch later."""
        switch = CHANCES["switch"]
        flows = np.array([[1 - switch, switch], [switch, 1 - switch]]) * self.probabilities  # (to, from)
        means, covariances = [], []
        for case, flow in enumerate(flows):
            mean, covariance = self._mixed(flow / flow.sum())
            transition = np.eye(STATES)
            transition[LEVEL, RATE] = transition[RATE, RATE] = case == DRIFTING
            process_noise = np.diag(np.square(PRIORS["drift_process_noise"][case]))
            means.append(transition @ mean)
            covariances.append(transition @ covariance @ transition.T + process_noise)
        # Air that begins to drift may do so at any usual rate.
        covariances[DRIFTING][RATE, RATE] += flows[DRIFTING, STEADY] / flows[DRIFTING].sum() * START["rate"] ** 2
        return AirFilter(flows.sum(axis=1), np.array(means), np.array(covariances))

    def update(self, states: tuple[int, ...], measurement: float, std: float) -> "AirFilter":
        """After a measurement of the sum of some states."""
        observation = np.isin(np.arange(STATES), states).astype(float)  # H
        innovations = measurement - self.means @ observation
        cross_covariances = self.covariances @ observation
        variances = cross_covariances @ observation + std**2
        variances += std**2 * max(np.min(innovations**2 / variances) - OUTLIER**2, 0)
        gains = cross_covariances / variances[:, None]
        means = self.means + gains * innovations[:, None]
        covariances = self.covariances - gains[:, :, None] * cross_covariances[:, None]

        costs = innovations**2 / variances + np.log(variances)
        probabilities = self.probabilities * np.exp((costs.min() - costs) / 2) + 1e-12
        return AirFilter(probabilities / probabilities.sum(), means, covariances)

    def forecast(self, epochs: float) -> tuple[float, float, float]:
        """The level, its standard deviation and the slope, that many epochs on."""
        mean, covariance = self._mixed(self.probabilities)
        ahead = np.zeros(STATES)
        ahead[[LEVEL, RATE]] = 1, epochs
        return float(ahead @ mean), float(np.sqrt(ahead @ covariance @ ahead)), float(mean[SLOPE])

    def _mixed(self, weights: Array) -> Gaussian:
        return mixture(weights, list(map(Gaussian, self.means, self.covariances)))
