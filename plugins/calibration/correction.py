"""Undoes a sensor's faults, frame by frame."""

from dataclasses import replace

import numpy as np

from ader_stream import Quality, Scan
from ader_stream.toolkit import Array, Learned, as_input, kernel

from .drift import Offsets
from .elements import Repair
from .lesson import sensor_terms
from .scene_model import SceneModel
from .shift import slit_positions
from .smile import Straightener

NOTABLE_REPAIR = 0.02  # of a pixel's bands
CACHED_BYTES = 2**20  # This much stays in the processor's cache from one step to the next.
ROUGHNESS = 0.01  # of reflectance, allowed for where a missing or displaced band is predicted from the others


class Correction:
    """For the faults in `lesson`. The `scan` already has the true bands and air."""

    def __init__(self, scan: Scan, lesson: Learned) -> None:
        bands, temperature = scan.bands, scan.weather.air_temperature
        terms = replace(sensor_terms(lesson), air=0.0)
        gain = terms.gain(bands, temperature)
        as_read = terms.air_as_read(bands, temperature) + np.array(lesson.get("stripes", 0.0))
        self.gain = gain.astype(np.float32)
        self.offset = as_input(np.broadcast_to(as_read * gain - scan.air_radiance, (scan.pixels, len(bands))))

        positions = slit_positions(scan.pixels)
        displacements = lesson["tilt_um"] * positions + lesson["smile_um"] * positions**2
        dead = np.zeros((scan.pixels, len(bands)), bool)
        dead[tuple(np.array(lesson["dead"], int).reshape(-1, 2).T)] = True
        self.flags = Quality.REPAIRED.where(dead.mean(axis=1) > NOTABLE_REPAIR)

        model = SceneModel(scan, bands, ROUGHNESS)
        self.steps: list[Repair | Straightener] = []
        if dead.any():
            self.steps.append(Repair(dead, scan.air_radiance, model.precision() / np.outer(bands.noise, bands.noise)))
        if displacements.any():
            self.steps.append(Straightener(model, displacements, terms.stated))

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
