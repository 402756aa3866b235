"""Finds the source that reads a location."""

import re
from collections.abc import Set
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from ader_stream.config.registry import Registry
from ader_stream.contracts.sources import Source
from ader_stream.errors import InputError
from ader_stream.sources.envi import EnviSource
from ader_stream.sources.growing import GrowingEnviSource
from ader_stream.sources.iterable import IterableSource
from ader_stream.sources.labelled import Labelled, LabelledSource, is_labelled


def choose_source(
    registry: Registry, location: Any, options: dict[str, Any], follow: bool = False, spare: Set[str] = frozenset()
) -> tuple[Source, Any]:
    """The source that reads `location`, and the location as that source takes it.

    The options named in `spare` have been used elsewhere, so the source need not know them.
    """
    if isinstance(location, str | PathLike):
        kind, location = _kind_for(registry, fspath(location), follow), fspath(location)
    elif is_labelled(location):
        kind, location = LabelledSource, Labelled(location)
    else:
        kind = IterableSource
    own = {key: value for key, value in options.items() if key in kind.Options.model_fields or key not in spare}
    return kind(**own), location


def is_address(registry: Registry, text: str) -> bool:
    """Whether it is meant for a camera or a plugin's source, and so is no path for the built-in ones."""
    plugins = (entry.item for entry in registry.of_kind("source") if entry.distribution != "ader-stream")
    return text.startswith("tcp:") or "://" in text or any(kind.accepts(text) for kind in plugins)


def another_like(source: Source) -> Source:
    """A new source with the same options."""
    return type(source)(**source.options.model_dump(exclude_unset=True))


def _kind_for(registry: Registry, text: str, follow: bool) -> Any:
    # Another distribution's source goes first, so that it can take over an ending that a built-in one knows.
    for entry in sorted(registry.of_kind("source"), key=lambda entry: entry.distribution == "ader-stream"):
        if entry.item.accepts(text) and not (follow and entry.item is EnviSource):
            if follow and not entry.item.live:
                raise InputError(f"{text} cannot grow by frames. Record ENVI, BIL or BIP, or leave out --follow.")
            return registry.find("source", entry.name).item
    if follow and "://" not in text:
        return GrowingEnviSource
    if re.fullmatch(r"[\w.-]+:\d+", text):
        raise InputError(f"{text} is not a file. For a camera, write tcp://{text}.")
    if Path(text).is_dir():
        raise InputError(f"{text} is a folder. Name a scan in it, or process them all with `ader batch`.")
    if "://" not in text and not Path(text).exists():
        raise InputError(f"The scan {text} does not exist. Check the path.")
    raise InputError(
        f"No source reads {text}. Give an ENVI cube with its .hdr beside it; a .npy, .npz, .mat, .nc, .h5 or .zarr "
        "cube; tcp://HOST:PORT; or - for standard input. `ader plugins` lists the installed sources."
        + "".join(f" {failure}." for failure in registry.failures)
    )
