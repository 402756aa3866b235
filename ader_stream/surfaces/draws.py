"""Simulated surfaces like the measured ones, to which the mixture is fitted."""

from typing import NamedTuple

import numpy as np

from ader_stream.files.spectra import Spectrum
from ader_stream.model.forward import ForwardModel
from ader_stream.physics import Array
from ader_stream.simulation.materials import GRID

DRAWS = 4000  # about 500 for each mixture component, which has 30 variances
DISTANCE = 40.0  # m: the air has left its lines, and has hidden little of the surface
TEMPERATURE_STD = 5.0  # K, about the air's

# A library holds a few samples, and a scene their relatives. Each change comes with the share of draws that get it.
SHIFTED, SHIFT_STD = 0.15, 0.08  # µm: a mineral's bands move with its composition
MIXED, MOST_ADMIXTURE = 0.15, 0.5  # of a pixel's area
SHINY, ADDED_REFLECTANCE = 0.06, (0.1, 0.9)  # Libraries hold few shiny materials, and people build with many.
DEPTH_STD = 0.25  # of the log of reflectance, which grain size and moisture scale

SKY_SHARE = 0.05, 0.9  # of what a surface sees around it
ZENITH_CONCENTRATION, LEAST_CONCENTRATION = 6.0, 0.03  # of the Dirichlet distribution over skies: most see high sky


class Draws(NamedTuple):
    """Each is (draw, band). The `contrast` with the air has no noise."""

    reflectance: Array
    contrast: Array


def draw_surfaces(spectra: list[Spectrum], model: ForwardModel, rng: np.random.Generator) -> Draws:
    """At DISTANCE, each with a temperature and a view of the sky of its own."""
    response = model.bands.response(GRID)
    order = np.resize(rng.permutation(len(spectra)), DRAWS)
    reflectance = np.array([response @ _relative_of(spectra[index], spectra, rng) for index in order])

    skies = model.atmosphere.sky_contrast(model.bands, model.weather, np.array([DISTANCE]))[:, 0]
    concentrations = ZENITH_CONCENTRATION * np.linspace(1, 0.1, len(skies)) ** 3 + LEAST_CONCENTRATION
    shares = rng.dirichlet(concentrations, DRAWS) * rng.uniform(*SKY_SHARE, (DRAWS, 1))
    temperature = rng.normal(model.air_temperature, TEMPERATURE_STD, DRAWS)
    radiance = model.radiance(model.transmittance([DISTANCE]), temperature, 1 - reflectance, shares @ skies)
    return Draws(reflectance, radiance - model.air_radiance)


def reflectance_at(wavelengths: Array, spectrum: Spectrum) -> Array:
    return np.asarray(1 - np.interp(wavelengths, spectrum.wavelengths, spectrum.emissivity))


def _relative_of(spectrum: Spectrum, library: list[Spectrum], rng: np.random.Generator) -> Array:
    """The reflectance on GRID of a material like this one."""
    shift = rng.normal(0, SHIFT_STD) if rng.random() < SHIFTED else 0.0
    reflectance = reflectance_at(GRID + shift, spectrum)
    if rng.random() < MIXED:
        other = reflectance_at(GRID, library[rng.integers(len(library))])
        reflectance += rng.uniform(0, MOST_ADMIXTURE) * (other - reflectance)
    reflectance *= rng.lognormal(0, DEPTH_STD)
    if rng.random() < SHINY:
        reflectance += rng.uniform(*ADDED_REFLECTANCE)
    return np.clip(reflectance, 0, 1)
