"""Error, coverage and time for every ranger, and the final map, on the same scenes: accuracy.py [ECOSTRESS_FOLDER]

The scenes are simulated. With a folder, their surfaces are the half of its spectra that the default ranger's prior
was not fitted to.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from tables import write_tables

import ader_stream as ader
from ader_stream.reports.metrics import compare_groups
from ader_stream.simulation.materials import MATERIAL_GROUPS

SEEDS, FRAMES, PIXELS = (11, 12, 13), 480, 32
WEATHER = {"air_temperature": "290K", "humidity": "12hPa", "pressure": "1010hPa"}
PLAIN = {"pipeline": "paper", "refiner": "none"}
RANGERS = {
    "default (`marginal`, `pool`), live": {},
    "default, final (`landscape`)": {"finisher": "landscape"},
    "`marginal` alone": {"refiner": "none"},
    "paper (`decoupled`, `downwelling`)": {"pipeline": "paper"},
    "`decoupled` alone": PLAIN,
    "`decoupled`, `per-band`": {"pipeline": "paper", "refiner": "per-band"},
    "`joint`": PLAIN | {"ranger": "joint"},
    "`quadspectral`": PLAIN | {"ranger": "quadspectral"},
    "`bispectral`": PLAIN | {"ranger": "bispectral"},
}


def held_out(library, folder):
    folder.mkdir()
    for path in sorted(library.glob("*.spectrum.txt"))[1::2]:
        shutil.copy(path, folder)
    return folder


def process(scenes, out, finisher="none", **settings):
    """Distance and its standard deviation of all scenes, and the time after calibration for each pixel in s.

    With a `finisher` they are the final map's, and the time includes finishing.
    """
    distance, std, seconds = [], [], []
    name = "distance" if finisher == "none" else "final_distance"
    for scene in scenes:
        summary = ader.run(scene.scan, out, overwrite=True, threads=1, finisher=finisher, **scene.settings | settings)
        distance.append(ader.Store(out)[name])
        std.append(ader.Store(out)[f"{name}_std"])
        seconds.append(sum(value for stage, value in summary.stage_seconds.items() if not stage.startswith("cal")))
    return np.array(distance), np.array(std), min(seconds) / (FRAMES * PIXELS)


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def rank(scenes, out):
    truth, group = (np.array([np.load(scene.truth)[key] for scene in scenes]) for key in ("distance", "group"))
    masks = {name: group == index for index, name in enumerate(MATERIAL_GROUPS)}
    row("Ranger", *masks, "time, live default = 1")
    row(*["---"] * 6)
    times = []
    for name, settings in RANGERS.items():
        distance, std, seconds = process(scenes, out, **settings)
        times.append(seconds)
        figures = compare_groups(distance, std, truth, masks).values()
        cells = [f"{each['median_error'] or np.inf:.1f} ({each['coverage']:.2f})" for each in figures]
        row(name, *cells, f"{seconds / times[0]:.1f}")


def main(folder, library):
    # A short slit sees the same landscape and keeps the slowest ranger to seconds.
    sensor, out = ader.load_sensor("ih-lwhsi1").changed(pixels=PIXELS), folder / "out"
    common = {"sensor": sensor, "frames": FRAMES, "spectra": library and held_out(library, folder / "spectra")}
    conditions = {
        "Tables and the paper's law, noise 0.01": {"air_temperature": "290K"} | write_tables(folder, sensor, "290K"),
        "Saturating lines and the weather alone, noise 0.005": WEATHER | {"noise": 0.5},
    }
    print("Simulated radiance. Median error in m (share of truths within the 95% interval).")
    for title, condition in conditions.items():
        print(f"\n**{title}**\n")
        scenes = [ader.simulate(folder / str(seed), seed=seed, overwrite=True, **common | condition) for seed in SEEDS]
        rank(scenes, out)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), Path(sys.argv[1]) if len(sys.argv) > 1 else None)
