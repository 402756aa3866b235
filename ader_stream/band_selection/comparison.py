"""Measures, by simulation, how well each method's bands range."""

import csv
import io
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.band_selection.design_targets import DesignSettings, DesignTargets, few_distances, predicted
from ader_stream.band_selection.figure import Row, draw_comparison
from ader_stream.contracts.selectors import Design
from ader_stream.contracts.stages import STAGE_KINDS, Scan
from ader_stream.engine.blas import single_threaded_blas
from ader_stream.engine.run import run
from ader_stream.errors import InputError, Note, ignore
from ader_stream.files.disk import write_safely
from ader_stream.files.gate import Gate
from ader_stream.physics import Array
from ader_stream.plugin import validate
from ader_stream.reports.maps import save_figure
from ader_stream.reports.metrics import compare_groups
from ader_stream.simulation.camera import Camera
from ader_stream.simulation.cubes import profile_of
from ader_stream.simulation.faults import Faults
from ader_stream.simulation.landscape import GROUPS, View
from ader_stream.simulation.materials import GRID, MATERIAL_GROUPS
from ader_stream.simulation.simulate import air_settings, choose_materials
from ader_stream.store.reader import Store

FRAMES, PIXELS, SEED = 360, 104, 1
WARMUP = 160  # frames of this short slit hold as many spectra as a usual warm-up
FEWEST, SAMPLED = 4, 60
MEDIAN_OF_NORMAL = 0.6745  # the median size of a normal error, in standard deviations


class ComparisonSettings(DesignSettings, Faults):
    """What to design for, and what is wrong with the simulated sensors."""


def compare_bands(
    out: str | PathLike[str],
    *,
    counts: Sequence[int] = (),
    methods: Sequence[str] = (),
    widths: Sequence[str] = (),
    note: Note = ignore,
    **settings: Any,
) -> list[Row]:
    """Write `comparison.csv` and `comparison.png` into the folder `out`, and return the table's rows.

    By default: every method at 10, 20, 40 and 80 bands; all bands; and 20 filters of 1, 2 and 4 times the bands' width.
    `counts`, `methods` and `widths` choose others.
    `settings` are those of `select_bands`, and the faults of `simulate`.

    >>> ader.compare_bands("comparison", counts=[10, 20], widths=["80nm"], **air)
    """
    chosen, folder = validate(ComparisonSettings, settings, "compare_bands"), Path(out).expanduser()
    Gate(chosen.inputs(), chosen.overwrite).allow(folder / "comparison.csv", folder / "comparison.png")
    with single_threaded_blas():
        targets = DesignTargets(chosen, note, runs=True)
        design = targets.design()
        available = len(design.scan.bands)
        counts = sorted(set(counts)) or [count for count in (10, 20, 40, 80) if count < available] or [available]
        if counts[0] < FEWEST:
            raise InputError(f"The default pipeline needs at least {FEWEST} bands, not {counts[0]}. Raise --count.")
        methods = methods or [entry.name for entry in targets.setup.registry.of_kind("selector")]
        widths = widths or [f"{1e3 * times * np.median(targets.scan.bands.widths):g}nm" for times in (1, 2, 4)]
        featured = min(counts, key=lambda count: abs(count - 20))
        trials: list[tuple[str, str | None, Design, Array]]
        trials = [
            (method, None, design, targets.choose(design, method, count)) for method in methods for count in counts
        ]
        trials.append(("all", None, design, np.arange(available)))
        for width in widths:
            filters = targets.design(width)
            trials.append((methods[0], width, filters, targets.choose(filters, methods[0], featured)))
        note(f"Simulating {len(trials)} sensors.")
        if "panel" not in _averaged_groups(targets.scan):
            note("Shiny panels are left out of the means, since their distance rests on a sky that nobody measured.")
        rows = [_row(targets, chosen, *trial) for trial in trials]
        save_figure(draw_comparison(rows, targets.scan, featured), folder / "comparison.png", dpi=100)
    table = io.StringIO()
    writer = csv.DictWriter(table, list(rows[0]))
    writer.writeheader()
    writer.writerows({**row, "centres_um": " ".join(map(str, row["centres_um"]))} for row in rows)
    write_safely(folder / "comparison.csv", table.getvalue().encode())
    return rows


def _row(targets: DesignTargets, faults: Faults, method: str, width: str | None, design: Design, picked: Array) -> Row:
    """The default pipeline's median error in m by group, within the target distances, on another seed's materials.

    `single_pixel` is their mean without pooling, which is also what is predicted.
    """
    scan = replace(design.scan, pixels=PIXELS, bands=design.scan.bands[picked])
    materials = targets.materials if targets.settings.spectra else choose_materials(scan, None, SEED)
    radiance, view = Camera(scan, materials, faults.drawn(scan, SEED), SEED).frames(0, FRAMES)
    offset = float(np.median(scan.bands.centres - scan.bands.stated))
    profile = profile_of(targets.setup.profile, scan.bands, offset, pixels=PIXELS, radiance_unit="W/m2/sr/um")
    settings: dict[str, Any] = air_settings(targets.settings, *STAGE_KINDS) | {"sensor": profile, "warmup": WARMUP}
    settings["finisher"] = "none"
    if not faults.model_fields_set & set(Faults.model_fields):
        settings["calibration"] = "none"
    with tempfile.TemporaryDirectory() as scratch:
        store = Store(run(radiance, Path(scratch) / "out", **settings).store)
        estimate, std = store["distance"], store["distance_std"]
        single = store["single_distance"], store["single_distance_std"]
    within = (view.distance >= targets.span[0]) & (view.distance <= targets.span[1])
    masks = {name: within & (view.group == GROUPS.index(name)) for name in MATERIAL_GROUPS}
    figures = compare_groups(estimate, std, view.distance, masks)
    if not figures:
        raise InputError("The simulated landscape spans 21–190 m and has nothing within --distances. Widen them.")
    errors = {name: each["median_error"] and round(each["median_error"], 2) for name, each in figures.items()}
    averaged = [name for name in _averaged_groups(targets.scan) if name in figures] or list(figures)
    masks = {name: masks[name] for name in averaged}
    found = [error for name, error in errors.items() if name in masks and error is not None]
    bounds = predicted(_sampled(scan, view, materials, masks), np.arange(len(picked)))

    row: Row = {"method": method, "bands": len(picked), "width_nm": round(1e3 * float(np.median(scan.bands.widths)), 1)}
    row |= {"filters": width is not None} | {name: errors.get(name) for name in MATERIAL_GROUPS}
    row["mean"] = round(float(np.mean(found)), 2) if len(found) == len(masks) else None
    alone = [each["median_error"] for each in compare_groups(*single, view.distance, masks).values()]
    row["single_pixel"] = None if None in alone else round(float(np.mean(np.array(alone))), 2)
    row["predicted"] = round(MEDIAN_OF_NORMAL * float(np.mean(list(bounds.values()))), 2)
    return row | {"centres_um": scan.bands.centres.round(4).tolist()}


def _averaged_groups(scan: Scan) -> list[str]:
    return [name for name in MATERIAL_GROUPS if name != "panel" or not scan.model.sky_is_guessed]


def _sampled(scan: Scan, view: View, materials: dict[str, Array], masks: dict[str, Array]) -> Design:
    """Some of the simulated pixels as scenes, so that the prediction is for the same surfaces and distances."""
    rng = np.random.default_rng(0)
    picks = np.concatenate([rng.choice(np.flatnonzero(mask), SAMPLED) for mask in masks.values()])
    group = np.repeat(list(masks), SAMPLED)
    shares = zip(group, view.material.ravel()[picks], strict=True)
    emissivity = np.array([materials[name][int(share * len(materials[name]))] for name, share in shares])
    temperature = scan.weather.air_temperature + view.contrast.ravel()[picks]
    distance = few_distances(view.distance.ravel()[picks], 5)
    return Design(scan, distance, temperature, emissivity @ scan.bands.response(GRID).T, group)
