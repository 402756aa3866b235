"""The few traits by which a pixel is known to lie on the same surface as its neighbour."""

import numpy as np

from ader_stream import Block
from ader_stream.toolkit import Array, Paths, Projection

from ..retrieval.likelihood import Likelihood
from .neighbours import Looks, Weighing, pooled_means

SPECTRAL_TRAITS = 4  # the directions of the spectrum in which surfaces differ most: warmth, reflected sky, two colours
TRAITS = SPECTRAL_TRAITS + 1  # The last is the log of the distance plus DISTANCE_KNEE.
DISTANCE_KNEE = 30.0  # m
TEXTURE = 0.2  # the share by which a spectral trait varies within one surface
RELIEF = 0.025  # by which the last trait does
DISTANCE_WEIGHT = 2.5  # of that trait in a misfit, since two surfaces may differ in nothing else
UNKNOWN_DISTANCE, UNKNOWN_VARIANCE = 100.0, 100.0  # m, and of its log: for a pixel that has no distance of its own
ALIKE, UNLIKE = 1.0 * TRAITS, 3.0 * TRAITS  # the misfits between which a neighbour's weight falls to zero
WARMTH = SPECTRAL_TRAITS - 1  # the strongest direction, whose sign is that of the contrast with the air
CANCELLED = 0.8  # of the weaker side's contrast: a pixel between opposite ones with less than this is a mixture
GUIDE = 1  # frames and pixels to either side, over which the traits are cleared of some noise


class Looker:
    def __init__(self, likelihood: Likelihood) -> None:
        moments = likelihood.moments
        matt = slice(-1)  # Mirrors would rule the choice, and are easy to tell in any case.
        covariance = (moments.sky[matt] + Paths.CONTRAST**2 * moments.warmth[matt]).mean(axis=(0, 1))
        directions = np.zeros((likelihood.project.table.shape[1], SPECTRAL_TRAITS))
        directions[: likelihood.rank] = np.linalg.eigh(covariance)[1][:, -SPECTRAL_TRAITS:]
        self.to_traits = Projection(directions)

    def look(self, block: Block, projected: Array, usable: Array) -> Looks:
        """From a block's results, its projected spectra, and which of those may be pooled."""
        distance, spread = block["distance"].ravel(), block["distance_std"].ravel()
        ranged = (distance >= 0) & np.isfinite(distance) & np.isfinite(spread)
        past_knee = np.where(ranged, distance, np.float32(UNKNOWN_DISTANCE)) + np.float32(DISTANCE_KNEE)
        traits = self.to_traits.padded(projected)[0]
        traits[:, TRAITS - 1] = np.log(past_knee)
        variances = np.ones((TRAITS, len(traits)), np.float32)
        variances[-1] = np.where(ranged, (spread / past_knee) ** 2, UNKNOWN_VARIANCE)

        noisy = _as_looks(traits, variances, usable, block.shape)
        nearest = Weighing(GUIDE, GUIDE, ALIKE, UNLIKE, levelling=0.0)
        smoothed, counts, _ = pooled_means(noisy, traits, 0, block.shape[0], nearest)
        return _as_looks(smoothed, variances / counts, usable, block.shape)


def _as_looks(rows: Array, variances: Array, usable: Array, shape: tuple[int, int]) -> Looks:
    """From padded `rows` (pixel, trait) and their `variances` (trait, pixel)."""
    traits = rows[:, :TRAITS].T.copy()
    within_surface = np.float32(TEXTURE**2) * traits**2
    within_surface[-1] = RELIEF**2
    strictness = np.float32(0.5) / (variances + within_surface)
    strictness[-1] *= DISTANCE_WEIGHT
    traits[:, ~usable] = np.inf
    return Looks(*(each.reshape(TRAITS, *shape) for each in (traits, traits, strictness)))


def take_sides(looks: Looks, weighing: Weighing) -> tuple[Looks, Array]:
    """Have each pixel in which a warm and a cold surface cancel look for the one that rules it.

    Its own spectrum has lines and no contrast, and would draw a false rim round both. Also returns, (frame, pixel), the
    gap between the two surfaces' last traits, or zero.
    """
    sought, strictness = looks.sought.copy(), looks.strictness.copy()
    gaps = np.zeros(sought.shape[1:], np.float32)
    for axis in (axis for axis, reach in enumerate((weighing.frames, weighing.pixels)) if reach):
        warmth = np.moveaxis(looks.traits[WARMTH], axis, 0)
        before, own, after = warmth[:-2], warmth[1:-1], warmth[2:]
        with np.errstate(invalid="ignore"):
            cancelled = (before * after < 0) & np.isfinite(before + after)
        cancelled &= np.abs(own) < CANCELLED * np.minimum(np.abs(before), np.abs(after))
        step = np.where(own * after > 0, 1, -1)[cancelled] * np.eye(2, dtype=int)[axis, :, None]
        place = np.array(np.nonzero(cancelled)[:: 1 - 2 * axis]) + np.eye(2, dtype=int)[axis, :, None]
        here, ruling, other = ((slice(None), frame, pixel) for frame, pixel in (place, place + step, place - step))
        sought[here], strictness[here] = looks.traits[ruling], looks.strictness[ruling]
        gaps[tuple(place)] = np.abs(looks.traits[ruling][-1] - looks.traits[other][-1])
    return Looks(looks.traits, sought, strictness), gaps
