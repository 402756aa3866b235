"""What finishing costs, as shares of the live run's time and of the cube's size."""

import json
import subprocess

import numpy as np
from measure import ADER, measure
from scene import FLAGS

REPEATS = 3


def finish(store, env):
    """The time in s and the peak memory in MB of `ader finish`, as a process of its own."""
    return measure(ADER, "finish", store, env=env)


def megabytes(store):
    return sum(path.stat().st_size for path in store.rglob("*") if path.is_file()) / 2**20


def seconds_within_run(scan, out, env):
    command = [ADER, "run", scan, *FLAGS, "--finisher", "landscape", "--out", out, "--overwrite", "--json"]
    summary = json.loads(subprocess.run(command, env=env, capture_output=True, check=True).stdout)
    return next(seconds for stage, seconds in summary["stage_seconds"].items() if stage.startswith("finisher"))


def report(scan, out, env):
    """The three take turns, so that a slow minute of the machine harms all alike."""
    rounds = []
    for _ in range(REPEATS):
        within = seconds_within_run(scan, out, env)
        live, _ = measure(ADER, "run", scan, *FLAGS, "--out", out, "--overwrite", env=env)
        rounds.append((live, within, finish(out, env)[0]))
    live, within, apart = np.median(rounds, axis=0)
    print(f"Finishing within a run: {within:.1f} s, {within / live:.0%} of the live run's {live:.1f} s.")
    print(f"`ader finish`, start to exit: {apart:.1f} s, {apart / live:.0%} of the live run's.")
    store, cube = megabytes(out), scan.with_suffix(".bsq").stat().st_size / 2**20
    print(f"The finished store: {store:.1f} MB, {store / cube:.1%} of the float32 cube's {cube:.0f} MB.\n", flush=True)
