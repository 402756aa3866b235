"""Commands that make scans."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import ader_stream
from ader_stream.cli.output import note, show, show_json, show_table
from ader_stream.cli.process import show_summary
from ader_stream.cli.progress import progress_display
from ader_stream.cli.shared import CONDITIONS, FAULTS, SPECTRA, Json, Overwrite, count, text_option, with_options
from ader_stream.files.names import shell_words

SCENE = {
    "from_scan": Annotated[Path | None, Option("--from", metavar="SCAN", help="Use a recorded cube, not a new scene.")],
    "from_sensor": text_option("NAME|FILE", "The sensor that recorded it, if that is not plain from its bands."),
    "frames": count("How many frames.  [default: 320]"),
    "seed": count("Picks the scene and the noise.  [default: 1]"),
    "spectra": SPECTRA,
    **FAULTS,
    "raw": Annotated[bool, Option("--raw", help="Write counts and two blackbody views, not radiance.")],
    "overwrite": Overwrite,
}


def demo(
    out: Annotated[Path, Option(metavar="DIR", help="Where to write.")] = Path("demo"), json: Json = False
) -> None:
    """Simulate a scan, process it, and compare the result with the truth."""
    with progress_display() as progress:
        result = ader_stream.demo(out, progress=progress, note=note)
    if json:
        show_json(asdict(result))
        return
    show_summary(result.summary)
    keys = "pixels", "median_error", "median_relative_error", "coverage"
    rows = [
        (name, which, *(errors[name][key] for key in keys))
        for name in result.errors
        for which, errors in {"live": result.live_errors, result.map: result.errors}.items()
    ]
    show_table([("simulated surface", "map", "pixels", "median error (m)", "as a share", "within 95% interval"), *rows])
    show(f"Picture: {result.picture}")


@with_options(CONDITIONS, SCENE)
def simulate(
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write.")], json: Json = False, **settings: Any
) -> None:
    """Write a simulated scan, its sensor profile and the truth."""
    made = ader_stream.simulate(out, note=note, **settings)
    if json:
        show_json(asdict(made))
        return
    weather = "" if {"humidity", "attenuation"} & set(made.settings) else ", adding the recording's weather or tables,"
    words = ["ader", "run", str(made.scan)]
    for key, value in made.settings.items():
        flag = "--set" if key == "options" else f"--{key.replace('_', '-')}"
        for each in [f"{name}={item}" for name, item in value.items()] if isinstance(value, dict) else [value]:
            words += [flag, str(each)]
    show(f"Wrote {out}. Process it{weather} with:\n{shell_words(*words, '--out', out / 'out.zarr')}")
