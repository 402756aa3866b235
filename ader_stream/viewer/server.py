"""Serves one store, and the page that shows it, to this machine alone."""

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
from ader_stream.reports.maps import LAYERS, SURFACE_COLOURS
from ader_stream.store import folder
from ader_stream.store.reader import Store
from ader_stream.viewer.spectra import SpectrumReader, finite

HOST = "127.0.0.1"
ASSETS = {"/": "index.html", **{f"/{name}": name for name in ("style.css", "page.js", "map.js", "spectrum.js")}}
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
MOST_COLUMNS = 512


def view(store: str | PathLike[str], port: int = 0, *, note: Note = ignore) -> None:
    """Serve the page on 127.0.0.1 until interrupted. Port 0 picks a free one. The store may be yet to come."""
    path = Path(store).expanduser()
    if not folder.is_vacant(path):
        folder.read_attributes(path)
    try:
        listener = socket.create_server((HOST, port))
    except (OSError, OverflowError) as error:
        raise InputError(f"Cannot listen on port {port}: {error}. Choose another --port.") from error
    with listener, single_threaded_blas():
        waiting = "" if folder.is_store(path) else f" {path} does not exist yet: the page waits for it."
        note(f"Serving at http://{HOST}:{listener.getsockname()[1]}/ until Ctrl-C.{waiting}")
        config = uvicorn.Config(Viewer(path).application(), log_level="error", headers=list(HEADERS.items()), ws="none")
        uvicorn.Server(config).run([listener])


class Viewer:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._spectra: tuple[Any, SpectrumReader] | None = None
        self._reading = threading.Lock()

    def application(self) -> Starlette:
        routes = [Route(address, self.asset) for address in ASSETS]
        routes += [
            Route(f"/api/{name}", getattr(self, name)) for name in ("legend", "status", "rows", "pixel", "spectrum")
        ]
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
        return JSONResponse({"layers": layers, "surfaces": surfaces, "flags": flags})

    def status(self, request: Request) -> Response:
        if not folder.is_store(self.path):
            return JSONResponse({"status": "waiting", "frames": 0, "pixels": 0, "name": self.path.name, "run": ""})
        store = Store(self.path)
        status, stored = store.status, store.attributes
        facts = {"status": status, "frames": stored["frames"], "pixels": stored["pixels"], "run": stored["started"]}
        source = stored["source"]
        facts |= {
            "total": source["frames"],
            "name": Path(source["location"]).name,
            "description": source["description"],
        }
        return JSONResponse(facts | {"sensor": stored["profile"]["name"], "rate": stored.get("frames_per_second")})

    def rows(self, request: Request) -> Response:
        """`count` frames of a layer, every `step`-th from `start`, as little-endian float32."""
        store, layer = Store(self.path), request.query_params.get("layer")
        if layer not in (*LAYERS, "surface", "quality"):
            raise HTTPException(404, "No such layer.")
        start = _number(request, "start", 0, store.frames - 1)
        step, count = _number(request, "step", 1, 2**20), _number(request, "count", 1, MOST_COLUMNS)
        values = store.read(layer, start, start + step * count, step)
        return Response(values.astype("<f4").tobytes(), media_type="application/octet-stream")

    def pixel(self, request: Request) -> Response:
        store, frame, pixel = self._place(request)
        names = store.layers
        return JSONResponse({name: finite(store.read(name, frame, frame + 1)[0, pixel]) for name in names})

    def spectrum(self, request: Request) -> Response:
        store, frame, pixel = self._place(request)
        with self._reading:
            run = store.attributes["started"]
            try:
                if self._spectra is None or self._spectra[0] != run:
                    self._spectra = run, SpectrumReader(store)
                return JSONResponse(
                    self._spectra[1].read(frame, pixel, float(store.read("distance", frame, frame + 1)[0, pixel]))
                )
            except (AderError, OSError) as error:
                return JSONResponse({"reason": str(error)})

    def _place(self, request: Request) -> tuple[Store, int, int]:
        store = Store(self.path)
        return (
            store,
            _number(request, "frame", 0, store.frames - 1),
            _number(request, "pixel", 0, store.attributes["pixels"] - 1),
        )


def _number(request: Request, name: str, low: int, high: int) -> int:
    text = request.query_params.get(name, "")
    if not (text.isascii() and text.isdigit() and len(text) < 12 and low <= int(text) <= high):
        raise HTTPException(400, f"'{name}' must be a whole number from {low} to {high}.")
    return int(text)


def _unavailable(request: Request, error: Exception) -> Response:
    return JSONResponse({"reason": str(error)}, 503)
