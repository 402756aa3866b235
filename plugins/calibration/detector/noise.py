"""Estimates each band's noise from the differences between one frame and the next."""

import numpy as np

from ader_stream.toolkit import Array

from ..common import Undetermined

MOST_PAIRS = 8000
FEWEST_PAIRS, PAIRS_PER_BAND = 200, 4
FEWEST_BANDS = 4
EDGE = 3.0  # times the median variance of a difference: one with more crosses an edge
LEAST_SHARE = 0.05  # of the profile's noise: below it the model's own errors rule
ROUNDS = 3
ABOVE_NOISE = 1.5  # times the largest variance that noise alone gives any direction
ONE_BAND = 0.6  # of a direction's weight: with more in one band, it is that band's own noise and not the scene
EVEN_NOISE, DEVIATIONS = (
    0.04,
    4.0,
)  # bands that differ by less than this share and this many standard deviations are alike
ROUNDING = 1.02  # Shares are powers of this, so that one odd pixel rarely changes another pixel's result.


def estimate_noise(warmup: Array, dead: Array, nominal: Array) -> Array:
    """In W m⁻² sr⁻¹ µm⁻¹, (band,). Stripes cancel in a difference, and most of the scene does too."""
    every = max(1, (len(warmup) - 1) * warmup.shape[1] // MOST_PAIRS)
    differences = (warmup[1::every] - warmup[:-1:every]) / (np.sqrt(2) * nominal).astype(np.float32)
    alive = np.broadcast_to(~dead, differences.shape).reshape(-1, len(nominal))
    differences = differences.reshape(alive.shape)

    calm = _calm(differences)
    pairs = calm.sum()
    if pairs < max(PAIRS_PER_BAND * len(nominal), FEWEST_PAIRS) or len(nominal) < FEWEST_BANDS:
        raise Undetermined("there are too few spectra or bands")
    scatter = (differences[calm].T @ differences[calm]).astype(float) / pairs

    # A repaired element has hardly any noise of its own.
    shares = np.sqrt(_noise_variances(scatter, pairs) / np.maximum(alive[calm].mean(axis=0), 0.5))
    if np.abs(np.log(shares / np.median(shares))).max() < EVEN_NOISE + DEVIATIONS / np.sqrt(pairs):
        shares[:] = np.median(shares)
    return np.asarray(nominal * ROUNDING ** np.rint(np.log(shares) / np.log(ROUNDING)))


def _calm(differences: Array) -> Array:
    """What is left once each difference has lost its mean shows whether it crosses an edge."""
    roughness = differences.var(axis=1)
    finite = np.isfinite(roughness)
    return np.asarray(finite & (roughness <= EDGE * np.median(roughness[finite])) if finite.any() else finite)


def _noise_variances(scatter: Array, pairs: int) -> Array:
    """By factor analysis: the scene's texture lies in a few directions, and noise in all of them."""
    bands = len(scatter)
    variances = np.full(bands, max(np.median(np.linalg.eigvalsh(scatter)), LEAST_SHARE**2))
    largest_from_noise = (1 + np.sqrt(bands / pairs)) ** 2  # Marchenko and Pastur's bound
    for _ in range(ROUNDS):
        sizes, directions = np.linalg.eigh(scatter / np.sqrt(np.outer(variances, variances)))
        texture = (sizes > ABOVE_NOISE * largest_from_noise) & ((directions**2).max(axis=0) < ONE_BAND)
        texture[: -max(bands // 3, 1)] = False
        weights = directions[:, ~texture] ** 2
        variances = np.maximum(variances * (weights @ sizes[~texture]) / weights.sum(axis=1), LEAST_SHARE**2)
    return variances
