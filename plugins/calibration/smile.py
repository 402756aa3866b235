"""Brings each pixel of a curved slit to the wavelengths of the slit's centre."""

import numpy as np

from ader_stream import planck
from ader_stream.toolkit import Array, Projection

from .scene_model import SceneModel


class Straightener:
    """Adds to each spectrum the change that the scene model expects between its wavelengths and the centre's.

    Plain resampling would blur the lines and needs bands that overlap. This moves the lines that the model knows,
    so it works for a subset too. `offsets` (pixel,) are in µm. `stated` is the calibration's term of that name:
    where it is 1, every pixel already reads the air alike.
    """

    def __init__(self, model: SceneModel, offsets: Array, stated: float) -> None:
        bands, scan = model.bands, model.scan
        reach = offsets[np.abs(offsets).argmax()]
        centre, changes = model.terms(0.0), []
        shifts = np.array([1.0, 0.5 if (offsets * reach >= 0).all() else -1.0])
        for shift in shifts * reach:
            here = model.terms(shift)
            own = model.covariance(here, here)
            change = np.linalg.solve(own + np.eye(len(bands)), model.covariance(here, centre) - own)
            changes.append(change * bands.noise / bands.noise[:, None])
        # The change is zero at the centre, and a parabola in the offset through the two computed.
        self.terms = [Projection(term) for term in np.tensordot(np.linalg.inv(shifts[:, None] ** [1, 2]), changes, 1)]
        self.shares = (offsets / reach).astype(np.float32)[:, None]
        self.air = scan.air_radiance.astype(np.float32)
        own_centres = bands.centres + (1 - stated) * offsets[:, None]
        self.own_air = planck(own_centres, scan.weather.air_temperature).astype(np.float32)

    def apply(self, radiance: Array) -> None:
        """In place, on (frame, pixel, band)."""
        with np.errstate(invalid="ignore", over="ignore"):
            for frame in radiance:
                frame -= self.own_air
                linear, square = (term(frame) for term in self.terms)
                frame += self.air + self.shares * (linear + self.shares * square)
