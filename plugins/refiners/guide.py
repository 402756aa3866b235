"""The few features by which a pixel is known to lie on the same surface as its neighbour."""

import numpy as np

from ader_stream import Block
from ader_stream.toolkit import Array, Paths, Projection

from ..retrieval.likelihood import SHINY, Likelihood
from ..retrieval.ranging import OWN_STD
from .neighbours import Guide, Weighing, pooled_means

SPECTRAL_FEATURES = (
    4  # the directions of the spectrum in which surfaces differ most: temperature, reflected sky, two colours
)
FEATURES = SPECTRAL_FEATURES + 1  # The last is the log of the distance plus DISTANCE_KNEE.
DISTANCE_KNEE = 30.0  # m
TEXTURE = 0.2  # the share by which a spectral feature varies within one surface
RELIEF = 0.025  # by which the last feature does
DISTANCE_WEIGHT = 2.5  # of that feature in a χ², since two surfaces may differ in nothing else
UNKNOWN_DISTANCE, UNKNOWN_VARIANCE = 100.0, 100.0  # m, and of its log: for a pixel that has no distance of its own
ALIKE, UNLIKE = 1.0 * FEATURES, 3.0 * FEATURES  # the χ² between which a neighbour's weight falls to zero
THERMAL = SPECTRAL_FEATURES - 1  # the strongest direction, whose sign is that of the contrast with the air
CANCELLED = 0.8  # of the weaker side's contrast: a pixel between opposite ones with less than this is a mixture
GUIDE = 1  # frames and pixels to either side, over which the features are cleared of some noise


class GuideMaker:
    def __init__(self, likelihood: Likelihood) -> None:
        moments = likelihood.moments
        matt = (
            likelihood.scan.surfaces.levels < SHINY
        )  # Mirrors would rule the choice, and are easy to tell in any case.
        covariance = (moments.sky[matt] + Paths.CONTRAST**2 * moments.thermal[matt]).mean(axis=(0, 1))
        directions = np.zeros((likelihood.project.table.shape[1], SPECTRAL_FEATURES))
        directions[: likelihood.rank] = np.linalg.eigh(covariance)[1][:, -SPECTRAL_FEATURES:]
        self.to_features = Projection(directions)

    def guide(self, block: Block, projected: Array, usable: Array) -> Guide:
        """From a block's results, its projected spectra, and which of those may be pooled."""
        distance, std = block["distance"].ravel(), block.results.get(OWN_STD.name, block["distance_std"]).ravel()
        ranged = (distance >= 0) & np.isfinite(distance) & np.isfinite(std)
        past_knee = np.where(ranged, distance, np.float32(UNKNOWN_DISTANCE)) + np.float32(DISTANCE_KNEE)
        features = self.to_features.padded(projected)[0]
        features[:, FEATURES - 1] = np.log(past_knee)
        variances = np.ones((FEATURES, len(features)), np.float32)
        variances[-1] = np.where(ranged, (std / past_knee) ** 2, UNKNOWN_VARIANCE)

        noisy = _as_guide(features, variances, usable, block.shape)
        nearest = Weighing(GUIDE, GUIDE, ALIKE, UNLIKE, levelling=0.0)
        smoothed, counts, _ = pooled_means(noisy, features, 0, block.shape[0], nearest)
        return _as_guide(smoothed, variances / counts, usable, block.shape)


def _as_guide(rows: Array, variances: Array, usable: Array, shape: tuple[int, int]) -> Guide:
    """From padded `rows` (pixel, feature) and their `variances` (feature, pixel)."""
    features = rows[:, :FEATURES].T.copy()
    within_surface = np.float32(TEXTURE**2) * features**2
    within_surface[-1] = RELIEF**2
    strictness = np.float32(0.5) / (variances + within_surface)
    strictness[-1] *= DISTANCE_WEIGHT
    features[:, ~usable] = np.inf
    return Guide(*(each.reshape(FEATURES, *shape) for each in (features, features, strictness)))


def take_sides(guide: Guide, weighing: Weighing) -> tuple[Guide, Array]:
    """Have each pixel in which a warm and a cold surface cancel look for the one that rules it.

    Its own spectrum has lines and no contrast, and would draw a false rim round both. Also returns, (frame, pixel), the
    gap between the two surfaces' last features, or zero.
    """
    sought, strictness = guide.sought.copy(), guide.strictness.copy()
    gaps = np.zeros(sought.shape[1:], np.float32)
    for axis in (axis for axis, reach in enumerate((weighing.frames, weighing.pixels)) if reach):
        thermal = np.moveaxis(guide.features[THERMAL], axis, 0)
        before, own, after = thermal[:-2], thermal[1:-1], thermal[2:]
        with np.errstate(invalid="ignore"):
            cancelled = (before * after < 0) & np.isfinite(before + after)
        cancelled &= np.abs(own) < CANCELLED * np.minimum(np.abs(before), np.abs(after))
        step = np.where(own * after > 0, 1, -1)[cancelled] * np.eye(2, dtype=int)[axis, :, None]
        place = np.array(np.nonzero(cancelled)[:: 1 - 2 * axis]) + np.eye(2, dtype=int)[axis, :, None]
        here, ruling, other = ((slice(None), frame, pixel) for frame, pixel in (place, place + step, place - step))
        sought[here], strictness[here] = guide.features[ruling], guide.strictness[ruling]
        gaps[tuple(place)] = np.abs(guide.features[ruling][-1] - guide.features[other][-1])
    return Guide(guide.features, sought, strictness), gaps
