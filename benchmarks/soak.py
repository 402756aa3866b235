"""Sends scans to one station, while the camera and the station are killed and stores are moved away.

    python benchmarks/soak.py [SCANS [SEED]]

Each frame is known by its checksum. Exits with 1 if one is lost without a cause, or if the station's memory grows.
The station lives through the last two fifths of the scans, over which its memory is measured. Needs Linux.
"""

import multiprocessing
import random
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import zmq

import ader_stream as ader
from ader_stream.contracts.sources import checksums
from ader_stream.contracts.stages import CHECKSUM
from ader_stream.engine.streaming.backlog import Backlog
from ader_stream.errors import ignore
from ader_stream.store.folder import is_locked, is_store

ADER = str(Path(sys.executable).with_name("ader"))
FRAMES, PIXELS, RATE = 96, 32, 200  # of a scan; frames a second
CENTRES = np.linspace(8.0, 12.6, 24).round(3).tolist()  # µm
PROFILE = f'name = "soak"\npixels = {PIXELS}\nradiance_unit = "W/m2/sr/um"\n[bands]\ncentres_um = {CENTRES}\n'
PROFILE += "width_um = 0.04\nnoise = 0.005\n"
AIR = "--air-temperature", "290K", "--humidity", "60%", "--pressure", "1010hPa"
PAUSE, MISHAP_EVERY, PATIENCE = 0.7, 5.0, 300.0  # s: between scans; between mishaps, on average; for the last stores
MOST_GROWTH = 20  # MB


def send_scans(address: str, cube: np.ndarray, numbers: range, log: Path) -> None:
    """The camera. It logs each frame that it has sent, and gives every other scan the same id."""
    with zmq.Context() as context, context.socket(zmq.PUSH) as sender, log.open("w", buffering=1) as sent:
        sender.bind(address)
        for scan in numbers:
            name = "cam" if scan % 2 else f"scan{scan}"
            frames = cube + np.random.default_rng(scan).normal(0, 0.002, cube.shape).astype(np.float32)
            for number, checksum in enumerate(checksums(frames)):
                if number % 32 == 0:
                    sender.send_json({"type": "scan", "scan": name, "pixels": PIXELS, "bands": len(CENTRES)})
                sender.send_json({"type": "frame", "scan": name, "number": number}, zmq.SNDMORE)
                sender.send(frames[number].tobytes())
                sent.write(f"{scan} {checksum}\n")
                time.sleep(1 / RATE)
            sender.send_json({"type": "end", "scan": name, "frames": FRAMES})
            time.sleep(PAUSE)


class Soak:
    def __init__(self, folder: Path, scans: int, seed: int) -> None:
        self.folder, self.scans, self.random = folder, scans, random.Random(seed)
        self.out, self.archive, self.said = folder / "stores", folder / "archive", folder / "station.log"
        self.archive.mkdir()
        (folder / "sensor.toml").write_text(PROFILE)
        self.flags = "--sensor", str(folder / "sensor.toml"), *AIR
        simulating = ADER, "simulate", *self.flags, "--frames", str(FRAMES), "--out", str(folder / "scene")
        subprocess.run(simulating, check=True, capture_output=True)
        self.cube = np.fromfile(folder / "scene/scan.bil", "<f4").reshape(FRAMES, -1, PIXELS).transpose(0, 2, 1).copy()
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
        self.logs: list[Path] = []
        self.lost: dict[int, str] = {}
        self.mishaps: Counter[str] = Counter()
        self.silent_kills = self.headless = 0
        self.start_station()
        self.start_camera()

    def start_station(self) -> None:
        words = ADER, "watch", self.address, *self.flags, "--carry-calibration", "--out", str(self.out)
        with self.said.open("a") as said:
            self.station = subprocess.Popen(words, stderr=said)

    def start_camera(self) -> None:
        numbers = range(self.begun(), self.scans)
        self.logs.append(self.folder / f"camera{len(self.logs)}.log")
        self.logs[-1].touch()
        self.camera = multiprocessing.Process(target=send_scans, args=(self.address, self.cube, numbers, self.logs[-1]))
        self.camera.start()

    def sent(self) -> list[list[tuple[int, int]]]:
        """For each life of the camera, the scan and the checksum of each frame."""
        return [[(int(a), int(b)) for a, b in re.findall(r"(\d+) (\d+)\n", log.read_text())] for log in self.logs]

    def begun(self) -> int:
        return max((frames[-1][0] + 1 for frames in self.sent() if frames), default=0)

    def on_disk(self, backlogs: bool) -> set[int]:
        found: set[int] = set()
        for store in (*self.out.glob("*.zarr"), *self.archive.iterdir()):
            with suppress(ader.InputError):
                found.update(ader.Store(store)[CHECKSUM.name].tolist())
        for path in self.out.glob("*.frames") if backlogs else ():
            (backlog := Backlog(path.with_suffix(""), ignore)).load()
            found.update(backlog.kept.values())
        return found

    def account(self, cause: str, backlogs: bool = True) -> int:
        """Put the frames that are newly missing down to `cause`, and say how many. The station must be down."""
        found, lives, missing = self.on_disk(backlogs), self.sent(), []
        for frames in lives:
            # What a killed camera sent last may never have left it.
            while frames is not lives[-1] and frames and frames[-1][1] not in found:
                self.lost.setdefault(frames.pop()[1], "never left a killed camera")
            missing += [checksum for _, checksum in frames if checksum not in found and checksum not in self.lost]
        # A scan whose header a kill took cannot be read until the next header. The station counts those frames.
        counted = sum(map(int, re.findall(r"(\d+) frames are lost", self.said.read_text())))
        headless, self.headless = counted - self.headless, counted
        self.lost |= dict.fromkeys(missing[:headless], "no header, as reported") | dict.fromkeys(
            missing[headless:], cause
        )
        return len(missing[headless:])

    def stop_station(self) -> None:
        self.station.send_signal(signal.SIGTERM)
        # Before Python has started, the signal ends it by itself.
        if self.station.wait() not in (130, -signal.SIGTERM):
            sys.exit(
                f"SIGTERM ended the station with status {self.station.returncode}.\n{self.said.read_text()[-2000:]}"
            )
        self.account("SIGTERM")
        self.start_station()

    def kill_station(self) -> None:
        self.station.kill()
        self.station.wait()
        lost, start = self.account("SIGKILL"), len(self.said.read_text())
        self.start_station()
        while "Waiting for scans" not in (said := self.said.read_text()[start:]) and self.station.poll() is None:
            time.sleep(0.05)
        self.silent_kills += bool(lost) and "killed" not in said

    def kill_camera(self) -> None:
        self.camera.kill()
        self.camera.join()
        time.sleep(self.random.uniform(0, 3))
        self.start_camera()

    def move_stores(self) -> None:
        for store in self.out.glob("*.zarr"):
            with suppress(FileNotFoundError):
                if not is_locked(store):
                    store.rename(self.archive / f"{time.time_ns()}.zarr")

    def megabytes(self) -> int:
        return int(Path(f"/proc/{self.station.pid}/status").read_text().split("VmRSS:")[1].split()[0]) // 1024

    def run(self) -> list[int]:
        """Returns the station's memory after each mishap of its last life."""
        sizes = []
        while self.camera.is_alive() and self.station.poll() is None:
            time.sleep(self.random.uniform(0, 2 * MISHAP_EVERY))
            mishaps = [self.move_stores, *[self.kill_camera] * (self.begun() < self.scans - 1)]
            if self.begun() < 0.6 * self.scans:
                mishaps += [self.stop_station, self.stop_station, self.kill_station]
            elif self.begun() > 0.7 * self.scans:
                sizes.append(self.megabytes())
            (mishap := self.random.choice(mishaps))()
            self.mishaps[mishap.__name__.replace("_", " ")] += 1
        deadline, idle_since = time.monotonic() + PATIENCE, time.monotonic()
        while time.monotonic() < min(deadline, idle_since + 2):
            idle_since = time.monotonic() if any(self.out.glob("*.frames")) else idle_since
            time.sleep(0.05)
        self.station.send_signal(signal.SIGTERM)
        self.station.wait()
        self.account("no cause", backlogs=False)
        return sizes


def main(scans: int = 200, seed: int = 1) -> int:
    with tempfile.TemporaryDirectory() as folder:
        soak = Soak(Path(folder), scans, seed)
        try:
            sizes = soak.run()
        finally:
            soak.station.kill()
            soak.camera.kill()
        stores = [ader.Store(each) for each in (*soak.out.glob("*.zarr"), *soak.archive.iterdir()) if is_store(each)]
        kinds = Counter(each.status + " with a final map" * bool(each.final) for each in stores)
        causes, half = Counter(soak.lost.values()), len(sizes) // 2
        growth = np.median(sizes[half:]) - np.median(sizes[:half]) if half else 0
        print(f"{soak.begun()} scans, {sum(map(len, soak.sent()))} frames. Mishaps: {dict(soak.mishaps)}")
        print(f"Stores: {dict(kinds)}")
        print(f"Frames in no store: {dict(causes)}. Kills that lost frames and were not reported: {soak.silent_kills}")
        print(f"Memory in MB: {sizes}")
        failed = causes["SIGTERM"] or causes["no cause"] or soak.silent_kills or growth > MOST_GROWTH
        if failed or soak.station.returncode != 130:
            print(soak.said.read_text(), file=sys.stderr)
            return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
