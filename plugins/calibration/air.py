"""Finds the air's temperature in the scan, roughly, with no help from a thermometer.

Lines stand out of a surface that is colder than the air and into one that is warmer, and deepen with distance
in a way that no change of contrast mimics. The estimate is the temperature under which the warm-up is likeliest.
"""

from dataclasses import replace

import numpy as np

from ader_stream import Scan
from ader_stream.toolkit import AIR_LIMITS, Array, brightness_temperature, planck_slope

from ..retrieval.likelihood import Likelihood
from ..retrieval.sky_view import NOT_SKY, SkyView
from .patches import Patches
from .samples import rough_bands, sorting_likelihood
from .shift import NothingToLearn
from .terms import Terms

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


def at_temperature(scan: Scan, temperature: float) -> Scan:
    return replace(scan, weather=replace(scan.weather, temperature=float(temperature)))


def search_air(scan: Scan, patches: Patches, candidates: list[Terms]) -> Terms:
    """The likeliest of some `candidates` that share their bands, with the likeliest `air`."""
    scan = replace(scan, bands=candidates[0].bands(scan.bands))
    likelihood = sorting_likelihood(scan, patches)
    spectra = patches.spectra[:: max(len(patches.spectra) // (2 * MOST_PATCHES), 1), rough_bands(scan, patches)]
    scan, spectra = likelihood.scan, _surfaces(likelihood, spectra)
    spectra = spectra[:: max(len(spectra) // MOST_PATCHES, 1)]

    def likeliest(trials: list[Terms]) -> Terms:
        """A change of the air's radiance moves every contrast, and barely changes the covariance."""
        errors = np.array([terms.air_as_read(scan.bands, scan.weather.air_temperature) for terms in trials])
        moved = spectra - (errors - scan.air_radiance).astype(np.float32)[:, None]
        projected, energy = likelihood.project.padded(moved.reshape(-1, len(scan.bands)))
        costs = likelihood.estimate(projected, likelihood.contrast(energy)).cost.reshape(len(trials), -1)
        votes = np.fmin(costs - np.fmin.reduce(costs, axis=0), LOUDEST_VOTE)
        return trials[int(votes.sum(axis=1).argmin())]

    coarse = likeliest([replace(terms, air=air) for terms in candidates for air in COARSE_GRID])
    best = likeliest([replace(terms, air=coarse.air + air) for terms in candidates for air in FINE_GRID])
    temperature = scan.weather.air_temperature
    kelvin = (spectra - best.air_as_read(scan.bands, temperature)) / planck_slope(scan.bands.centres, temperature)
    if np.mean(np.abs(kelvin.mean(axis=1)) > LEAST_CONTRAST) < CONTRASTING:
        raise NothingToLearn("the warm-up shows one even temperature and no absorption lines")
    if not AIR_LIMITS[0] < temperature + best.air < AIR_LIMITS[1]:
        raise NothingToLearn(f"it points to {temperature + best.air:.0f} K")
    return best


def _surfaces(likelihood: Likelihood, spectra: Array) -> Array:
    projected, energy = likelihood.project.padded(spectra)
    contrast = likelihood.contrast(energy)
    surfaces = spectra[
        SkyView(likelihood).match(projected, contrast, likelihood.estimate(projected, contrast)) == NOT_SKY
    ]
    if len(surfaces) <= LEAST_SURFACE * len(spectra):
        raise NothingToLearn("the warm-up is nearly all sky" if len(spectra) else "the warm-up has no usable pixel")
    return np.asarray(surfaces)
