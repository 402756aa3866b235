"""Estimates each band's noise from the differences between one frame and the next."""

import numpy as np

from ader_stream.physics import Array

from .shift import NothingToLearn

MOST_PAIRS = 8000
LEAST_SHARE = 0.05  # of the profile's noise: below it the model's own errors rule


def estimate_noise(warmup: Array, dead: Array, nominal: Array) -> Array:
    """In W m⁻² sr⁻¹ µm⁻¹, (band,). Stripes cancel in a difference, and most of the scene does too."""
    every = max(1, (len(warmup) - 1) * warmup.shape[1] // MOST_PAIRS)
    steps = (warmup[1::every] - warmup[:-1:every]) / (np.sqrt(2) * nominal).astype(np.float32)
    alive = np.broadcast_to(~dead, steps.shape).reshape(-1, len(nominal))
    steps = steps.reshape(alive.shape)
    # What is left once each difference has lost its mean shows whether it crosses an edge.
    roughness = steps.var(axis=1)
    finite = np.isfinite(roughness)
    kept = finite & (roughness <= 3 * np.median(roughness[finite])) if finite.any() else finite
    if kept.sum() < max(4 * len(nominal), 200) or len(nominal) < 4:
        raise NothingToLearn("there are too few spectra or bands")
    scatter = (steps[kept].T @ steps[kept]).astype(float) / kept.sum()

    # Factor analysis: the scene's texture lies in a few directions, and noise in all of them.
    variance = np.full(len(nominal), max(np.median(np.linalg.eigvalsh(scatter)), LEAST_SHARE**2))
    edge = 1.5 * (1 + np.sqrt(len(nominal) / kept.sum())) ** 2
    for _ in range(3):
        sizes, directions = np.linalg.eigh(scatter / np.sqrt(np.outer(variance, variance)))
        # A direction that is all in one band is that band's own noise, not the scene.
        texture = (sizes > edge) & ((directions**2).max(axis=0) < 0.6)
        texture[: -max(len(nominal) // 3, 1)] = False
        rest = directions[:, ~texture] ** 2
        variance = np.maximum(variance * (rest @ sizes[~texture]) / rest.sum(axis=1), LEAST_SHARE**2)
    share = np.sqrt(variance / np.maximum(alive[kept].mean(axis=0), 0.5))
    if np.abs(np.log(share / np.median(share))).max() < 0.04 + 4 / np.sqrt(kept.sum()):
        share[:] = np.median(share)
    # Steps of 2%, so that one odd pixel in the warm-up rarely changes another pixel's result.
    return np.asarray(nominal * 1.02 ** np.rint(np.log(share) / np.log(1.02)))
