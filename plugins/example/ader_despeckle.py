"""A refiner for ader-stream. Install it with `pip install ./plugins/example`, then add `--refiner despeckle`."""

from collections.abc import Callable
from itertools import product

import numpy as np
from pydantic import Field

import ader_stream as ader

ALIKE = 2.5  # standard deviations by which two distances on one surface may differ


class Despeckle(ader.Refiner):
    """Averages each distance with those of its neighbours that look like the same surface."""

    name = "despeckle"
    outputs = (ader.Output("neighbours", "uint8", description="how many pixels the distance is an average of"),)

    class Options(ader.BaseOptions):
        reach: int = Field(default=3, ge=1, le=50)
        """How many pixels to either side along the slit may count."""
        frames: int = Field(default=1, ge=0, le=7)
        """How many frames before and after may count."""
        kelvin: float = Field(default=1.0, gt=0)
        """How much warmer or colder a neighbour may be."""

    def prepare(self, scan: ader.Scan) -> None:
        self.reach = self.options.frames, self.options.frames

    def process(self, block: ader.Block) -> dict[str, np.ndarray]:
        own = np.array([block["distance"], block["distance_std"], block["temperature"]])
        distance, std, temperature = own
        (frames, pixels), along, across = block.shape, self.options.frames, self.options.reach
        padded = np.pad(own, [(0, 0), (along, along), (across, across)], constant_values=np.nan)

        total, weights, count = np.zeros((3, frames, pixels))
        for frame, pixel in product(range(2 * along + 1), range(2 * across + 1)):
            other_distance, other_std, other_temperature = padded[:, frame : frame + frames, pixel : pixel + pixels]
            alike = np.abs(other_distance - distance) < ALIKE * np.hypot(other_std, std)
            alike &= np.abs(other_temperature - temperature) < self.options.kelvin
            weight = np.where(alike, 1 / np.maximum(other_std, 1e-3) ** 2, 0)
            total += weight * np.nan_to_num(other_distance)
            weights += weight
            count += alike
        # The uncertainty stays: neighbours share their surface's errors, and only the noise averages out.
        averaged = np.divide(total, weights, out=distance.astype(float), where=count > 0)
        return {"distance": averaged, "neighbours": count.clip(max=255).astype(np.uint8)}


@ader.hookimpl
def register_stages(register: Callable[[type], None]) -> None:
    register(Despeckle)
