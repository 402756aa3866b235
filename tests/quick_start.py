"""Starts `ader` commands by forking a process that has done the imports, which are most of a short command's time.

Each command is still a process of its own. A stand-in, which the caller starts, hands it the caller's folder,
environment, limits and streams, passes signals on, and ends with its status.
"""

import gc
import importlib
import json
import os
import resource
import shlex
import signal
import socket
import socketserver
import sys

IMPORTS = "cli.app", "engine.run", "reports.plotting", "reports.inspection", "simulation.simulate"
LIBRARIES = "scipy.interpolate", "scipy.linalg", "numba.np.arrayobj", "numba.cpython.unicode", "zmq"
STREAMS = [0, 1, 2]
LIMITS = resource.RLIMIT_DATA, resource.RLIMIT_FSIZE
KILL = signal.SIGUSR1  # The stand-in could not pass SIGKILL on.
SIGNALS = {signal.SIGINT: signal.SIGINT, signal.SIGTERM: signal.SIGTERM, KILL: signal.SIGKILL}


def script(address):
    """The text of a shell script that stands in for `ader`."""
    return f'#!/bin/sh\nexec {shlex.join([sys.executable, "-S", __file__, "ask", str(address)])} "$@"\n'


def ask(address, *arguments):
    signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)
    request = arguments, os.path.realpath("."), dict(os.environ), list(map(resource.getrlimit, LIMITS))
    with socket.socket(socket.AF_UNIX) as server, server.makefile("rb") as answers:
        server.connect(address)
        socket.send_fds(server, [b"."], STREAMS)
        server.sendall(json.dumps(request).encode() + b"\n")
        command = int(answers.readline())
        for number in SIGNALS:
            signal.signal(number, lambda number, frame: os.kill(command, SIGNALS[number]))
        signal.pthread_sigmask(signal.SIG_UNBLOCK, SIGNALS)
        status = answers.read()
    sys.exit(int(status) if status else "The command died.")


class Command(socketserver.StreamRequestHandler):
    def handle(self):
        self.request.dup().detach()  # The stand-in waits for the connection to close, so let it last until the exit.
        for theirs, ours in zip(socket.recv_fds(self.request, 1, len(STREAMS))[1], STREAMS, strict=True):
            os.dup2(theirs, ours)
            os.close(theirs)
        sys.argv[1:], folder, environment, limits = json.loads(self.rfile.readline())
        os.chdir(folder)
        os.environ.clear()
        os.environ.update(environment)
        sys.path[:1] = filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))
        for kind, limit in zip(LIMITS, limits, strict=True):
            resource.setrlimit(kind, limit)
        self.wfile.write(b"%d\n" % os.getpid())
        try:
            importlib.import_module("ader_stream.cli").main()
        except SystemExit as ending:
            sys.stdout.flush()
            self.wfile.write(b"%d" % ending.code)


class Server(socketserver.ForkingMixIn, socketserver.UnixStreamServer):
    def shutdown_request(self, request):
        request.close()


def serve(listener):
    """`listener` is the descriptor of a listening socket, on which callers can wait during the imports."""
    for name in (*(f"ader_stream.{name}" for name in IMPORTS), *LIBRARIES):
        importlib.import_module(name)
    importlib.import_module("ader_stream.config.registry").Registry()
    gc.freeze()
    server = Server(None, Command, bind_and_activate=False)
    server.socket = socket.socket(fileno=int(listener))
    server.serve_forever()


if __name__ == "__main__":
    {"ask": ask, "serve": serve}[sys.argv[1]](*sys.argv[2:])
