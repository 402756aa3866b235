"""Registers the built-in stages and pipelines."""

from collections.abc import Callable
from pathlib import Path

from ader_stream import hookimpl

from .atmospheres.lines import Lines
from .calibration.align import Align
from .calibration.auto import Auto
from .classifiers.ozone import Ozone
from .classifiers.sky import Sky
from .finishers.landscape import Landscape
from .rangers.decoupled import Decoupled
from .rangers.few_bands import Bispectral, Quadspectral
from .rangers.joint import Joint
from .rangers.marginal import Marginal
from .refiners.downwelling import Downwelling, PerBand
from .refiners.pool import Pool
from .selectors.covariance import Covariance
from .selectors.paper import Even, Greedy, Ranking
from .selectors.predicted import Predicted

Register = Callable[..., None]


@hookimpl
def register_stages(register: Register) -> None:
    rangers = Marginal, Decoupled, Bispectral, Quadspectral, Joint
    for stage in (Auto, Align, Ozone, Sky, *rangers, Pool, Downwelling, PerBand, Landscape):
        register(stage)


@hookimpl
def register_pipelines(register: Register) -> None:
    for path in sorted((Path(__file__).parent / "pipelines").glob("*.toml")):
        register(path)


@hookimpl
def register_atmospheres(register: Register) -> None:
    register(Lines)


@hookimpl
def register_selectors(register: Register) -> None:
    for selector in (Predicted, Covariance, Greedy, Ranking, Even):
        register(selector)
