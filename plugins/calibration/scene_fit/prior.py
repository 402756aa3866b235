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
# The standard deviations of κ and Γ₀ in well-mixed air, and in a surface layer. Both are equally likely.
LAYER_CASES = (0.0, 0.0), (FIT_PRIORS["surface_layer"]["coupling_std"], FIT_PRIORS["surface_layer"]["lapse_std"])


def probabilities(costs: Sequence[float] | Array) -> Array:
    """Of cases, from −2 log of their odds."""
    return np.asarray(softmax(-np.array(costs) / 2))


def mixture(weights: Array, components: Sequence[Gaussian]) -> Gaussian:
    """The mixture's mean and covariance."""
    means = np.array([each.mean for each in components])
    within = sum(weight * each.covariance for weight, each in zip(weights, components, strict=True))
    return Gaussian(weights @ means, within + _between(weights, means, weights @ means))


def _between(weights: Array, means: Array, centre: Array) -> Array:
    """The second moment of the components' means about a `centre`."""
    return np.asarray(((means - centre).T * weights) @ (means - centre))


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
        of_faults, updated = zip(*(_update(faults, equations, state) for faults in self._faults), strict=True)
        widest = Gaussian(*map(np.array, zip(*updated, strict=True)))
        air_mean, widest_stds = self._faults[-1].mean[AIR], self._faults[-1].stds[AIR]
        cases = [_Narrowed(widest, air_mean, widest_stds, stds) for _, stds in self._air_cases]

        # From here on, the first axis counts the faults' components within each case of the air.
        present = np.array(
            [[*faults.present, any(stds[:2]), stds[2] > 0] for _, stds in self._air_cases for faults in self._faults]
        )
        odds = np.repeat([odds for odds, _ in self._air_cases], len(self._faults))
        odds = odds * np.where(present.any(axis=1), 1, PRIORS["sound_sensor_odds"])
        costs = np.concatenate([of_faults + each.costs for each in cases]) - 2 * np.log(odds)
        weights, means = probabilities(costs), np.concatenate([each.means for each in cases])

        # A fault that is more likely absent than not is left alone. The radiometry and the thermometer both move the
        # air's radiance, so the thermometer is questioned if either is likely off.
        present[:, -1] |= present[:, list(self.instrument.odds).index("radiometry")]
        allowed = ~(present & (weights @ present < 0.5)).any(axis=1)
        mean = np.average(means[allowed], axis=0, weights=weights[allowed] + 1e-300)
        within = sum(each.covariance(own) for each, own in zip(cases, np.split(weights, len(cases)), strict=True))
        return -2 * float(logsumexp(-costs / 2)), Gaussian(mean, within + _between(weights, means, mean))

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
    """Some posteriors, had the prior on AIR had the `narrow` standard deviations in place of the `wide` ones.

    That is a Kalman update by a measurement which reads the prior's mean, and costs far less than a new inversion.
    The first axis of the `widest` posteriors' arrays counts them.
    """

    def __init__(self, widest: Gaussian, prior_mean: Array, wide: Array, narrow: Array) -> None:
        changed = np.flatnonzero(narrow < wide)
        variances = narrow[changed] ** 2 / (1 - (narrow[changed] / wide[changed]) ** 2)
        self._widest, self._cross = widest, widest.covariance[:, AIR][:, changed]
        innovations = (prior_mean - widest.mean[:, AIR])[:, None, changed]
        covariances = self._cross[..., AIR][..., changed] + np.diag(variances)
        precisions = np.linalg.inv(covariances)
        self._gains = precisions @ self._cross
        self.means: Array = widest.mean + (innovations @ self._gains)[:, 0]
        self._known = np.flatnonzero(narrow == 0) + self.means.shape[1] + AIR.start
        self.means[:, self._known] = prior_mean[narrow == 0]  # to the last bit
        # The evidence changes by how much likelier that measurement is under the posterior than under the prior.
        log_ratios = np.linalg.slogdet(covariances)[1] - np.log(wide[changed] ** 2 + variances).sum()
        self.costs: Array = (innovations @ precisions @ innovations.mT)[:, 0, 0] + log_ratios

    def covariance(self, weights: Array) -> Array:
        """The weighted sum of their covariances."""
        learned = np.tensordot(weights[:, None, None] * self._cross, self._gains, ([0, 1], [0, 1]))
        covariance = np.tensordot(weights, self._widest.covariance, 1) - learned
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
