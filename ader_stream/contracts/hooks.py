"""The hooks that a plugin may implement. They only register things; none is called for a frame."""

from collections.abc import Callable

import pluggy

GROUP = "ader_stream"
hookspec = pluggy.HookspecMarker(GROUP)
hookimpl = pluggy.HookimplMarker(GROUP)
Register = Callable[..., None]


@hookspec
def register_stages(register: Register) -> None:
    """Call `register` with each subclass of Calibration, Classifier, Ranger, Refiner or Finisher."""


@hookspec
def register_sources(register: Register) -> None:
    """Call `register` with each subclass of Source."""


@hookspec
def register_atmospheres(register: Register) -> None:
    """Call `register` with each subclass of Atmosphere."""


@hookspec
def register_selectors(register: Register) -> None:
    """Call `register` with each subclass of Selector."""


@hookspec
def register_sensors(register: Register) -> None:
    """Call `register` with the path of each sensor profile. The file's stem is its name."""


@hookspec
def register_pipelines(register: Register) -> None:
    """Call `register` with the path of each pipeline file. The file's stem is its name."""
