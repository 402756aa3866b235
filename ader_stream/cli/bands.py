"""Commands that design a sensor."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import ader_stream
from ader_stream.cli.output import note, show, show_json, show_table
from ader_stream.cli.shared import (
    CONDITIONS,
    FAULTS,
    SPECTRA,
    SURFACES,
    Json,
    Overwrite,
    count,
    file_option,
    text_option,
    with_options,
)

DESIGN_TARGETS = {
    "distances": text_option("NEAR-FARm", "The distances to design for.  [default: 20-150m]"),
    "spectra": SPECTRA,
    "surfaces": SURFACES,
    "scan": file_option("A recorded scan whose surfaces to design for."),
    "shape": text_option("SHAPE", "Of new filters: gaussian, rectangular or triangular."),
    "exclude": Annotated[
        list[str] | None, Option(metavar="LOW-HIGHum", help="Wavelengths to leave out, as in 9.3-9.9um. Repeatable.")
    ],
    "min_gap": text_option("W", "The least distance between two centres, as in 60nm."),
    "pooled": count("Design for means of this many pixels, as pooling gives.  [default: 1]"),
    "overwrite": Overwrite,
}


@with_options(CONDITIONS, DESIGN_TARGETS)
def select(
    count: Annotated[int, Option(metavar="N", help="How many bands.")],
    name: Annotated[str, Option(metavar="SUBSET", help="What to call them.")],
    out: Annotated[Path, Option(metavar="PROFILE", help="The TOML file to write.")],
    method: Annotated[
        str, Option(metavar="NAME", help="covariance, greedy, ranking, even, or a plugin.")
    ] = "covariance",
    width: Annotated[
        str | None, Option(metavar="W", help="Design a new sensor of filters this wide, as in 80nm.")
    ] = None,
    json: Json = False,
    **settings: Any,
) -> None:
    """Choose the bands that range best, and write a profile that has them."""
    found = ader_stream.select_bands(count, name, out, method=method, width=width, note=note, **settings)
    if json:
        show_json({key: value for key, value in asdict(found).items() if key != "profile"} | {"profile": out})
        return
    bands = found.profile.true_bands(name)
    listed = zip(found.numbers, bands.centres, bands.widths, bands.noise, strict=True)
    rows = [(number, f"{centre:.4f}", f"{1e3 * wide:g}", f"{noise:.3g}") for number, centre, wide, noise in listed]
    show_table([("band", "centre (µm)", "width (nm)", "noise (W/m2/sr/um)"), *rows])
    show("\nPredicted standard deviation of distance, m")
    bounds = [(group, bound, found.precision_with_all[group]) for group, bound in found.precision.items()]
    show_table([("surface", f"these {count}", "all candidates"), *bounds])
    show(f"\nWrote {out}. Use it with --sensor {out} --bands {name}")


@with_options(CONDITIONS, DESIGN_TARGETS, FAULTS)
def compare(
    out: Annotated[Path, Option(metavar="DIR", help="For comparison.csv and comparison.png.")] = Path("comparison"),
    count: Annotated[list[int] | None, Option(metavar="N", help="Repeatable.  [default: 10, 20, 40, 80]")] = None,
    method: Annotated[list[str] | None, Option(metavar="NAME", help="Repeatable.  [default: all]")] = None,
    width: Annotated[list[str] | None, Option(metavar="W", help="Repeatable.  [default: 1, 2 and 4 bands']")] = None,
    json: Json = False,
    **settings: Any,
) -> None:
    """Simulate each method's bands, for a table and a figure of error against their number and width."""
    lists: dict[str, Any] = {"counts": count or (), "methods": method or (), "widths": width or ()}
    rows = ader_stream.compare_bands(out, note=note, **lists | settings)
    if json:
        show_json({"rows": rows, "figure": out / "comparison.png"})
        return
    columns = [key for key in rows[0] if key not in ("filters", "centres_um")]
    show("Median error in m, on simulated radiance. The groups and their mean are pooled.")
    show_table([columns, *([f"{row[key]:g}" if key == "width_nm" else row[key] for key in columns] for row in rows)])
    show(f"Wrote {out / 'comparison.csv'} and {out / 'comparison.png'}")
