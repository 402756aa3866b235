"""Fits the sensor's terms, the air and the sky together, by Gauss–Newton steps on all the warm-up's samples."""

from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from ader_stream import Scan
from ader_stream.toolkit import Array

from ..retrieval.algebra import for_each, whitener
from .beliefs import Belief, Prior
from .learned_sky import LearnedSky
from .linearised import Equations, Linearised, Unknowns
from .patches import Patches
from .samples import Sample, rough_bands, sort_patches
from .shift import NothingToLearn
from .terms import NAMES, Terms

SAMPLES = 16, 32  # The patches are sorted again, and more finely, once the calibration is nearly right.
STEPS = 2  # for each sorting
LONGEST_STEP = 0.5  # in the log of a sample's distance
LEAST_SKY_DOUBT = 0.05  # of the first doubt stays, since each surface faces its own part of the sky
LIMITS = {"stretch": 0.03, "widening": 0.7, "skew": 2.0}  # beyond these the model of the bands breaks down


@dataclass(frozen=True, eq=False)
class Findings:
    """The terms; how far the sky is off in each of its ways; and the share of each doubt that remains."""

    belief: Belief
    sky_amounts: Array
    sky_doubts: Array

    def applied(self, scan: Scan) -> Scan:
        """The scan as it is once the radiance has been corrected."""
        terms = self.belief.terms
        return replace(
            scan,
            bands=terms.bands(scan.bands),
            weather=replace(scan.weather, temperature=scan.weather.air_temperature + terms.air),
            atmosphere=LearnedSky(scan.atmosphere, scan.weather, self.sky_amounts, self.sky_doubts),
        )


def fit_jointly(scan: Scan, patches: Patches, start: Terms, prior: Prior) -> Findings:
    """From a `start` whose wavelengths are right to about a tenth of a band's width."""
    findings = Findings(Belief(start.vector(), np.zeros((len(NAMES), len(NAMES)))), np.empty(0), np.empty(0))
    unknowns = Unknowns(scan, start.bands(scan.bands))
    amounts = np.zeros(unknowns.amounts)
    for most, used in zip(SAMPLES, (rough_bands(scan, patches), slice(None)), strict=True):
        samples = _samples(scan, patches, findings, most)
        for step in range(STEPS):
            terms, last = findings.belief.terms, (most, step) == (SAMPLES[-1], STEPS - 1)
            model = Linearised(scan, used, unknowns, terms, samples)
            equations = for_each(model.scan, partial(model.equations, amounts), range(len(samples)))
            belief, change, variances = _solve(equations, terms, amounts, prior, last)
            samples = [_moved(sample, each, change) for sample, each in zip(samples, equations, strict=True)]
            amounts = amounts + change[len(NAMES) :]
            doubts = np.sqrt(np.minimum(variances + LEAST_SKY_DOUBT**2, 1))
            findings = Findings(belief, unknowns.of_all_ways(amounts, 0.0), unknowns.of_all_ways(doubts, 1.0))
    return findings


def _samples(scan: Scan, patches: Patches, findings: Findings, most: int) -> list[Sample]:
    terms, calibrated = findings.belief.terms, findings.applied(scan)
    temperature = scan.weather.air_temperature
    contrast = patches.spectra - terms.air_as_read(calibrated.bands, temperature)
    corrected = calibrated.air_radiance + contrast * terms.gain(calibrated.bands, temperature)
    samples = sort_patches(calibrated, patches, corrected, most)
    if not samples:
        raise NothingToLearn("nothing in the warm-up differs from the air")
    return samples


def _solve(
    equations: list[Equations], terms: Terms, amounts: Array, prior: Prior, last: bool
) -> tuple[Belief, Array, Array]:
    """The new belief, the step in all the unknowns, and the variance of each amount."""
    information, pull = (reduce(np.add, parts) for parts in zip(*(each[:2] for each in equations), strict=True))

    # The amounts have unit doubts, and are summed out.
    own, rest = slice(len(NAMES)), slice(len(NAMES), None)
    whiten = whitener(information[rest, rest] + np.eye(len(amounts)))[0]
    following = whiten @ (whiten.T @ information[rest, own])
    alone = whiten @ (whiten.T @ (pull[rest] - amounts))
    term_information = information[own, own] - information[own, rest] @ following
    term_pull = pull[own] - information[own, rest] @ alone

    belief = (prior.weighed if last else prior.widest)(term_information, term_pull, terms)
    for name, limit in LIMITS.items():
        if abs(getattr(belief.terms, name)) > limit and name not in prior.fixed:
            raise NothingToLearn("the lines in the warm-up do not fit the atmosphere's")
    step = belief.mean - terms.vector()
    return belief, np.r_[step, alone - following @ step], np.sum(whiten**2, axis=1)


def _moved(sample: Sample, equations: Equations, change: Array) -> Sample:
    if equations.log_distance is None:
        return sample
    alone, following = equations.log_distance
    step = np.clip(alone - following @ change, -LONGEST_STEP, LONGEST_STEP)
    return replace(sample, distance=float(sample.distance * np.exp(step)))
