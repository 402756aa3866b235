"""Writes the sheet that a filter maker needs."""

import csv
import io
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.band_selection.design_settings import NETD_REFERENCE, PredictionSettings
from ader_stream.band_selection.design_targets import DesignTargets
from ader_stream.band_selection.feasibility import reason_against
from ader_stream.band_selection.order_figure import draw_order
from ader_stream.band_selection.prediction import (
    Prediction,
    Row,
    described,
    largest_source,
    prediction,
    warn_of_guesses,
)
from ader_stream.band_selection.scenes import Scenes
from ader_stream.contracts.profile import MAX_FILTERS
from ader_stream.contracts.selectors import Design
from ader_stream.engine.blas import single_threaded_blas
from ader_stream.errors import InputError, Note, ignore
from ader_stream.files.disk import write_safely
from ader_stream.files.gate import Gate
from ader_stream.physics.radiometry import planck_slope
from ader_stream.plugin import validate
from ader_stream.reports.maps import save_figure
from ader_stream.reports.trusted import StdLimit
from ader_stream.simulation.cubes import filter_profile, tolerances_of

FILES = "order.csv", "prediction.csv", "order.png", "sensor.toml"
QUIETEST, NOISIEST = 1 / 64, 16.0  # times the sensor's noise: the span that is searched
HALVINGS = 9  # of that span leave the noise known to 1.5%


class OrderSettings(PredictionSettings):
    max_std: str | float | None = None


def order_sheet(out: str | PathLike[str], *, note: Note = ignore, **settings: Any) -> dict[str, Any]:
    """Write `order.csv`, `prediction.csv`, `order.png` and the ordered `sensor.toml` into the folder `out`.

    `settings` are those of `predict`. With `max_std`, such as "10%", the sheet has the most noise at which every
    target meets that. Returns the "filters" as in `order.csv`, and the "prediction".

    >>> ader.order_sheet("order", bands="best20v3", distance=50, material="vegetation", **air)["filters"][0]
    """
    chosen, folder = validate(OrderSettings, settings, "order_sheet"), Path(out).expanduser()
    Gate(chosen.inputs(), chosen.overwrite).allow(*(folder / name for name in FILES))
    limit = None if chosen.max_std is None else StdLimit.of(chosen.max_std)
    with single_threaded_blas():
        targets = DesignTargets(chosen, note)
        if (count := len(targets.scan.bands)) > MAX_FILTERS:
            raise InputError(f"An order is for up to {MAX_FILTERS} filters, not {count}. Name a subset with --bands.")
        if not targets.setup.profile.bands.has_tolerances and None in chosen.tolerances():
            note("The profile has no tolerances, so the sheet has the usual ones where none was given.")
        design = targets.design(ordered=True)
        if reason := reason_against(design):
            raise InputError(reason)
        if limit is not None:
            design = _with_noise(design, _noise_needed(design, targets.scenes, limit))
        found = prediction(design, targets.scenes)
        warn_of_guesses(found, note)
        filters = _filters(design, found)
        profile = targets.setup.profile
        folder.mkdir(parents=True, exist_ok=True)
        save_figure(draw_order(filters, found, design.scan, profile.name), folder / "order.png", dpi=110)
    write_table(folder / "order.csv", filters)
    write_table(folder / "prediction.csv", [_flat(row, found.pooled) for row in found.rows])
    filter_profile(profile, design, name=f"{profile.name}-ordered").save(folder / "sensor.toml")
    return {"filters": filters, "prediction": found}


def write_table(path: Path, rows: list[Row]) -> None:
    table = io.StringIO()
    writer = csv.DictWriter(table, list(rows[0]))
    writer.writeheader()
    writer.writerows(rows)
    write_safely(path, table.getvalue().encode())


def _with_noise(design: Design, factor: float) -> Design:
    bands = design.scan.bands
    return replace(design, scan=replace(design.scan, bands=replace(bands, noise=factor * bands.noise)))


def _noise_needed(design: Design, scenes: Scenes, limit: StdLimit) -> float:
    """The largest factor on the noise at which every target is within the limit, by bisection."""

    def failing(factor: float) -> list[Row]:
        rows = prediction(_with_noise(design, factor), scenes).rows
        return [row for row in rows if not (row["ranged"] and limit.passes(row["distance"], row["distance_std"]))]

    if failed := failing(QUIETEST):
        worst = max(failed, key=lambda row: row["distance_std"] / row["distance"])
        raise InputError(
            f"No detector is quiet enough for --max-std {limit}: {described(worst)} still has "
            f"{worst['distance_std']:.1f} m, mostly from the {largest_source(worst)}. "
            "Ask for less, or name only the targets that matter."
        )
    quiet, noisy = QUIETEST, NOISIEST
    for _ in range(HALVINGS):
        middle = float(np.sqrt(quiet * noisy))
        quiet, noisy = (quiet, middle) if failing(middle) else (middle, noisy)
    return quiet


def _filters(design: Design, found: Prediction) -> list[Row]:
    bands, noise = design.scan.bands, design.pixel_noise
    centre_tolerances, width_tolerances = tolerances_of(design)
    netds = noise / planck_slope(bands.centres, NETD_REFERENCE)
    return [
        {
            "filter": band + 1,
            "centre_um": round(float(bands.centres[band]), 4),
            "centre_tolerance_nm": round(1e3 * float(centre_tolerances[band]), 1),
            "width_nm": round(1e3 * float(bands.widths[band]), 1),
            "width_tolerance_nm": round(1e3 * float(width_tolerances[band]), 1),
            "shape": "measured" if bands.responses else str(bands.shapes[band]),
            "noise_w_m2_sr_um": float(f"{noise[band]:.3g}"),
            "netd_mk": round(1e3 * float(netds[band]), 1),
            "single_distance_std_m": found.single_distance_std,
            "distance_std_m": found.distance_std,
        }
        for band in range(len(bands))
    ]


def _flat(row: Row, pooled: int) -> Row:
    units = {"contrast": "_k", "air_temperature": "_k", "vapour": "_hpa", "material": "", "ranged": ""}
    flat = {key + units.get(key, "_m"): value for key, value in row.items() if key != "budget"}
    return flat | {"pooled": pooled} | {f"budget_{source}_m": metres for source, metres in row["budget"].items()}
