"""Registers the receiver as a source."""

from ader_stream.contracts.hooks import Register, hookimpl
from ader_stream.network.receiver import ZeroMQSource


@hookimpl
def register_sources(register: Register) -> None:
    register(ZeroMQSource)
