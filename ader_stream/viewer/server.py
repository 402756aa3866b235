"""Serves a store or a folder of them, and the page that shows them, to this machine alone."""

import os
import socket
import threading
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import uvicorn
from matplotlib import colormaps
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.requests import Request
from starlette.responses import FileResponse, JSONResponse, Response
from starlette.routing import Route

from ader_stream.contracts.stages import Quality, Surface
from ader_stream.engine.blas import single_threaded_blas
from ader_stream.errors import AderError, InputError, Note, ignore
from ader_stream.files import known_ranges
from ader_stream.files.names import from_legible, legible
from ader_stream.reports.maps import LAYERS, SURFACE_COLOURS
from ader_stream.store import folder
from ader_stream.store.reader import DistanceMap, Store
from ader_stream.viewer.limits import suitable_limits
from ader_stream.viewer.measures import Filtered, Place, listed, measure_line, measure_region
from ader_stream.viewer.spectra import SpectrumReader
from ader_stream.viewer.state import describe_run, list_runs

HOST = "127.0.0.1"
SCRIPTS = [path.name for path in Path(__file__).parent.glob("*.js")]
ASSETS = {"/": "index.html", "/style.css": "style.css", **{f"/{name}": name for name in SCRIPTS}}
QUESTIONS = ("legend", "stores", "status", "limits", "rows", "pixel", "spectrum", "region", "line")
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
MOST_COLUMNS = 512


def view(store: str | PathLike[str], port: int = 0, *, live: bool = False, note: Note = ignore) -> None:
    """Serve a page on 127.0.0.1 that shows a store, or a folder of stores, until interrupted.

    Port 0 picks a free one, and `note` is told the address. The store may be yet to come. The page shows the final
    map once there is one, and has a switch; with `live` it opens on the live map.

    >>> ader.view("out.zarr", note=print)
    """
    path = Path(store).expanduser()
    if path.is_file() or (path / "zarr.json").exists():
        folder.read_attributes(path)
    try:
        listener = socket.create_server((HOST, port))
    except (OSError, OverflowError) as error:
        raise InputError(f"Cannot listen on port {port}: {error}. Choose another --port.") from error
    with listener, single_threaded_blas():
        waiting = "" if folder.is_store(path) or folder.stores_in(path) else f" The page waits for a store in {path}."
        note(f"Serving at http://{HOST}:{listener.getsockname()[1]}/ until Ctrl-C.{waiting}")
        config = uvicorn.Config(
            Viewer(path, live).application(), log_level="error", headers=list(HEADERS.items()), ws="none"
        )
        uvicorn.Server(config).run([listener])


class Viewer:
    def __init__(self, path: Path, live: bool = False) -> None:
        self.path, self.first_map = path, "live" if live else "final"
        self._spectra: tuple[Any, SpectrumReader] | None = None
        self._reading = threading.Lock()

    def application(self) -> Starlette:
        routes = [Route(address, self.asset) for address in ASSETS]
        routes += [Route(f"/api/{name}", getattr(self, name)) for name in QUESTIONS]
        # Checking the Host keeps another site's page from reaching the store through a name that points here.
        hosts = Middleware(TrustedHostMiddleware, allowed_hosts=[HOST, "localhost"], www_redirect=False)
        return Starlette(routes=routes, middleware=[hosts], exception_handlers={AderError: _unavailable})

    def asset(self, request: Request) -> Response:
        return FileResponse(Path(__file__).with_name(ASSETS[request.url.path]))

    def legend(self, request: Request) -> Response:
        layers = {
            name: {
                "label": label,
                "unit": unit,
                "colours": colormaps[colours](np.arange(256), bytes=True)[:, :3].tolist(),
            }
            for name, (label, unit, colours) in LAYERS.items()
        }
        surfaces = [{"name": each.name.lower(), "colour": SURFACE_COLOURS[each]} for each in Surface]
        flags = {str(flag.name).lower().replace("_", " "): flag.value for flag in Quality}
        ranges = {"most": known_ranges.MOST_ROWS, "longest": known_ranges.LONGEST, "usual_std": known_ranges.USUAL_STD}
        maps = {"map": self.first_map, "final_layers": list(folder.FINAL_ARRAYS)}
        return _json({"layers": layers, "surfaces": surfaces, "flags": flags, "ranges": ranges} | maps)

    def stores(self, request: Request) -> Response:
        """Empty where the page is for one store."""
        return _json([] if folder.is_store(self.path) else list_runs(self.path))

    def status(self, request: Request) -> Response:
        return _json(describe_run(self._path(request)))

    def limits(self, request: Request) -> Response:
        layer = self._layer(request)
        return _json(suitable_limits(layer.shown.store, layer.layer))

    def rows(self, request: Request) -> Response:
        """`count` frames of a layer, every `step`-th from `start`, as little-endian float32."""
        layer = self._layer(request)
        start = _number(request, "start", 0, layer.shown.frames - 1)
        step, count = _number(request, "step", 1, 2**20), _number(request, "count", 1, MOST_COLUMNS)
        values = layer.read(start, start + step * count, step)
        return Response(values.astype("<f4").tobytes(), media_type="application/octet-stream")

    def pixel(self, request: Request) -> Response:
        shown = self._map(request)
        (frame, pixel), names = _place(request, shown), shown.store.layers
        values = np.array([shown.read(name, frame, frame + 1)[0, pixel] for name in names], float)
        return _json(dict(zip(names, listed(values), strict=True)))

    def spectrum(self, request: Request) -> Response:
        shown = self._map(request)
        place, run = _place(request, shown), (shown.store.path, shown.attributes["started"])
        with self._reading:
            try:
                if self._spectra is None or self._spectra[0] != run:
                    self._spectra = run, SpectrumReader(shown.store)
                return _json(self._spectra[1].read(shown, *place))
            except (AderError, OSError) as error:
                return _json({"reason": str(error)})

    def region(self, request: Request) -> Response:
        layer = self._layer(request)
        return _json(measure_region(layer, _place(request, layer.shown), _place(request, layer.shown, "2")))

    def line(self, request: Request) -> Response:
        layer = self._layer(request)
        return _json(measure_line(layer, _place(request, layer.shown), _place(request, layer.shown, "2")))

    def _path(self, request: Request) -> Path:
        """The store that a request names, which must lie in the folder that is served."""
        name = request.query_params.get("store", "")
        # The page knows a name that is not UTF-8 by its legible form.
        name = name if os.path.lexists(self.path / name) else from_legible(name)
        if "\0" in name or len(name) > 1000 or not (self.path / name).resolve().is_relative_to(self.path.resolve()):
            raise HTTPException(404, "No such store.")
        return self.path / name

    def _map(self, request: Request) -> DistanceMap:
        return DistanceMap(Store(self._path(request)), request.query_params.get("map", self.first_map) == "live")

    def _layer(self, request: Request) -> Filtered:
        shown, asked = self._map(request), request.query_params
        if asked.get("layer") not in shown.store.layers:
            raise HTTPException(404, "No such layer.")
        max_std = _number(request, "spread_per_mille", 1, 10**6) / 1000 if "spread_per_mille" in asked else None
        return Filtered(shown, asked["layer"], max_std, _number(request, "flags", 0, 255) if "flags" in asked else 0)


def _place(request: Request, shown: DistanceMap, suffix: str = "") -> Place:
    stored = shown.attributes
    frame = _number(request, f"frame{suffix}", 0, stored["frames"] - 1)
    return frame, _number(request, f"pixel{suffix}", 0, stored["pixels"] - 1)


def _number(request: Request, name: str, low: int, high: int) -> int:
    text = request.query_params.get(name, "")
    if not (text.isascii() and text.isdigit() and len(text) < 12 and low <= int(text) <= high):
        raise HTTPException(400, f"'{name}' must be a whole number from {low} to {high}.")
    return int(text)


def _json(content: Any, status: int = 200) -> Response:
    return JSONResponse(_with_legible_text(content), status)


def _with_legible_text(content: Any) -> Any:
    if isinstance(content, dict):
        return {key: _with_legible_text(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_with_legible_text(each) for each in content]
    return legible(content) if isinstance(content, str) else content


def _unavailable(request: Request, error: Exception) -> Response:
    return _json({"reason": str(error)}, 503)
