"""A refiner for ader-stream. Install it with `pip install ./plugins/example`, then add `--refiner despeckle`."""

from collections.abc import Callable

import numpy as np
from pydantic import Field

import ader_stream as ader


class Despeckle(ader.Refiner):
    """Averages each distance with those of its neighbours along the slit that look like the same surface."""

    name = "despeckle"
    outputs = (ader.Output("neighbours", "uint8", description="how many pixels the distance is an average of"),)

    class Options(ader.BaseOptions):
        reach: int = Field(default=3, ge=1, le=50)
        """How many pixels to either side may count."""
        kelvin: float = Field(default=1.0, gt=0)
        """How much warmer or colder a neighbour may be."""

    def process(self, block: ader.Block) -> dict[str, np.ndarray]:
        distance, spread, temperature = block["distance"], block["distance_std"], block["temperature"]
        reach, pixels = self.options.reach, block.shape[1]
        padded = np.pad([distance, spread, temperature], [(0, 0), (0, 0), (reach, reach)], constant_values=np.nan)
        total, weights, count = np.zeros((3, *block.shape))
        for first in range(2 * reach + 1):
            far, doubt, warmth = padded[:, :, first : first + pixels]
            alike = (np.abs(far - distance) < 2.5 * np.hypot(doubt, spread)) & (
                np.abs(warmth - temperature) < self.options.kelvin
            )
            weight = np.where(alike, 1 / np.maximum(doubt, 1e-3) ** 2, 0)
            total, weights, count = total + weight * np.nan_to_num(far), weights + weight, count + alike
        # The spread stays as it is: neighbours share their surface's errors, and only the noise averages out.
        averaged = np.divide(total, weights, out=distance.astype(float), where=count > 0)
        return {"distance": averaged, "neighbours": count.astype(np.uint8)}


@ader.hookimpl
def register_stages(register: Callable[[type], None]) -> None:
    register(Despeckle)
