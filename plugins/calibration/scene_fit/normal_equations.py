"""Each sample's normal equations in the unknowns that all samples share, with its own unknowns marginalised.

The shared unknowns are the model's state vector, then the coefficients of the path's error modes, then those of
the sky's.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ader_stream.toolkit import Array, ForwardModel, Ground, Paths, SkyModes, SurfaceModes, matern, window_place

from ...retrieval.algebra import whitener
from ...retrieval.shared_fit.priors import FIT_PRIORS, usual_lapse
from ...retrieval.sky_view import NOT_SKY
from ..common import PRIORS, TYPICAL_PATH
from .prior import NormalEquations
from .samples import Sample

KNEE = 20.0  # m: a sample's own unknown is log(d + KNEE), so that one which is ranged at no distance may be far off
FURTHER = 1.05  # the factor on d + KNEE for its finite difference
ROUNDS = 3  # in which a sample's surface, and the errors that it shows, are fitted in turn
TOGETHER = 4  # samples are multiplied at once: enough to be quick, and few enough to take little memory
SKY_SHARE_DEGREE = 3  # of the polynomial through reflectance. Its finer structure would hide the sky's errors.


class SampleEquations(NamedTuple):
    """A sample's residual (band,) and Jacobian (unknown, band), both multiplied by `whiten`."""

    whiten: Array
    residual: Array
    jacobian: Array
    log_distance: tuple[float, Array] | None = None
    """The step in the sample's own log distance, and how much less that is for a step in each shared unknown."""


def normal_equations(samples: list[SampleEquations], weights: Array) -> NormalEquations:
    """Of all the samples, each counted by its weight."""
    size = len(samples[0].jacobian)
    information, gradient = np.zeros((size, size)), np.zeros(size)
    for first in range(0, len(samples), TOGETHER):
        some = list(zip(np.sqrt(weights[first : first + TOGETHER]), samples[first:], strict=False))
        jacobian = np.vstack([scale * each.jacobian.T for scale, each in some])
        information += jacobian.T @ jacobian
        gradient += np.concatenate([scale * each.residual for scale, each in some]) @ jacobian
    return NormalEquations(information, gradient)


class Unknowns:
    """The shared unknowns. Of the error modes, only those that touch any of a model's bands are among them."""

    def __init__(self, model: ForwardModel) -> None:
        self.path_modes = np.asarray(model.path_errors(TYPICAL_PATH)[0].any(axis=(1, 2)))
        self.sky_modes = np.asarray(model.sky_errors([0.0]).any(axis=(1, 2)))
        ends = np.cumsum([len(model.state), self.path_modes.sum(), self.sky_modes.sum()]).tolist()
        self.state, self.path, self.sky = slice(ends[0]), slice(*ends[:2]), slice(*ends[1:])
        self.coefficients, self.count = slice(ends[0], None), ends[2]


class Linearisation:
    """For the `used` bands of some samples, of a model whose path has been corrected and whose sky has not."""

    def __init__(
        self, model: ForwardModel, used: slice, unknowns: Unknowns, samples: list[Sample], ground: Ground
    ) -> None:
        self.model = model = model.for_bands(used)
        self.samples = [replace(each, radiance=each.radiance[used]) for each in samples]
        self.unknowns = unknowns

        distances = np.array([sample.distance for sample in samples])
        self.paths = model.paths(distances, sky_errors=False)
        self.further_paths = model.paths(FURTHER * (distances + KNEE) - KNEE, sky_errors=False)
        self.perturbed_paths = {key: each.paths(distances, sky_errors=False) for key, each in model.perturbed.items()}
        self.sky_errors = Paths.SKY_SHARE * model.sky_errors(distances)[unknowns.sky_modes]
        self.path_errors = model.path_errors(distances)[:, unknowns.path_modes]
        if seen := {sample.sky for sample in samples} - {NOT_SKY}:
            self.skies = _skies(model, seen)
            self.perturbed_skies = {effect: _skies(each, seen) for effect, each in model.perturbed.items()}

        centres, smooth = model.bands.centres, PRIORS["smooth_model_error"]
        self.reflectances = model.reflectance_moments
        self.smooth_error = (
            smooth["std"] ** 2 * np.outer(model.kelvin, model.kelvin) * matern(centres, smooth["length"])
        )
        self.polynomials = np.vander(window_place(centres), min(SKY_SHARE_DEGREE + 1, len(centres)))
        prior = model.instrument.prior
        along_slit = prior.joined({name: each.slit_power > 0 for name, each in prior.parameter.items()})
        self.local_state = model.state * np.r_[along_slit, 1, 1, 0]

        self.layer_contrasts, self.lapse_jacobian = model.layer_contrast(distances), ground.lapse_jacobian()
        self.usual_lapse = usual_lapse(ground)

    def equations(self, values: Array, model_error: Array, index: int) -> SampleEquations:
        """For one sample, at the present `values` of the shared unknowns and a `model_error` (band,)."""
        sample = self.samples[index]
        contrast = self.model.contrast(sample.radiance)
        variances = self.model.bands.noise**2 * (1 / sample.count + sample.stripes**2) + model_error**2
        variances += (PRIORS["element_gain"] * contrast) ** 2
        own_air = self.usual_lapse * sample.log_height_std * self.layer_contrasts[index]
        noise = np.diag(variances) + self.smooth_error + np.outer(own_air, own_air)
        of_sky = values[self.unknowns.sky]
        if sample.sky == NOT_SKY:
            return self._surface(index, contrast, noise, of_sky)
        return self._sky(index, contrast, noise, of_sky)

    def _surface(self, index: int, contrast: Array, noise: Array, of_sky: Array) -> SampleEquations:
        sample, sky_errors = self.samples[index], self.sky_errors[:, index]
        reflectance = self.reflectances[sample.component]
        modes = _sample_modes(self.paths, index, sample.contrast)
        with_own_sky = replace(modes, reflected=np.vstack([modes.reflected, PRIORS["own_sky"] * sky_errors]))
        whiten = whitener(noise + with_own_sky.covariance(reflectance))[0]

        perturbed = {key: _sample_modes(paths, index, sample.contrast) for key, paths in self.perturbed_paths.items()}
        further = _sample_modes(self.further_paths, index, sample.contrast)
        usual_sky = modes.reflected[0]
        to_polynomial = np.linalg.pinv(self.polynomials * usual_sky[:, None])
        sky_error = of_sky @ sky_errors

        # The likeliest surface, and so how much of the sky's error it shows.
        residual = contrast
        for _ in range(ROUNDS):
            surface = modes.fit(reflectance, whiten @ (residual @ whiten))
            spectrum = modes.spectrum(surface)
            reflected_sky = np.sum(surface.reflectance[:-1] * modes.reflected[:-1], axis=0)
            sky_share = self.polynomials @ (to_polynomial @ reflected_sky)
            changes = {effect: each.spectrum(surface) - spectrum for effect, each in perturbed.items()}
            by_state = self._jacobian(changes, index)
            residual = contrast - sky_share * sky_error - self._of_place(by_state)

        by_log_distance = (further.spectrum(surface) - spectrum) / np.log(FURTHER)
        of_emission, of_reflection = self.path_errors[:, :, index]
        by_path = of_emission * (spectrum - reflected_sky) + of_reflection * reflected_sky
        shared = np.vstack([by_state, by_path, sky_errors * sky_share])
        # Only the product of reflectance and sky is seen, so the sky's overall strength is this sample's own affair.
        own = np.array([PRIORS["sample_log_distance"] * by_log_distance, sky_share * usual_sky])
        return _marginalise_own(whiten, residual, shared, own)

    def _sky(self, index: int, contrast: Array, noise: Array, of_sky: Array) -> SampleEquations:
        sample = self.samples[index]
        sky, shared_modes = self.skies[sample.sky], np.flatnonzero(self.unknowns.sky_modes)
        own_stds = np.where(np.arange(len(sky.modes)) < len(self.unknowns.sky_modes), PRIORS["own_sky_in_view"], 1.0)
        own = replace(sky, modes=sky.modes * own_stds[:, None])
        whiten = whitener(noise + own.covariance())[0]

        residual = contrast - sky.means - of_sky @ sky.modes[shared_modes]
        coefficients = own_stds * (own.modes @ (whiten @ (residual @ whiten)))
        coefficients[shared_modes] += of_sky
        spectrum = sky.spectrum(coefficients)
        changes = {
            key: each[sample.sky].spectrum(coefficients) - spectrum for key, each in self.perturbed_skies.items()
        }
        by_state = self._jacobian(changes, index)
        shared = np.vstack([by_state, np.zeros_like(self.path_errors[0, :, 0]), sky.modes[shared_modes]])
        return SampleEquations(whiten, (residual - self._of_place(by_state)) @ whiten, _whitened(shared, whiten))

    def _jacobian(self, changes: dict[Any, Array], index: int) -> Array:
        sample = self.samples[index]
        jacobian = self.model.air_jacobian(sample.slit) + self.model.contrast_jacobian(changes, sample.slit)
        jacobian[self.model.LAYER] = np.outer(self.lapse_jacobian, sample.log_height * self.layer_contrasts[index])
        return jacobian

    def _of_place(self, by_state: Array) -> Array:
        """What a sample's position on the slit and its rays' height add to it. Both are small enough to be linear."""
        return np.asarray(self.local_state @ by_state)


def _skies(model: ForwardModel, seen: set[int]) -> dict[int, SkyModes]:
    skies = model.skies()
    return {number: skies[number] for number in seen}


def _sample_modes(paths: Paths, index: int, contrast: float) -> SurfaceModes:
    """For a sample that shows that thermal contrast in K."""
    prior = FIT_PRIORS["sample_contrast"]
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
    return SampleEquations(whiten, residual @ whiten, _whitened(shared, whiten), log_distance)


def _whitened(jacobian: Array, whiten: Array) -> Array:
    """In float32, whose rounding is far below the error of a finite difference. Each band's column is contiguous."""
    return np.asarray(whiten.T.astype(np.float32) @ jacobian.T.astype(np.float32)).T
