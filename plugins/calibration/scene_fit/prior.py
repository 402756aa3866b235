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

NEGLIGIBLE = 1e-12  # the probability of a component that adds nothing to a covariance
# The standard deviations of κ and Γ₀ in well-mixed air, and in a surface layer. Both are equally likely.
LAYER_CASES = (0.0, 0.0), (FIT_PRIORS["surface_layer"]["coupling_std"], FIT_PRIORS["surface_layer"]["lapse_std"])


def probabilities(costs: Sequence[float]) -> Array:
    """Of cases, from −2 log of their odds."""
    return np.asarray(softmax(-np.array(costs) / 2))


def mixture(weights: Array, components: Sequence[Gaussian], mean: Array | None = None) -> Gaussian:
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


class _Component(NamedTuple):
    odds: float
    mean: Array
    stds: Array
    present: list[bool]  # for each group of faults, the surface layer, and the thermometer's error


@dataclass(frozen=True)
class StatePrior:
    """`fixed` parameters are known. The thermometer's standard deviation is in K, and None where there is none."""

    instrument: InstrumentPrior
    fixed: Mapping[str, float | Array]
    thermometer: float | None
    reading: float = 0.0  # K: the thermometer's, less the weather's temperature

    def widest_posterior(self, equations: NormalEquations, state: Array) -> tuple[float, Gaussian]:
        """Under the component that allows every fault, for steps on the way to the answer."""
        return _update(self._components[-1], equations, state)

    def posterior(self, equations: NormalEquations, state: Array) -> tuple[float, Gaussian]:
        """−2 log of the evidence, and the posterior, for normal equations of a step from `state`."""
        components = self._components
        costs, posteriors = zip(*(_update(each, equations, state) for each in components), strict=True)
        weights = probabilities(costs)

        # A fault that is more likely absent than not is left alone. The radiometry and the thermometer both move the
        # air's radiance, so the thermometer is questioned if either is likely off.
        present = np.array([each.present for each in components])
        present[:, -1] |= present[:, list(self.instrument.odds).index("radiometry")]
        allowed = ~(present & (weights @ present < 0.5)).any(axis=1)
        means = np.array([each.mean for each in posteriors])
        mean = np.average(means[allowed], axis=0, weights=weights[allowed] + 1e-300)
        return -2 * float(logsumexp(-np.array(costs) / 2)), mixture(weights, posteriors, mean)

    def _air_cases(self) -> list[tuple[float, float]]:
        """The odds of each, and the standard deviation of the air's temperature."""
        wrong = PRIORS["wrong_thermometer"]
        if self.thermometer is None:
            return [(1, wrong["std"])]
        if self.thermometer == 0:
            return [(1, 0.0)]
        return [(1, 0.0), (1, self.thermometer), (wrong["odds"], max(wrong["std"], self.thermometer))]

    @cached_property
    def _components(self) -> list[_Component]:
        groups, components = self.instrument.odds, []
        for cases in itertools.product(*(range(len(odds)) for odds in groups.values())):
            means, stds = self.instrument.component(dict(zip(groups, cases, strict=True)))
            for name, value in self.fixed.items():
                place = self.instrument.places[name]
                means[place], stds[place] = value, 0.0
            odds = np.prod([each[case] for each, case in zip(groups.values(), cases, strict=True)])
            for layer_stds, (air_odds, air_std) in itertools.product(LAYER_CASES, self._air_cases()):
                present = [*map(bool, cases), any(layer_stds), air_std > 0]
                sound = 1 if any(present) else PRIORS["sound_sensor_odds"]
                mean, all_stds = np.r_[means, 0, 0, self.reading], np.r_[stds, layer_stds, air_std]
                components.append(_Component(odds * air_odds * sound, mean, all_stds, present))
        return components


def _update(component: _Component, equations: NormalEquations, state: Array) -> tuple[float, Gaussian]:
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
