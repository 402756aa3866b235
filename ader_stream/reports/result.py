"""A run as Python calls it, and its result as a notebook shows it."""

import base64
import html
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ader_stream.engine import run as engine
from ader_stream.engine.progress import Progress
from ader_stream.engine.summary import Summary
from ader_stream.errors import InputError, Note, ignore
from ader_stream.reports.trust_words import trust_lines
from ader_stream.store.reader import DistanceMap, Store

if TYPE_CHECKING:
    import xarray

    from ader_stream.reports.plotting import NotebookFigure


class Result(Summary):
    """A Summary that reads its own store."""

    def to_xarray(self, *, live: bool = False) -> "xarray.Dataset":
        return Store(self.store).to_xarray(live=live)

    def plot(
        self, layers: Sequence[str] = ("distance",), *, max_std: float | str | None = None, live: bool = False
    ) -> "NotebookFigure":
        from ader_stream.reports.plotting import draw_layers

        layers = [layers] if isinstance(layers, str) else layers
        return draw_layers(DistanceMap(Store(self.store), live), layers, max_std, ignore)[0]

    def save(self, out: str | os.PathLike[str]) -> Store:
        """Copy the store to a new folder."""
        if os.path.lexists(path := Path(out).expanduser()):
            raise InputError(f"{path} already exists, so it stays. Choose another name.")
        return Store(shutil.copytree(self.store, path))

    def _repr_html_(self) -> str:
        answered = self.counts.get("answered", 0) / max(self.frames * self.pixels, 1)
        lines = [f"{self.frames} frames of {self.pixels} pixels, {answered:.0%} of them with a live distance."]
        lines += [*trust_lines(self.trust), *(note for note in self.notes if note.startswith("Warning"))]
        picture = base64.b64encode(self.plot()._repr_png_()).decode()
        text = "<br>".join(map(html.escape, lines))
        return f'<img src="data:image/png;base64,{picture}" alt="The distance map"><p>{text}</p>'


def run(
    source: Any,
    out: str | os.PathLike[str] | None = None,
    *,
    progress: Callable[[Progress], None] | None = None,
    note: Note = ignore,
    **settings: Any,
) -> Result:
    """Stream `source` through a pipeline into the store `out`.

    `source` is a file, "tcp://HOST:PORT", "-", an xarray, or an iterable of frames (pixel, band) in the profile's unit.
    `settings` are the options of `ader run`, such as `sensor="ih-lwhsi1"` and `air_temperature="16.5C"`.
    `progress` is called with a Progress as frames are written, and `note` with each thing inferred, skipped or suspect.
    The Summary that it returns shows itself in a notebook, and has `plot(layers)`, `to_xarray()` and `save(out)`.
    Without `out`, the store is a temporary one that lasts as long as that Summary.

    >>> ader.run("scene/scan.hdr", "out.zarr", options={"ranger.max_distance": 800}, note=print, **air)
    """
    if out is not None:
        return Result(**vars(engine.run(source, out, progress=progress, note=note, **settings)))
    if settings.get("resume") or settings.get("overwrite"):
        raise InputError("resume and overwrite are for a store that has a name. Give `out`, or leave them out.")
    if isinstance(source, str) and "://" in source:
        raise InputError(f"Frames from {source} cannot be read again, so they need a store that lasts. Give `out`.")
    folder = tempfile.mkdtemp(prefix="ader-")
    try:
        result = run(source, Path(folder, "result.zarr"), progress=progress, note=note, **settings)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    weakref.finalize(result, shutil.rmtree, folder, ignore_errors=True)
    return result
