"""Fits the instrument, the air and the sky together, by Gauss–Newton steps on all the warm-up's samples."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ader_stream import Scan
from ader_stream.toolkit import Array, ForwardModel, Ground

from ...retrieval.algebra import Gaussian, for_each
from ..common import PRIORS, Undetermined
from ..parameters import Corrections
from ..patches import Patches
from .learned_atmosphere import LearnedAtmosphere
from .model_error import improved_model_error
from .normal_equations import KNEE, Linearisation, SampleEquations, Unknowns, normal_equations
from .posterior import StateUpdate, posterior
from .prior import StatePrior
from .samples import Sample, independent_shares, rough_bands, sort_patches

# Samples and Gauss–Newton steps. The patches are sorted again, and more finely, as the calibration improves.
# Where there are bands to spare, a round's second step moves next to nothing, and is left out.
ROUNDS = (16, 2), (24, 2), (32, 1)
LEARNED = 0.9  # of its prior standard deviation: a combination of the sky's modes with more left counts as unknown
LONGEST_STEP = 0.5  # in the log of a sample's distance


@dataclass(frozen=True, eq=False)
class Retrieval:
    """The model at the posterior mean, and the posterior of all the shared `unknowns`."""

    model: ForwardModel
    unknowns: Unknowns
    posterior: Gaussian
    model_error: Array
    """The standard deviation of what the model cannot explain in each band."""
    ground: Ground

    @cached_property
    def corrections(self) -> Corrections:
        unknowns, mean = self.unknowns, self.posterior.mean
        sky, path = np.zeros(len(unknowns.sky_modes)), np.zeros(len(unknowns.path_modes))
        sky[unknowns.sky_modes], path[unknowns.path_modes] = mean[unknowns.sky], mean[unknowns.path]
        floor = 0.0 if self.model.atmosphere.measured_sky else PRIORS["least_sky_std"]
        variances, vectors = np.linalg.eigh(self.posterior.covariance[unknowns.sky, unknowns.sky])
        stds = np.hypot(np.sqrt(np.maximum(variances, 0)), floor)
        directions = np.zeros((np.sum(stds < LEARNED), len(sky)))
        directions[:, unknowns.sky_modes] = vectors.T[stds < LEARNED]
        return Corrections(sky, directions, stds[stds < LEARNED], path)

    def with_corrected_path(self) -> ForwardModel:
        corrections = self.corrections
        path_alone = Corrections(0 * corrections.sky, corrections.sky_directions[:0], np.ones(0), corrections.path)
        return replace(self.model, atmosphere=LearnedAtmosphere(self.model.atmosphere, 0.0, path_alone))

    def corrected(self, scan: Scan) -> Scan:
        """The scan as it is once the radiance has been corrected."""
        model = self.model
        atmosphere = LearnedAtmosphere(model.atmosphere, -model.air_offset, self.corrections)
        return replace(
            scan,
            bands=model.bands.with_fixed_noise(self.model_error),
            weather=model.weather.at(model.air_temperature),
            atmosphere=atmosphere,
        )


def fit_jointly(scan: Scan, patches: Patches, start: ForwardModel, prior: StatePrior) -> Retrieval:
    """From a `start` whose wavelengths are right to about a tenth of a band's width."""
    unknowns = Unknowns(start)
    values = np.r_[start.state, np.zeros(unknowns.count - len(start.state))]
    model_error = PRIORS["model_error"]["at_first"] * scan.bands.noise
    retrieval = Retrieval(start, unknowns, Gaussian(values, np.eye(unknowns.count)), model_error, Ground(0.0))
    rough = rough_bands(scan, patches)
    for number, (most, steps) in enumerate(ROUNDS):
        used = slice(None) if number == len(ROUNDS) - 1 else rough
        samples, ground = _samples(scan, patches, retrieval, most)
        retrieval = replace(retrieval, ground=ground)
        for _ in range(steps if rough.step == 1 else 1):
            retrieval, samples = _step(
                scan, retrieval, samples, used, prior.posterior if number else prior.widest_posterior
            )
            _require_within_limits(retrieval.model.state, prior)
    return retrieval


def _step(
    scan: Scan, retrieval: Retrieval, samples: list[Sample], used: slice, update: StateUpdate
) -> tuple[Retrieval, list[Sample]]:
    """One Gauss–Newton step on the `used` bands. It moves the samples' distances too."""
    model, unknowns, values = retrieval.model, retrieval.unknowns, retrieval.posterior.mean
    error, noise = retrieval.model_error[used], scan.bands.noise[used]
    linearisation = Linearisation(retrieval.with_corrected_path(), used, unknowns, samples, retrieval.ground)
    of_sample = partial(linearisation.equations, values, error)
    equations = for_each(replace(scan, bands=scan.bands[used]), of_sample, range(len(samples)))
    del linearisation, of_sample  # This is where a run needs most memory.

    # A sample that fits badly counts for less, and so do several that show one material.
    shares = independent_shares(model, samples)
    weights = (
        shares * [each.weight for each in samples] / np.maximum([np.mean(each.residual**2) for each in equations], 1)
    )
    found = posterior(normal_equations(equations, weights), values, unknowns, model.atmosphere, update)
    step = found.mean - values

    error = improved_model_error(equations, shares, step, error, noise)
    error = np.interp(scan.bands.centres, scan.bands.centres[used], error)
    moved = [_moved(sample, each, step) for sample, each in zip(samples, equations, strict=True)]
    return Retrieval(model.at(found.mean[unknowns.state]), unknowns, found, error, retrieval.ground), moved


def _samples(scan: Scan, patches: Patches, retrieval: Retrieval, most: int) -> tuple[list[Sample], Ground]:
    corrected = retrieval.model.air_radiance + retrieval.model.contrast(patches.spectra)
    samples, ground = sort_patches(retrieval.corrected(scan), patches, corrected, most)
    if not samples:
        raise Undetermined("nothing in the warm-up differs from the air")
    return samples, ground


def _require_within_limits(state: Array, prior: StatePrior) -> None:
    for name, value in prior.instrument.split(state).items():
        limit = prior.instrument.parameter[name].limit
        if limit is not None and np.abs(value).max() > limit and name not in prior.fixed:
            raise Undetermined("the lines in the warm-up do not fit the atmosphere's")


def _moved(sample: Sample, equations: SampleEquations, change: Array) -> Sample:
    if equations.log_distance is None:
        return sample
    own_step, by_shared = equations.log_distance
    step = np.clip(own_step - by_shared @ change, -LONGEST_STEP, LONGEST_STEP)
    return replace(sample, distance=max(float((sample.distance + KNEE) * np.exp(step)) - KNEE, 0.0))
