"""Brings each pixel of a curved slit to the wavelengths of the slit's centre."""

import numpy as np

from ader_stream import Scan, planck
from ader_stream.toolkit import Array, as_input, kernel
from ader_stream.toolkit.lanes import LANES, TILE, aligned, multiply_tile, padded

from ...retrieval.algebra import for_each, whitener
from ..scene_model import SceneModel

# How many patterns make up the change that is linear in the offset, and the one that grows as its square.
# For a smile of a quarter of a band, the rest are under a twentieth of the noise.
PATTERNS = 36, 12
FAINT = 0.14  # noises, which is less than pooling leaves: a pixel goes without the patterns that add no more


class Straightener:
    """Adds to each spectrum the change that the scene model expects between its wavelengths and the centre's.

    Plain resampling would blur the lines and needs bands that overlap. This moves the lines that the model knows,
    so it works for a subset too. `offsets` (pixel,) are in µm. Where the `stated_share` (band,) of the radiometry is 1,
    every pixel already reads the air alike.
    """

    def __init__(self, scan: Scan, model: SceneModel, offsets: Array, stated_share: Array) -> None:
        bands, reflectance = scan.bands, model.reflectance
        reach = offsets[np.abs(offsets).argmax()]
        shifts = np.array([1.0, 0.5 if (offsets * reach >= 0).all() else -1.0])
        centre = model.modes(0.0)

        def change_at(shift: float) -> Array:
            here = model.modes(shift)
            own = here.covariance(reflectance)
            whiten = whitener(own + np.eye(len(bands)))[0]
            return np.asarray(whiten @ (whiten.T @ (here.cross_covariance(centre, reflectance) - own)))

        # The change is zero at the centre, and a parabola in the offset through the two computed.
        terms = np.tensordot(
            np.linalg.inv(shifts[:, None] ** [1, 2]), [change_at(shift * reach) for shift in shifts], 1
        )
        spectra = centre.covariance(reflectance) + np.eye(len(bands))
        sizes_and_patterns = for_each(scan, lambda term: np.linalg.eigh(term.T @ spectra @ term), terms)
        patterns = [each[1][:, -count:] for each, count in zip(sizes_and_patterns, PATTERNS, strict=True)]
        to_coefficients = np.hstack([term @ each for term, each in zip(terms, patterns, strict=True)])
        powers = np.repeat([1, 2], [each.shape[1] for each in patterns])
        variances = np.hstack([each[0][-count:] for each, count in zip(sizes_and_patterns, PATTERNS, strict=True)])

        # The strongest patterns come first. Near the slit's centre, they are enough.
        order = np.argsort(-variances, kind="stable")
        self.shares = as_input((offsets / reach)[:, None] ** powers[order])
        needed = np.arange(len(order)) * (self.shares**2 * variances[order] > FAINT**2)
        self.choices = np.maximum.reduceat(needed.max(axis=1), np.arange(0, len(offsets), TILE)) // LANES
        """For each tile of pixels: which of the tables it takes. Each has one more vector of patterns than the last."""
        chosen = [order[:count] for count in range(LANES, sum(PATTERNS) + 1, LANES)]
        self.to_coefficients = tuple(padded(to_coefficients[:, each] / bands.noise[:, None]) for each in chosen)
        self.patterns = tuple(padded(np.hstack(patterns).T[each] * bands.noise) for each in chosen)
        self.air = scan.air_radiance.astype(np.float32)
        own_centres = bands.centres + (1 - stated_share) * offsets[:, None]
        self.own_air = planck(own_centres, scan.weather.air_temperature).astype(np.float32)

    def apply(self, radiance: Array) -> None:
        """In place, on (frame, pixel, band)."""
        tables = self.to_coefficients, self.patterns
        scratch = [aligned(TILE, width) for width in (len(self.air), *(each[-1].shape[1] for each in tables))]
        _straighten(radiance, self.own_air, self.air, self.shares, self.choices, *tables, *scratch)


@kernel
def _straighten(
    radiance: Array,
    own_air: Array,
    air: Array,
    shares: Array,
    choices: Array,
    to_coefficients: tuple[Array, ...],
    patterns: tuple[Array, ...],
    contrast: Array,
    coefficients: Array,
    change: Array,
) -> None:
    frames, pixels, bands = radiance.shape
    rows = np.arange(TILE)
    for frame in range(frames):
        for first in range(0, pixels, TILE):
            choice = choices[first // TILE]
            for row in range(TILE):
                pixel = min(first + row, pixels - 1)
                for band in range(bands):
                    contrast[row, band] = radiance[frame, pixel, band] - own_air[pixel, band]
            multiply_tile(contrast, rows, to_coefficients[choice], coefficients, 0)
            for row in range(min(TILE, pixels - first)):
                for pattern in range(len(patterns[choice])):
                    coefficients[row, pattern] *= shares[first + row, pattern]
            multiply_tile(coefficients, rows, patterns[choice], change, 0)
            for row in range(min(TILE, pixels - first)):
                for band in range(bands):
                    radiance[frame, first + row, band] = contrast[row, band] + change[row, band] + air[band]
