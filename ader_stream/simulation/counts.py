"""A detector's raw counts: every element has its own gain and offset."""

import numpy as np

from ader_stream.physics import Array
from ader_stream.physics.radiometry import planck
from ader_stream.simulation.camera import Camera

VIEWS = {"cold.hdr": 288.0, "hot.hdr": 318.0}  # K
VIEW_FRAMES = 64
GAIN, OFFSET = 2400.0, 6000.0  # counts for each W m⁻² sr⁻¹ µm⁻¹, and in the dark


class Digitiser:
    def __init__(self, camera: Camera) -> None:
        rng, self.camera = np.random.default_rng([camera.seed, 0, 4]), camera
        self.gains = GAIN * rng.uniform(0.8, 1.2, camera.centres.shape)
        self.offsets = OFFSET * rng.uniform(0.5, 1.5, camera.centres.shape)

    def __call__(self, radiance: Array) -> Array:
        return np.clip(np.rint(radiance * self.gains + self.offsets), 0, 2**16 - 1).astype(np.uint16)

    def view(self, temperature: float) -> Array:
        """Frames of a blackbody that fills the slit."""
        radiance = np.broadcast_to(planck(self.camera.centres, temperature), (VIEW_FRAMES, *self.gains.shape))
        return self(self.camera.record(radiance, 0, stream=round(temperature)))
