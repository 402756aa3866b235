"""Estimates each detector element's fixed offset.

Neighbours along the slit mostly see the same surface at the same distance, with the same lines. So an offset is
found from how an element differs from the mean of its two neighbours, and the lines that carry distance cancel.
"""

import numpy as np
from scipy.linalg import solveh_banded

from ader_stream.physics import Array
from ader_stream.physics.splines import spline_basis

FAINTEST = 0.3  # of the noise: fainter stripes cost less than removing them
SCENE_DIRECTIONS = 24
SCENE_LEAK = 0.12  # of the noise: how much of the scene's own curvature along the slit survives the averaging


def estimate_stripes(warmup: Array, centres: Array, noise: Array) -> tuple[Array, float, float] | None:
    """Offsets (pixel, band) in radiance; their rms and the rms that will remain, in noises. None if too faint."""
    frames, pixels, bands = warmup.shape
    if pixels < 8 or bands < 4:
        return None
    smooth = np.linalg.qr(spline_basis(centres, min(bands // 4, 4)) / noise[:, None])[0].astype(np.float32)

    def roughness(values: Array) -> Array:
        """The mean square of all but the smooth part, which a surface's temperature sets."""
        flat = values.reshape(-1, bands)
        squares = np.einsum("sb,sb->s", flat, flat) - np.square(flat @ smooth).sum(axis=1)
        return np.asarray(squares.reshape(values.shape[:-1]) / (bands - smooth.shape[1]))

    bends = warmup[:, :-2] + warmup[:, 2:]
    bends *= -0.5
    bends += warmup[:, 1:-1]
    bends *= (1 / noise).astype(np.float32)
    sizes = roughness(bends)
    bends[~np.isfinite(sizes)] = 0
    sizes = np.where(np.isfinite(sizes), sizes, np.inf)
    # Each row's own quieter frames set its standard, stripes included. The others cross an edge.
    standard = np.sort(sizes, axis=0)[frames // 3]
    calm = np.isfinite(sizes) & (sizes < standard + 1.5 * (0.3 + 3 * np.sqrt(2 / bands)) + 0.5 * np.sqrt(standard))
    counts = np.maximum(calm.sum(axis=0), 1)
    mean = np.einsum("fp,fpb->pb", calm.astype(np.float32), bends) / counts[:, None]

    # Stripes are equally strong in every direction of the spectrum. The scene leaks in along only a few.
    spectra = np.diff(warmup[:: max(1, frames // 16)], axis=0).reshape(-1, bands)
    spectra = spectra[np.isfinite(spectra).all(axis=1)] / noise
    if len(spectra) < bands:
        return None
    scene = np.linalg.eigh(np.cov(spectra.T))[1][:, -min(SCENE_DIRECTIONS, bands // 2) :]
    along = mean @ scene
    across = mean - along @ scene.T
    variance = float(np.median(np.sum(across**2, axis=1) / (bands - scene.shape[1]) - 1.5 / counts)) / 1.5
    if not variance > FAINTEST**2:
        return None

    # A row that stands out from the rest lies along an edge in every frame, and says little.
    expected = 1.5 * (variance + 1 / counts)
    standing_out = np.maximum(roughness(mean) - expected * (1 + 3 * np.sqrt(2 / bands)), 0)
    doubt = np.where(calm.any(axis=0), 1.5 / counts + SCENE_LEAK**2 + 30 * standing_out, np.inf)
    offsets = _unbend(across, variance, doubt)
    for direction, bend in zip(scene.T, along.T, strict=True):
        leak = max(np.average(bend**2 - 1.3 * expected, weights=1 / doubt), 0)
        offsets += _unbend(bend[:, None], variance, doubt + 10 * leak) * direction
    response = (1 - np.cos(np.linspace(0, np.pi, 200))) ** 2
    remaining = np.sqrt(np.mean(1 / (1 / variance + response / np.median(doubt))))
    return offsets * noise, variance**0.5, float(remaining)


def _unbend(bends: Array, variance: float, doubt: Array) -> Array:
    """The likeliest offsets of a given variance, from their `bends` (pixel − 2, column) of variance `doubt`."""
    pixels, stencil = len(bends) + 2, (-0.5, 1.0, -0.5)
    system, pull = np.zeros((3, pixels)), np.zeros((pixels, bends.shape[1]))
    system[0] = 1 / variance
    for first, factor in enumerate(stencil):
        pull[first : first + pixels - 2] += factor * bends / doubt[:, None]
        for second in range(first, 3):
            system[second - first, first : first + pixels - 2] += factor * stencil[second] / doubt
    return np.asarray(solveh_banded(system, pull, lower=True))
