"""Undoes a sensor's faults, frame by frame."""

import numpy as np

from ader_stream import Quality, Scan
from ader_stream.toolkit import Array, ForwardModel, as_input, kernel

from .common import slit_positions
from .detector.elements import Repair
from .drift.tracking import Offsets
from .parameters import Detector
from .scene_model import ROUGH, SceneModel
from .spectral.smile import Straightener

NOTABLE_REPAIR = 0.02  # of a pixel's bands
CACHED_BYTES = 2**22  # This much stays in the processor's cache from one step to the next.


class Correction:
    """For a `model` of the sensor as it is, and its `detector`. The `scan` already has the true bands and air."""

    def __init__(self, scan: Scan, model: ForwardModel, detector: Detector) -> None:
        bands, gain = scan.bands, 1 / model.gain
        as_read = model.air_as_read + (0.0 if detector.stripes is None else detector.stripes)
        self.gain = gain.astype(np.float32)
        self.offset = as_input(np.broadcast_to(as_read * gain - scan.air_radiance, (scan.pixels, len(bands))))

        displacements = model.instrument.displacements(slit_positions(scan.pixels))
        dead = np.zeros((scan.pixels, len(bands)), bool)
        dead[tuple(detector.dead.astype(int).reshape(-1, 2).T)] = True
        self.flags = Quality.REPAIRED.where(dead.mean(axis=1) > NOTABLE_REPAIR)

        scene = SceneModel(scan.model, ROUGH)
        self.steps: list[Repair | Straightener] = []
        if dead.any():
            self.steps.append(Repair(dead, scan.air_radiance, scene.precision() / np.outer(bands.noise, bands.noise)))
        if displacements.any():
            self.steps.append(Straightener(scan, scene, displacements, model.instrument.stated_share))

    @property
    def needed(self) -> bool:
        return bool(self.steps or self.offset.any())

    def apply(self, radiance: Array, drift: Offsets | None = None) -> Array:
        """A corrected copy of (frame, pixel, band), less what has drifted since the warm-up."""
        frames, pixels, bands = radiance.shape
        drift = drift or Offsets.none(frames, pixels, bands)
        corrected = np.empty(radiance.shape, np.float32)
        radiance, together = as_input(radiance), max(CACHED_BYTES // corrected[0].nbytes, 1)
        for first in range(0, frames, together):
            some = corrected[first : first + together]
            _level(radiance, first, self.gain, self.offset, drift, some)
            for step in self.steps:
                step.apply(some)
        return corrected


@kernel
def _level(radiance: Array, first: int, gain: Array, offset: Array, drift: Offsets, corrected: Array) -> None:
    """Fill `corrected` from the frames that begin at `first`."""
    frames, pixels, bands = corrected.shape
    for pixel in range(pixels):
        for frame in range(first, first + frames):
            for band in range(bands):
                stripe = drift.stripes[pixel, band] + drift.shares[frame] * drift.stripe_changes[pixel, band]
                offsets = offset[pixel, band] + drift.air[frame, band] + stripe
                corrected[frame - first, pixel, band] = radiance[frame, pixel, band] * gain[band] - offsets
