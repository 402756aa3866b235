"""Fits the instrument, the air and the sky together, by Gauss–Newton steps on all the warm-up's samples."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ader_stream import Scan
from ader_stream.toolkit import Array, ForwardModel

from ...retrieval.algebra import for_each, whitener
from ..common import PRIORS, Undetermined
from ..patches import Patches
from .learned_sky import LearnedSky
from .normal_equations import ErrorModes, Linearisation, SampleEquations
from .prior import Gaussian, NormalEquations, StatePrior
from .samples import Sample, rough_bands, sort_patches

SAMPLES = 16, 32  # The patches are sorted again, and more finely, once the calibration is nearly right.
STEPS = 2  # for each sorting
LONGEST_STEP = 0.5  # in the log of a sample's distance


@dataclass(frozen=True, eq=False)
class Retrieval:
    """The model at the posterior mean, the state's posterior, and that of each of the sky's error modes."""

    model: ForwardModel
    posterior: Gaussian
    sky_coefficients: Array
    sky_stds: Array

    def corrected(self, scan: Scan) -> Scan:
        """The scan as it is once the radiance has been corrected."""
        model = self.model
        sky = LearnedSky(model.atmosphere, model.weather, self.sky_coefficients, self.sky_stds)
        return replace(scan, bands=model.bands, weather=model.weather.at(model.air_temperature), atmosphere=sky)


def fit_jointly(scan: Scan, patches: Patches, start: ForwardModel, prior: StatePrior) -> Retrieval:
    """From a `start` whose wavelengths are right to about a tenth of a band's width."""
    retrieval = Retrieval(start, Gaussian(start.state, np.diag(0 * start.state)), np.empty(0), np.empty(0))
    errors = ErrorModes(start)
    coefficients = np.zeros(errors.count)
    for most, used in zip(SAMPLES, (rough_bands(scan, patches), slice(None)), strict=True):
        samples = _samples(scan, patches, retrieval, most)
        for step in range(STEPS):
            model, last = retrieval.model, (most, step) == (SAMPLES[-1], STEPS - 1)
            linearisation = Linearisation(model, used, errors, samples)
            of_sample = partial(linearisation.equations, coefficients)
            equations = for_each(replace(scan, bands=scan.bands[used]), of_sample, range(len(samples)))

            posterior, change, variances = _solve(equations, model.state, coefficients, prior, last)
            _require_within_limits(posterior.mean, prior)
            samples = [_moved(sample, each, change) for sample, each in zip(samples, equations, strict=True)]
            coefficients = coefficients + change[len(model.state) :]
            stds = np.sqrt(np.minimum(variances + PRIORS["least_sky_std"] ** 2, 1))
            sky = errors.for_all_sky_modes(coefficients, 0.0), errors.for_all_sky_modes(stds, 1.0)
            retrieval = Retrieval(model.at(posterior.mean), posterior, *sky)
    return retrieval


def _samples(scan: Scan, patches: Patches, retrieval: Retrieval, most: int) -> list[Sample]:
    corrected = retrieval.model.air_radiance + retrieval.model.contrast(patches.spectra)
    samples = sort_patches(retrieval.corrected(scan), patches, corrected, most)
    if not samples:
        raise Undetermined("nothing in the warm-up differs from the air")
    return samples


def _solve(
    samples: list[SampleEquations], state: Array, coefficients: Array, prior: StatePrior, last: bool
) -> tuple[Gaussian, Array, Array]:
    """The state's posterior, the step in all the unknowns, and the variance of each coefficient."""
    information = sum(each.equations.information for each in samples)
    gradient = sum(each.equations.gradient for each in samples)
    assert isinstance(information, np.ndarray) and isinstance(gradient, np.ndarray)

    # The coefficients have unit priors. The Schur complement marginalises them.
    own, rest = slice(len(state)), slice(len(state), None)
    whiten = whitener(information[rest, rest] + np.eye(len(coefficients)))[0]
    coefficient_step = whiten @ (whiten.T @ (gradient[rest] - coefficients))
    coefficients_by_state = whiten @ (whiten.T @ information[rest, own])
    marginal = NormalEquations(
        information[own, own] - information[own, rest] @ coefficients_by_state,
        gradient[own] - information[own, rest] @ coefficient_step,
    )

    posterior = prior.posterior(marginal, state) if last else prior.widest_posterior(marginal, state)
    step = posterior.mean - state
    return posterior, np.r_[step, coefficient_step - coefficients_by_state @ step], np.sum(whiten**2, axis=1)


def _require_within_limits(state: Array, prior: StatePrior) -> None:
    for value, (name, each) in zip(state, prior.instrument.parameter.items(), strict=False):
        if each.limit is not None and abs(value) > each.limit and name not in prior.fixed:
            raise Undetermined("the lines in the warm-up do not fit the atmosphere's")


def _moved(sample: Sample, equations: SampleEquations, change: Array) -> Sample:
    if equations.log_distance is None:
        return sample
    own_step, by_shared = equations.log_distance
    step = np.clip(own_step - by_shared @ change, -LONGEST_STEP, LONGEST_STEP)
    return replace(sample, distance=float(sample.distance * np.exp(step)))
