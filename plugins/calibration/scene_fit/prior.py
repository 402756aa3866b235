"""The prior on the state vector, and the posterior that follows from a linearised cost.

The prior is a Gaussian mixture: each fault is either absent or of some usual size. Weighing those cases keeps a sound
sensor from being "corrected" by the fit's own noise.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ader_stream.toolkit import Array, InstrumentPrior

from ...retrieval.algebra import Gaussian
from ...retrieval.shared_fit.priors import FIT_PRIORS
from ..common import PRIORS

AIR = slice(-3, None)  # of the state: κ, Γ₀ and the air's temperature
NEGLIGIBLE = 1e-12  # the probability of a component that adds nothing to a covariance
# The standard deviations of κ and Γ₀ in well-mixed air, and in a surface layer. Both are equally likely.
LAYER_CASES = (0.0, 0.0), (FIT_PRIORS["surface_layer"]["coupling_std"], FIT_PRIORS["surface_layer"]["lapse_std"])


def probabilities(costs: Sequence[float]) -> Array:
    """Of cases, from −2 log of their odds."""
    return np.asarray(softmax(-np.array(costs) / 2))


def mixture(weights: Array, components: Sequence["Gaussian | _Narrowed"], mean: Array | None = None) -> Gaussian:
    """The mixture's mean, or another, and its second moment about that."""
    means = np.array([each.mean for each in components])
    centre = weights @ means if mean is None else mean
    within = sum(
        weight * each.covariance for weight, each in zip(weights, components, strict=True) if weight > NEGLIGIBLE
    )
    return Gaussian(centre, within + ((means - centre).T * weights) @ (means - centre))


class NormalEquations(NamedTuple):
    """A step s costs sᵀ information s − 2 gradientᵀ s: Kᵀ S⁻¹ K and Kᵀ S⁻¹ (y − F), for a Jacobian K."""

    information: Array
    gradient: Array


class _Faults(NamedTuple):
    """One combination of the cases of the instrument's faults, under the widest prior on the air."""

    odds: float
    mean: Array
    stds: Array
    present: list[bool]  # for each group of faults


@dataclass(frozen=True)
class StatePrior:
    """`fixed` parameters are known. The thermometer's standard deviation is in K, and None where there is none."""

    instrument: InstrumentPrior
    fixed: Mapping[str, float | Array]
    thermometer: float | None
    reading: float = 0.0  # K: the thermometer's, less the weather's temperature

    def widest_posterior(self, equations: NormalEquations, state: Array) -> tuple[float, Gaussian]:
        """Under the component that allows every fault, for steps on the way to the answer."""
        return _update(self._faults[-1], equations, state)

    def posterior(self, equations: NormalEquations, state: Array) -> tuple[float, Gaussian]:
        """−2 log of the evidence, and the posterior, for normal equations of a step from `state`."""
        costs, posteriors, presence = [], [], []
        for faults in self._faults:
            cost, widest = _update(faults, equations, state)
            for air_odds, air_stds in self._air_cases:
                presence.append([*faults.present, any(air_stds[:2]), air_stds[2] > 0])
                odds = air_odds * (1 if any(presence[-1]) else PRIORS["sound_sensor_odds"])
                posteriors.append(_Narrowed(widest, faults.mean[AIR], faults.stds[AIR], air_stds))
                costs.append(cost + posteriors[-1].cost - 2 * np.log(odds))
        weights = probabilities(costs)

        # A fault that is more likely absent than not is left alone. The radiometry and the thermometer both move the
        # air's radiance, so the thermometer is questioned if either is likely off.
        present = np.array(presence)
        present[:, -1] |= present[:, list(self.instrument.odds).index("radiometry")]
        allowed = ~(present & (weights @ present < 0.5)).any(axis=1)
        means = np.array([each.mean for each in posteriors])
        mean = np.average(means[allowed], axis=0, weights=weights[allowed] + 1e-300)
        return -2 * float(logsumexp(-np.array(costs) / 2)), mixture(weights, posteriors, mean)

    @cached_property
    def _air_cases(self) -> list[tuple[float, Array]]:
        """The odds of each, and the standard deviations of AIR. The last is the widest."""
        wrong = PRIORS["wrong_thermometer"]
        if self.thermometer is None:
            cases = [(1.0, wrong["std"])]
        elif self.thermometer == 0:
            cases = [(1.0, 0.0)]
        else:
            cases = [(1.0, 0.0), (1.0, self.thermometer), (wrong["odds"], max(wrong["std"], self.thermometer))]
        return [(odds, np.r_[layer, std]) for layer, (odds, std) in itertools.product(LAYER_CASES, cases)]

    @cached_property
    def _faults(self) -> list[_Faults]:
        groups, combinations = self.instrument.odds, []
        for cases in itertools.product(*(range(len(odds)) for odds in groups.values())):
            means, stds = self.instrument.component(dict(zip(groups, cases, strict=True)))
            for name, value in self.fixed.items():
                place = self.instrument.places[name]
                means[place], stds[place] = value, 0.0
            odds = float(np.prod([each[case] for each, case in zip(groups.values(), cases, strict=True)]))
            mean, all_stds = np.r_[means, 0, 0, self.reading], np.r_[stds, self._air_cases[-1][1]]
            combinations.append(_Faults(odds, mean, all_stds, list(map(bool, cases))))
        return combinations


class _Narrowed:
    """A posterior, had the prior on AIR had the `narrow` standard deviations in place of the `wide` ones.

    That is a Kalman update by a measurement which reads the prior's mean, and costs far less than a new inversion.
    """

    def __init__(self, widest: Gaussian, prior_mean: Array, wide: Array, narrow: Array) -> None:
        changed = np.flatnonzero(narrow < wide)
        variances = narrow[changed] ** 2 / (1 - (narrow[changed] / wide[changed]) ** 2)
        self._widest, self._cross = widest, widest.covariance[AIR][changed]
        innovation, covariance = (
            (prior_mean - widest.mean[AIR])[changed],
            self._cross[:, AIR][:, changed] + np.diag(variances),
        )
        self._precision = np.linalg.inv(covariance)
        self.mean: Array = widest.mean + innovation @ self._precision @ self._cross
        self._known = np.flatnonzero(narrow == 0) + len(self.mean) + AIR.start
        self.mean[self._known] = prior_mean[narrow == 0]  # to the last bit
        # The evidence changes by how much likelier that measurement is under the posterior than under the prior.
        log_ratio = np.linalg.slogdet(covariance)[1] - np.log(wide[changed] ** 2 + variances).sum()
        self.cost = float(innovation @ self._precision @ innovation + log_ratio)

    @property
    def covariance(self) -> Array:
        covariance = self._widest.covariance - self._cross.T @ self._precision @ self._cross
        covariance[self._known] = covariance[:, self._known] = 0
        return np.asarray(covariance)


def _update(component: _Faults, equations: NormalEquations, state: Array) -> tuple[float, Gaussian]:
    """−2 log of the component's odds times its evidence, and its posterior."""
    information, gradient = equations
    step = component.mean - state
    free = np.ix_(*2 * [np.flatnonzero(component.stds)])  # Most faults are absent from most components.
    scales = np.outer(component.stds, component.stds)[free]
    system = np.eye(len(scales)) + information[free] * scales
    covariance = np.zeros_like(information)
    covariance[free] = np.linalg.inv(system) * scales
    rest = gradient - information @ step
    cost = step @ information @ step - 2 * gradient @ step - rest @ covariance @ rest + np.linalg.slogdet(system)[1]
    return float(cost - 2 * np.log(component.odds)), Gaussian(component.mean + covariance @ rest, covariance)
