"""A Kalman filter on the air's radiance, which weighs whether the air is steady or drifting.

Each reading of the air has an error that stays as it is from one epoch to the next. The filter learns those too, so a
reading tells change far better than level. All is in K, from what the warm-up found.
"""

from dataclasses import dataclass

import numpy as np

from ader_stream.toolkit import Array

LEVEL, SLOPE, RATE, SURFACE_ERROR, SURFACE_SLOPE_ERROR, SKY_ERROR = range(STATES := 6)
STEADY, DRIFTING = range(2)
FIRST_DOUBTS = {RATE: 0.08, SURFACE_ERROR: 0.25, SURFACE_SLOPE_ERROR: 0.2, SKY_ERROR: 1.0}
# By how much each state may change in an epoch, in steady and in drifting air.
WANDER = np.array([[0.004, 0.002, 0.0, 0.01, 0.01, 0.01], [0.02, 0.005, 0.015, 0.01, 0.01, 0.01]])
FIRST_ODDS = np.array([0.8, 0.2])
SWITCH = 0.02  # the probability that steady air begins to drift in an epoch, or the reverse
OUTLIER = 3.0  # standard deviations: a reading further off is trusted less and less


@dataclass(frozen=True, eq=False)
class AirFilter:
    """For steady and for drifting air: its probability, and the states' mean and covariance."""

    odds: Array
    means: Array
    covariances: Array

    @classmethod
    def start(cls, level_doubt: float, slope_doubt: float) -> "AirFilter":
        doubts = np.zeros((2, STATES))
        for state, doubt in (FIRST_DOUBTS | {LEVEL: level_doubt, SLOPE: slope_doubt}).items():
            doubts[:, state] = doubt
        doubts[STEADY, RATE] = 0
        return cls(FIRST_ODDS, np.zeros((2, STATES)), doubts[:, None] ** 2 * np.eye(STATES))

    def advanced(self) -> "AirFilter":
        """One epoch later."""
        flows = np.array([[1 - SWITCH, SWITCH], [SWITCH, 1 - SWITCH]]) * self.odds  # (to, from)
        means, covariances = [], []
        for case, flow in enumerate(flows):
            mean, covariance = _mixture(flow / flow.sum(), self.means, self.covariances)
            step = np.eye(STATES)
            step[LEVEL, RATE] = step[RATE, RATE] = case == DRIFTING
            means.append(step @ mean)
            covariances.append(step @ covariance @ step.T + np.diag(WANDER[case] ** 2))
        # Air that begins to drift may do so at any usual rate.
        covariances[DRIFTING][RATE, RATE] += flows[DRIFTING, STEADY] / flows[DRIFTING].sum() * FIRST_DOUBTS[RATE] ** 2
        return AirFilter(flows.sum(axis=1), np.array(means), np.array(covariances))

    def told(self, states: tuple[int, ...], reading: float, doubt: float) -> "AirFilter":
        """After a reading of the sum of some states."""
        seen = np.isin(np.arange(STATES), states).astype(float)
        surprises, links = reading - self.means @ seen, self.covariances @ seen
        variances = links @ seen + doubt**2
        variances += doubt**2 * max(np.min(surprises**2 / variances) - OUTLIER**2, 0)
        gains = links / variances[:, None]
        costs = surprises**2 / variances + np.log(variances)
        odds = self.odds * np.exp((costs.min() - costs) / 2) + 1e-12
        covariances = self.covariances - gains[:, :, None] * links[:, None]
        return AirFilter(odds / odds.sum(), self.means + gains * surprises[:, None], covariances)

    def forecast(self, epochs: float) -> tuple[float, float, float]:
        """The level, its doubt and the slope, that many epochs on."""
        mean, covariance = _mixture(self.odds, self.means, self.covariances)
        ahead = np.zeros(STATES)
        ahead[[LEVEL, RATE]] = 1, epochs
        return float(ahead @ mean), float(np.sqrt(ahead @ covariance @ ahead)), float(mean[SLOPE])


def _mixture(shares: Array, means: Array, covariances: Array) -> tuple[Array, Array]:
    mean = shares @ means
    return mean, np.tensordot(shares, covariances, 1) + ((means - mean).T * shares) @ (means - mean)
