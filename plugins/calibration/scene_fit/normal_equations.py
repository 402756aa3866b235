"""Each sample's normal equations in the unknowns that all samples share, with its own unknowns marginalised.

The shared unknowns are the model's state vector, then the coefficients of the sky's error modes, then those of the
absorption's.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ader_stream.toolkit import Array, ForwardModel, Paths, SurfaceModes, matern, window_place

from ...retrieval.algebra import whitener
from ...retrieval.sky_view import NOT_SKY
from ..common import PRIORS
from .prior import NormalEquations
from .samples import Sample

FURTHER = 1.05  # the factor on distance for its finite difference
NEAREST = 3.0  # m: a factor on a shorter distance would change nothing
NOISE_FLOOR = 0.15  # of the noise: what stripes and repairs leave in a mean of any number of spectra
ROUNDS = 3  # in which a sample's surface, and the errors that it shows, are fitted in turn
SKY_SHARE_DEGREE = 3  # of the polynomial through reflectance. Its finer structure would hide the sky's errors.


class SampleEquations(NamedTuple):
    equations: NormalEquations
    log_distance: tuple[float, Array] | None
    """The step in the sample's own log distance, and how much less that is for a step in each shared unknown."""


class ErrorModes:
    """The error modes of the sky and of the absorption that touch any of a model's bands."""

    def __init__(self, model: ForwardModel) -> None:
        self.seen = np.asarray(model.sky_errors([0.0]).any(axis=(1, 2)))
        self.skies = int(self.seen.sum())
        self.absorption = model.absorption_errors()
        self.count = self.skies + len(self.absorption)

    def for_all_sky_modes(self, values: Array, unseen: float) -> Array:
        """From a value for each coefficient."""
        everywhere = np.full(len(self.seen), unseen)
        everywhere[self.seen] = values[: self.skies]
        return everywhere


class Linearisation:
    """A model near its state, for the `used` bands of some samples."""

    def __init__(self, model: ForwardModel, used: slice, errors: ErrorModes, samples: list[Sample]) -> None:
        self.model = model = model.for_bands(used)
        self.samples = [replace(each, radiance=each.radiance[used]) for each in samples]
        self.errors, self.absorption = errors, errors.absorption[:, used]

        distances = np.array([max(sample.distance, NEAREST) for sample in samples])
        self.paths = model.paths(distances, sky_errors=False)
        self.further_paths = model.paths(FURTHER * distances, sky_errors=False)
        self.perturbed_paths = {key: each.paths(distances, sky_errors=False) for key, each in model.perturbed.items()}
        self.sky_errors = Paths.SKY_SHARE * model.sky_errors(distances)[errors.seen]
        if any(sample.sky != NOT_SKY for sample in samples):
            self.skies = model.skies()
            self.perturbed_skies = {effect: each.skies() for effect, each in model.perturbed.items()}

        centres, smooth = model.bands.centres, PRIORS["smooth_model_error"]
        self.reflectances = model.reflectance_moments
        self.smooth_error = (
            smooth["std"] ** 2 * np.outer(model.kelvin, model.kelvin) * matern(centres, smooth["length"])
        )
        self.polynomials = np.vander(window_place(centres), min(SKY_SHARE_DEGREE + 1, len(centres)))
        along_slit = [each.slit_power > 0 for each in model.instrument.prior.parameter.values()]
        self.slit_state = model.state * [*along_slit, False]

    def equations(self, coefficients: Array, index: int) -> SampleEquations:
        """For one sample, at the present `coefficients` of the error modes."""
        sample = self.samples[index]
        contrast = self.model.contrast(sample.radiance)
        variances = self.model.bands.noise**2 * (1 / sample.count + NOISE_FLOOR**2 + sample.stripes**2)
        noise = np.diag(variances) + self.smooth_error
        of_sky, of_absorption = np.split(coefficients, [self.errors.skies])
        if sample.sky == NOT_SKY:
            return self._surface(index, contrast, noise, of_sky, of_absorption)
        return self._sky(sample, contrast, noise, of_sky)

    def _surface(
        self, index: int, contrast: Array, noise: Array, of_sky: Array, of_absorption: Array
    ) -> SampleEquations:
        sample, sky_errors = self.samples[index], self.sky_errors[:, index]
        reflectance = self.reflectances[sample.component]
        modes = _sample_modes(self.paths, index, sample.contrast)
        with_own_sky = replace(modes, reflected=np.vstack([modes.reflected, PRIORS["own_sky"] * sky_errors]))
        whiten = whitener(noise + with_own_sky.covariance(reflectance))[0]

        perturbed = {key: _sample_modes(paths, index, sample.contrast) for key, paths in self.perturbed_paths.items()}
        further = _sample_modes(self.further_paths, index, sample.contrast)
        usual_sky = modes.reflected[0]
        to_polynomial = np.linalg.pinv(self.polynomials * usual_sky[:, None])
        sky_error, absorption_error = of_sky @ sky_errors, of_absorption @ self.absorption

        # The likeliest surface, and so how much of the errors of the sky and the absorption it shows.
        residual = contrast
        for _ in range(ROUNDS):
            surface = modes.fit(reflectance, whiten @ (residual @ whiten))
            spectrum = modes.spectrum(surface)
            reflected_sky = np.sum(surface.reflectance[:-1] * modes.reflected[:-1], axis=0)
            sky_share = self.polynomials @ (to_polynomial @ reflected_sky)
            by_log_distance = (further.spectrum(surface) - spectrum) / np.log(FURTHER)
            changes = {effect: each.spectrum(surface) - spectrum for effect, each in perturbed.items()}
            by_state = self.model.jacobian(changes, sample.slit)
            residual = contrast - sky_share * sky_error - by_log_distance * absorption_error - self._smile(by_state)

        shared = np.vstack([by_state, sky_errors * sky_share, self.absorption * by_log_distance])
        # Only the product of reflectance and sky is seen, so the sky's overall strength is this sample's own affair.
        own = np.array([PRIORS["sample_log_distance"] * by_log_distance, sky_share * usual_sky])
        return _marginalise_own(whiten, residual, shared, own)

    def _sky(self, sample: Sample, contrast: Array, noise: Array, of_sky: Array) -> SampleEquations:
        sky, shared_modes = self.skies[sample.sky], np.flatnonzero(self.errors.seen)
        own_stds = np.where(np.arange(len(sky.modes)) < len(self.errors.seen), PRIORS["own_sky"], 1.0)
        own = replace(sky, modes=sky.modes * own_stds[:, None])
        whiten = whitener(noise + own.covariance())[0]

        residual = contrast - sky.means - of_sky @ sky.modes[shared_modes]
        coefficients = own_stds * (own.modes @ (whiten @ (residual @ whiten)))
        coefficients[shared_modes] += of_sky
        spectrum = sky.spectrum(coefficients)
        changes = {
            key: each[sample.sky].spectrum(coefficients) - spectrum for key, each in self.perturbed_skies.items()
        }
        by_state = self.model.jacobian(changes, sample.slit)
        shared = np.vstack([by_state, sky.modes[shared_modes], np.zeros_like(self.absorption)])
        return SampleEquations(_normal_equations((residual - self._smile(by_state)) @ whiten, shared @ whiten), None)

    def _smile(self, by_state: Array) -> Array:
        """What a sample's position on the slit adds to it. That is small enough to be linear."""
        return np.asarray(self.slit_state @ by_state)


def _sample_modes(paths: Paths, index: int, contrast: float) -> SurfaceModes:
    """For a sample that shows that thermal contrast in K."""
    prior = PRIORS["sample_contrast"]
    stds = np.full(len(paths.emitted[index]), prior["bend_factor"] * contrast)
    stds[0] = prior["level"]
    modes = paths.modes(index, max(contrast, prior["least_withheld"]))
    return replace(modes, emitted=paths.emitted[index] * stds[:, None])


def _marginalise_own(whiten: Array, residual: Array, shared: Array, own: Array) -> SampleEquations:
    """`own` (2, band) is the Jacobian of the sample's own unknowns, which have unit priors. The first is distance."""
    directions, sizes, rotation = np.linalg.svd((own @ whiten).T, full_matrices=False)
    distance_gain = whiten @ (directions @ (PRIORS["sample_log_distance"] * rotation[:, 0] * sizes / (1 + sizes**2)))
    absorbed = directions * (1 - 1 / np.sqrt(1 + sizes**2))
    whiten = whiten - (whiten @ directions) @ absorbed.T
    log_distance = float(residual @ distance_gain), shared @ distance_gain
    return SampleEquations(_normal_equations(residual @ whiten, shared @ whiten), log_distance)


def _normal_equations(residual: Array, jacobian: Array) -> NormalEquations:
    """From a whitened residual (band,) and Jacobian (unknown, band). A sample that fits badly counts for less."""
    weight = 1 / max(np.mean(residual**2), 1)
    information = jacobian @ jacobian.T
    information *= weight
    return NormalEquations(information, weight * (jacobian @ residual))
