"""The paper's classifier."""

import numpy as np
from pydantic import Field

from ader_stream import BaseOptions, Block, Classifier, Scan, Surface
from ader_stream.toolkit import Results


class Ozone(Classifier):
    """Calls a pixel reflective where it shows the sky's ozone feature."""

    name = "ozone"
    provides = ("surface",)

    class Options(BaseOptions):
        threshold: float = Field(default=0.1, gt=0)
        """The share of the sky's own largest ozone score above which a pixel is reflective."""
        pair: tuple[float, float] = (9.52, 9.57)
        """The two wavelengths whose difference is the score, µm."""

    def prepare(self, scan: Scan) -> None:
        first, second = (scan.bands.nearest(wavelength) for wavelength in self.options.pair)
        self.pair = None
        if first is None or second is None or first == second:
            wanted = "{:g} and {:g} µm".format(*self.options.pair)
            scan.note(f"The classifier '{self.name}' has no pair of bands at {wanted}: no pixel is called reflective.")
            return
        self.pair = first, second
        # The paper scales by the image's largest score, which a stream does not know. The sky's stands in.
        sky = scan.sky_contrast(np.zeros(1))[:, 0] + scan.air_radiance
        self.limit = np.float32(self.options.threshold * np.abs(sky[:, first] - sky[:, second]).max())

    def process(self, block: Block) -> Results:
        if self.pair is None:
            return {}
        score = np.abs(block.radiance[..., self.pair[0]] - block.radiance[..., self.pair[1]])
        return {"surface": np.where(score > self.limit, np.uint8(Surface.REFLECTIVE), np.uint8(Surface.EMISSIVE))}
