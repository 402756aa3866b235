"""The figure of a prediction: the error against distance and contrast, and its budget."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter


def draw_prediction(rows: list[dict[str, Any]], featured: float, pooled: int, title: str) -> Figure:
    """`rows` are of one material, by ascending distance. The budget is for the contrast nearest to `featured` K."""
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    figure.suptitle(title, parse_math=False)
    errors, budget = figure.subplots(1, 2)
    contrasts = list(dict.fromkeys(row["contrast"] for row in rows))
    for number, contrast in enumerate(contrasts):
        own = [row for row in rows if row["contrast"] == contrast]
        distances = [row["distance"] for row in own]
        for key, style, label in (("distance_std", "-", f"{contrast:+g} K"), ("single_distance_std", "--", None)):
            errors.plot(distances, [row[key] for row in own], style, color=f"C{number}", label=label)
    errors.plot(distances, 0.1 * np.array(distances), ":", color="grey", label="10%")
    errors.set(title=f"Mean of {pooled} pixels (solid), and one pixel (dashed)", ylabel="standard deviation (m)")

    contrast = min(contrasts, key=lambda each: abs(abs(each) - abs(featured)) + 1e-3 * abs(each - featured))
    own = [row for row in rows if row["contrast"] == contrast]
    budget.plot(distances, [row["distance_std"] for row in own], "k", lw=2, label="all")
    for source in own[0]["budget"]:
        budget.plot(distances, [row["budget"][source] or np.nan for row in own], label=source.replace("_", " "))
    budget.set(title=f"Budget of the mean, at {contrast:+g} K")
    for axes in (errors, budget):
        axes.set(xscale="log", yscale="log", xlabel="distance (m)")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter=StrMethodFormatter("{x:g}"))
            axis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.3)
        axes.legend()
    return figure
