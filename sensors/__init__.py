"""The sensor profiles that ship with ader-stream, registered as any plugin's would be."""

from collections.abc import Callable
from pathlib import Path

from ader_stream import hookimpl

Register = Callable[..., None]


@hookimpl
def register_sensors(register: Register) -> None:
    for path in sorted(Path(__file__).parent.glob("*.toml")):
        register(path)
