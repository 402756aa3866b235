"""Follows the air's radiance and the detector's offsets as the scan goes on."""

from typing import NamedTuple

import numpy as np

from ader_stream import Bands, Block, Quality, Scan
from ader_stream.toolkit import EPOCH, Array, Results, Revision, as_input

from ...retrieval.shared_state import DRIFT, DRIFT_STD, air_patterns
from ..detector.stripes import estimate_stripes
from .air_filter import LEVEL, SKY_BIAS, SLOPE, SURFACE_BIAS, SURFACE_SLOPE_BIAS, AirFilter
from .air_readings import AirReader

FORECAST = 1.75  # epochs from the middle of a sample to the frame at which its revision has come fully into force
STRIPE_EPOCHS = 4  # between looks at the stripes, which change slowly and take long to find


class Offsets(NamedTuple):
    """What to take off calibrated radiance, so that the air reads as it did in the warm-up."""

    air: Array  # (frame, band)
    stripes: Array  # (pixel, band), when the epoch begins
    stripe_changes: Array  # (pixel, band), by its end
    shares: Array  # (frame,): of those changes

    @classmethod
    def none(cls, frames: int, pixels: int, bands: int) -> "Offsets":
        shapes = (frames, bands), (pixels, bands), (pixels, bands), (frames,)
        return cls(*(as_input(np.zeros(shape, np.float32)) for shape in shapes))


class Drift:
    """For the `scan` as the warm-up left it."""

    def __init__(self, scan: Scan) -> None:
        self.scan, self.patterns = scan, air_patterns(scan).astype(np.float32)

    def state(self, block: Block) -> Results:
        """For each frame, in K: by how much the air has warmed since the warm-up, and the uncertainty of that."""
        terms = [block.revised(name, 0.0) for name in ("level", "slope")]
        return {DRIFT: np.column_stack(terms), DRIFT_STD: block.revised("doubt", 0.0)}

    def restored_temperatures(self, block: Block) -> Results:
        """The stages saw every frame as if the air were as in the warm-up, and so took all to be that much colder."""
        warming = block["air_temperature"][:, None] - np.float32(self.scan.weather.air_temperature)
        return {name: block[name] + warming for name in ("temperature", "brightness_temperature")}

    def offsets(self, block: Block) -> Offsets:
        level, slope = (block.revised(name, 0.0).astype(np.float32)[:, None] for name in ("level", "slope"))
        none = np.zeros(block.radiance.shape[1:], np.float32)
        older, newer = (revision.get("stripes", none) for revision in block.revisions)
        air, shares = level * self.patterns[0] + slope * self.patterns[1], (block.frames % EPOCH + 1) / EPOCH
        return Offsets(*map(as_input, (air, older, newer - older, shares)))

    def revise_air(self, reader: AirReader, earlier: Revision, block: Block) -> Revision:
        air = AirFilter.start(self.scan.weather.air_doubt)
        if "odds" in earlier:
            air = AirFilter(earlier["odds"], earlier["means"], earlier["covariances"]).predict()
        level, slope = (float(block.revised(name, 0.0).mean()) for name in ("level", "slope"))
        if surfaces := reader.surfaces():
            air = air.update((LEVEL, SURFACE_BIAS), level + surfaces[0].change, surfaces[0].std)
            air = air.update((SLOPE, SURFACE_SLOPE_BIAS), slope + surfaces[1].change, surfaces[1].std)
        if sky := reader.sky():
            air = air.update((LEVEL, SKY_BIAS), level + sky.change, sky.std)
        forecast = dict(zip(("level", "doubt", "slope"), map(np.array, air.forecast(FORECAST)), strict=True))
        return forecast | {"odds": air.probabilities, "means": air.means, "covariances": air.covariances}

    def revise_stripes(self, scan: Scan, earlier: Revision, block: Block) -> Revision:
        """Whatever stripes are left in the calibrated frames are new."""
        if block.frames[0] // EPOCH % STRIPE_EPOCHS != STRIPE_EPOCHS - 1:
            return {}
        unusable = block["quality"] & (Quality.BAD_INPUT | Quality.MISSING_FRAME).value > 0
        radiance = np.where(unusable[..., None], np.nan, block.radiance) if unusable.any() else block.radiance
        found = estimate_stripes(radiance, scan.bands.centres, scan.bands.noise)
        if found is None:
            return {}
        stripes = np.zeros((scan.pixels, len(self.scan.bands)), np.float32)
        # A later calibration may have moved the bands, and those that the atmosphere does not cover are left out.
        stripes[:, _places_among(self.scan.bands, scan.bands)] = found[0]
        return {"stripes": stripes + earlier.get("stripes", np.float32(0))}


def _places_among(bands: Bands, some: Bands) -> slice:
    """Of a run of the `bands`, which may have been moved since."""
    starts = range(len(bands) - len(some) + 1)
    first = min(starts, key=lambda start: np.abs(bands.stated[start : start + len(some)] - some.stated).sum())
    return slice(first, first + len(some))
