"""Tools for writing stages and atmospheres. The names here are public; docs/toolkit.md explains them."""

from ader_stream.contracts.stages import EPOCH, Learned, Results, Revision
from ader_stream.model.paths import WINDOW_MIDDLE, Paths, matern, moved_skies, sky_roughness, window_place
from ader_stream.model.surface_prior import surface_kinds
from ader_stream.physics import Array
from ader_stream.physics.radiometry import POSSIBLE_RADIANCE, brightness_temperature, planck_slope
from ader_stream.physics.splines import CubicCurve, DistanceAxis, spline_basis, spline_count
from ader_stream.physics.weather import AIR_LIMITS, saturation_pressure
from ader_stream.toolkit import lanes
from ader_stream.toolkit.cache import cached_array
from ader_stream.toolkit.jit import inlined, kernel
from ader_stream.toolkit.products import Projection, as_input

__all__ = [
    "AIR_LIMITS",
    "EPOCH",
    "POSSIBLE_RADIANCE",
    "WINDOW_MIDDLE",
    "Array",
    "CubicCurve",
    "DistanceAxis",
    "Learned",
    "Paths",
    "Projection",
    "Results",
    "Revision",
    "as_input",
    "brightness_temperature",
    "cached_array",
    "inlined",
    "kernel",
    "lanes",
    "matern",
    "moved_skies",
    "planck_slope",
    "saturation_pressure",
    "sky_roughness",
    "spline_basis",
    "spline_count",
    "surface_kinds",
    "window_place",
]  # fmt: skip
