"""Commands that process scans."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import ader_stream
from ader_stream.cli.findings import finding_lines
from ader_stream.cli.output import note, say, show, show_json
from ader_stream.cli.progress import progress_display
from ader_stream.cli.shared import (
    CONDITIONS,
    LIVE,
    PROCESSING,
    Json,
    Overwrite,
    Sensor,
    file_option,
    text_option,
    with_options,
)
from ader_stream.errors import FinishingInterrupted, RunInterrupted
from ader_stream.files.names import shell_words
from ader_stream.reports.trust_words import trust_lines

if TYPE_CHECKING:
    from ader_stream import Summary

ONE_SCAN = {
    "scan_time": text_option(
        "TIME", "For --weather, where the scan does not say when it began: 2025-06-25T14:30Z, or now."
    ),
    "known_ranges": file_option(
        "A table of frame, pixel and distance_m, which fixes the scale in place of the humidity."
    ),
    "save_calibration": file_option("Write the calibration fitted to the warm-up, for --load-calibration."),
    "follow": Annotated[bool, Option("--follow", help="Keep reading while a recorder appends frames.")],
    **LIVE,
    "resume": Annotated[bool, Option("--resume", help="Go on where an earlier run stopped.")],
    "overwrite": Overwrite,
}
FRAME_COUNTS = ("missing_frame", "dropped", "repeated_or_late")


@with_options(CONDITIONS, PROCESSING, ONE_SCAN)
def run(
    source: Annotated[str, Argument(metavar="SOURCE", help="A cube, tcp://HOST:PORT, or - for standard input.")],
    out: Annotated[Path, Option(metavar="STORE", help="The Zarr store to write.")],
    json: Json = False,
    **settings: Any,
) -> None:
    """Turn a scan into a distance store."""
    try:
        with progress_display() as progress:
            summary = ader_stream.run(source, out, progress=progress, note=note, **settings)
    except FinishingInterrupted:
        say(f"Interrupted. The live map is complete. For the final one, run:\nader finish {shell_words(out)}")
        raise
    except KeyboardInterrupt as interrupt:
        words = ["ader", *sys.argv[1:]]
        # A store that was to be overwritten and still stands is not this run's to resume.
        if isinstance(interrupt, RunInterrupted) or "--overwrite" not in words:
            words = [*(word for word in words if word not in ("--overwrite", "--resume")), "--resume"]
        piped = ", with the scan piped in from its start" if source == "-" else ""
        say(f"Interrupted. The frames that arrived are kept. To go on, run this{piped}:\n{shell_words(*words)}")
        raise
    if json:
        show_json(asdict(summary))
    else:
        show_summary(summary)


def replay(
    scans: Annotated[list[str], Argument(metavar="SCAN...")],
    to: Annotated[str, Option(metavar="tcp://HOST:PORT", help="The address to bind.")],
    sensor: Sensor,
    rate: Annotated[float | None, Option(metavar="N", help="Frames a second.  [default: as fast as taken]")] = None,
) -> None:
    """Play recorded scans over ZeroMQ, as a camera would."""
    show(f"Sent {ader_stream.replay(scans, to, sensor=sensor, rate=rate, note=note)} frames.")


def mend(store: Annotated[Path, Argument(metavar="STORE")]) -> None:
    """Cut a killed run's store to its finished frames, so that any reader opens it."""
    show(f"{store}: {ader_stream.mend(store)} frames.")


def show_summary(summary: "Summary") -> None:
    show(f"{summary.store}: {summary.status}, {summary.frames} frames in {summary.seconds:.1f} s")
    show(describe_counts(summary.counts, summary.frames * summary.pixels))
    for line in (*finding_lines(summary.final), *trust_lines(summary.trust)):
        show(line)


def describe_counts(counts: dict[str, int], pixels: int) -> str:
    shares = [
        f"{count:,} ({count / pixels:.1%}) {key.replace('_', ' ')}"
        for key, count in counts.items()
        if key not in FRAME_COUNTS and (count or key == "answered")
    ]
    frames = [
        f"{counts[key]} {key.removesuffix('_frame').replace('_', ' ')}" for key in FRAME_COUNTS if counts.get(key)
    ]
    return f"Pixels: {', '.join(shares) or 'none'}." + (f" Frames: {', '.join(frames)}." if frames else "")
