"""Estimates each detector element's fixed offset.

Neighbours along the slit mostly see the same surface at the same distance, with the same lines. So an offset is
found from its *bend*: how an element differs from the mean of its two neighbours, in which the lines cancel.
All is in units of the noise.
"""

import numpy as np
from scipy.linalg import solveh_banded

from ader_stream.toolkit import Array, spline_basis

FEWEST_PIXELS, FEWEST_BANDS = 8, 4
FAINTEST = 0.3  # Fainter stripes cost less than removing them.
STENCIL = -0.5, 1.0, -0.5
BEND_VARIANCE = 1.5  # of independent values of unit variance: the stencil's sum of squares
SMOOTH_TERMS = 4  # of a spline across the bands, which is all that a surface's temperature changes
SCENE_DIRECTIONS = 24
SCENE_LEAK = 0.12  # how much of the scene's own bend survives the averaging over frames
EDGE_DISTRUST, LEAK_DISTRUST = 30.0, 10.0  # times the excess variance, since the scene's bends are far from random
USUAL_EXCESS = 1.3  # times the expected variance of bends is no sign of a leak


def estimate_stripes(warmup: Array, centres: Array, noise: Array) -> tuple[Array, float, float] | None:
    """Offsets (pixel, band) in radiance; their rms and the rms that will remain, in noises. None if too faint."""
    _, pixels, bands = warmup.shape
    if pixels < FEWEST_PIXELS or bands < FEWEST_BANDS:
        return None
    scene = _scene_directions(warmup, noise)
    if scene is None:
        return None
    smooth = np.linalg.qr(spline_basis(centres, min(bands // 4, SMOOTH_TERMS)) / noise[:, None])[0].astype(np.float32)
    bends, frames_used = _mean_bends(warmup, noise, smooth)
    counts = np.maximum(frames_used, 1)

    # Stripes are equally strong in every direction of the spectrum. The scene leaks in along only a few.
    along_scene = bends @ scene
    across_scene = bends - along_scene @ scene.T
    bend_variances = np.sum(across_scene**2, axis=1) / (bands - scene.shape[1])
    variance = float(np.median(bend_variances - BEND_VARIANCE / counts)) / BEND_VARIANCE
    if not variance > FAINTEST**2:
        return None

    # A row that stands out from the rest lies along an edge in every frame, and says little.
    expected = BEND_VARIANCE * (variance + 1 / counts)
    standing_out = np.maximum(_roughness(bends, smooth) - expected * (1 + _chance(bands)), 0)
    bend_noise = np.where(
        frames_used > 0, BEND_VARIANCE / counts + SCENE_LEAK**2 + EDGE_DISTRUST * standing_out, np.inf
    )
    offsets = _unbend(across_scene, variance, bend_noise)
    for direction, bend in zip(scene.T, along_scene.T, strict=True):
        leak = max(np.average(bend**2 - USUAL_EXCESS * expected, weights=1 / bend_noise), 0)
        offsets += _unbend(bend[:, None], variance, bend_noise + LEAK_DISTRUST * leak) * direction
    return offsets * noise, variance**0.5, _remaining(variance, float(np.median(bend_noise)))


def _chance(bands: int) -> float:
    """Three standard deviations of a mean square over the bands, as a share of it."""
    return float(3 * np.sqrt(2 / bands))


def _roughness(values: Array, smooth: Array) -> Array:
    """The mean square over the bands of all but the `smooth` part."""
    flat = values.reshape(-1, len(smooth))
    squares = np.einsum("sb,sb->s", flat, flat) - np.square(flat @ smooth).sum(axis=1)
    return np.asarray(squares.reshape(values.shape[:-1]) / (len(smooth) - smooth.shape[1]))


def _mean_bends(warmup: Array, noise: Array, smooth: Array) -> tuple[Array, Array]:
    """(pixel − 2, band), over the frames in which a row crosses no edge; and how many those are."""
    bends = warmup[:, :-2] + warmup[:, 2:]
    bends *= STENCIL[0]
    bends += warmup[:, 1:-1]
    bends *= (1 / noise).astype(np.float32)
    sizes = _roughness(bends, smooth)
    bends[~np.isfinite(sizes)] = 0
    sizes = np.where(np.isfinite(sizes), sizes, np.inf)

    # Each row's own quieter frames set its standard, stripes included.
    standard = np.sort(sizes, axis=0)[len(warmup) // 3]
    allowance = BEND_VARIANCE * (FAINTEST + _chance(len(noise))) + 0.5 * np.sqrt(standard)
    calm = np.isfinite(sizes) & (sizes < standard + allowance)
    counts = calm.sum(axis=0)
    return np.einsum("fp,fpb->pb", calm.astype(np.float32), bends) / np.maximum(counts, 1)[:, None], counts


def _scene_directions(warmup: Array, noise: Array) -> Array | None:
    """(band, direction): those in which the spectra change most from frame to frame, where stripes cancel."""
    changes = np.diff(warmup[:: max(1, len(warmup) // 16)], axis=0).reshape(-1, len(noise))
    changes = changes[np.isfinite(changes).all(axis=1)] / noise.astype(np.float32)
    if len(changes) < len(noise):
        return None
    return np.asarray(
        np.linalg.eigh((changes.T @ changes).astype(float))[1][:, -min(SCENE_DIRECTIONS, len(noise) // 2) :]
    )


def _unbend(bends: Array, variance: float, noise: Array) -> Array:
    """The likeliest offsets of a given variance, from their `bends` (pixel − 2, column) of variance `noise`."""
    rows = len(bends)
    system, gradient = np.zeros((len(STENCIL), rows + 2)), np.zeros((rows + 2, bends.shape[1]))
    system[0] = 1 / variance
    for first, factor in enumerate(STENCIL):
        gradient[first : first + rows] += factor * bends / noise[:, None]
        for second in range(first, len(STENCIL)):
            system[second - first, first : first + rows] += factor * STENCIL[second] / noise
    return np.asarray(solveh_banded(system, gradient, lower=True))


def _remaining(variance: float, bend_noise: float) -> float:
    """The rms of what the bends cannot show: mostly stripes that change slowly along the slit."""
    frequencies = np.linspace(0, np.pi, 200)
    response = (1 - np.cos(frequencies)) ** 2
    return float(np.sqrt(np.mean(1 / (1 / variance + response / bend_noise))))
