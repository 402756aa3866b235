"""The part of `check_stage` that is for finishers."""

import threading
from dataclasses import replace
from typing import Any

import numpy as np

from ader_stream.config.registry import Registry
from ader_stream.contracts.finishers import Finisher, Recording
from ader_stream.contracts.profile import Profile
from ader_stream.contracts.stages import Results, Scan
from ader_stream.engine.finishing.needs import check_arrays
from ader_stream.engine.finishing.recording import angle_of_step, guarded
from ader_stream.engine.finishing.yields import MAP, checked_findings, final_rows
from ader_stream.engine.stage_checks import label
from ader_stream.errors import StageError
from ader_stream.physics import Array

THREADS = 4
LEAST_ANSWERED = 0.5  # of the live map's distances: with fewer, a NaN has spread


def check_finisher(finisher: Finisher, twin: Finisher | None, scan: Scan, profile: Profile, stored: Results) -> None:
    """`stored` is what a run keeps of a scan with a bad pixel and a missing frame. `twin` is built anew."""
    check_arrays(finisher, list(stored), Registry())
    given = [np.copy(array) for array in _arrays_of(scan)]
    first, found = _finished(finisher, scan, profile, stored)
    if not all(map(np.array_equal, given, _arrays_of(scan))):
        raise StageError(f"The {label(finisher)} changes an array of the scan. Work on a copy.")
    ranged = np.isfinite(stored["distance"])
    if (answered := np.isfinite(first["distance"][ranged]).sum()) < LEAST_ANSWERED * ranged.sum():
        raise StageError(
            f"The {label(finisher)} kept {answered} of {ranged.sum()} distances in a scan with a bad pixel and a "
            "missing frame. Leave NaN out of its sums."
        )
    for other, threads, circumstance in (
        (finisher, 1, "when called again. Keep no state between scans, and seed any random numbers"),
        (finisher, THREADS, "on several threads. Add up their parts in a fixed order"),
        (twin or finisher, 1, "when it is built anew. Seed any random numbers"),
    ):
        again, found_again = _finished(other, replace(scan, threads=threads), profile, stored)
        differing = [name for name in MAP if not np.array_equal(first[name], again[name], equal_nan=True)]
        for name in differing + ["found"] * (found != found_again):
            raise StageError(f"The {label(finisher)} gives another '{name}' {circumstance}.")


def _finished(finisher: Finisher, scan: Scan, profile: Profile, stored: Results) -> tuple[Results, dict[str, Any]]:
    frames, arrays = len(stored["distance"]), tuple(stored)
    recording = Recording(
        frames,
        arrays,
        guarded(lambda name, first, end: stored[name][first:end], arrays, threading.Event()),
        angle_of_step(profile.slit_fov_deg, scan.pixels),
        angle_of_step(profile.scan_fov_deg, profile.scan_frames or frames),
    )
    pieces = list(final_rows(finisher, replace(scan, shared={}), recording))
    return {name: np.concatenate([rows[name] for rows in pieces]) for name in MAP}, checked_findings(
        finisher, recording
    )


def _arrays_of(scan: Scan) -> list[Array]:
    parts = (*vars(scan.bands).values(), scan.covariance, scan.control_points)
    return [each for each in parts if isinstance(each, np.ndarray)]
