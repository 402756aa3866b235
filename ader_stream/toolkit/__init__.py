"""Tools for writing stages and atmospheres. The names here are public; docs/plugins.md explains them."""

from ader_stream.contracts.error_budget import ERROR_BUDGET
from ader_stream.contracts.finishers import COLOURS, PATCH_NUMBER, PATCH_SPECTRA
from ader_stream.contracts.stages import EPOCH, TEMPERATURE_STD, Learned, Results, Revision, Stage
from ader_stream.files.text import read_toml
from ader_stream.model.forward import ForwardModel
from ader_stream.model.instrument import Instrument
from ader_stream.model.instrument_prior import InstrumentPrior, shipped_instrument_prior
from ader_stream.model.modes import SkyModes, SurfaceModes, matern, sky_roughness
from ader_stream.model.paths import Paths, moved_skies
from ader_stream.model.priors import read_priors
from ader_stream.model.surface_layer import Ground
from ader_stream.model.surface_prior import SurfacePrior, surface_kinds
from ader_stream.physics import Array
from ader_stream.physics.bands import WINDOW_MIDDLE, window_place
from ader_stream.physics.radiometry import POSSIBLE_RADIANCE, brightness_temperature, planck_slope
from ader_stream.physics.splines import CubicCurve, DistanceAxis, spline_basis, spline_count
from ader_stream.physics.weather import AIR_LIMITS, saturation_pressure
from ader_stream.toolkit import lanes
from ader_stream.toolkit.cache import cached_array
from ader_stream.toolkit.jit import inlined, kernel
from ader_stream.toolkit.products import Projection, as_input

__all__ = [
    "AIR_LIMITS",
    "COLOURS",
    "EPOCH",
    "ERROR_BUDGET",
    "PATCH_NUMBER",
    "PATCH_SPECTRA",
    "POSSIBLE_RADIANCE",
    "TEMPERATURE_STD",
    "WINDOW_MIDDLE",
    "Array",
    "CubicCurve",
    "DistanceAxis",
    "ForwardModel",
    "Ground",
    "Instrument",
    "InstrumentPrior",
    "Learned",
    "Paths",
    "Projection",
    "Results",
    "Revision",
    "SkyModes",
    "Stage",
    "SurfaceModes",
    "SurfacePrior",
    "as_input",
    "brightness_temperature",
    "cached_array",
    "inlined",
    "kernel",
    "lanes",
    "matern",
    "moved_skies",
    "planck_slope",
    "read_priors",
    "read_toml",
    "saturation_pressure",
    "shipped_instrument_prior",
    "sky_roughness",
    "spline_basis",
    "spline_count",
    "surface_kinds",
    "window_place",
]  # fmt: skip
