"""Finds the air's temperature in the scan, roughly, with no help from a thermometer.

Lines stand out of a surface that is colder than the air and into one that is warmer, and deepen with distance
in a way that no change of contrast mimics. The estimate is the temperature under which the warm-up is likeliest.
"""

from dataclasses import replace

import numpy as np

from ader_stream import Scan
from ader_stream.toolkit import AIR_LIMITS, Array, ForwardModel, brightness_temperature

from ...retrieval.likelihood import Likelihood
from ...retrieval.sky_view import NOT_SKY, SkyView
from ..common import PRIORS, Undetermined
from ..patches import Patches
from .samples import rough_bands, sorting_likelihood

COARSE_GRID = np.arange(-16.0, 17.0)  # K from the first guess
FINE_GRID = np.linspace(-0.75, 0.75, 7)  # K from the best of those
MOST_PATCHES = 150
LOUDEST_VOTE = 200.0  # in cost: no patch, however odd, may outvote many
LEAST_SURFACE = 0.05  # of the patches must not be sky
LEAST_CONTRAST = 0.5  # K, in at least the share CONTRASTING of the surfaces
CONTRASTING = 0.2


def first_guess(scan: Scan, warmup: Array) -> float:
    """The typical brightness temperature of the warm-up's surfaces, in whole K."""
    some = warmup[:: max(len(warmup) // 16, 1), :: max(warmup.shape[1] // 64, 1)]
    brightest = np.fmax.reduce(brightness_temperature(scan.bands.centres, some), axis=-1)
    guess = np.median(brightest[np.isfinite(brightest)]) if np.isfinite(brightest).any() else np.mean(AIR_LIMITS)
    return float(round(np.clip(guess, *AIR_LIMITS)))


def search_air(scan: Scan, patches: Patches, candidates: list[ForwardModel]) -> ForwardModel:
    """The likeliest of some `candidates` that share their bands and weather, with the likeliest `air_offset`."""
    bands = candidates[0].bands.with_fixed_noise(PRIORS["model_error"]["at_first"] * scan.bands.noise)
    scan = replace(scan, bands=bands, weather=candidates[0].weather)
    likelihood, used = sorting_likelihood(scan, patches), rough_bands(scan, patches)
    spectra = _surfaces(likelihood, patches.spectra[:: max(len(patches.spectra) // (2 * MOST_PATCHES), 1), used])
    spectra = spectra[:: max(len(spectra) // MOST_PATCHES, 1)]

    def likeliest(offsets: Array) -> ForwardModel:
        """A change of the air's radiance moves every contrast, and barely changes the covariance."""
        trials = [replace(model, air_offset=offset) for model in candidates for offset in offsets.tolist()]
        errors = np.array([(model.air_as_read - scan.air_radiance)[used] for model in trials], np.float32)
        projected, energy = likelihood.project.padded((spectra - errors[:, None]).reshape(-1, spectra.shape[1]))
        costs = likelihood.estimate(projected, likelihood.contrast(energy)).cost.reshape(len(trials), -1)
        votes = np.fmin(costs - np.fmin.reduce(costs, axis=0), LOUDEST_VOTE)
        return trials[int(votes.sum(axis=1).argmin())]

    best = likeliest(likeliest(COARSE_GRID).air_offset + FINE_GRID)
    contrasts = ((spectra - best.air_as_read[used]) / best.kelvin[used]).mean(axis=1)
    if np.mean(np.abs(contrasts) > LEAST_CONTRAST) < CONTRASTING:
        raise Undetermined("the warm-up shows one even temperature and no absorption lines")
    if not AIR_LIMITS[0] < best.air_temperature < AIR_LIMITS[1]:
        raise Undetermined(f"it points to {best.air_temperature:.0f} K")
    return best


def _surfaces(likelihood: Likelihood, spectra: Array) -> Array:
    projected, energy = likelihood.project.padded(spectra)
    surfaces = spectra[SkyView(likelihood).match(projected, likelihood.contrast(energy)) == NOT_SKY]
    if len(surfaces) <= LEAST_SURFACE * len(spectra):
        raise Undetermined("the warm-up is nearly all sky" if len(spectra) else "the warm-up has no usable pixel")
    return np.asarray(surfaces)
