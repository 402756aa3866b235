"""Finds detector elements that cannot be trusted, and fills them in from the rest of their spectrum."""

import numpy as np
from scipy.ndimage import median_filter

from ader_stream.toolkit import Array, kernel

MOST_DEAD = 0.3  # of a pixel's bands, or of the whole detector
STUCK = 0.1  # of the usual step between frames: an element whose largest is smaller does not respond
FLICKERING = 4.0  # times the usual step, and that of the bands beside it
HOT = 12.0  # times the usual difference from the neighbours along the slit
ENOUGH_SPECTRA = 4500  # for the covariance of a few hundred bands
NEAR, WIDER = 2, 4  # elements to either side that a median is taken over


def sliding_median(values: Array, reach: int, axis: int) -> Array:
    """Of a two-dimensional array, mirrored at its ends."""
    return np.asarray(median_filter(values, 2 * reach + 1, mode="mirror", axes=axis))


def find_dead(warmup: Array, valid: Array) -> Array:
    """(pixel, band): elements that are mostly invalid, never change, flicker, or sit far from their neighbours.

    A pixel that had no data in most of `warmup` (frame, pixel, band) shows nothing of its elements.
    """
    has_data = (valid & (warmup != 0)).mean(axis=2, dtype=np.float32) >= 1 - MOST_DEAD
    judged = has_data.mean(axis=0) > 0.5
    dead = np.zeros(warmup.shape[1:], bool)
    if valid.all() and has_data.all():
        return _judge(warmup, valid)
    if judged.any():
        valid = (valid & has_data[..., None])[:, judged]
        dead[judged] = _judge(np.where(valid, warmup[:, judged], 0), valid)
    return dead


def _judge(warmup: Array, valid: Array) -> Array:
    """The samples that are not `valid` are zero."""
    counts = valid.sum(axis=0)
    dead = counts < len(warmup) / 2
    steps = np.abs(np.diff(warmup, axis=0))
    # The lower third of the steps between frames is noise, however busy the scene.
    jitter = np.sort(np.ascontiguousarray(steps.transpose(1, 2, 0)))[..., len(steps) // 3]
    usual = np.median(jitter, axis=0)
    still = (steps.max(axis=0) <= STUCK * usual) & (usual > 0)
    if still.mean() < MOST_DEAD:
        dead |= still
    relative = jitter / np.where(usual > 0, usual, np.inf)
    dead |= relative > FLICKERING * np.maximum(sliding_median(relative, 3, axis=1), 1)
    if min(warmup.shape[1:]) > 2 * NEAR:
        dead |= _find_hot(warmup.sum(axis=0) / np.maximum(counts, 1), dead, usual)
    return np.asarray(dead)


def _find_hot(levels: Array, dead: Array, noise: Array) -> Array:
    """Elements whose mean level (pixel, band) is far from that of their neighbours along the slit."""
    levels = np.where(dead, sliding_median(levels, NEAR, axis=0), levels)
    apart = levels - sliding_median(levels, NEAR, axis=0)
    # A wire or an edge sets a whole spectrum apart. A hot element is alone in its own.
    alone = np.abs(apart - sliding_median(apart, NEAR, axis=1))
    usual = np.maximum(sliding_median(np.abs(apart), WIDER, axis=1), 2 * np.quantile(alone, 0.75)) + noise
    return np.asarray(alone > HOT * usual)


class Repair:
    """Replaces each dead element by its expected value, given the other bands of its pixel.

    Spectra are taken to scatter about `mean` with the inverse covariance `precision`.
    """

    def __init__(self, dead: Array, mean: Array, precision: Array) -> None:
        self.hopeless = dead.mean(axis=1) > MOST_DEAD
        self.pixels, self.bands = np.array(np.nonzero(dead & ~self.hopeless[:, None]))
        self.mean, self.weights = mean.astype(np.float32), np.zeros((len(self.pixels), len(mean)), np.float32)
        for pixel in np.unique(self.pixels):
            lost = dead[pixel]
            self.weights[self.pixels == pixel] = -np.linalg.solve(precision[lost][:, lost], precision[lost] * ~lost)

    def apply(self, radiance: Array) -> None:
        """In place, on (frame, pixel, band). A pixel with too few bands left becomes NaN."""
        radiance[:, self.pixels, self.bands] = self.mean[self.bands]
        _fill_in(radiance, self.pixels, self.bands, self.mean, self.weights)
        radiance[:, self.hopeless] = np.nan


@kernel
def _fill_in(radiance: Array, pixels: Array, bands: Array, mean: Array, weights: Array) -> None:
    """No dead element has a weight in another, so their order does not matter."""
    for frame in range(len(radiance)):
        for element, pixel in enumerate(pixels):
            expected = np.float32(0)
            for band in range(len(mean)):
                expected += (radiance[frame, pixel, band] - mean[band]) * weights[element, band]
            radiance[frame, pixel, bands[element]] += expected


def repair_from_scene(warmup: Array, dead: Array, noise: Array) -> None:
    """Repair the warm-up in place from its own statistics, which needs no wavelengths."""
    pixels, bands = np.nonzero(dead)
    for pixel, band in zip(pixels, bands, strict=True):
        alive = np.flatnonzero(~dead[:, band])
        warmup[:, pixel, band] = warmup[:, alive[np.abs(alive - pixel).argmin()], band] if len(alive) else 0
    spectra = warmup[:: 1 + warmup[..., 0].size // ENOUGH_SPECTRA].reshape(-1, len(noise))
    spectra = spectra[np.isfinite(spectra).all(axis=1)].astype(float)
    if len(pixels) and len(spectra) > 1:
        covariance = np.atleast_2d(np.cov(spectra.T)) + np.diag(noise**2)
        Repair(dead, spectra.mean(axis=0), np.linalg.inv(covariance)).apply(warmup)
