"""Measures, by simulation, how well each method's bands range."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.band_selection.comparison_figure import draw_comparison
from ader_stream.band_selection.design_settings import Constraints
from ader_stream.band_selection.design_targets import DesignTargets
from ader_stream.band_selection.feasibility import FEWEST_BANDS
from ader_stream.band_selection.measurement import chart_errors
from ader_stream.band_selection.ordering import write_table
from ader_stream.band_selection.prediction import Row, by_material, prediction
from ader_stream.contracts.selectors import Design
from ader_stream.engine.blas import single_threaded_blas
from ader_stream.errors import InputError, Note, ignore
from ader_stream.files.gate import Gate
from ader_stream.physics import Array
from ader_stream.physics.bands import Bands
from ader_stream.plugin import validate
from ader_stream.reports.maps import save_figure
from ader_stream.simulation.faults import Faults
from ader_stream.simulation.materials import MATERIAL_GROUPS

MEDIAN_OF_NORMAL = 0.6745  # the median size of a normal error, in standard deviations
OF_LANDSCAPES = {"far", "rolling", "dusk", "surface_layer"}


class ComparisonSettings(Constraints, Faults):
    """What to design for, and what is wrong with the simulated sensors."""

    def noise_of(self, bands: Bands, note: Note) -> Array:
        """The analysis needs some, even where the simulator is to add none."""
        return bands.noise * (self.noise or 1)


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
    `settings` are those of `select_bands`, and the faults of `simulate`: by default, those of `field`.

    >>> ader.compare_bands("comparison", counts=[10, 20], widths=["80nm"], **air)
    """
    chosen, folder = validate(ComparisonSettings, settings, "compare_bands"), Path(out).expanduser()
    Gate(chosen.inputs(), chosen.overwrite).allow(folder / "comparison.csv", folder / "comparison.png")
    if chosen.other_weather:
        raise InputError("A comparison is for one weather. Leave out --other-weather, and compare once for each.")
    for name in sorted(chosen.model_fields_set & OF_LANDSCAPES):
        note(f"Warning: --{name.replace('_', '-')} has no effect, since the sensors look at a chart of the targets.")
    with single_threaded_blas():
        targets = DesignTargets(chosen, note, runs=True)
        design = targets.design()
        available = len(design.scan.bands)
        counts = sorted(set(counts)) or [count for count in (10, 20, 40, 80) if count < available] or [available]
        if counts[0] < FEWEST_BANDS:
            raise InputError(
                f"The default pipeline needs at least {FEWEST_BANDS} bands, not {counts[0]}. Raise --count."
            )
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
        rows = [_row(targets, chosen, *trial) for trial in trials]
        save_figure(draw_comparison(rows, targets.scan, featured), folder / "comparison.png", dpi=100)
    write_table(
        folder / "comparison.csv", [row | {"centres_um": " ".join(map(str, row["centres_um"]))} for row in rows]
    )
    return rows


def _row(targets: DesignTargets, faults: Faults, method: str, width: str | None, design: Design, picked: Array) -> Row:
    """The prediction for some bands, and the same figures as measured on a simulated chart of the same targets."""
    design, scenes = design.only(picked), targets.scenes
    bands, predicted = design.scan.bands, prediction(design, scenes)
    if not faults.model_fields_set & set(Faults.model_fields) - {"noise"}:
        faults = faults.model_copy(update={"field": True})
    numbers, single, pooled = measured = chart_errors(targets, design, faults, seeds=1)
    row: Row = {"method": method, "bands": len(bands), "width_nm": round(1e3 * float(np.median(bands.widths)), 1)}
    row["filters"] = width is not None
    row |= {"single_distance_std": predicted.single_distance_std, "distance_std": predicted.distance_std}
    row |= {key: _rounded(np.median(each)) for key, each in measured.by_target(scenes.target).items()}

    # Median errors, for each material and as their mean. A mirror's distance rests on the sky, which may be a guess.
    groups = {name: scenes.group[numbers] == name for name in dict.fromkeys(scenes.group.tolist())}
    row |= {name: _rounded(np.median(pooled[groups[name]])) if name in groups else None for name in MATERIAL_GROUPS}
    matt = [name for name in groups if name != "panel" or not design.scan.model.sky_is_guessed] or list(groups)
    for key, errors in (("mean", pooled), ("single_pixel", single)):
        row[key] = _rounded(np.mean([np.median(errors[groups[name]]) for name in matt]))
    stds = by_material(predicted, "single_distance_std")
    row["predicted"] = _rounded(MEDIAN_OF_NORMAL * np.mean([stds[name] for name in matt]))
    return row | {"centres_um": bands.centres.round(4).tolist()}


def _rounded(metres: Any) -> float:
    return round(float(metres), 2)
