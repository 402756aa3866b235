"""Starts `ader` commands by forking a process that has imported the libraries, which saves most of a short one's time.

Each command is still a process of its own, with the caller's folder, environment and streams, and imports the product
itself. Signals and limits do not reach it, so tests of those use the installed script.
"""

import gc
import importlib
import json
import os
import shlex
import socket
import socketserver
import sys

LIBRARIES = (
    "numpy", "scipy.linalg", "scipy.ndimage", "numba", "numba.core.caching", "zarr", "pydantic.main", "typer", "zmq",
    "rich.table", "matplotlib.figure", "matplotlib.backends.backend_agg", "PIL.Image", "pluggy", "threadpoolctl",
)  # fmt: skip
STREAMS = [0, 1, 2]


def script(address):
    """The text of a shell script that stands in for `ader`."""
    return f'#!/bin/sh\nexec {shlex.join([sys.executable, "-S", __file__, "ask", str(address)])} "$@"\n'


def ask(address, *arguments):
    with socket.socket(socket.AF_UNIX) as server:
        server.connect(address)
        socket.send_fds(server, [b"."], STREAMS)
        server.sendall(json.dumps([arguments, os.path.realpath("."), dict(os.environ)]).encode() + b"\n")
        status = server.recv(1)
    sys.exit(status[0] if status else "The command died.")


class Command(socketserver.StreamRequestHandler):
    def handle(self):
        for theirs, ours in zip(socket.recv_fds(self.request, 1, len(STREAMS))[1], STREAMS, strict=True):
            os.dup2(theirs, ours)
            os.close(theirs)
        sys.argv[1:], folder, environment = json.loads(self.rfile.readline())
        os.chdir(folder)
        os.environ.clear()
        os.environ.update(environment)
        sys.path[:1] = filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))
        try:
            importlib.import_module("ader_stream.cli").main()
        except SystemExit as ending:
            sys.stdout.flush()
            self.wfile.write(bytes([ending.code]))


class Server(socketserver.ForkingMixIn, socketserver.UnixStreamServer):
    pass


def serve(listener):
    """`listener` is the descriptor of a listening socket, on which callers can wait while the libraries load."""
    for name in LIBRARIES:
        importlib.import_module(name)
    gc.freeze()
    server = Server(None, Command, bind_and_activate=False)
    server.socket = socket.socket(fileno=int(listener))
    server.serve_forever()


if __name__ == "__main__":
    {"ask": ask, "serve": serve}[sys.argv[1]](*sys.argv[2:])
