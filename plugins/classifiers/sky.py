"""The default classifier."""

import numpy as np
from pydantic import Field

from ader_stream import Block, Scan, Surface
from ader_stream.toolkit import Results

from ..retrieval.likelihood import NODES, RANK, REACH, shared_likelihood
from ..retrieval.projection import CachedProjection
from ..retrieval.shared_state import below_horizon
from ..retrieval.sky_view import NOT_SKY, TOLERANCE, shared_sky_view
from .ozone import Ozone

FEWEST_BANDS = 4


class Sky(Ozone):
    """The ozone classifier, and also calls a pixel sky where the sky, clear or cloudy, is likelier than any surface."""

    name = "sky"

    class Options(Ozone.Options):
        tolerance: float = Field(default=TOLERANCE, gt=0, lt=1)
        """How far a sky pixel may differ from any modelled sky, as a share of its contrast with the air."""

    def prepare(self, scan: Scan) -> None:
        super().prepare(scan)
        self.require_bands(len(scan.bands), FEWEST_BANDS)
        self.surfaces = shared_likelihood(scan, REACH, NODES, RANK)
        self.projection = CachedProjection(self.surfaces)
        self.outputs = (*self.projection.outputs, self.projection.posterior)
        self.view = shared_sky_view(self.surfaces, self.options.tolerance)

    def process(self, block: Block) -> Results:
        projected, energy = self.projection.of(block)
        contrast, low = self.surfaces.contrast(energy), below_horizon(block).ravel()
        matches, figures = self.view.match_and_range(projected, contrast, low=low)
        sky = matches.reshape(block.shape) != NOT_SKY
        surface = super().process(block).get("surface", block["surface"])
        ranged = (
            {name: figures.reshape(*block.shape, -1)}
            if (name := self.projection.posterior.name) in block.results
            else {}
        )
        return ranged | {
            "surface": np.where(sky, np.uint8(Surface.SKY), surface),
            **self.projection.handed_on(block, projected, energy),
        }
