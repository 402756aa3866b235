"""The demo: simulate a scan, process it, and compare the result with the truth."""

from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ader_stream.engine.progress import Progress
from ader_stream.engine.run import run
from ader_stream.engine.summary import Summary
from ader_stream.errors import InputError, Note, ignore
from ader_stream.files.envi import read_header
from ader_stream.physics import Array
from ader_stream.reports.maps import draw_map, draw_surface, save_figure
from ader_stream.reports.metrics import Figures, compare_groups
from ader_stream.simulation.materials import MATERIAL_GROUPS
from ader_stream.simulation.simulate import MILD_DAY, simulate
from ader_stream.store.reader import DistanceMap, Store

FRAMES = 480
SEED = 1
SHOWN_BAND = 100
SHOWN_RANGE = 10, 800  # m
SHOWN_STD_RANGE = 0.5, 200  # m


@dataclass(frozen=True)
class Demo:
    """The run's summary, its errors by group of surfaces, and the picture.

    `map` says whose `errors` they are, "final" or "live". `live_errors` are the live map's in either case.
    """

    summary: Summary
    errors: dict[str, Figures]
    picture: Path
    map: str
    live_errors: dict[str, Figures]


def demo(
    out: str | PathLike[str] = "demo", *, progress: Callable[[Progress], None] | None = None, note: Note = ignore
) -> Demo:
    """Write a simulated scan, its store `demo.zarr` and the picture `demo.png` into the folder `out`.

    `progress` and `note` are as for `run`.

    >>> ader.demo("demo").errors["vegetation"]["median_error"]
    """
    folder = Path(out).expanduser()
    scene, picture = folder / "demo-scene", folder / "demo.png"
    # A second demo replaces the first, but nothing that the user made.
    again = (scene / "scan.hdr").is_file() and "Simulated" in read_header(scene / "scan.hdr").fields.get(
        "description", ""
    )
    if not again and (taken := [path for path in (scene, picture, folder / "demo.zarr") if path.exists()]):
        raise InputError(f"{taken[0]} exists and is not from an earlier demo. Choose another --out.")
    note(f"Simulating {FRAMES} frames of ih-lwhsi1 on rolling ground, with faults and air that the run is not told.")
    made = simulate(
        scene,
        sensor="ih-lwhsi1",
        frames=FRAMES,
        seed=SEED,
        noise=0.5,
        terrain=True,
        overwrite=True,
        note=note,
        **MILD_DAY,
    )
    summary = run(made.scan, folder / "demo.zarr", overwrite=True, progress=progress, note=note, **made.settings)
    store, truth = Store(summary.store), dict(np.load(scene / "truth.npz"))
    masks = {name: truth["group"] == list(truth["groups"]).index(name) for name in (*MATERIAL_GROUPS, "far")}
    shown = DistanceMap(store)
    errors, live_errors = (
        compare_groups(each.read("distance"), each.read("distance_std"), truth["distance"], masks)
        for each in (shown, DistanceMap(store, live=True))
    )
    cube = np.memmap(scene / "scan.bil", "<f4", "r").reshape(FRAMES, -1, summary.pixels)
    save_figure(_picture(shown, cube[:, SHOWN_BAND] / 100, truth["distance"]), picture, dpi=100)
    return Demo(summary, errors, picture, shown.name_for(), live_errors)


def _picture(shown: DistanceMap, radiance: Array, truth: Array) -> Figure:
    """Below, the live map, any final one, and the truth. Above, what the sensor saw and what the run made of it."""
    store = shown.store
    distances = {"Live distance (grey: none)": store["distance"]}
    if shown.final is not None:
        distances["Final distance"] = shown.read("distance")
    distances["True distance"] = truth
    figure = Figure(figsize=(6 * len(distances), 6), layout="constrained")
    above, below = figure.subplots(2, len(distances))
    limits = tuple(np.percentile(radiance[np.isfinite(truth)], [5, 99.5]))
    draw_map(above[0], radiance, "W m⁻² sr⁻¹ µm⁻¹", "inferno", limits)
    above[0].set_title(f"Simulated radiance at {store.attributes['bands']['centres_um'][SHOWN_BAND]:.1f} µm")
    draw_surface(above[-1], store["surface"])
    above[-1].set_title("Surface class")
    if shown.final is not None:
        draw_map(above[1], shown.read("distance_std"), "m", "magma", SHOWN_STD_RANGE, logarithmic=True)
        above[1].set_title("Standard deviation of the final distance")
    for axes, (title, distance) in zip(below, distances.items(), strict=True):
        draw_map(axes, distance, "m", "viridis", SHOWN_RANGE, logarithmic=True)
        axes.set_title(title)
    return figure
