"""Registers the built-in stages and pipelines."""

from pathlib import Path

from ader_stream.hookspecs import Register, hookimpl

from .atmospheres.lines import Lines
from .calibration.align import Align
from .classifiers.ozone import Ozone
from .rangers.decoupled import Decoupled
from .refiners.downwelling import Downwelling


@hookimpl
def register_stages(register: Register) -> None:
    for stage in (Align, Ozone, Decoupled, Downwelling):
        register(stage)


@hookimpl
def register_pipelines(register: Register) -> None:
    for path in sorted((Path(__file__).parent / "pipelines").glob("*.toml")):
        register(path)


@hookimpl
def register_atmospheres(register: Register) -> None:
    register(Lines)
