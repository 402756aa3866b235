"""The contract of a source."""

import hashlib
import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, ClassVar, Literal

import numpy as np

from ader_stream.contracts.profile import Profile
from ader_stream.errors import InputError, Note, ignore
from ader_stream.physics import Array
from ader_stream.physics.radiometry import LONG_WAVE
from ader_stream.plugin import Plugin

MAX_FRAME_BYTES = 2**26
DRAIN_TIME = 3.0  # s for a stopped source to hand over what it has received
SampleType = Literal["float32", "float64", "uint8", "uint16", "uint32", "int16", "int32"]


@dataclass(frozen=True, eq=False)
class Request:
    """What to open, and how. A source that waits must give up soon after `stopped` is set."""

    location: Any
    profile: Profile
    follow: bool = False
    quiet_time: float = 10.0
    note: Note = ignore
    stopped: threading.Event = field(default_factory=threading.Event)


@dataclass(frozen=True, eq=False)
class Layout:
    """What a source holds. Wavelengths and widths are in µm as the source states them, before the profile's offset.

    `identity` holds whatever tells this scan from another; a resumed run compares it. A station names the
    store after its "scan".
    """

    pixels: int
    bands: int
    frames: int | None = None
    wavelengths: Array | None = None
    widths: Array | None = None
    good_bands: Array | None = None
    saturation: float | None = None
    description: str = ""
    timed: bool = False
    identity: dict[str, str] = field(default_factory=dict)
    taken: datetime | None = None
    """When the scan began, if the source says."""
    stated_unit: str | None = None
    """The unit that a file states for its values, from which the source converts them to the profile's."""
    exposure: str | None = None
    """Of a frame, as the source states it. Blackbody views must have the scan's."""


@dataclass(frozen=True, eq=False)
class Frames:
    """Frames from number `first` on: float32 (frame, pixel, band) in the profile's unit, and their Unix times.

    The arrays are kept, so the source must not write to them again. With no rows, it says that the scan reaches at
    least to `first`; as a camera's last piece, that the scan is whole.
    """

    first: int
    values: Array
    times: Array | None = None


class Source(Plugin, ABC):
    """Reads one scan from one kind of location. Each scan gets a new instance."""

    kind: ClassVar[str] = "source"
    live = False
    """Whether frames come at their own pace, so that they may be dropped."""
    rewinds = True
    """Whether a second run gets the scan from its first frame again."""
    may_fall_silent = True
    """Whether the request's `quiet_time` means anything to it."""
    drain_time: float | None = DRAIN_TIME
    """Seconds for which `read` is heard out once it is stopped. None if it is sure to end."""
    resume_token: str | None = None
    """What `open` may leave here for a later run of the same scan, which finds it here before its own `open`."""
    is_lent = False
    """Whether it reads from a station's `Link`, which has already told this scan from the others."""

    @classmethod
    @abstractmethod
    def accepts(cls, location: str) -> bool:
        """Whether this source reads `location`."""

    @abstractmethod
    def open(self, request: Request) -> Layout:
        """Get ready to read, and say what there is."""

    @abstractmethod
    def read(self, start: int, bands: Array) -> Iterator[Frames]:
        """The bands numbered `bands` of the frames from `start` on. Earlier frames may come too, and are ignored."""

    def describe(self, location: str, profile: Profile | None) -> dict[str, Any]:
        """Facts for `ader info`, found without reading the frames."""
        raise InputError(f"{location} is a stream, which cannot be described without reading it. Use `ader run`.")

    def close(self) -> None:
        """Let go of whatever `open` took. It is also called in mid-scan, and when `open` failed or was never called."""

    def station_link(self, request: Request) -> "Link | None":
        """A connection that outlasts its scans. Without one, a station opens, reads and closes a source for each."""
        return None


@dataclass(frozen=True)
class Announcement:
    """A scan whose frames are waiting in a link."""

    token: str
    """The `resume_token` of its source. It is the same for all parts of one scan."""
    name: str
    identity: dict[str, str]
    first: float = math.inf
    """The number of the first waiting frame. It is infinite if they fit on to any that came before."""


class Link(ABC):
    """A station's connection to a camera. Frames wait in it while the station is busy."""

    @abstractmethod
    def await_scan(self, wake: threading.Event, expected: Announcement | None) -> Announcement | None:
        """The scan whose frames come next, or None if none waits and `wake` is set. The `expected` one is open."""

    @abstractmethod
    def source(self) -> Source:
        """One that reads the announced scan. Closing it leaves the link open."""

    @abstractmethod
    def recall(self, token: str) -> Announcement:
        """The scan of a backlog that an earlier station left."""

    @abstractmethod
    def hang_up(self) -> None:
        """Take in no more frames. Those that wait can still be read."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the camera, and warn of any frames that still wait."""


def digest(values: Array) -> str:
    """A short fingerprint of some samples."""
    return hashlib.sha256(np.ascontiguousarray(values, np.float32).tobytes()).hexdigest()[:16]


def checksums(values: Array) -> Array:
    """For each frame as the source gave it, the sum of its samples' bits."""
    return np.asarray(np.asarray(values, np.float32).view(np.uint32).sum(axis=(1, 2), dtype=np.uint32))


def pick_bands(frame: Array, bands: Array, copy: bool) -> Array:
    """Some of a frame's bands as float32 (1, pixel, band). Without `copy`, it is a view where it can be."""
    run = bands[-1] - bands[0] == len(bands) - 1 and (bands[1:] > bands[:-1]).all()
    with np.errstate(over="ignore"):
        picked = frame[None, :, bands[0] : bands[-1] + 1] if run else frame.take(bands, axis=1)[None]
        return picked.astype(np.float32, copy=copy)


def saturation_of(dtype: np.dtype[Any]) -> float | None:
    """The value at which a type of counts clips."""
    return float(np.iinfo(dtype).max) if dtype.kind in "iu" else None


def require_shape(piece: Frames, pixels: int, bands: int) -> None:
    shape = np.shape(piece.values)
    if shape[1:] != (pixels, bands):
        raise InputError(
            f"Frame {piece.first} comes in an array of shape {shape}, not (frames, {pixels}, {bands}). "
            "Have `read` yield (frame, pixel, band), with only the bands that it is asked for."
        )


def require_long_wave(centres: Array, where: object) -> None:
    if not LONG_WAVE[0] <= np.median(centres) <= LONG_WAVE[1]:
        raise InputError(
            f"{where} spans {centres.min():.4g}–{centres.max():.4g} µm, which is not long-wave infrared. "
            "Give a cube with bands within 7–13 µm, or mend its 'wavelength units'."
        )
