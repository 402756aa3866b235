"""Commands that design a sensor."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import ader_stream
from ader_stream.cli.output import as_text, note, show, show_json, show_table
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
from ader_stream.files.names import shell_words

if TYPE_CHECKING:
    from ader_stream import Prediction


def _repeatable(metavar: str, help: str) -> Any:
    return Annotated[list[str] | None, Option(metavar=metavar, help=help)]


TARGETS = {
    "distance": _repeatable("M", "A target's distance, as in 50 or 50m. Repeatable."),
    "distances": text_option("NEAR-FARm", "Or a span, for which three distances stand.  [default: 20-150m]"),
    "contrast": _repeatable("K", "How much warmer it is than the air, as in 3K. Repeatable.  [default: -3K, 3K]"),
    "material": _repeatable("NAME", "vegetation, ground, built or panel. Repeatable.  [default: all]"),
    "spectra": SPECTRA,
    "surfaces": SURFACES,
    "scan": file_option("A recorded scan, whose surfaces are then the targets."),
    "pooled": count("The pixels in a pooled patch.  [default: 100]"),
    "centre_tolerance": text_option("W", "Of each filter's centre, as in 10nm, in place of the profile's."),
    "width_tolerance": text_option("W", "Of each filter's width, likewise."),
    "overwrite": Overwrite,
}
FURTHER = {
    "other_weather": _repeatable("T,H[,P]", "Another weather to work in, as in 303K,70%. Repeatable."),
    "noise": text_option("NOISE", "Of one pixel: 0.005W/m2/sr/um, 0.5microflick, or 0.5x the profile's."),
    "netd": text_option("T", "Or as a temperature, against a blackbody at 300 K: 40mK."),
}
CONSTRAINTS = {
    "shape": text_option("SHAPE", "Of new filters: gaussian, rectangular or triangular."),
    "exclude": _repeatable("LOW-HIGHum", "Wavelengths to leave out, as in 9.3-9.9um. Repeatable."),
    "min_gap": text_option("W", "The least distance between two centres, as in 60nm."),
}
COMPARED = ("single_distance_std", "measured_single_distance_std", "distance_std", "measured_distance_std")
COMPARED_HEADINGS = ("single_distance_std", "measured", "distance_std", "measured")
NAMING = ("air_temperature", "material", "distance", "contrast")


@with_options(CONDITIONS, TARGETS, FURTHER)
def predict(
    out: Annotated[Path | None, Option(metavar="PNG", help="Draw the error against distance and contrast.")] = None,
    simulate: Annotated[int, Option(metavar="N", help="Check the prediction on this many simulated scans.")] = 0,
    json: Json = False,
    **settings: Any,
) -> None:
    """Predict how well a sensor will range, and what limits it, with no scan."""
    found = ader_stream.predict(out, simulate=simulate, note=note, **settings)
    if json:
        show_json(asdict(found))
        return
    _show_prediction(found)
    if simulate:
        show(f"\nPredicted, and measured on {simulate} simulated scans of these targets, as an rms error.")
        listed = [(*(as_text(row[key]) for key in NAMING), *(row[key] for key in COMPARED)) for row in found.rows]
        show_table([(*NAMING, *COMPARED_HEADINGS), *listed])
    if out:
        show(f"Picture: {out}")


@with_options(CONDITIONS, TARGETS, FURTHER, CONSTRAINTS)
def select(
    count: Annotated[int, Option(metavar="N", help="How many bands.")],
    name: Annotated[str, Option(metavar="SUBSET", help="What to call them.")],
    out: Annotated[Path, Option(metavar="PROFILE", help="The TOML file to write.")],
    method: Annotated[
        str, Option(metavar="NAME", help="predicted, covariance, greedy, ranking, even, or a plugin.")
    ] = "predicted",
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
    assert found.prediction is not None
    show("")
    _show_prediction(found.prediction)
    medians = [(group, std, found.precision_with_all[group]) for group, std in found.precision.items()]
    show("")
    show_table([("median distance_std", f"these {count}", "all candidates"), *medians])
    show(f"\nWrote {out}. Use it with {shell_words('--sensor', out, '--bands', name)}")


@with_options(CONDITIONS, TARGETS, CONSTRAINTS, FAULTS)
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
    show("Standard deviation of distance in m, as the median over the targets: predicted, and measured in simulation.")
    listed = [(row["method"], row["bands"], f"{row['width_nm']:g}", *(row[key] for key in COMPARED)) for row in rows]
    show_table([("method", "bands", "width (nm)", *COMPARED_HEADINGS), *listed])
    show(f"Wrote {out / 'comparison.csv'} and {out / 'comparison.png'}")


@with_options(CONDITIONS, TARGETS, FURTHER)
def order(
    out: Annotated[Path, Option(metavar="DIR", help="For the sheet, its picture and the ordered profile.")],
    max_std: Annotated[
        str | None, Option(metavar="10%|5m", help="Find the most noise at which every target meets this.")
    ] = None,
    json: Json = False,
    **settings: Any,
) -> None:
    """Write the order sheet: each filter, its tolerances, the noise needed, and the predicted error."""
    sheet = ader_stream.order_sheet(out, max_std=max_std, note=note, **settings)
    if json:
        show_json(sheet | {"prediction": asdict(sheet["prediction"])})
        return
    columns = [key for key in sheet["filters"][0] if "std" not in key]
    show_table([columns, *([as_text(row[key]) for key in columns] for row in sheet["filters"])])
    show("")
    _show_prediction(sheet["prediction"])
    show(f"Wrote order.csv, prediction.csv, order.png and sensor.toml into {out}")


def _show_prediction(found: "Prediction") -> None:
    show(f"Predicted standard deviation of distance in m: of one pixel, of a patch of {found.pooled}, and its budget.")
    several = len({(row["air_temperature"], row["vapour"]) for row in found.rows}) > 1
    keys = ["air_temperature", "vapour"] * several + ["material", "distance", "contrast"]
    table = [[*keys, "single_distance_std", "distance_std", *found.rows[0]["budget"]]]
    for row in found.rows:
        stds = row["single_distance_std"], row["distance_std"], *row["budget"].values()
        table.append([*(as_text(row[key]) for key in keys), *(f"{std:.1f}" for std in stds)])
        table[-1][len(keys) + 1] += "" if row["ranged"] else " (a guess)"
    if len(found.rows) > 1:
        medians = f"{found.single_distance_std:.1f}", f"{found.distance_std:.1f}"
        table.append(["median", *[""] * (len(keys) - 1), *medians, *[""] * len(found.rows[0]["budget"])])
    show_table(table)
