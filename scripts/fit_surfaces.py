"""Fit the kinds of surface to every second spectrum of an ECOSTRESS folder: fit_surfaces.py FOLDER

It rewrites ader_stream/physics/surface_*.csv. The other spectra are left for benchmarks/accuracy.py.
The fit maximises the likelihood of simulated radiance under the mixture, by expectation and maximisation.
"""

import sys
from pathlib import Path

import numpy as np
from ader_stream_plugins.atmospheres.lines import Lines
from scipy.ndimage import gaussian_filter1d
from scipy.special import softmax

from ader_stream import Weather, load_sensor, planck
from ader_stream.errors import ignore
from ader_stream.files.spectra import read_spectrum
from ader_stream.model.paths import Paths
from ader_stream.model.surface_prior import (
    KINDS_FILE,
    LENGTHS,
    PATTERN_SPAN,
    PATTERNS_FILE,
    pattern_basis,
    wiggle_shapes,
)

KINDS, PATTERNS, DRAWS, ROUNDS = 8, 4, 4000, 60
NOISE, DISTANCE, AIR = 0.006, np.array([40.0]), 290.0


class KnownSky(Lines):
    """The sky's own doubts are added when the kinds are used, so they stay out of the fit."""

    sky_roughness = 0.0

    def sky_errors(self, bands, weather, distances):
        return np.zeros((0, len(distances), len(bands)))


def draw_contrasts(spectra, bands, atmosphere, weather, rng):
    """Noise-free contrast (draw, band) of materials like the given ones: scaled, shifted and mixed."""
    grid = np.arange(7.6, 13.4, 0.002)
    reflectances = []
    for index in range(DRAWS):
        own, other = spectra[index % len(spectra)], spectra[rng.integers(len(spectra))]
        parts = [
            1 - np.interp(grid + rng.normal(0, 0.08) * (rng.random() < 0.15), each.wavelengths, each.emissivity)
            for each in (own, other)
        ]
        mixed = rng.uniform(0, 0.5) * (rng.random() < 0.15)
        # Few of the library's materials are shiny, and many that people build with are.
        base = rng.uniform(0.1, 0.9) * (rng.random() < 0.06)
        reflectances.append(np.clip(base + ((1 - mixed) * parts[0] + mixed * parts[1]) * rng.lognormal(0, 0.25), 0, 1))
    reflectance = np.array(reflectances) @ bands.response(grid).T
    skies = atmosphere.sky_contrast(bands, weather, DISTANCE)[:, 0]
    # A patch of sky at a random height, and light from all over it.
    shares = rng.dirichlet(6 * np.linspace(1, 0.1, len(skies)) ** 3 + 0.03, DRAWS) * rng.uniform(0.05, 0.9, (DRAWS, 1))
    emitted = planck(bands.centres, AIR + rng.normal(0, 5, (DRAWS, 1))) - planck(bands.centres, AIR)
    emitted *= atmosphere.transmittance(bands, weather, DISTANCE)
    return emitted + reflectance * (shares @ skies - emitted), reflectance


def common_patterns(spectra):
    """The few shapes of fine structure that the spectra share most, as spline coefficients of unit rms."""
    grid = np.arange(*PATTERN_SPAN, 0.005)
    reflectance = gaussian_filter1d([1 - np.interp(grid, each.wavelengths, each.emissivity) for each in spectra], 3.4)
    reflectance -= reflectance.mean(axis=1, keepdims=True)
    fine = reflectance - gaussian_filter1d(reflectance, 30)
    # A spectrum counts the same however deep its features are, unless it has hardly any.
    scale = np.linalg.norm(fine, axis=1, keepdims=True) + 0.05
    patterns = np.linalg.svd(fine / scale, full_matrices=False)[0][:, :PATTERNS].T @ (reflectance / scale)
    patterns /= patterns.std(axis=1, keepdims=True)
    return np.linalg.lstsq(pattern_basis(grid), patterns.T)[0].T.round(3)


def fit(spectra, patterns):
    bands, weather, atmosphere = load_sensor("ih-lwhsi1").true_bands(), Weather(AIR, 11.0), KnownSky()
    contrast, reflectance = draw_contrasts(spectra, bands, atmosphere, weather, np.random.default_rng(0))
    contrast, identity = contrast / NOISE, np.eye(len(bands))
    emitted, reflected = (
        moment / NOISE**2 for moment in Paths.through(atmosphere, bands, weather, DISTANCE).moments(0)
    )
    correlations, envelopes = wiggle_shapes(bands.centres)
    shapes = [identity**0] + [each * np.outer(envelope, envelope) for each in correlations for envelope in envelopes]
    shapes += [np.outer(each, each) for each in patterns @ pattern_basis(bands.centres).T]
    parts = np.array([(shape * reflected).ravel() for shape in shapes])

    # Start with the shiny draws as one kind and the rest in order of roughness.
    shiny = reflectance.mean(axis=1) > 0.3
    rank = np.argsort(np.argsort(np.where(shiny, np.inf, np.diff(reflectance, 2).std(axis=1))))
    belonging = np.eye(KINDS)[np.minimum(rank * (KINDS - 1) // (~shiny).sum(), KINDS - 1)]
    variances = np.tile(
        np.r_[0.05, np.repeat(0.01 * np.array(LENGTHS), len(envelopes)), np.full(PATTERNS, 0.01)] ** 2, (KINDS, 1)
    )
    costs = np.empty((DRAWS, KINDS))
    for round_number in range(ROUNDS):
        for kind, weights in enumerate(belonging.T):
            scatter = (contrast.T * weights) @ contrast / weights.sum() + identity
            for _ in range(4):
                precision = np.linalg.inv(identity + emitted + (variances[kind] @ parts).reshape(identity.shape))
                wanted, given = parts @ (precision @ scatter @ precision).ravel(), parts @ precision.ravel()
                variances[kind] *= (wanted / given) ** 0.8
            costs[:, kind] = np.sum(contrast @ precision * contrast, axis=1) + np.trace(precision)
            costs[:, kind] -= np.linalg.slogdet(precision)[1]
        if round_number >= 4:
            belonging = softmax(np.log(belonging.mean(axis=0)) - costs / 2, axis=1)
    # Other scenes will hold other shares, so these are evened out.
    shares = 0.5 * belonging.mean(axis=0) + 0.5 / KINDS
    table = np.column_stack([shares, np.sqrt(variances)])
    # Bare metal reflects more than the kind that took in the shiny draws, and a modelled sky's errors grow with that.
    mirror = table[belonging[shiny].sum(axis=0).argmax()].copy()
    mirror[:2] = 0.03, 0.85
    table = np.vstack([table, mirror])
    table[:, 0] /= table[:, 0].sum()
    return table[np.argsort(table[:, 1])].round(5)


if __name__ == "__main__":
    training = [read_spectrum(path, ignore) for path in sorted(Path(sys.argv[1]).glob("*.spectrum.txt"))[::2]]
    training = [each for each in training if each.wavelengths[-1] > 12.9]
    credit = "Fitted by scripts/fit_surfaces.py to the ECOSTRESS spectral library; see NOTICE.\n"
    found = common_patterns(training)
    np.savetxt(PATTERNS_FILE, found, "%g", ",", header=credit + "A row for each pattern: its spline's control points.")
    columns = "A row for each kind: share, rms reflectance, rms wiggle by length and region, rms of each pattern."
    np.savetxt(KINDS_FILE, fit(training, found), "%.3g", ",", header=credit + columns)
