"""The demo: simulate a scan, process it, and compare the result with the truth."""

from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ader_stream.engine.progress import Progress
from ader_stream.engine.run import Summary, run
from ader_stream.errors import InputError, Note, ignore
from ader_stream.files.envi import read_header
from ader_stream.physics import Array
from ader_stream.reports.maps import draw_map, draw_surface, save_figure
from ader_stream.reports.metrics import Figures, compare_groups
from ader_stream.simulation.materials import MATERIAL_GROUPS
from ader_stream.simulation.simulate import MILD_DAY, simulate
from ader_stream.store.reader import Store

FRAMES = 480
SEED = 1
SHOWN_BAND = 100
SHOWN_RANGE = 10, 800  # m


@dataclass(frozen=True)
class Demo:
    """The run's summary, its errors by group of surfaces, and the picture."""

    summary: Summary
    errors: dict[str, Figures]
    picture: Path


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
    errors = compare_groups(store["distance"], store["distance_std"], truth["distance"], masks)
    cube = np.memmap(scene / "scan.bil", "<f4", "r").reshape(FRAMES, -1, summary.pixels)
    save_figure(_picture(store, cube[:, SHOWN_BAND] / 100, truth["distance"]), picture, dpi=100)
    return Demo(summary, errors, picture)


def _picture(store: Store, radiance: Array, truth: Array) -> Figure:
    figure = Figure(figsize=(12, 6), layout="constrained")
    axes = figure.subplots(2, 2).ravel()
    draw_map(
        axes[0], radiance, "W m⁻² sr⁻¹ µm⁻¹", "inferno", tuple(np.percentile(radiance[np.isfinite(truth)], [5, 99.5]))
    )
    draw_surface(axes[1], store["surface"])
    draw_map(axes[2], store["distance"], "m", "viridis", SHOWN_RANGE, logarithmic=True)
    draw_map(axes[3], truth, "m", "viridis", SHOWN_RANGE, logarithmic=True)
    wavelength = store.attributes["bands"]["centres_um"][SHOWN_BAND]
    titles = (
        f"Simulated radiance at {wavelength:.1f} µm",
        "Surface class",
        "Estimated distance (grey: none)",
        "True distance",
    )
    for each, title in zip(axes, titles, strict=True):
        each.set_title(title)
    return figure
