"""One finishing: the finisher's map is spooled, scaled, and published with its record."""

import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.config.registry import Registry
from ader_stream.contracts.finishers import Finisher
from ader_stream.contracts.stages import Quality, Scan
from ader_stream.engine.finishing.corrections import Corrections
from ader_stream.engine.finishing.recording import LiveScale, recording_of
from ader_stream.engine.finishing.scale import FinalScale
from ader_stream.engine.finishing.spool import Spool
from ader_stream.engine.finishing.yields import checked_findings, final_rows
from ader_stream.engine.provenance.record import describe_stage
from ader_stream.engine.stage_checks import label
from ader_stream.errors import AderError, Note
from ader_stream.files.names import shell_words
from ader_stream.store import folder
from ader_stream.store.final import FinalWriter
from ader_stream.store.folder import CHUNK_FRAMES
from ader_stream.store.reader import Store
from ader_stream.toolkit import compiling


@dataclass(frozen=True, eq=False)
class Finishing:
    """For a complete store whose lock the caller holds. `scan` is as its ranger saw it."""

    store: Store
    scan: Scan
    finisher: Finisher
    registry: Registry
    corrections: Corrections
    abandoned: threading.Event = field(default_factory=threading.Event)

    def publish(self, tell: Note, earlier_notes: tuple[str, ...] = ()) -> dict[str, float]:
        """Make the final map. Returns the seconds that it took, by the finisher's label."""
        started, notes, path = compiling.working_time(), list(earlier_notes), self.store.path

        def note(text: str) -> None:
            if text not in notes:
                notes.append(text)
                tell(text)

        scan, live = replace(self.scan, note=note), LiveScale(self.store)
        recording = recording_of(self.store, live, self.corrections, self.abandoned)
        scale = FinalScale(self.store, scan, live, self.corrections, note)
        with (
            _explaining_disk(path),
            FinalWriter(path) as writer,
            closing(Spool(folder.final_scratch(path), scan.pixels)) as spool,
        ):
            for rows in final_rows(self.finisher, scan, recording):
                spool.append(rows)
            found = checked_findings(self.finisher, recording)
            scale.fit(spool, found)
            counts = _write_scaled(spool, scale, writer, recording.frames)
            writer.commit(self._record(scale, found) | {"counts": counts, "notes": notes})
        return {label(self.finisher): compiling.working_time() - started}

    def _record(self, scale: FinalScale, found: dict[str, Any]) -> dict[str, Any]:
        corrections = self.corrections
        return {
            "finisher": describe_stage(self.finisher, self.registry),
            "finished_at": datetime.now(UTC).isoformat(timespec="microseconds"),
            "ader_version": version("ader-stream"),
            "corrections": corrections.given,
            "weather": asdict(corrections.readings),
            "known_ranges": scale.describe_ranges(),
            "camera_height": corrections.camera_height and corrections.camera_height[0],
            "pitch": corrections.pitch,
            "scale": scale.describe(found),
            "found": scale.rescaled_findings(found),
        }


def finish_command(store: Path) -> str:
    return f"`ader finish {shell_words(store)}`"


def _write_scaled(spool: Spool, scale: FinalScale, writer: FinalWriter, frames: int) -> dict[str, int]:
    counts = {"answered": 0, "from_ground": 0}
    for first in range(0, frames, CHUNK_FRAMES):
        rows = spool.read(first, first + CHUNK_FRAMES)
        distance, std = scale.apply(first, rows)
        writer.write(first, {"final_distance": distance, "final_distance_std": std, "final_quality": rows["quality"]})
        counts["answered"] += int(np.isfinite(distance).sum())
        counts["from_ground"] += int(np.count_nonzero(rows["quality"] & Quality.FROM_GROUND.value))
    return counts


@contextmanager
def _explaining_disk(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise AderError(
            f"Cannot write the final map of {path}: {error.strerror or error}. "
            "Check that the disk has room and the store may be written."
        ) from error
