"""Predicts how well a sensor will range its targets, and what limits it."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.band_selection.design_settings import PredictionSettings
from ader_stream.band_selection.design_targets import DesignTargets
from ader_stream.band_selection.feasibility import reason_against
from ader_stream.band_selection.measurement import chart_errors
from ader_stream.band_selection.scenes import Scenes, named_scenes
from ader_stream.contracts.selectors import Design
from ader_stream.engine.blas import single_threaded_blas
from ader_stream.errors import InputError, Note, ignore
from ader_stream.files.gate import Gate
from ader_stream.model.error_analysis import SOURCES
from ader_stream.plugin import validate
from ader_stream.simulation.faults import Faults

Row = dict[str, Any]
QUANTITIES = ("single_distance_std", "distance_std")
MOSTLY_PRIOR = 0.5  # of the answer: beyond this, the spectrum tells less of the distance than was known without it
MOST_SCANS = 100
DRAWN_DISTANCES = np.geomspace(10, 500, 9).round(1).tolist()  # m
DRAWN_CONTRASTS = [1.0, 2.0, 4.0, 8.0]  # K


@dataclass(frozen=True)
class Prediction:
    """`rows` has a dictionary for each weather, material, distance and contrast. All its lengths are in m.

    `single_distance_std` is one pixel's standard deviation, and `distance_std` that of a patch of `pooled` pixels.
    The latter is the root of the sum of the squares in its `budget`. Outside the rows, both are medians over them.
    """

    rows: list[Row]
    pooled: int
    single_distance_std: float
    distance_std: float


def predict(
    out: str | PathLike[str] | None = None, *, simulate: int = 0, note: Note = ignore, **settings: Any
) -> Prediction:
    """How well a sensor will range, from the forward model and with no scan. `out` is a picture to draw.

    `settings` are the options of `ader predict`, such as `distance=[50, 100]`, `contrast="3K"` and `netd="40mK"`.
    With `simulate`, so many scans of the targets are simulated and ranged in each weather, and each row gets their rms
    errors as `measured_single_distance_std` and `measured_distance_std`.

    >>> ader.predict(distance=50, contrast="3K", material="vegetation", **air).rows[0]["budget"]
    """
    chosen = validate(PredictionSettings, settings, "predict")
    if not isinstance(simulate, int) or not 0 <= simulate <= MOST_SCANS:
        raise InputError(f"--simulate is a number of scans, up to {MOST_SCANS}. Type, for example, 8.")
    if out is not None:
        from ader_stream.reports.maps import picture_type

        picture_type(out := Path(out).expanduser())
        Gate(chosen.inputs(), chosen.overwrite).allow(out)
    with single_threaded_blas():
        targets = DesignTargets(chosen, note, runs=simulate > 0)
        design = targets.design()
        if reason := reason_against(design):
            raise InputError(reason)
        found = prediction(design, targets.scenes)
        warn_of_guesses(found, note)
        if simulate:
            found = replace(found, rows=_with_measured(found.rows, targets, design, simulate))
        if out is not None:
            _draw(targets, found, Path(out))
    return found


def prediction(design: Design, scenes: Scenes) -> Prediction:
    """With all the design's bands. The variances of one target's scenes are averaged."""
    averaging = np.equal.outer(np.unique(scenes.target), scenes.target)
    firsts, averaging = averaging.argmax(axis=1), averaging / averaging.sum(axis=1, keepdims=True)
    rows: list[Row] = []
    for weather, (single, pooled) in zip(design.weathers, design.errors(), strict=True):
        for first, weights in zip(firsts, averaging, strict=True):
            budget = weights @ pooled.budget
            ranged = weights @ pooled.prior_share < MOSTLY_PRIOR and budget.sum() < scenes.distance[first] ** 2
            row = {"distance": float(scenes.distance[first]), "contrast": round(float(scenes.contrast[first]), 3)}
            rows.append(
                row
                | {
                    "material": str(scenes.group[first]),
                    "air_temperature": round(weather.air_temperature, 2),
                    "vapour": weather.vapour_pressure and round(weather.vapour_pressure, 2),
                    "single_distance_std": _rounded_root(weights @ single.std**2),
                    "distance_std": _rounded_root(budget.sum()),
                    "budget": dict(zip(SOURCES, map(_rounded_root, budget), strict=True)),
                    "ranged": bool(ranged),
                }
            )
    return Prediction(rows, design.pooled, *(median_of(rows, key) for key in QUANTITIES))


def median_of(rows: list[Row], key: str) -> float:
    return round(float(np.median([row[key] for row in rows])), 3)


def by_material(found: Prediction, key: str = "distance_std") -> dict[str, float]:
    names = dict.fromkeys(row["material"] for row in found.rows)
    return {name: median_of([row for row in found.rows if row["material"] == name], key) for name in names}


def largest_source(row: Row) -> str:
    return str(max(row["budget"], key=row["budget"].get)).replace("_", " ")


def described(row: Row) -> str:
    return f"{row['material']} at {row['distance']:g} m and {row['contrast']:+g} K"


def warn_of_guesses(found: Prediction, note: Note) -> None:
    if guessed := [row for row in found.rows if not row["ranged"]]:
        note(
            f"Warning: {len(guessed)} of the {len(found.rows)} targets cannot be ranged, such as "
            f"{described(guessed[0])}, whose lines are lost in the errors, mostly of the {largest_source(guessed[0])}. "
            "Their figures are little better than a guess."
        )


def _with_measured(rows: list[Row], targets: DesignTargets, design: Design, scans: int) -> list[Row]:
    measured: list[Row] = []
    for weather in range(len(design.weathers)):
        columns = chart_errors(targets, design, Faults(field=True), scans, weather).by_target(targets.scenes.target)
        measured += [dict(zip(columns, figures, strict=True)) for figures in zip(*columns.values(), strict=True)]
    return [row | figures for row, figures in zip(rows, measured, strict=True)]


def _rounded_root(variance: float) -> float:
    return round(float(np.sqrt(variance)), 3)


def _draw(targets: DesignTargets, found: Prediction, out: Path) -> None:
    """The curves are for the first material and weather."""
    from ader_stream.band_selection.prediction_figure import draw_prediction
    from ader_stream.reports.maps import save_figure

    settings, first = targets.settings, found.rows[0]
    material = first["material"] if first["material"] in targets.materials else "vegetation"
    metres = sorted({*DRAWN_DISTANCES, *(row["distance"] for row in found.rows)})
    kelvins = (
        settings.kelvins()
        if len(settings.contrast) > 1
        else [*DRAWN_CONTRASTS, *settings.kelvins()[: len(settings.contrast)]]
    )
    scenes = named_scenes([material], metres, sorted(set(kelvins)), targets.materials)
    curves = prediction(replace(targets.design(scenes=scenes), other_weathers=()), scenes)
    title = f"{targets.setup.profile.name}, {len(targets.scan.bands)} bands: {material}"
    save_figure(draw_prediction(curves.rows, first["contrast"], found.pooled, title), out, dpi=110)
