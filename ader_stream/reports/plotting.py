"""A figure of a store, fit for a paper."""

import io
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ader_stream.errors import Note, ignore
from ader_stream.reports.maps import LAYERS, draw_map, draw_surface, picture_type, save_figure, value_range
from ader_stream.reports.trusted import MaxStd, StdLimit, gate_for, layer_name, read_trusted, warn_if_unfiltered
from ader_stream.store.folder import FINAL_ARRAYS
from ader_stream.store.reader import DistanceMap, Store

WIDE = 15  # Lengths that span more than this factor get a logarithmic scale.


class NotebookFigure(Figure):
    """A notebook shows it whether or not pyplot has been set up."""

    def _repr_png_(self) -> bytes:
        self.savefig(picture := io.BytesIO(), format="png", dpi=110, bbox_inches="tight")
        return picture.getvalue()


def plot(
    store: str | PathLike[str],
    out: str | PathLike[str],
    *,
    layers: Sequence[str] = ("distance",),
    max_std: MaxStd = None,
    live: bool = False,
    overwrite: bool = False,
    note: Note = ignore,
) -> str:
    """Draw `layers` one above the other into a .png, .pdf or .svg file, less pixels whose std is over `max_std`.

    It draws the final map if there is one, unless `live`, and returns "final" or "live".
    A file is replaced only with `overwrite`.

    >>> ader.plot("out.zarr", "map.png", layers=["distance", "distance_std"])
    """
    picture_type(path := Path(out).expanduser())
    gate_for(store, overwrite).allow(path)
    figure, drawn = draw_layers(DistanceMap(Store(store), live), layers, max_std, note)
    save_figure(figure, path, dpi=300)
    return drawn


def draw_layers(shown: DistanceMap, layers: Sequence[str], max_std: MaxStd, note: Note) -> tuple[NotebookFigure, str]:
    """The figure, and whether it shows the "final" or the "live" map."""
    arrays = read_trusted(shown, max_std)
    layers = [layer_name(layer, arrays) for layer in layers]
    warn_if_unfiltered(layers, max_std, note)
    hidden = "grey: no estimate" + ("" if max_std is None else f", or standard deviation over {StdLimit.of(max_std)}")
    frames, pixels = arrays["distance"].shape
    height = float(np.clip(6 * pixels / frames, 1.2, 4)) + 0.9
    figure = NotebookFigure(figsize=(7.5, height * len(layers)), layout="constrained")
    for axes, layer in zip(figure.subplots(len(layers), squeeze=False)[:, 0], layers, strict=True):
        if layer == "surface":
            draw_surface(axes, arrays[layer])
        else:
            label, unit, colours = LAYERS.get(layer, (layer, "", "viridis"))
            low, high = value_range(arrays[layer])
            wide = unit == "m" and high > WIDE * low > 0
            draw_map(axes, arrays[layer], f"{label} ({unit})" if unit else label, colours, (low, high), wide)
            remarks = [f"{shown.name_for(layer)} map"] * (layer in FINAL_ARRAYS)
            remarks += [hidden] * (not np.isfinite(arrays[layer]).all())
            axes.set_title("; ".join(remarks), loc="right", fontsize=8)
    return figure, "final" if "final" in map(shown.name_for, layers) else "live"
