"""Checks a plugin against its contract, for the plugin's own tests."""

from ader_stream.testing.sources import check_source
from ader_stream.testing.stages import check_stage

__all__ = ["check_source", "check_stage"]
