"""The order sheet as a picture: the filters over the air's lines, and their table."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ader_stream.band_selection.prediction import Prediction, Row
from ader_stream.contracts.stages import Scan
from ader_stream.physics.bands import Bands

PATH = 100.0  # m
FINE_WIDTH, MARGIN = 0.01, 0.15  # µm: the resolution at which the lines are drawn, and the room beside the filters
MOST_TARGETS = 12  # are listed
COLUMNS = {
    "filter": "filter",
    "centre_um": "centre (µm)",
    "centre_tolerance_nm": "± (nm)",
    "width_nm": "width (nm)",
    "width_tolerance_nm": "± (nm)",
    "noise_w_m2_sr_um": "noise (W/m²/sr/µm)",
    "netd_mk": "NETD (mK)",
}


def draw_order(filters: list[Row], found: Prediction, scan: Scan, name: str) -> Figure:
    lines = max(len(filters), MOST_TARGETS) + 2
    figure = Figure(figsize=(12, 3.6 + 0.22 * lines), layout="constrained")
    figure.suptitle(f"Order for {name}: {len(filters)} {filters[0]['shape']} filters", parse_math=False)
    mosaic: Any = [["air", "air"], ["filters", "targets"]]
    axes = figure.subplot_mosaic(mosaic, height_ratios=[3.2, 0.22 * lines])
    _draw_lines(axes["air"], filters, scan)
    cells = [[f"{row[key]:.4f}" if key == "centre_um" else f"{row[key]:g}" for key in COLUMNS] for row in filters]
    _draw_table(axes["filters"], "Tolerances hold for 19 filters in 20", list(COLUMNS.values()), cells)
    shown = found.rows[:MOST_TARGETS]
    cells = [
        [
            row["material"],
            *(f"{row[key]:g}" for key in ("distance", "contrast", "air_temperature")),
            *(f"{row[key]:.1f}" for key in ("single_distance_std", "distance_std")),
        ]
        for row in shown
    ]
    headings = ["material", "distance (m)", "contrast (K)", "air (K)", "one pixel (m)", f"{found.pooled} pixels (m)"]
    more = f" (first {len(shown)} of {len(found.rows)})" * (len(shown) < len(found.rows))
    _draw_table(axes["targets"], f"Predicted standard deviation{more}", headings, cells)
    return figure


def _draw_lines(axes: Any, filters: list[Row], scan: Scan) -> None:
    low, high = np.clip([scan.bands.centres[0] - MARGIN, scan.bands.centres[-1] + MARGIN], *scan.atmosphere.coverage)
    fine = Bands.of(np.arange(low, high, FINE_WIDTH / 2), FINE_WIDTH)
    absorbed = (
        100 * (1 - replace(scan, bands=bands).transmittance(np.array([PATH]))[0]) for bands in (fine, scan.bands)
    )
    axes.plot(fine.centres, next(absorbed), "k", lw=0.6, label="the air")
    tolerances = [row["centre_tolerance_nm"] / 1e3 for row in filters]
    axes.errorbar(
        scan.bands.centres, next(absorbed), xerr=tolerances, fmt="o", ms=3, color="C3", label="each filter's mean"
    )
    for row in filters:
        centre, half = row["centre_um"], row["width_nm"] / 2e3
        axes.axvspan(centre - half, centre + half, color="C0", alpha=0.2, lw=0)
        place = centre, 1.01 + 0.045 * (row["filter"] % 3)
        axes.text(*place, row["filter"], transform=axes.get_xaxis_transform(), ha="center", size=7)
    axes.set(xlim=(low, high), ylim=(0, None), xlabel="wavelength (µm)", ylabel=f"absorbed over {PATH:g} m (%)")
    axes.legend(loc="upper center")


def _draw_table(axes: Any, title: str, headings: list[str], cells: list[list[str]]) -> None:
    axes.set_axis_off()
    axes.set_title(title, size=10)
    table = axes.table(cells, colLabels=headings, loc="upper center", cellLoc="center")
    table.auto_set_font_size(False)
    table.set_fontsize(8)
    table.auto_set_column_width(range(len(headings)))
