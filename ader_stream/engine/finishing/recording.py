"""Shows a store to a finisher, with its distances in the model's own terms."""

import math
import threading
from collections.abc import Callable, Sequence

import numpy as np

from ader_stream.contracts.finishers import Recording
from ader_stream.engine.finishing.corrections import Corrections
from ader_stream.errors import FinishingInterrupted, StageError, ignore, unknown
from ader_stream.physics import Array, read_only
from ader_stream.store.reader import Store
from ader_stream.weather.range_scale import FACTOR, SCALED, Scaler

LEAST_VARIANCE = 1e-6  # of a variance is left when a part is taken out, whatever the rounding


class LiveScale:
    """What a run put on its ranger's distances. Each array is (frame,)."""

    def __init__(self, store: Store) -> None:
        stored = store.attributes
        frames = np.arange(stored["frames"])
        self.applied = FACTOR.name in stored["arrays"]
        self.factors = store[FACTOR.name] if self.applied else np.ones(len(frames), np.float32)
        self.logged, self.stds = self.factors.astype(float), np.zeros(len(frames))
        """The logged humidity's part of the factors, and the relative uncertainty of the known ranges' part."""
        self.expected = 0.0
        """The log of the vapour at which known ranges had the run calibrate, over the vapour that was read."""
        if state := stored.get("range_scale"):
            scaler = Scaler.resumed(state, len(frames), [], stored.get("stated_vapour_std"), ignore)
            log_factors, self.stds = scaler.at(frames)
            self.logged, self.expected = self.logged / np.exp(log_factors), state["expected"]

    def undone(self, store: Store, name: str, first: int, end: int) -> Array:
        """Those frames of any of the store's arrays, as they were before the factors."""
        values, distance = store.read(name, first, end), name.removesuffix("_std")
        if not self.applied or distance not in SCALED:
            return values
        if name != distance:
            values = without(values, store.read(distance, first, end) * self.stds[first:end, None])
        return np.asarray(values / self.factors[first:end, None], np.float32)


def without(std: Array, part: Array) -> Array:
    """A standard deviation less an independent part of it."""
    variance = np.square(std, dtype=float)
    return np.asarray(np.sqrt(np.maximum(variance - np.nan_to_num(part) ** 2, LEAST_VARIANCE * variance)))


def guarded(
    read: Callable[[str, int, int], Array], arrays: Sequence[str], abandoned: threading.Event
) -> Callable[[str, int, int], Array]:
    """A `Recording.read`. Frames before the first or after the last are left out, as margins may ask for them."""

    def checked_read(name: str, first: int, end: int) -> Array:
        if abandoned.is_set():
            raise FinishingInterrupted
        if name not in arrays:
            raise StageError(f"{unknown('array', name, arrays)} A finisher lists what it reads in `requires`.")
        return read_only(read(name, max(int(first), 0), max(int(end), 0)))

    return checked_read


def recording_of(store: Store, live: LiveScale, corrections: Corrections, abandoned: threading.Event) -> Recording:
    stored, readings = store.attributes, corrections.readings
    profile, arrays = stored["profile"], tuple(stored["arrays"])
    corrected = "air_temperature" in corrections.given
    return Recording(
        stored["frames"],
        arrays,
        guarded(lambda *what: live.undone(store, *what), arrays, abandoned),
        pixel_angle=angle_of_step(corrections.slit_fov, stored["pixels"]),
        frame_angle=angle_of_step(profile.get("scan_fov_deg"), profile.get("scan_frames", stored["frames"])),
        pitch=None if corrections.pitch is None else math.radians(corrections.pitch),
        thermometer=(readings.air_temperature, readings.temperature_std) if corrected else None,
        ranger_options=next(each["options"] for each in stored["stages"] if each["kind"] == "ranger"),
    )


def angle_of_step(degrees: float | None, steps: int) -> float | None:
    """In radians."""
    return None if degrees is None else math.radians(degrees) / steps
