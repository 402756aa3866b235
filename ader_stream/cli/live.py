"""Commands for scans that are still arriving."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import ader_stream
from ader_stream.cli.output import note, say, show, show_json
from ader_stream.cli.shared import CONDITIONS, PROCESSING, QUIET_TIME, Sensor, with_options

if TYPE_CHECKING:
    from ader_stream import Outcome


def replay(
    scan: Annotated[str, Argument(metavar="SCAN")],
    to: Annotated[str, Option(metavar="tcp://HOST:PORT", help="The address to bind.")],
    sensor: Sensor,
    rate: Annotated[float | None, Option(metavar="N", help="Frames a second.  [default: as fast as taken]")] = None,
) -> None:
    """Play a recorded scan over ZeroMQ, as a camera would."""
    show(f"Sent {ader_stream.replay(scan, to, sensor=sensor, rate=rate, note=note)} frames.")


@with_options(CONDITIONS, PROCESSING, QUIET_TIME)
def watch(
    folder: Annotated[Path, Argument(metavar="DIR")],
    out: Annotated[Path, Option(metavar="DIR", help="Where the stores go.")],
    settle: Annotated[float, Option(metavar="SECONDS", min=0, help="How long a scan must stay unchanged.")] = 2.0,
    json: Annotated[bool, Option("--json", help="Print one JSON object for each scan.")] = False,
    **settings: Any,
) -> None:
    """Process each scan that appears in a folder, until interrupted."""
    for outcome in ader_stream.watch(folder, out, settle=settle, note=note, **settings):
        for text in outcome.notes:
            note(f"{outcome.scan.name}: {text}")
        if json:
            show_json(asdict(outcome))
        else:
            report(outcome, show)


def report(outcome: "Outcome", tell: Any) -> None:
    if outcome.status == "failed":
        say(f"Error: {outcome.scan}: {outcome.error}")
    else:
        tell(f"{outcome.scan}: {outcome.status}, {outcome.frames} frames in {outcome.store}")
