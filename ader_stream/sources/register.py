"""Registers the built-in sources. The first that accepts a location reads it."""

from ader_stream.contracts.hooks import Register, hookimpl
from ader_stream.sources.arrays import ArraySource
from ader_stream.sources.envi import EnviSource
from ader_stream.sources.stdin import StandardInput


@hookimpl
def register_sources(register: Register) -> None:
    for source in (StandardInput, ArraySource, EnviSource):
        register(source)
