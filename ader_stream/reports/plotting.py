"""A figure of a store, fit for a paper."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ader_stream.errors import InputError, unknown
from ader_stream.files.disk import refuse_existing
from ader_stream.reports.maps import LAYERS, draw_map, draw_surface, picture_type, save_figure
from ader_stream.reports.trusted import read_trusted


def plot(
    store: str | PathLike[str],
    out: str | PathLike[str],
    *,
    layers: Sequence[str] = ("distance",),
    max_std: float | None = None,
    overwrite: bool = False,
) -> None:
    """Draw `layers` one above the other into a .png, .pdf or .svg file, less pixels with a spread over `max_std` m."""
    picture_type(Path(out))
    refuse_existing(Path(out), overwrite)
    for layer in layers:
        if layer not in (*LAYERS, "surface"):
            raise InputError(unknown("layer", layer, (*LAYERS, "surface")))
    arrays = read_trusted(store, max_std)
    frames, pixels = arrays["distance"].shape
    height = float(np.clip(6 * pixels / frames, 1.2, 4)) + 0.9
    figure = Figure(figsize=(7.5, height * len(layers)), layout="constrained")
    for axes, layer in zip(figure.subplots(len(layers), squeeze=False)[:, 0], layers, strict=True):
        if layer == "surface":
            draw_surface(axes, arrays[layer])
        else:
            label, unit, colours = LAYERS[layer]
            draw_map(axes, arrays[layer], f"{label} ({unit})", colours)
            axes.set_title(
                "grey: no estimate" + (f", or spread over {max_std:g} m" if max_std else ""), loc="right", fontsize=8
            )
    save_figure(figure, Path(out), dpi=300)
