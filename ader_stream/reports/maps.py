"""Draws one layer of a scan: upright, with a colour bar, and with missing values plainly apart."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, StrMethodFormatter

from ader_stream.contracts.stages import Surface
from ader_stream.errors import InputError
from ader_stream.files.disk import replacing
from ader_stream.physics import Array

NO_ESTIMATE = "#d9d9d9"
SURFACE_COLOURS = ("#d9d9d9", "#009e73", "#e69f00", "#56b4e9")
LAYERS = {
    "distance": ("distance", "m", "viridis"),
    "distance_std": ("standard deviation", "m", "magma"),
    "temperature": ("temperature", "K", "inferno"),
    "temperature_std": ("temperature's standard deviation", "K", "magma"),
    "brightness_temperature": ("thermal picture", "K", "gray"),
    "single_distance": ("single-pixel distance", "m", "viridis"),
    "single_distance_std": ("single-pixel standard deviation", "m", "magma"),
    "pooled": ("pooled", "pixels", "cividis"),
}
"""Each layer's label, unit and colour map."""
PICTURE_TYPES = ("png", "pdf", "svg")


def value_range(values: Array) -> tuple[float, float]:
    """Limits that a few wild values do not stretch."""
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, [0.5, 99.5]) if finite.size else (0.0, 1.0)
    return float(low), float(high if high > low else low + 1)


def draw_map(
    axes: Any,
    values: Array,
    label: str,
    colours: str,
    limits: tuple[float, float] | None = None,
    logarithmic: bool = False,
) -> None:
    """`values` is (frame, pixel). Frames run to the right and pixel 0 is at the top."""
    low, high = limits or value_range(values)
    palette = colormaps[colours].with_extremes(bad=NO_ESTIMATE)
    scale = LogNorm(low, high) if logarithmic else Normalize(low, high)
    image = axes.imshow(np.ma.masked_invalid(values.T), palette, scale, interpolation="nearest")
    beyond = (values[np.isfinite(values)] < low).any(), (values[np.isfinite(values)] > high).any()
    bar = _finish(axes, image, label=label, extend=("neither", "min", "max", "both")[beyond[0] + 2 * beyond[1]])
    if logarithmic:
        bar.set_ticks(LogLocator(subs=(1, 2, 5)))
        bar.formatter = StrMethodFormatter("{x:g}")
        bar.minorticks_off()


def draw_surface(axes: Any, surface: Array) -> None:
    image = axes.imshow(surface.T, ListedColormap(SURFACE_COLOURS), vmin=-0.5, vmax=3.5, interpolation="nearest")
    _finish(axes, image).set_ticks(range(4), labels=[member.name.lower() for member in Surface])


def picture_type(path: Path) -> str:
    kind = path.suffix.lower().lstrip(".")
    if kind not in PICTURE_TYPES:
        raise InputError(f"{path} is not a picture's name. End it in .png, .pdf or .svg.")
    return kind


def save_figure(figure: Figure, path: Path, dpi: int = 150) -> None:
    with replacing(path) as scratch:
        figure.savefig(scratch, format=picture_type(path), dpi=dpi, bbox_inches="tight")


def _finish(axes: Any, image: Any, **bar: Any) -> Any:
    pixels, frames = image.get_array().shape
    axes.set(xlabel="frame", ylabel="pixel", aspect="equal" if 0.5 <= frames / pixels <= 8 else "auto")
    return axes.figure.colorbar(image, cax=axes.inset_axes([1.02, 0, 0.025, 1]), **bar)
