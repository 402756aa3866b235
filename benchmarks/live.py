"""Latency, highest rate and memory of live runs over ZeroMQ on loopback: live.py [SCANS]

The camera, the pipeline and a reader that follows the store are three processes on this machine. With SCANS, a
station takes that many short scans, and its memory is reported.
"""

import multiprocessing
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import zmq
from measure import ADER, own_memory
from scene import FLAGS, simulated_cube

import ader_stream as ader

RATE, FRAMES = 200, 6000
PROMPT = 0.4  # s
LOADED = {"relearned": (), "as-saved": ("--warmup", "1")}
SILENT = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def send(address, path, scans, frames, rate):
    """Sends a cube round and round. Each frame carries the time at which it was due."""
    cube = np.load(path)
    with zmq.Context() as context, context.socket(zmq.PUSH) as sender:
        sender.sndhwm = 64
        sender.bind(address)
        for scan in map(str, range(scans)):
            sender.send_json({"type": "scan", "scan": scan, "pixels": cube.shape[1], "bands": cube.shape[2]})
            started = time.time()
            for number in range(frames):
                due = started + number / rate if rate else time.time()
                time.sleep(max(due - time.time(), 0))
                sender.send_json({"type": "frame", "scan": scan, "number": number, "time": due}, zmq.SNDMORE)
                sender.send(cube[number % len(cube)], copy=False)
            sender.send_json({"type": "end", "scan": scan, "frames": frames})


@contextmanager
def camera(*arguments):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    sender = multiprocessing.get_context("spawn").Process(target=send, args=(address, *arguments))
    sender.start()
    try:
        yield address
        sender.join()
    finally:
        sender.kill()  # Without a receiver it would wait for ever.


def stream(path, out, rate, *flags, frames=FRAMES):
    """Per frame: when it was due, when a reader had it, and the run's memory then in MB."""
    rows = []
    with (
        camera(path, 1, frames, rate) as address,
        subprocess.Popen([ADER, "run", address, *FLAGS, *flags, "--out", out], **SILENT) as run,
    ):
        for _, new in ader.follow(out, "distance", "time"):
            now, memory = time.time(), own_memory(run.pid)
            rows += [(due, now, memory) for due in new["time"]]
    assert (run.returncode, len(rows)) == (0, frames)
    return np.array(rows).T


def report(folder, cube):
    np.save(folder / "cube.npy", cube)
    due, seen, memory = stream(folder / "cube.npy", folder / "paced", RATE)
    delay, lost = seen - due, ader.Store(folder / "paced").attributes["counts"]["missing_frame"]
    print(f"Live, {FRAMES:,} frames at {RATE} a second: {lost} lost, peak memory {memory.max():.0f} MB.")
    print(f"The first result comes after {delay[0]:.1f} s.")
    caught_up = np.argmax(delay <= PROMPT)
    if delay[caught_up] <= PROMPT:
        prompt, when = np.mean(delay[caught_up:] <= PROMPT), seen[caught_up] - due[0]
        print(f"The backlog is gone after {when:.1f} s. Then {prompt:.1%} of frames are readable within {PROMPT} s.")
    else:
        print(f"The run never catches up: no frame is readable within {PROMPT} s.")
    median, slowest = np.quantile(delay[caught_up:], [0.5, 0.99])
    print(f"Their delay: median {median:.2f} s, 99th percentile {slowest:.2f} s.")
    # A calibration that meets its own frames again is not fitted again, so these are others.
    np.save(folder / "later.npy", cube[-RATE:])
    for name, flags in LOADED.items():
        loaded = "--load-calibration", folder / "paced", *flags
        due, seen, _ = stream(folder / "later.npy", folder / name, RATE, *loaded, frames=RATE)
        print(
            f"With {' '.join(['--load-calibration', *flags])}, the first result comes after {seen[0] - due[0]:.2f} s."
        )
    _, seen, _ = stream(folder / "cube.npy", folder / "unpaced", None)
    settled = FRAMES // 4
    print(f"Highest sustained rate: {(FRAMES - settled) / (seen[-1] - seen[settled]):.0f} frames a second.")


def report_station(folder, cube, scans):
    np.save(folder / "cube.npy", cube)
    out, peaks = folder / "station", []
    with camera(folder / "cube.npy", scans, len(cube), None) as address:
        station = subprocess.Popen([ADER, "watch", address, *FLAGS, "--carry-calibration", "--out", out], **SILENT)
        for scan in range(scans):
            peaks.append(max(own_memory(station.pid) for _ in ader.follow(out / f"{scan}.zarr")))
        station.terminate()
        station.wait()
    early, *_, late = (np.median(part) for part in np.array_split(peaks, 5))
    print(f"{scans} scans: {late:.0f} MB in the last fifth, {late / early:.2f} times that in the first.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        if len(sys.argv) > 1:
            report_station(Path(scratch), simulated_cube(Path(scratch), 72), int(sys.argv[1]))
        else:
            report(Path(scratch), simulated_cube(Path(scratch)))
