"""The default classifier."""

import numpy as np
from pydantic import Field

from ader_stream.kernels.products import Projection
from ader_stream.physics import Array
from ader_stream.physics.radiometry import planck_slope
from ader_stream.physics.splines import CubicCurve
from ader_stream.stages import Block, Results, Scan, Surface

from .ozone import Ozone

ELEVATIONS = 32
FEWEST_BANDS = 4


class SkyMatcher:
    """How unlike a spectrum is to the sky at any one elevation.

    A shiny surface shows the sky too, but a mixture of elevations, dimmed, and through more air.
    """

    def __init__(self, scan: Scan) -> None:
        skies = scan.sky_contrast(np.zeros(1))[:, 0]
        strengths, order = np.unique(np.linalg.norm(skies, axis=1).round(6), return_index=True)
        wanted = np.linspace(strengths[0], strengths[-1], ELEVATIONS)
        skies = CubicCurve(strengths, skies[order])(wanted) if len(order) > 2 else skies[order]
        self.sizes = np.sum(skies**2, axis=1).astype(np.float32)
        self.project = Projection(skies.T, scan.air_radiance)
        self.noise = np.float32(np.sum(scan.bands.noise**2))
        # The sky of the very horizon is as warm as the air, and so is much else.
        faintest = np.sum(planck_slope(scan.bands.centres, scan.weather.air_temperature) ** 2)
        self.inverse_sizes = np.where(self.sizes > faintest, 1 / np.maximum(self.sizes, 1e-9), np.nan).astype(
            np.float32
        )

    def mismatch(self, spectra: Array) -> Array:
        """The rms difference from the nearest sky, as a share of that sky's contrast with the air."""
        overlaps, energy = self.project.padded(spectra)
        squares = (energy[:, None] - self.noise - 2 * overlaps[:, : len(self.sizes)] + self.sizes) * self.inverse_sizes
        return np.sqrt(np.maximum(np.fmin.reduce(squares, axis=1, initial=1), 0))


class Sky(Ozone):
    """The ozone classifier, and also calls a pixel sky where it matches the sky's own spectrum."""

    name = "sky"

    class Options(Ozone.Options):
        tolerance: float = Field(default=0.1, gt=0, lt=1)
        """How far a sky pixel may differ from the sky, as a share of its contrast with the air."""

    def prepare(self, scan: Scan) -> None:
        super().prepare(scan)
        self.require_bands(len(scan.bands), FEWEST_BANDS)
        self.matcher = SkyMatcher(scan)

    def process(self, block: Block) -> Results:
        sky = self.matcher.mismatch(block.spectra).reshape(block.shape) < self.options.tolerance
        return {
            "surface": np.where(sky, np.uint8(Surface.SKY), super().process(block).get("surface", block["surface"]))
        }
