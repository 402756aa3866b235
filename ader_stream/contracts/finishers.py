"""The contract of a finisher, which draws a final map when a scan has ended."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from ader_stream.contracts.stages import Block, Results, Scan, Stage
from ader_stream.physics import Array

PATCH_NUMBER, PATCH_SPECTRA, COLOURS = "patch_number", "patch_spectra", "patch_colours"
PATCH_ARRAYS = PATCH_NUMBER, PATCH_SPECTRA, COLOURS


@dataclass(frozen=True, eq=False)
class Recording:
    """What a run has kept of a whole scan, and what the user has told of it since.

    Its distances are as the ranger found them, before any factor from known ranges or a logged humidity.
    """

    frames: int
    arrays: Sequence[str]
    read: Callable[[str, int, int], Array]
    """`read(name, first, end)` gives those frames of one of the `arrays`, read-only."""
    pixel_angle: float | None = None
    """In radians, from one pixel of the slit to the next, where the profile gives it."""
    frame_angle: float | None = None
    """And from one frame to the next."""
    pitch: float | None = None
    """In radians: how far above the level the slit's centre looks, if the user has told."""
    thermometer: tuple[float, float] | None = None
    """A corrected reading of the air's temperature and its standard deviation, in K."""
    ranger_options: Mapping[str, Any] = field(default_factory=dict)
    """Those with which the run's ranger worked."""
    found: dict[str, Any] = field(default_factory=dict)
    """Where the finisher puts what it has found, as JSON values that the store keeps. See docs/plugins.md."""


class Finisher(Stage):
    """Runs once, on a complete store. It gets no frames, since a camera's are gone by then."""

    kind: ClassVar[str] = "finisher"
    takes: Sequence[str] = ()
    """Which of "pitch", "camera_height" and "air_temperature" it can use. The others are refused."""

    @abstractmethod
    def finish(self, scan: Scan, recording: Recording) -> Iterator[Results]:
        """Yield "distance", "distance_std" and perhaps "quality", each (frame, pixel), for all frames in order.

        Yield a few hundred frames at a time, so that memory does not grow with the scan.
        """

    def process(self, block: Block) -> Results:
        return {}
