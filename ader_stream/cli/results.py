"""Commands that show, judge and export a store."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import ader_stream
from ader_stream.cli.output import note, show, show_json, show_table
from ader_stream.cli.shared import Json, Overwrite, split_pair
from ader_stream.errors import InputError, quoted

StorePath = Annotated[Path, Argument(metavar="STORE")]
Stores = Annotated[Path, Argument(metavar="STORE|DIR", help="A store, or a folder of them.")]
Fill = Annotated[bool, Option("--fill", help="Give each pixel without a distance that of the nearest with one.")]
MaxStd = Annotated[str | None, Option(metavar="15%|10m", help="Leave out pixels with a larger standard deviation.")]
Live = Annotated[bool, Option("--live", help="Use the live map, even where the store has a final one.")]
MAPS = {"final": "the final map", "live": "the live map", "mixed": "final and live maps"}
LAYER_HELP = "distance, distance_std, temperature, thermal, surface, single_distance, pooled, or any other array."
_HEADINGS = {
    "pixels": "pixels",
    "answered": "answered",
    "median_error": "median (m)",
    "mae": "MAE (m)",
    "rmse": "RMSE (m)",
    "abs_rel": "AbsRel",
    "within_1_25": "δ<1.25",
    "bias": "bias (m)",
    "coverage": "coverage",
}


def view(
    store: Stores, port: Annotated[int, Option(metavar="N", help="[default: any free one]")] = 0, live: Live = False
) -> None:
    """Show a store, or a folder of them, in a local web page, also while they are written."""
    ader_stream.view(store, port, live=live, note=show)


def plot(
    store: StorePath,
    out: Annotated[Path, Option(metavar="PNG", help="A .png, .pdf or .svg file.")],
    layer: Annotated[list[str] | None, Option(metavar="NAME", help=f"{LAYER_HELP} Repeatable.")] = None,
    max_std: MaxStd = None,
    live: Live = False,
    overwrite: Overwrite = False,
) -> None:
    """Draw a store as a figure."""
    drawn = ader_stream.plot(
        store, out, layers=layer or ["distance"], max_std=max_std, live=live, overwrite=overwrite, note=note
    )
    show(f"Wrote {out} from {MAPS[drawn]}")


def export(
    store: Stores,
    format: Annotated[str, Option(metavar="png16|tiff|envi|ply|netcdf")],
    out: Annotated[Path, Option(metavar="FILE|DIR")],
    layer: Annotated[str | None, Option(metavar="NAME", help=LAYER_HELP)] = None,
    max_std: MaxStd = None,
    fill: Fill = False,
    live: Live = False,
    slit_fov: Annotated[float | None, Option(metavar="DEG", help="For ply: the angle that the slit spans.")] = None,
    scan_fov: Annotated[float | None, Option(metavar="DEG", help="For ply: the angle that the frames span.")] = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Write the distances in another format."""
    angles: dict[str, Any] = {"slit_fov": slit_fov, "scan_fov": scan_fov}
    counts = ader_stream.export(
        store,
        out,
        format=format,
        layer=layer,
        max_std=max_std,
        fill=fill,
        live=live,
        overwrite=overwrite,
        note=note,
        **angles,
    )
    if json:
        show_json(counts)
    else:
        show(
            f"Wrote {counts['written']:,} {'pixels' if layer else 'distances'} to {out} from {MAPS[counts['map']]}"
            + (f", {counts['filled']:,} of them filled in" if fill else "")
        )


def evaluate(
    store: Stores,
    truth: Annotated[
        Path, Option(metavar="FILE|DIR", help="A LiDAR PNG or a NumPy file, or a folder of <stem>_depth.png.")
    ],
    patch: Annotated[
        list[str] | None, Option(metavar="NAME=F0:F1,P0:P1", help="Frames and pixels, as slices. Repeatable.")
    ] = None,
    line: Annotated[str | None, Option(metavar="F0,P0:F1,P1", help="A profile from one pixel to another.")] = None,
    figure: Annotated[Path | None, Option(metavar="PNG", help="Draw the maps, histograms and profile.")] = None,
    max_std: MaxStd = None,
    fill: Fill = False,
    live: Live = False,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Compare a store with true distances."""
    named = dict(split_pair(each, "--patch", "grass=100:140,200:220") for each in patch or ())
    if len(named) < len(patch or ()):
        note("Warning: of each --patch with the same name, only the last is measured. Give each its own.")
    patches = {name: _numbers(box, ":,:", "--patch", "grass=100:140,200:220") for name, box in named.items()}
    ends = _numbers(line, ",:,", "--line", "50,0:50,259") if line else None
    report = ader_stream.evaluate(
        store,
        truth,
        patches=patches,
        line=ends,
        figure=figure,
        max_std=max_std,
        fill=fill,
        live=live,
        overwrite=overwrite,
        note=note,
    )
    if json:
        show_json(report)
        return
    show(f"Errors of {MAPS[report['map']]}.")
    if fill:
        show(f"Filled in {report['filled']:,} pixels that had no estimate.")
    if "scenes" in report:
        rows = report["scenes"] | {"mean of the scenes": report["overall"]}
    else:
        rows = {"overall": report["overall"]} | report["by_surface"] | report["by_distance"]
        rows |= {f"true {name}": figures for name, figures in report["by_group"].items()}
    show_table([("", *_HEADINGS.values()), *((name, *(each[key] for key in _HEADINGS)) for name, each in rows.items())])
    if patches:
        listed = [(name, each["mean"], each["std"], each["truth"]) for name, each in report["patches"].items()]
        show_table([("patch", "mean (m)", "± (m)", "median truth (m)"), *listed])
    if ends and not figure:
        keys = "frame", "pixel", "estimate", "std", "truth"
        show_table([keys, *zip(*(report["line"][key] for key in keys), strict=True)])


def _numbers(text: str, marks: str, option: str, example: str) -> Any:
    match = re.fullmatch(r"(\d{{1,9}}){}(\d{{1,9}}){}(\d{{1,9}}){}(\d{{1,9}})".format(*marks), text.replace(" ", ""))
    if not match:
        raise InputError(f"{option} {quoted(text)} is not four whole numbers. Write it as in {option} {example}.")
    return tuple(map(int, match.groups()))
