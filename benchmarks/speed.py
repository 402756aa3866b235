"""Speed and memory, as ratios within one run, on a simulated scan of 1,280 frames: `make bench`."""

import argparse
import os
import platform
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import ADER, measure
from tables import write_tables

import ader_stream as ader
from ader_stream.config.registry import Registry
from ader_stream.engine.run import available_cores
from ader_stream.files.envi import format_header
from ader_stream.sources.choice import choose_source

FRAMES, SENSOR, AIR = 1280, "ih-lwhsi1", "289.7K"


def make_scene(folder):
    """Tables from the built-in atmosphere, and a scan rendered with them."""
    profile = ader.load_sensor(SENSOR)
    profile = profile.changed(bands=profile.bands.model_dump(exclude={"usable"}))
    write_tables(folder, profile, AIR)
    made = ader.simulate(folder / "made", frames=FRAMES, **settings(folder) | {"sensor": profile})
    write_bsq(folder / "scan.hdr", read(made.scan, np.arange(256)))


def write_bsq(header, cube):
    """As the Invisible Headlights files are: each frame strided across the whole file."""
    np.ascontiguousarray(cube.T).tofile(header.with_suffix(".bsq"))
    fields = dict(zip(("samples", "lines", "bands"), cube.shape, strict=True))
    fields |= {"data type": 4, "interleave": "bsq", "byte order": 0, "wavelength units": "um"}
    header.write_bytes(format_header(fields | {"wavelength": ader.load_sensor(SENSOR).bands.centres_um}))


def settings(scene):
    return {
        "sensor": SENSOR,
        "air_temperature": AIR,
        "attenuation": scene / "attenuation.csv",
        "sky": scene / "sky.csv",
    }


def pieces(path, bands):
    source, location = choose_source(Registry(), path, {})
    source.open(ader.Request(location, ader.load_sensor(SENSOR)))
    return source.read(0, bands)


def read(path, bands):
    return np.concatenate([piece.values for piece in pieces(path, bands)])


def reading_time(path):
    frames, started = pieces(path, np.arange(247)), time.perf_counter()
    for _ in frames:
        pass
    return time.perf_counter() - started


def steady_time(scene, cube, out, **chosen):
    """Seconds for as many frames as `cube` has, from memory, once the warm-up and its backlog are done."""
    marks, rounds = [], 4
    frames = list(cube) * rounds
    mark = {"progress": lambda now: marks.append((time.perf_counter(), now.frames))}
    ader.run(frames, out, overwrite=True, **mark | settings(scene) | chosen)
    (began, first), (ended, last) = next(each for each in marks if each[1] > len(cube) / 2), marks[-1]
    return (ended - began) / (last - first) * len(cube)


def main(scratch, scene, baseline):
    if scene is None:
        make_scene(scene := scratch)
    flags = [part for key, value in settings(scene).items() for part in (f"--{key.replace('_', '-')}", value)]

    def command(*extra, scan=scene / "scan.hdr", **how):
        return measure(
            ADER, "run", scan, *flags, "--out", scratch / "out", "--overwrite", *extra, **{"repeats": 3} | how
        )

    def row(name, seconds, memory=None):
        print(f"| {name} | {seconds:.2f} | {slow / seconds:.1f} | {f'{memory:.0f}' if memory else ''} |", flush=True)

    cube, cores = read(scene / "scan.hdr", np.arange(256)), available_cores()
    print(f"{len(cube)} simulated frames, {cores} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| | Seconds | Times faster than the baseline | Peak MB |\n|---|---|---|---|")
    slow, memory = measure(sys.executable, "-B", baseline, scene)
    row("NumPy baseline", slow, memory)
    row("reading the cube", min(reading_time(scene / "scan.hdr") for _ in range(3)))
    row("paper, start to exit", *command("--pipeline", "paper"))
    row("default, start to exit", *command())
    row("default, 20 bands, start to exit", *command("--bands", "best20"))
    row(
        "default, first run with an empty cache",
        *command(repeats=1, env=os.environ | {"ADER_CACHE_DIR": str(scratch / "new")}),
    )
    trials = {"1 thread": {"threads": 1}, f"{cores} threads": {"threads": cores}, "20 bands": {"bands": "best20"}}
    rounds = [[steady_time(scene, cube, scratch / "out", **chosen) for chosen in trials.values()] for _ in range(3)]
    for name, seconds in zip(trials, steady := np.median(rounds, axis=0), strict=True):
        row(f"default, steady state, {name}", seconds)
    print(f"\n{cores} threads give {steady[0] / steady[1]:.2f} times one thread's steady rate.")

    sizes = {}
    for frames in (320, 3200):
        write_bsq(scratch / "other.hdr", np.resize(cube, (frames, *cube.shape[1:])))
        sizes[frames] = [
            command("--pipeline", name, scan=scratch / "other.hdr", repeats=1) for name in ("paper", "default")
        ]
    for name, short, long in zip(("paper", "default"), sizes[320], sizes[3200], strict=True):
        ratios = long[1] / short[1], long[0] / short[0] / 10
        print("{}, 3,200 frames against 320: peak memory × {:.2f}, time a frame × {:.2f}".format(name, *ratios))
    print(f"`ader --help`: {measure(ADER, '--help', repeats=5)[0]:.2f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scene", type=Path, help="a folder with scan.hdr, scan.bsq, attenuation.csv and sky.csv")
    parser.add_argument("--baseline", type=Path, default=Path(__file__).with_name("baseline.py"))
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder), **vars(parser.parse_args()))
