"""Latency, highest rate and memory of a live run over ZeroMQ on loopback: live.py [FRAMES]

The camera, the pipeline and a reader that follows the store are three processes on this machine.
"""

import multiprocessing
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import zmq
from measure import ADER, own_memory

import ader_stream as ader

RATE, LOOP = 200, 320
WEATHER = "--air-temperature", "290K", "--humidity", "60%", "--pressure", "1010hPa"


def camera(address, path, frames, rate):
    """Sends a simulated scan round and round. Each frame carries the time at which it was due."""
    cube = np.fromfile(path, "<f4").reshape(LOOP, -1, 260).transpose(0, 2, 1).copy()
    with zmq.Context() as context, context.socket(zmq.PUSH) as sender:
        sender.bind(address)
        sender.send_json({"type": "scan", "scan": "bench", "pixels": 260, "bands": cube.shape[2]})
        started = time.time()
        for number in range(frames):
            due = started + number / rate if rate else time.time()
            time.sleep(max(due - time.time(), 0))
            sender.send_json({"type": "frame", "scan": "bench", "number": number, "time": due}, zmq.SNDMORE)
            sender.send(cube[number % LOOP], copy=False)
        sender.send_json({"type": "end", "scan": "bench", "frames": frames})


def stream(scene, out, frames, rate):
    """Per frame: when it was due, when a reader had it, and the run's memory then in MB."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    sender = multiprocessing.get_context("spawn").Process(
        target=camera, args=(address, scene.scan.with_suffix(".bil"), frames, rate)
    )
    sender.start()
    command = [ADER, "run", address, "--sensor", scene.settings["sensor"], *WEATHER, "--out", out]
    rows = []
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
        for _, new in ader.follow(out, "distance", "time"):
            now, memory = time.time(), own_memory(run.pid)
            rows += [(due, now, memory) for due in new["time"]]
    sender.join()
    assert (run.returncode, len(rows)) == (0, frames)
    return np.array(rows).T


def main(folder, frames):
    scene = ader.simulate(folder / "scene", sensor="ih-lwhsi1", frames=LOOP)
    ader.run(scene.scan, folder / "caches", **scene.settings)
    due, seen, memory = stream(scene, folder / "paced", frames, RATE)
    delay, warm = seen - due, due >= seen[0]
    lost, prompt = ader.Store(folder / "paced").attributes["counts"]["missing_frame"], delay <= 0.5
    print(f"{frames} simulated frames at {RATE} a second; {lost} lost.")
    print(f"The warm-up ends {seen[0] - due[0]:.1f} s after the first frame is sent.")
    print(f"Readable within 0.5 s: {prompt[warm].mean():.2%} of the frames sent after it, {prompt.mean():.2%} of all.")
    print("Delay after it: median {:.2f} s, 99th percentile {:.2f} s.".format(*np.quantile(delay[warm], [0.5, 0.99])))
    early, _, late = (part.max() for part in np.array_split(memory[frames // 10 : -200], 3))
    print(f"Peak memory in the last third, to that in the first: {late / early:.2f} ({late:.0f} MB).")
    _, seen, _ = stream(scene, folder / "unpaced", 4000, None)
    rate = 3000 / (seen[-1] - seen[-3001])
    print(f"Highest sustained rate: {rate:.0f} frames a second, {rate / RATE:.1f} times the above.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), int(sys.argv[1]) if len(sys.argv) > 1 else 20_000)
