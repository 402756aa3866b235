"""What is believed of a sensor and a thermometer before the scan is seen, and what remains of that after.

Each fault is either absent or of some usual size. Weighing those cases keeps a sound sensor from being "corrected"
by the fit's own noise.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ader_stream.toolkit import Array

from .terms import NAMES, Terms

# A case is its odds, and the mean and standard deviation of each term that is not zero in it.
Case = tuple[float, dict[str, tuple[float, float]]]

SHIFT_DOUBT = 0.25  # µm
SOUND = 10.0  # times likelier is a sensor with no fault at all, such as a simulated one, than chance would make it
WRONG_THERMOMETER = 5.0  # K: in the sun, or far from the path
_BIASED = {"bias": (0.0, 0.15), "bias_slope": (0.0, 0.25), "bias_curve": (0.0, 0.25)}  # K: a good radiometer
_BADLY_BIASED = {"bias": (0, 0.25), "bias_slope": (0, 1.0), "bias_curve": (0, 0.7), "stated": (0.5, 0.7)}
STRETCHES: list[Case] = [(1, {}), (1, {"stretch": (0, 0.005)})]
RESPONSES: list[Case] = [(1, {}), (1, {"widening": (0, 0.15), "skew": (0, 0.6)})]
SMILES: list[Case] = [(1, {}), (3, {"tilt": (0, 0.0005), "smile": (0, 0.003)})]
RADIOMETRIES: list[Case] = [(1, {}), (0.5, _BIASED), (1, _BIASED | {"stated": (1, 0.1)}), (0.2, _BADLY_BIASED)]


@dataclass(frozen=True, eq=False)
class Belief:
    """The terms' mean (term,) and covariance (term, term)."""

    mean: Array
    covariance: Array

    @property
    def terms(self) -> Terms:
        return Terms(*self.mean.tolist())

    @property
    def doubts(self) -> Terms:
        return Terms(*np.sqrt(np.maximum(np.diag(self.covariance), 0)).tolist())


@dataclass(frozen=True)
class Prior:
    """`fixed` terms are known. The thermometer's doubt is in K, and None where there is no thermometer."""

    fixed: Mapping[str, float]
    thermometer: float | None
    reading: float = 0.0  # K: the thermometer's, less the temperature from which `air` counts

    def widest(self, information: Array, pull: Array, around: Terms) -> Belief:
        """The belief that lets every fault be, for steps on the way to the answer."""
        cases = STRETCHES[-1], RESPONSES[-1], SMILES[-1], RADIOMETRIES[-1], self._airs()[-1]
        return self._weigh(cases, information, pull, around)[1]

    def weighed(self, information: Array, pull: Array, around: Terms) -> Belief:
        """Given a cost of sᵀ information s − 2 pullᵀ s for a step s from `around`."""
        combinations = list(itertools.product(STRETCHES, RESPONSES, SMILES, RADIOMETRIES, self._airs()))
        costs, beliefs = zip(*(self._weigh(cases, information, pull, around) for cases in combinations), strict=True)
        weights = np.exp((min(costs) - np.array(costs)) / 2)
        weights /= weights.sum()

        # A fault that is more likely absent than not is left alone. The air's two causes stand or fall together.
        present = np.array([[bool(terms) for _, terms in cases] for cases in combinations])
        present = np.column_stack([present[:, :-1], present[:, -2:].any(axis=1)])
        allowed = ~(present & (weights @ present < 0.5)).any(axis=1)
        means = np.array([belief.mean for belief in beliefs])
        mean = np.average(means[allowed], axis=0, weights=weights[allowed] + 1e-300)
        errors = means - mean
        within = np.tensordot(weights, [belief.covariance for belief in beliefs], 1)
        return Belief(mean, within + (errors.T * weights) @ errors)

    def _airs(self) -> list[Case]:
        if self.thermometer is None:
            return [(1, {"air": (0, WRONG_THERMOMETER)})]
        if self.thermometer == 0:
            return [(1, {})]
        wrong = max(WRONG_THERMOMETER, self.thermometer)
        return [(1, {}), (1, {"air": (self.reading, self.thermometer)}), (0.05, {"air": (self.reading, wrong)})]

    def _weigh(self, cases: tuple[Case, ...], information: Array, pull: Array, around: Terms) -> tuple[float, Belief]:
        """−2 log of the odds times the evidence, and the belief, if all these cases hold."""
        terms = {"shift": (around.shift, SHIFT_DOUBT), "air": (self.reading, 0.0)}
        for _, some in cases:
            terms |= some
        terms |= {name: (value, 0.0) for name, value in self.fixed.items()}
        means, doubts = np.array([terms.get(name, (0.0, 0.0)) for name in NAMES]).T
        step = means - around.vector()
        system = np.eye(len(NAMES)) + information * np.outer(doubts, doubts)
        covariance = np.linalg.inv(system) * np.outer(doubts, doubts)
        rest = pull - information @ step
        cost = step @ information @ step - 2 * pull @ step - rest @ covariance @ rest + np.linalg.slogdet(system)[1]
        odds = np.prod([odds for odds, _ in cases]) * (1 if any(some for _, some in cases) else SOUND)
        return float(cost - 2 * np.log(odds)), Belief(means + covariance @ rest, covariance)
