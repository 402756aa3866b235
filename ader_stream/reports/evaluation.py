"""Compares a store with the truth: overall, by class, in patches, along a line, and as histograms."""

from collections.abc import Mapping
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.contracts.stages import Surface
from ader_stream.errors import InputError, Note, ignore, quoted
from ader_stream.physics import Array
from ader_stream.reports.benchmark import fill_gaps, is_folder_of_stores, pair_with_truths
from ader_stream.reports.evaluation_figure import draw_evaluation
from ader_stream.reports.maps import picture_type, save_figure
from ader_stream.reports.metrics import compare_groups
from ader_stream.reports.trusted import MaxStd, common_map, gate_for, read_trusted
from ader_stream.reports.truth import read_truth, truth_file
from ader_stream.store.reader import DistanceMap, Store

RANGES = (0, 25, 50, 100, 200, np.inf)
BINS = 40

Box = tuple[int, int, int, int]


def evaluate(
    store: str | PathLike[str],
    truth: str | PathLike[str],
    *,
    patches: Mapping[str, Box] | None = None,
    line: Box | None = None,
    figure: str | PathLike[str] | None = None,
    max_std: MaxStd = None,
    fill: bool = False,
    live: bool = False,
    overwrite: bool = False,
    note: Note = ignore,
) -> dict[str, Any]:
    """Compare a store with the `truth`. Returns plain JSON values, in m, over the pixels whose truth is known.

    `patches` are each (first frame, frame after the last, first pixel, pixel after the last), and the `line` is (frame,
    pixel) of one end and then of the other. `figure` names a picture to draw. `max_std` and `fill` are as for `export`.
    For a folder of stores and a folder of `<stem>_depth.png` files, it returns each of the "scenes" and their mean.
    It scores the final map if there is one, unless `live`. "map" says which: "final", "live", or for a folder "mixed".

    >>> ader.evaluate("out.zarr", "scene/truth.npz")["overall"]["abs_rel"]
    """
    if is_folder_of_stores(top := Path(store).expanduser()):
        if patches or line or figure:
            raise InputError("--patch, --line and --figure are for one store. Name one, or leave them out.")
        return _evaluate_folder(top, Path(truth).expanduser(), max_std, fill, live, note)
    if figure is not None:
        picture_type(figure := Path(figure).expanduser())
        gate_for(store, overwrite, truth_file(Path(truth).expanduser())).allow(figure)
    shown = DistanceMap(Store(store), live)
    arrays = read_trusted(shown, max_std)
    estimate, std = arrays["distance"], arrays["distance_std"]
    filled = fill_gaps(estimate) if fill else 0
    known, groups = read_truth(Path(truth).expanduser(), estimate.shape)
    masks = {
        "by_surface": {each.name.lower(): arrays["surface"] == each for each in Surface},
        "by_distance": {
            f"{near}–{far} m".replace("–inf", "+"): (known >= near) & (known < far) for near, far in pairwise(RANGES)
        },
        "by_group": groups,
    }
    report: dict[str, Any] = compare_groups(estimate, std, known, {"overall": np.isfinite(known)})
    report |= {name: compare_groups(estimate, std, known, each) for name, each in masks.items()}
    report |= {"map": shown.name_for(), "filled": filled}
    report["patches"] = {name: _patch(name, box, estimate, known) for name, box in (patches or {}).items()}
    report["line"] = line and _profile(line, estimate, std, known)
    both = np.isfinite(estimate) & np.isfinite(known)
    edges = np.linspace(0, max(np.nanmax(known), estimate[both].max(initial=0)), BINS + 1)
    counts = {
        name: np.histogram(values[both], edges)[0].tolist()
        for name, values in (("estimate", estimate), ("truth", known))
    }
    report["histogram"] = {"edges": edges.tolist(), **counts}
    if figure is not None:
        save_figure(draw_evaluation(report, estimate, known), Path(figure))
    return report


def _evaluate_folder(top: Path, truths: Path, max_std: MaxStd, fill: bool, live: bool, note: Note) -> dict[str, Any]:
    scenes, maps, filled = {}, {}, 0
    for store, truth in pair_with_truths(top, truths, note).items():
        report = evaluate(store, truth, max_std=max_std, fill=fill, live=live)
        name = store.relative_to(top).as_posix()
        scenes[name], maps[name], filled = report["overall"], report["map"], filled + report["filled"]
    columns = {key: [each[key] for each in scenes.values()] for key in report["overall"]}
    mean = {key: None if None in values else float(np.mean(values)) for key, values in columns.items()}
    overall = mean | {"pixels": sum(columns["pixels"])}
    return {
        "scenes": scenes,
        "overall": overall,
        "filled": filled,
        "map": common_map(maps.values(), note),
        "maps": maps,
    }


def _patch(name: str, box: Box, estimate: Array, truth: Array) -> dict[str, Any]:
    (frames, pixels), inside = estimate.shape, np.s_[box[0] : box[1], box[2] : box[3]]
    if not (0 <= box[0] < box[1] <= frames and 0 <= box[2] < box[3] <= pixels):
        raise InputError(
            f"The patch {quoted(name)} is empty or outside the store. Keep it within 0:{frames},0:{pixels}."
        )
    found, known = (values[inside][np.isfinite(values[inside])].astype(float) for values in (estimate, truth))
    figures = {"mean": found.mean(), "std": found.std()} if len(found) else {"mean": None, "std": None}
    return {"box": list(box), "pixels": len(found), **figures, "truth": np.median(known) if len(known) else None}


def _profile(line: Box, estimate: Array, std: Array, truth: Array) -> dict[str, Any]:
    ends, (frames, pixels) = np.reshape(line, (2, 2)), estimate.shape
    if (ends < 0).any() or (ends >= estimate.shape).any():
        raise InputError(f"The line leaves the store. Keep its ends within 0,0 and {frames - 1},{pixels - 1}.")
    frame, pixel = np.rint(np.linspace(ends[0], ends[1], np.abs(ends[1] - ends[0]).max() + 1)).astype(int).T
    curves = {"estimate": estimate, "std": std, "truth": truth}
    along = {
        name: [float(value) if np.isfinite(value) else None for value in each[frame, pixel]]
        for name, each in curves.items()
    }
    return {"frame": frame.tolist(), "pixel": pixel.tolist(), **along}
