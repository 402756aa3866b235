"""Passive ranging from long-wave infrared pushbroom scans. The names here are the whole public API.

Each is imported on first use, so that `ader --help` loads no numerical library.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ader_stream.campaign.batching import batch as batch
    from ader_stream.campaign.scans import Outcome as Outcome
    from ader_stream.campaign.watching import watch as watch
    from ader_stream.demonstration import demo as demo
    from ader_stream.design.comparison import compare_bands as compare_bands
    from ader_stream.design.selection import Selection as Selection
    from ader_stream.design.selection import select_bands as select_bands
    from ader_stream.errors import AderError as AderError
    from ader_stream.errors import InputError as InputError
    from ader_stream.errors import StageError as StageError
    from ader_stream.fitting import SpectrumFit as SpectrumFit
    from ader_stream.fitting import fit as fit
    from ader_stream.hookspecs import hookimpl as hookimpl
    from ader_stream.inspection import info as info
    from ader_stream.inspection import list_plugins as list_plugins
    from ader_stream.inspection import list_sensors as list_sensors
    from ader_stream.inspection import load_sensor as load_sensor
    from ader_stream.options import BaseOptions as BaseOptions
    from ader_stream.physics.atmosphere import Atmosphere as Atmosphere
    from ader_stream.physics.bands import Bands as Bands
    from ader_stream.physics.radiometry import planck as planck
    from ader_stream.physics.weather import Weather as Weather
    from ader_stream.profile import Profile as Profile
    from ader_stream.replaying import replay as replay
    from ader_stream.reports.evaluation import evaluate as evaluate
    from ader_stream.reports.exporting import export as export
    from ader_stream.reports.plotting import plot as plot
    from ader_stream.running import Progress as Progress
    from ader_stream.running import Summary as Summary
    from ader_stream.running import run as run
    from ader_stream.selectors import Design as Design
    from ader_stream.selectors import Selector as Selector
    from ader_stream.simulation.simulate import Simulation as Simulation
    from ader_stream.simulation.simulate import simulate as simulate
    from ader_stream.sources.base import Frames as Frames
    from ader_stream.sources.base import Layout as Layout
    from ader_stream.sources.base import Request as Request
    from ader_stream.sources.base import Source as Source
    from ader_stream.stages import Block as Block
    from ader_stream.stages import Calibration as Calibration
    from ader_stream.stages import Classifier as Classifier
    from ader_stream.stages import Output as Output
    from ader_stream.stages import Quality as Quality
    from ader_stream.stages import Ranger as Ranger
    from ader_stream.stages import Refiner as Refiner
    from ader_stream.stages import Scan as Scan
    from ader_stream.stages import Surface as Surface
    from ader_stream.store.following import follow as follow
    from ader_stream.store.reader import Store as Store
    from ader_stream.store.writer import mend as mend
    from ader_stream.testing import check_stage as check_stage
    from ader_stream.viewer.server import view as view

_NAMES = {
    "errors": "AderError InputError StageError",
    "running": "run Progress Summary",
    "fitting": "fit SpectrumFit",
    "store.reader": "Store",
    "inspection": "info list_plugins list_sensors load_sensor",
    "profile": "Profile",
    "hookspecs": "hookimpl",
    "options": "BaseOptions",
    "stages": "Calibration Classifier Ranger Refiner Scan Block Output Surface Quality",
    "sources.base": "Source Request Layout Frames",
    "physics.atmosphere": "Atmosphere",
    "physics.bands": "Bands",
    "physics.weather": "Weather",
    "physics.radiometry": "planck",
    "simulation.simulate": "simulate Simulation",
    "demonstration": "demo",
    "store.following": "follow",
    "store.writer": "mend",
    "replaying": "replay",
    "campaign.watching": "watch",
    "campaign.scans": "Outcome",
    "design.selection": "select_bands Selection",
    "design.comparison": "compare_bands",
    "selectors": "Selector Design",
    "testing": "check_stage",
    "viewer.server": "view",
    "reports.plotting": "plot",
    "reports.exporting": "export",
    "reports.evaluation": "evaluate",
    "campaign.batching": "batch",
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ader_stream' has no attribute {name!r}")
    return getattr(import_module(f"ader_stream.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
