"""What a calibration took off the radiance as the scan went on, and what of that still holds in hindsight."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ader_stream import Recording, Scan
from ader_stream.toolkit import EPOCH, Array

from ..retrieval.algebra import Gaussian
from ..retrieval.shared_errors import SharedErrors
from ..retrieval.shared_state import DRIFT, DRIFT_STD, LEARNED, air_patterns, is_additive

SMOOTHING = 2  # epochs to either side: a change that is over so soon came from the surfaces in view, not the air
STEADY = 1.5  # times its standard deviation: a drift that never gets so far is none
LEAST_DRIFT_STD = 0.02  # K


class AirHistory:
    """Without a calibration that keeps learning, it changes nothing."""

    def __init__(self, scan: Scan, recording: Recording) -> None:
        self.scan, self.recording = scan, recording
        self.known = all(name in recording.arrays for name in (LEARNED, DRIFT, DRIFT_STD))
        self.known = self.known and recording.read(LEARNED, 0, 1).shape[1:] == scan.model.state.shape
        self.frames: Array = np.zeros(1, int)
        self.drifts: Array = np.zeros((1, 2))
        self.drift_stds: Array = np.zeros(1)
        drifts = recording.read(DRIFT, 0, recording.frames) if self.known else np.empty((0, 2))
        arrived = np.flatnonzero(np.isfinite(drifts[:, 0]))
        self.known = self.known and len(arrived) > 0
        if self.known:
            self.frames = np.unique(np.r_[arrived[::EPOCH], arrived[-1]])
            self.drift_stds = _smoothed(recording.read(DRIFT_STD, 0, recording.frames)[self.frames])
            self.drifts = _smoothed(drifts[self.frames])
            largest = max(np.abs(self.drifts[:, 0]).max(), LEAST_DRIFT_STD)
            self.drifts *= max(1 - (STEADY * self.drift_std(0, recording.frames) / largest) ** 2, 0)

    def drift_std(self, first: int, end: int) -> float:
        """In K, over those frames."""
        stds = np.interp(np.arange(first, end, EPOCH), self.frames, self.drift_stds)
        return float(np.hypot(np.median(stds), LEAST_DRIFT_STD))

    def offsets(self, first: int, end: int) -> Array:
        """(frame, band): added to the recorded spectra, they leave the warm-up's calibration and the real drift."""
        model = self.scan.model
        if not self.known:
            return np.zeros((end - first, len(model.bands)), np.float32)
        learned = (self.recording.read(LEARNED, first, end) * is_additive(model)) @ model.air_jacobian()
        real = np.transpose([np.interp(np.arange(first, end), self.frames, each) for each in self.drifts.T])
        imagined = (self.recording.read(DRIFT, first, end) - real) @ air_patterns(self.scan)
        return np.nan_to_num(learned + imagined).astype(np.float32)

    def prior(self, errors: SharedErrors) -> Gaussian:
        """Of the shared parameters' change from the scan's model: what the warm-up found, and any later reading."""
        mean, covariance = np.zeros(errors.unknowns), errors.covariance
        if self.known:
            first = int(self.frames[0])
            mean[errors.layer] = self.recording.read(LEARNED, first, first + 1)[0, self.scan.model.LAYER]
        if self.recording.thermometer is None:
            return Gaussian(mean, covariance)
        reading, std = self.recording.thermometer
        innovation = reading - self.scan.weather.air_temperature
        return Gaussian(mean, covariance).given(errors.air, innovation, std**2 + 1e-12)


def _smoothed(values: Array) -> Array:
    """A running median along the first axis. It keeps a steady rise as it is."""
    padding = [(SMOOTHING, SMOOTHING)] + [(0, 0)] * (values.ndim - 1)
    return np.asarray(
        np.median(sliding_window_view(np.pad(values, padding, "edge"), 2 * SMOOTHING + 1, axis=0), axis=-1)
    )
