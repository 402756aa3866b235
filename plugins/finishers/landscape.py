"""The default finisher."""

from collections.abc import Iterator

from ader_stream import Finisher, Recording, Scan
from ader_stream.toolkit import COLOURS, PATCH_NUMBER, PATCH_SPECTRA, Results

STRIP = 256  # frames


class Landscape(Finisher):
    """Yields the live distances."""

    name = "landscape"
    takes = ("pitch", "camera_height", "air_temperature")
    requires = (PATCH_NUMBER, PATCH_SPECTRA, COLOURS)

    def finish(self, scan: Scan, recording: Recording) -> Iterator[Results]:
        for first in range(0, recording.frames, STRIP):
            yield {name: recording.read(name, first, first + STRIP) for name in ("distance", "distance_std")}
