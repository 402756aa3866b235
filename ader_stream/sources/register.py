"""Registers the built-in sources. The first that accepts a location reads it."""

from ader_stream.hookspecs import Register, hookimpl
from ader_stream.sources.envi import EnviSource


@hookimpl
def register_sources(register: Register) -> None:
    register(EnviSource)
