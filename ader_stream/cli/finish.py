"""The command that finishes a store after its run."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import ader_stream
from ader_stream.cli.findings import finding_lines
from ader_stream.cli.output import note, say, show, show_json
from ader_stream.cli.process import describe_counts
from ader_stream.cli.shared import CONDITIONS, PROCESSING, Json, file_option, number, text_option, with_options
from ader_stream.reports.trust_words import trust_lines

FINISHING = {
    "known_ranges": file_option("A table of frame, pixel and distance_m, in place of any that the run had."),
    **{key: CONDITIONS[key] for key in ("air_temperature", "humidity", "pressure", "visibility")},
    "camera_height": text_option(
        "H", "Above level ground: 2.4m, 240cm or 2.4m+-0.1. A bare number is in metres. It fixes the scale."
    ),
    "pitch": text_option("DEG", "How many degrees above the level the slit's centre looks. Below it is negative."),
    "slit_fov": number("DEG", "The slit's field of view, in place of the profile's slit_fov_deg."),
    "finisher": text_option("NAME", "In place of the run's."),
    "options": Annotated[
        list[str] | None,
        Option("--set", metavar="finisher.OPTION=VALUE", help="An option of the finisher. Repeatable."),
    ],
    "threads": PROCESSING["threads"],
}


@with_options(FINISHING)
def finish(store: Annotated[Path, Argument(metavar="STORE")], json: Json = False, **settings: Any) -> None:
    """Draw a store's final map again, with what you have learned since its run."""
    try:
        summary = ader_stream.finish(store, note=note, **settings)
    except KeyboardInterrupt:
        say("Interrupted. The live map is whole. For the new final one, repeat this command.")
        raise
    if json:
        show_json(asdict(summary))
        return
    assert summary.final is not None
    show(f"{summary.store}: finished, {summary.frames} frames in {summary.seconds:.1f} s")
    show(describe_counts(summary.final["counts"], summary.frames * summary.pixels))
    for line in (*finding_lines(summary.final), *trust_lines(summary.trust)):
        show(line)
