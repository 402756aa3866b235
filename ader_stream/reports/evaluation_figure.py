"""The figure of an evaluation."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ader_stream.files.names import printable
from ader_stream.physics import Array
from ader_stream.reports.maps import draw_map, value_range


def draw_evaluation(report: dict[str, Any], estimate: Array, truth: Array) -> Figure:
    """Estimate and truth side by side with the patches and the line; below them, histograms and the line's profile."""
    figure = Figure(figsize=(11, 7), layout="constrained")
    (found, known), (histogram, profile) = figure.subplots(2, 2)
    for axes, values, title in ((found, estimate, f"Estimate: the {report['map']} map"), (known, truth, "Truth")):
        draw_map(axes, values, "m", "viridis", (0, value_range(truth)[1]))
        axes.set_title(title)
    for name, patch in report["patches"].items():
        first, after, top, below = patch["box"]
        found.add_patch(Rectangle((first - 0.5, top - 0.5), after - first, below - top, fill=False, color="w"))
        found.text(first, top - 2, printable(name), color="w", fontsize=8, parse_math=False)
    counts = report["histogram"]
    histogram.stairs(counts["truth"], counts["edges"], fill=True, color="0.8", label="truth")
    histogram.stairs(counts["estimate"], counts["edges"], lw=1.5, label="estimate")
    histogram.set(xlabel="distance (m)", ylabel="pixels")
    histogram.legend()
    if line := report["line"]:
        found.plot(line["frame"], line["pixel"], "r", lw=1)
        key = "frame" if np.ptp(line["frame"]) >= np.ptp(line["pixel"]) else "pixel"
        along, std, true = (np.array(line[name], float) for name in ("estimate", "std", "truth"))
        profile.fill_between(line[key], along - 1.96 * std, along + 1.96 * std, alpha=0.25, label="95% interval")
        profile.plot(line[key], along, lw=1, label="estimate")
        profile.plot(line[key], true, "k.", markersize=2, label="truth")
        profile.set(xlabel=f"{key} along the red line", ylabel="distance (m)")
        profile.legend()
    else:
        miss = (estimate - truth)[np.isfinite(estimate - truth)]
        profile.hist(miss, 60, value_range(miss))
        profile.set(xlabel="estimate less truth (m)", ylabel="pixels")
    return figure
