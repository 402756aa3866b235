"""Maximises the likelihood of simulated radiance under the Gaussian mixture, by expectation–maximisation.

A component's covariance is linear in its variances v: S = I + E + Σ vₖ Tₖ, in units of the noise. E is the covariance
of emission, and Tₖ that of the light which the k-th term of reflectance reflects.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from ader_stream.files.surfaces import MATT_LEVEL, MIRROR_LEVEL
from ader_stream.model.forward import ForwardModel
from ader_stream.model.surface_prior import LENGTHS, REGIONS, SurfacePrior
from ader_stream.physics import Array
from ader_stream.surfaces.draws import DISTANCE, Draws

COMPONENTS = 8  # and the mirror
NOISE = 0.006  # W m⁻² sr⁻¹ µm⁻¹: a good sensor's. Structure that this hides is not fitted.
ROUNDS = 60  # after which the likelihood hardly rises
SETTLING_ROUNDS = 4  # The first keep the draws where they began, until the variances suit them.
UPDATES = 4  # of the variances, in each round
DAMPING = 0.8  # the power of a multiplicative update: at 1 it may oscillate
FIRST_LEVEL, FIRST_WIGGLE, FIRST_FEATURE = 0.05, 0.01, 0.01  # rms reflectance; a wiggle's is for each µm of its length
EVENING = 0.5  # of the shares is spread evenly, since a scene's shares are not a library's
MIRROR_SHARE = 0.03
TINY = 1e-12  # keeps a component with no draws, and a term that no band sees, finite
DECIMALS = 5
WIGGLES = len(LENGTHS), len(REGIONS) + 1


def fit_mixture(draws: Draws, model: ForwardModel, patterns: Array) -> SurfacePrior:
    """The prior with these `patterns` under which the draws are likeliest. Its last component is a mirror."""
    covariance, contrast = _Covariance.of(model, patterns), draws.contrast / NOISE
    shiny = draws.reflectance.mean(axis=1) > MATT_LEVEL
    responsibilities = _first_responsibilities(draws.reflectance, shiny)
    wiggles = np.repeat(FIRST_WIGGLE * np.array(LENGTHS), WIGGLES[1])
    first_rms = np.r_[FIRST_LEVEL, wiggles, np.full(len(patterns), FIRST_FEATURE)]
    variances = np.tile(first_rms**2, (COMPONENTS, 1))

    for round_number in range(ROUNDS):
        for component, weights in enumerate(responsibilities.T):
            variances[component] = covariance.maximised(variances[component], _scatter(contrast, weights))
        if round_number >= SETTLING_ROUNDS:
            costs = np.column_stack([covariance.costs(each, contrast) for each in variances])
            responsibilities = softmax(np.log(responsibilities.mean(axis=0) + TINY) - costs / 2, axis=1)

    shares = (1 - EVENING) * responsibilities.mean(axis=0) + EVENING / COMPONENTS
    shiniest = int(responsibilities[shiny].sum(axis=0).argmax())
    return _with_mirror(shares, np.sqrt(variances), shiniest, patterns)


@dataclass(frozen=True, eq=False)
class _Covariance:
    fixed: Array  # (band, band): I + E
    terms: Array  # (term, band × band): each Tₖ

    @classmethod
    def of(cls, model: ForwardModel, patterns: Array) -> "_Covariance":
        # The sky's own errors are added when the prior is used, so they stay out of the fit.
        paths = model.paths([DISTANCE], sky_errors=False)
        emitted, reflected = replace(paths, sky_doubt=0 * paths.sky_doubt).moments(0)
        count = 1 + WIGGLES[0] * WIGGLES[1] + len(patterns)
        single_terms = _as_prior(np.ones(count), np.eye(count), patterns)
        terms = single_terms.reflectance_moments(model.bands.centres) * reflected / NOISE**2
        return cls(np.eye(len(emitted)) + emitted / NOISE**2, terms.reshape(count, -1))

    def precision(self, variances: Array) -> Array:
        return np.linalg.inv(self.fixed + (variances @ self.terms).reshape(self.fixed.shape))

    def maximised(self, variances: Array, scatter: Array) -> Array:
        """The M step. At the maximum, tr(S⁻¹ C S⁻¹ Tₖ) = tr(S⁻¹ Tₖ) for the draws' `scatter` matrix C."""
        for _ in range(UPDATES):
            precision = self.precision(variances)
            observed = self.terms @ (precision @ scatter @ precision).ravel()
            expected = self.terms @ precision.ravel()
            ratio = np.maximum(observed, 0) / np.maximum(expected, TINY)
            variances = np.clip(variances * ratio**DAMPING, TINY, 1)
        return variances

    def costs(self, variances: Array, contrast: Array) -> Array:
        """For the E step: each draw's −2 log likelihood, averaged over the noise."""
        precision = self.precision(variances)
        chi2 = np.einsum("db,db->d", contrast @ precision, contrast) + np.trace(precision)
        return np.asarray(chi2 - np.linalg.slogdet(precision).logabsdet)


def _scatter(contrast: Array, weights: Array) -> Array:
    """The weighted second moment of the draws, with the noise's."""
    members = weights > TINY
    weighted = contrast[members] * np.sqrt(weights[members, None] / (weights.sum() + TINY))
    return np.asarray(weighted.T @ weighted + np.eye(contrast.shape[1]))


def _first_responsibilities(reflectance: Array, shiny: Array) -> Array:
    """(draw, component): the shiny draws are the last component, and the rest are shared out by their roughness."""
    roughness = np.diff(reflectance, 2).std(axis=1)
    matt = np.flatnonzero(~shiny)
    components = np.full(len(reflectance), COMPONENTS - 1)
    for component, members in enumerate(np.array_split(matt[np.argsort(roughness[matt])], COMPONENTS - 1)):
        components[members] = component
    return np.eye(COMPONENTS)[components]


def _with_mirror(shares: Array, rms: Array, shiniest: int, patterns: Array) -> SurfacePrior:
    """Bare metal reflects more than the component that took the shiny draws, and the sky's errors grow with that."""
    mirror = rms[shiniest].copy()
    mirror[0] = max(MIRROR_LEVEL, rms[:, 0].max())
    order = np.argsort(rms[:, 0])
    shares = np.r_[shares[order], MIRROR_SHARE] / (1 + MIRROR_SHARE)
    rms = np.vstack([rms[order], mirror])
    return _as_prior(shares.round(DECIMALS), rms.round(DECIMALS), patterns)


def _as_prior(shares: Array, rms: Array, patterns: Array) -> SurfacePrior:
    """`rms` is (component, term), where the terms are the level, the wiggles and the features."""
    levels, wiggles, features = np.split(rms, [1, rms.shape[1] - len(patterns)], axis=1)
    return SurfacePrior(shares, levels[:, 0], wiggles.reshape(-1, *WIGGLES), features, patterns)
