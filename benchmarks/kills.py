"""Kills `ader run` at random moments, and checks that each resume ends in the unbroken run's store: kills.py [N]

Several kills fall on one store. Each is aimed at a phase of the run, and counted in the phase where it landed.
Exits with 1 if a store differs in one bit, or if a run fails.
"""

import argparse
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from measure import ADER

import ader_stream as ader
from ader_stream.files.disk import PARTIAL
from ader_stream.store import folder

PHASES = START_UP, WARM_UP, MID_RUN, FINISHING, AFTER = "start-up", "warm-up", "mid-run", "finishing", "after"
AIMS = 0.08, 0.08, 0.44, 0.35, 0.05  # the share of the kills that is aimed at each phase
KILLS_PER_STORE = 10
RUNS_AT_ONCE = 2
FRAMES, PIXELS = 1280, 32  # ten chunks of a store
WEATHER = {"air_temperature": "290K", "humidity": "60%", "pressure": "1010hPa"}
FLAGS = [part for key, value in WEATHER.items() for part in (f"--{key.replace('_', '-')}", value)]
POLL = 0.005  # s
PATIENCE = 600  # s, after which a run counts as hung
CLOCK_READINGS = "started", "frames_per_second", "live", "finished_at"


class Run:
    """One process of `ader run --resume`, and how far it has come."""

    def __init__(self, scene, out):
        self.out, self.log = out, out.with_suffix(".log")
        self.frames_before = self._attributes().get("frames", 0)
        self.announced_before = self._announced()
        self.deadline = time.monotonic() + PATIENCE
        words = ADER, "run", scene / "scan.hdr", "--sensor", scene / "sensor.toml", *FLAGS, "--out", out, "--resume"
        with self.log.open("w") as log:
            self.process = subprocess.Popen([*words, "--threads", "1"], stdout=log, stderr=log)

    def phase(self):
        """A resumed run is in its start-up until it adds a frame or begins to finish."""
        attributes = self._attributes()
        if attributes and folder.final_record(self.out, attributes["started"]):
            return AFTER
        if "drawing the final one" in self.log.read_text(errors="replace"):
            return FINISHING
        if attributes.get("frames", 0) > self.frames_before:
            return MID_RUN
        if self.frames_before == 0 and self._announced() != self.announced_before:
            return WARM_UP
        return START_UP

    def reach(self, phase):
        """Wait until the run is in that phase, is past it, or has ended."""
        while self.process.poll() is None and PHASES.index(self.phase()) < PHASES.index(phase):
            if time.monotonic() > self.deadline:
                self.process.kill()
                raise RuntimeError(f"{self.out.name}: a run hung in its {self.phase()}")
            time.sleep(POLL)

    def end(self, kill=False):
        """Returns whether a kill ended it."""
        if kill:
            self.process.kill()
        status = self.process.wait(PATIENCE)
        if status != 0 and not (kill and status == -signal.SIGKILL):
            raise RuntimeError(f"{self.out.name}: a run ended with status {status}:\n{self.log.read_text()}")
        return status != 0

    def _attributes(self):
        return folder.read_metadata(self.out).get("attributes", {})

    def _announced(self):
        """Changes once the run has claimed the store and opened the scan."""
        try:
            return folder.state_path(self.out).stat().st_mtime_ns
        except FileNotFoundError:
            return self._attributes().get("started")


def unbroken_run(scene, out):
    """The seconds that each phase takes."""
    run, starts = Run(scene, out), []
    for phase in PHASES:
        run.reach(phase)
        starts.append(time.monotonic())
    run.end()
    ends = [*starts[1:], time.monotonic()]
    return {phase: end - start for phase, start, end in zip(PHASES, starts, ends, strict=True)}


def contents(path):
    """All that a finished store holds, by name, less the clock's readings."""
    store = ader.Store(path)
    records = store.attributes | {f"final {key}": value for key, value in (store.final or {}).items()}
    found = {key: value for key, value in records.items() if key.removeprefix("final ") not in CLOCK_READINGS}
    arrays = [*store.attributes["arrays"], *(folder.FINAL_ARRAYS.values() if store.final else ())]
    found |= {f"array {name}": store[name].tobytes() for name in arrays}
    return found | {"calibration parameters": store.calibration, "leftovers": list(path.rglob(f"*{PARTIAL}"))}


def broken_run(scene, out, kills, seconds, rng):
    """Kill runs on one store up to that many times, and let the last end. Returns the phases where kills landed."""
    aims, landed = sorted(rng.choices(PHASES, AIMS, k=kills), key=PHASES.index), []
    for aim in aims:
        # Only the work of the middle outlasts a kill, so the kills there share its time.
        span = seconds[aim] / (aims.count(aim) if aim == MID_RUN else 1)
        run = Run(scene, out)
        run.reach(aim)
        time.sleep(rng.uniform(0, span))
        if run.end(kill=True):
            landed.append(run.phase())
        if run.phase() == AFTER:
            break
    Run(scene, out).end()
    return landed


def series(scene, name, kills, seconds, expected):
    """Break one store after another until the `kills` are spent. Returns where they landed, and what went wrong."""
    rng, landed, faults = random.Random(name), [], []
    while len(landed) < kills and not faults:
        out = scene.with_name(f"{name}-{len(landed)}.zarr")
        try:
            phases = broken_run(scene, out, min(KILLS_PER_STORE, kills - len(landed)), seconds, rng)
        except RuntimeError as error:
            return landed, [str(error)]
        found = contents(out)
        differing = sorted(key for key in found | expected if found.get(key) != expected.get(key))
        print(f"{out.name}: {'DIFFERS' if differing else 'equal'} after kills in {', '.join(phases)}", flush=True)
        landed += phases
        if differing:
            faults.append(f"{out.name} differs in: {', '.join(differing)}")
        else:
            shutil.rmtree(out)
    return landed, faults


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kills", nargs="?", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments, started = parser.parse_args(), time.monotonic()

    work = Path(tempfile.mkdtemp(prefix="ader-kills-"))
    scene, sensor = work / "scene", ader.load_sensor("ih-lwhsi1").changed(pixels=PIXELS)
    ader.simulate(scene, sensor=sensor, frames=FRAMES, noise=0.5, terrain=True, **WEATHER)
    seconds = unbroken_run(scene, work / "whole.zarr")
    if "Compiling" in (work / "whole.log").read_text():
        seconds = unbroken_run(scene, work / "compiled.zarr")
    print("Unbroken:", ", ".join(f"{phase} {seconds[phase]:.2f} s" for phase in PHASES), flush=True)
    expected = contents(work / "whole.zarr")
    if "array final_distance" not in expected:
        sys.exit(f"The unbroken run drew no final map. See {work}.")

    def share(index):
        kills = len(range(index, arguments.kills, RUNS_AT_ONCE))
        return series(scene, f"seed{arguments.seed}-{index}", kills, seconds, expected)

    with ThreadPoolExecutor(RUNS_AT_ONCE) as threads:
        results = list(threads.map(share, range(RUNS_AT_ONCE)))
    counts = Counter(phase for landed, _ in results for phase in landed)
    print(f"{counts.total()} kills in {time.monotonic() - started:.0f} s:")
    for phase in PHASES:
        print(f"  {phase:<10}{counts[phase]:>4}")
    if faults := [fault for _, faults in results for fault in faults]:
        sys.exit("\n".join([*faults, f"The stores are kept in {work}."]))
    print("Every store equals the unbroken run's to the bit, with its final map.")
    shutil.rmtree(work)


if __name__ == "__main__":
    main()
