"""Passive ranging from long-wave infrared pushbroom scans.

The public API is the names in `__init__.pyi`, and `ader_stream.toolkit`. Each is imported on first use, so that
`ader --help` loads no numerical library.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
