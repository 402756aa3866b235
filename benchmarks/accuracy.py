"""Error, coverage and time for every ranger on the same simulated scenes: accuracy.py [ECOSTRESS_FOLDER]

With a folder, the surfaces are the half of its spectra that the default ranger's prior was not fitted to.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

import ader_stream as ader
from ader_stream.reports.metrics import compare_groups
from ader_stream.simulation.materials import MATERIAL_GROUPS

SEEDS, FRAMES, PIXELS = (11, 12, 13), 480, 32
WEATHER = {"air_temperature": "290K", "humidity": "12hPa", "pressure": "1010hPa"}
PLAIN = {"pipeline": "paper", "refiner": "none"}
RANGERS = {
    "default (`marginal`)": {},
    "paper (`decoupled`, `downwelling`)": {"pipeline": "paper"},
    "`decoupled` alone": PLAIN,
    "`decoupled`, `per-band`": {"pipeline": "paper", "refiner": "per-band"},
    "`joint`": PLAIN | {"ranger": "joint"},
    "`quadspectral`": PLAIN | {"ranger": "quadspectral"},
    "`bispectral`": PLAIN | {"ranger": "bispectral"},
}
MISTAKES = {
    "air 1 K too warm": {"air_temperature": "291K"},
    "air 1 K too cold": {"air_temperature": "289K"},
    "vapour 10% too high": {"humidity": "13.2hPa"},
    "vapour 10% too low": {"humidity": "10.8hPa"},
}


def make_scenes(folder, library):
    spectra = None
    if library:
        spectra = folder / "spectra"
        spectra.mkdir()
        for path in sorted(library.glob("*.spectrum.txt"))[1::2]:
            shutil.copy(path, spectra)
    # A short slit sees the same landscape and keeps the slowest ranger to seconds.
    sensor = ader.load_sensor("ih-lwhsi1").changed(pixels=PIXELS)
    settings = {"sensor": sensor, "frames": FRAMES, "noise": 0.5, "spectra": spectra} | WEATHER
    return [ader.simulate(folder / str(seed), seed=seed, **settings) for seed in SEEDS]


def process(scenes, out, **settings):
    """Distance and spread of all scenes, and the ranger's and refiner's time for each pixel in s."""
    distance, spread, seconds = [], [], []
    for scene in scenes:
        summary = ader.run(scene.scan, out, overwrite=True, threads=1, **scene.settings | settings)
        distance.append(ader.Store(out)["distance"])
        spread.append(ader.Store(out)["distance_std"])
        seconds.append(sum(value for stage, value in summary.stage_seconds.items() if stage.startswith("r")))
    return np.array(distance), np.array(spread), min(seconds) / (FRAMES * PIXELS)


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def main(folder, library):
    scenes = make_scenes(folder, library)
    truth, group = (np.array([np.load(scene.truth)[key] for scene in scenes]) for key in ("distance", "group"))
    masks = {name: group == index for index, name in enumerate(MATERIAL_GROUPS)}
    print("Simulated radiance. Median error in m (share of truths within the 95% interval).\n")
    row("Ranger", *masks, "time, default = 1")
    row(*["---"] * 6)
    results = {}
    for name, settings in RANGERS.items():
        results[name] = distance, spread, seconds = process(scenes, folder / "out", **settings)
        figures = compare_groups(distance, spread, truth, masks).values()
        cells = [f"{each['median_error'] or np.inf:.1f} ({each['coverage']:.2f})" for each in figures]
        row(name, *cells, f"{seconds / next(iter(results.values()))[2]:.1f}")
    print("\nMedian change in the default pipeline's distance.\n")
    row("Given", *masks)
    row(*["---"] * 5)
    for name, settings in MISTAKES.items():
        change = process(scenes, folder / "out", **settings)[0] / next(iter(results.values()))[0] - 1
        row(name, *(f"{np.nanmedian(change[mask]):+.0%}" for mask in masks.values()))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), Path(sys.argv[1]) if len(sys.argv) > 1 else None)
