"""The figure that compares methods of band selection."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

from ader_stream.band_selection.prediction import Row
from ader_stream.contracts.stages import Scan


def draw_comparison(rows: list[Row], scan: Scan, featured: int) -> Figure:
    """Error against count and against width, and each method's `featured` bands over the air and the sky."""
    figure = Figure(figsize=(11, 8.5), layout="constrained")
    mosaic = [["count", "width"], ["picks", "picks"], ["air", "air"], ["sky", "sky"]]
    axes = figure.subplot_mosaic(mosaic, height_ratios=[3, 0.9, 1.5, 1.5])  # type: ignore[arg-type]
    whole = [row for row in rows if row["method"] == "all"]
    methods = list(dict.fromkeys(row["method"] for row in rows if row["method"] != "all"))
    for index, method in enumerate(methods):
        own = [row for row in rows if row["method"] == method and not row["filters"]]
        _draw_errors(axes["count"], own + whole, "bands", method, f"C{index}")
        centres = next(row["centres_um"] for row in own if row["bands"] == featured)
        axes["picks"].plot(
            centres, np.full(featured, index), "|", color=f"C{index}", markersize=11, markeredgewidth=1.6
        )
        for name in ("air", "sky") if index == 0 else ():
            axes[name].vlines(centres, 0, 1, transform=axes[name].get_xaxis_transform(), color="C0", alpha=0.45, lw=1)
    _draw_errors(axes["width"], [row for row in rows if row["filters"]], "width_nm", methods[0], "C0")
    axes["count"].set(xlabel="bands", title="Measured (solid) and predicted (dotted)", yscale="log")
    axes["count"].yaxis.set_major_formatter(ScalarFormatter())
    axes["count"].yaxis.set_minor_formatter(lambda value, _: f"{value:g}" if f"{value:e}"[0] in "235" else "")
    axes["width"].set(xlabel="filter width (nm)", title=f"{featured} filters", ylim=(0, None))

    wavelengths = scan.bands.centres
    axes["picks"].set(ylim=(len(methods) - 0.4, -0.6), title=f"The {featured} bands chosen")
    axes["picks"].set_yticks(range(len(methods)), methods, parse_math=False)
    axes["air"].plot(
        wavelengths, -10 * np.log10(np.maximum(scan.transmittance(np.array([100.0]))[0], 1e-3)), "k", lw=0.9
    )
    axes["air"].set(ylabel="attenuation\n(dB over 100 m)")
    axes["sky"].plot(wavelengths, scan.sky_contrast(np.zeros(1))[0, 0] + scan.air_radiance, "k", lw=0.9)
    axes["sky"].set(ylabel="sky overhead\n(W m⁻² sr⁻¹ µm⁻¹)", xlabel="wavelength (µm)")
    for name in ("picks", "air", "sky"):
        axes[name].set_xlim(wavelengths[0] - 0.05, wavelengths[-1] + 0.05)
    return figure


def _draw_errors(axes: Any, rows: list[Row], key: str, label: str, colour: str) -> None:
    places = [row[key] for row in rows]
    axes.plot(places, [row["measured_distance_std"] for row in rows], "o-", color=colour, label=label)
    axes.plot(places, [row["distance_std"] for row in rows], ":", color=colour, lw=1)
    axes.set(xscale="log", ylabel="pooled standard deviation (m)")
    axes.set_xticks(places, [f"{place:g}" for place in places])
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
    axes.legend()
