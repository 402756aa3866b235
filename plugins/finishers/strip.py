"""Some hundred frames of a scan: their patches, what the run made of them, and what their spectra say now."""

import numpy as np

from ader_stream import Recording
from ader_stream.toolkit import Array

from ..retrieval.ranging import MIN_CONTRAST
from ..retrieval.shared_errors import SharedErrors
from .air import AirHistory
from .common import KNEE, to_depth
from .measurements import Measurements, Ranged, Rays
from .patch_errors import Conditions
from .patches import read_patches
from .view import View

USUAL_SLIT = np.radians(12.0)  # where the profile gives none. It sets only how rough the ground is expected to be.
FEWEST_RECORDED = 4  # pixels: a patch with fewer has the run's own distances in place of a spectrum
UNKNOWN_DEPTH, UNKNOWN_VARIANCE = 4.9, 4.0  # about 100 m, and anything
RIM_ERROR = 3.0, 0.1  # times the run's error bar, and in depth: such a patch is mostly edges, which mix two surfaces


class Strip:
    """The frames from `first` to `end`. Each array's first axis is the patch, unless it says otherwise."""

    def __init__(self, recording: Recording, first: int, end: int, errors: SharedErrors, air: AirHistory) -> None:
        likelihood, scan = errors.likelihood, errors.likelihood.scan
        self.errors = errors
        self.conditions = Conditions(scan.stripes, air.drift_std(first, end), errors.air)
        pixel_angle = recording.pixel_angle or USUAL_SLIT / scan.pixels
        self.view = View((end - first, scan.pixels), (recording.frame_angle or pixel_angle, pixel_angle))

        distances, stds = (recording.read(name, first, end) for name in ("distance", "distance_std"))
        self.live_pixels = to_depth(np.where(distances >= 0, distances, np.nan))
        """(frame, pixel): the run's depths."""
        stds = stds / (np.abs(distances) + KNEE)
        self.patches = patches = read_patches(recording, first, end, air.offsets(first, end), (self.live_pixels, stds))
        self.live, live_stds = patches.means(self.live_pixels), patches.means(stds)
        of_rims = (RIM_ERROR[0] * live_stds) ** 2 + RIM_ERROR[1] ** 2
        self.unmeasured = np.fmin(of_rims, UNKNOWN_VARIANCE)
        """The variance of a depth that no spectrum gave."""

        projected, energy = likelihood.project.padded((patches.spectra + scan.air_radiance).astype(np.float32))
        telling = likelihood.contrast(energy, from_noise=0.0) > MIN_CONTRAST
        self.rows = np.flatnonzero((patches.recorded >= FEWEST_RECORDED) & telling)
        """The patches that have a spectrum."""
        self.projected = projected[self.rows]
        self.unmeasured[self.rows] = 0

    def ranged(self, change: Array, rays: Rays | None = None) -> Ranged:
        """Of the `rows`."""
        return Ranged(self.errors, self.projected, change, rays and rays.rows(self.rows))

    def medians(self, ranged: Ranged) -> Array:
        return self._with_live(ranged.medians)

    def measured(self, ranged: Ranged, rays: Rays) -> Measurements:
        depths, *rest = ranged.measured_near(rays.rows(self.rows))
        return Measurements(self._with_live(depths), *map(self.for_all, rest))

    def for_all(self, of_rows: Array) -> Array:
        """With zeros for the patches that have no spectrum."""
        values = np.zeros((len(self.patches), *of_rows.shape[1:]))
        values[self.rows] = of_rows
        return values

    def _with_live(self, of_rows: Array) -> Array:
        depths = np.nan_to_num(self.live, nan=UNKNOWN_DEPTH)
        depths[self.rows] = np.where(np.isfinite(of_rows), of_rows, depths[self.rows])
        return depths
