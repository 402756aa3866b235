"""Speed and memory, as ratios within one run, on a scan of 1,280 frames: `make bench`."""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import finishing
import live
import numpy as np
from measure import ADER, measure
from scene import FLAGS, SETTINGS, meadow, read, simulated_cube, write_bsq

import ader_stream as ader
from ader_stream.engine.plan import available_cores

HERE = Path(__file__).parent
TWENTY = "best20v3"
REPEATS = 3
SHORT, LONG = 640, 6400  # frames, between which memory must not grow


def steady_time(cube, out, **chosen):
    """Seconds for as many frames as `cube` has, from memory, once the warm-up and its backlog are done."""
    marks, frames = [], list(cube) * 3
    mark = {"progress": lambda now: marks.append((time.perf_counter(), now.frames))}
    ader.run(frames, out, overwrite=True, **mark | SETTINGS | chosen)
    (began, first), (ended, last) = next(each for each in marks if each[1] > len(cube) / 2), marks[-1]
    return (ended - began) / (last - first) * len(cube)


def paper_run(scene, out, env):
    """Time and memory of the paper's pipeline, given the tables in the folder `scene`."""
    known = "--sensor", SETTINGS["sensor"], "--air-temperature", SETTINGS["air_temperature"]
    tables = "--attenuation", scene / "attenuation.csv", "--sky", scene / "sky.csv"
    flags = *known, *tables, "--pipeline", "paper", "--out", out, "--overwrite"
    return measure(ADER, "run", scene / "scan.hdr", *flags, env=env)


def in_turns(groups, repeats):
    """The median of each trial of each group. They take turns, so that a slow minute of the machine harms all alike."""
    rounds = [{trial: trial() for group in groups for trial in group.values()} for _ in range(repeats)]
    return [
        {name: np.median([each[trial] for each in rounds], axis=0) for name, trial in group.items()} for group in groups
    ]


def main(scratch, given, with_tables, baseline):
    cube, cores = simulated_cube(scratch), available_cores()
    cube = cube if given is None else read(given)
    scan = write_bsq(scratch / "scan.hdr", cube)
    # An installed package keeps its bytecode.
    usual = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(scratch / "bytecode")}

    def command(*extra, scan=scan, **env):
        return measure(ADER, "run", scan, *FLAGS, "--out", scratch / "out", "--overwrite", *extra, env=usual | env)

    def row(name, seconds, memory=None):
        print(f"| {name} | {seconds:.2f} | {slow / seconds:.1f} | {f'{memory:.0f}' if memory else ''} |", flush=True)

    print(f"{len(cube)} frames, {cores} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| | Seconds | Times faster than the baseline | Peak MB |\n|---|---|---|---|")
    whole = {
        "default": command,
        "with finishing": lambda: command("--finisher", "landscape"),
        "`--refiner none`": lambda: command("--refiner", "none"),
        "20 bands": lambda: command("--bands", TWENTY),
    }
    with_tables = with_tables or meadow(scratch / "meadow")
    whole["`--pipeline paper`, on a meadow with its tables"] = lambda: paper_run(with_tables, scratch / "out", usual)
    steady = {
        "1 thread": lambda: steady_time(cube, scratch / "out", threads=1),
        f"{cores} threads": lambda: steady_time(cube, scratch / "out", threads=cores),
        "20 bands": lambda: steady_time(cube, scratch / "out", bands=TWENTY),
    }
    slowest = {"NumPy baseline": lambda: measure(sys.executable, "-B", baseline, scratch)}
    in_turns([whole], 1)  # It fills the caches.
    slowest, whole, steady = in_turns([slowest, whole, steady], REPEATS)
    slow = slowest["NumPy baseline"][0]
    row("NumPy baseline", *slowest["NumPy baseline"])
    for name, figures in whole.items():
        row(f"start to exit, {name}", *figures)
    for name, seconds in steady.items():
        row(f"steady state, {name}", seconds)

    warm, (alone, together, _) = whole["default"][0], steady.values()
    print(f"\n20 bands against all, start to exit: {warm / whole['20 bands'][0]:.2f} times as fast.")
    print(f"{cores} threads against one, steady state: {alone / together:.2f} times as fast.")
    first = command(ADER_CACHE_DIR=str(scratch / "empty"))[0]
    print(f"First run with an empty cache: {first:.1f} s, {first / warm:.1f} times a warm one.")
    humid = [("--humidity", f"{12 + index / 100}hPa") for index in range(3)]
    extra = [np.subtract(*(command(*each, ADER_CACHE_DIR=str(scratch / "empty"))[0] for _ in "12")) for each in humid]
    print(f"New weather: {np.median(extra):.1f} s more than cached weather.")
    peaks = []
    for frames in (SHORT, LONG):
        _, running = command(scan=write_bsq(scratch / "other.hdr", np.resize(cube, (frames, *cube.shape[1:]))))
        peaks.append((running, finishing.finish(scratch / "out", usual)[1]))
    for name, short, long in zip(("the live run", "`ader finish`"), *peaks, strict=True):
        print(f"Peak memory of {name} at {LONG:,} frames: {long:.0f} MB, {long / short:.2f} times that at {SHORT}.")
    print(f"`ader --help`: {measure(ADER, '--help', env=usual)[0]:.2f} s.\n", flush=True)
    finishing.report(scan, scratch / "out", usual)
    subprocess.run([sys.executable, HERE / "parts.py", scan, scratch / "out"], env=usual, check=True)
    print()
    live.report(scratch, cube)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scan", dest="given", type=Path, help="another cube of this sensor, in the same weather")
    parser.add_argument("--with-tables", type=Path, help="a folder like scene.meadow's, for the paper's pipeline")
    parser.add_argument("--baseline", type=Path, default=HERE / "baseline.py")
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder), **vars(parser.parse_args()))
