"""Commands for folders of scans."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

import ader_stream
from ader_stream.cli.output import note, say, show, show_json, show_table
from ader_stream.cli.shared import CONDITIONS, LIVE, PROCESSING, Json, switch, with_options
from ader_stream.errors import NO_FINAL_MAP
from ader_stream.files.names import shell_words
from ader_stream.reports.trust_words import in_brief

if TYPE_CHECKING:
    from ader_stream import Outcome

Folder = Annotated[Path, Argument(metavar="DIR")]
Stores = Annotated[Path, Option(metavar="DIR", help="Where the stores go.")]


WATCHING = {
    "settle": Annotated[
        float | None, Option(metavar="SECONDS", min=0, help="How long a file must stay unchanged.  [default: 2]")
    ],
    "carry_calibration": switch("--carry-calibration", "Start each of a camera's scans from the last calibration."),
}


@with_options(CONDITIONS, PROCESSING, WATCHING, LIVE)
def watch(
    folder: Annotated[str, Argument(metavar="DIR|CAMERA", help="A folder, tcp://HOST:PORT, or a plugin's location.")],
    out: Stores,
    json: Annotated[bool, Option("--json", help="Print one JSON object for each scan.")] = False,
    **settings: Any,
) -> None:
    """Process each scan that appears in a folder, or that a camera sends, until interrupted."""
    with _advising_when_interrupted():
        for outcome in ader_stream.watch(folder, out, note=note, **settings):
            _report(outcome)
            if json:
                show_json(asdict(outcome))


@with_options(CONDITIONS, PROCESSING)
def batch(
    folder: Folder,
    out: Stores,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="A Dask cluster, in place of a local one.")] = None,
    workers: Annotated[int | None, Option(metavar="N", min=1, help="Local processes.  [default: the cores]")] = None,
    json: Json = False,
    **settings: Any,
) -> None:
    """Process all the scans under a folder, on Dask. Exits with 1 if any fails."""
    where: dict[str, Any] = {"scheduler": scheduler, "workers": workers}
    with _advising_when_interrupted():
        outcomes = ader_stream.batch(folder, out, finished=_report, note=note, **where | settings)
    failed = sum(outcome.status == "failed" for outcome in outcomes)
    if json:
        show_json({"scans": [asdict(outcome) for outcome in outcomes], "failed": failed})
    else:
        root = folder.expanduser().resolve()
        rows = [
            (each.scan.relative_to(root), each.status, each.frames, each.seconds, in_brief(each.trust))
            for each in outcomes
        ]
        show_table([("scan", "status", "frames", "seconds", "uncertainty"), *rows])
        show(f"{len(outcomes) - failed} of {len(outcomes)} scans are complete in {out}.")
    raise Exit(1 if failed else 0)


@contextmanager
def _advising_when_interrupted() -> Iterator[None]:
    """The stores are the record of what is done, so the very same command goes on."""
    try:
        yield
    except KeyboardInterrupt:
        say(f"Interrupted. The finished frames are kept. To go on, run:\n{shell_words('ader', *sys.argv[1:])}")
        raise


def _report(outcome: "Outcome") -> None:
    for text in outcome.notes:
        if outcome.status != "skipped" or text.startswith(NO_FINAL_MAP):
            note(f"{outcome.scan.name}: {text}")
    if outcome.status == "failed":
        say(f"Error: {outcome.scan}: {outcome.error}")
    else:
        uncertainty = f", {brief}" if (brief := in_brief(outcome.trust)) else ""
        say(f"{outcome.scan}: {outcome.status}, {outcome.frames} frames in {outcome.store}{uncertainty}")
