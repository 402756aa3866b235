"""How far a store's distances can be trusted: their typical uncertainty, its largest source, and what would cut it."""

from typing import Any

import numpy as np

from ader_stream.contracts.error_budget import ERROR_BUDGET, ERROR_SOURCES
from ader_stream.contracts.stages import Learned, Surface
from ader_stream.physics import Array
from ader_stream.store import folder
from ader_stream.store.folder import CHUNK_FRAMES
from ader_stream.store.reader import DistanceMap, Store

MOST_CHUNKS = 16  # of frames are read, however long the scan
MOST_PIXELS = 256  # of each frame are kept: the median of so many is sure to well under a percent
CONFIDENT = 1 / 3  # of the distance: under this standard deviation, a pixel is confident
MISFIT_MODEL_ERROR = 2.0  # times the noise: real spectra leave about 1, and wrong profiles 6 or more
MISFIT_POOR_SHARE = 0.2  # of the distances: fewer may just be shiny things, for a ranger that ignores the sky
FIT_GIVEN_UP = "do not fit the atmosphere's"  # in the note of a calibration whose faults passed the model's limits

ADVICE = {
    "noise": "Pool more pixels, with --set refiner.reach_frames and refiner.reach_pixels, or scan more slowly.",
    "surface": "Give this site's sky with --sky, or its own materials with --surfaces.",
    "air_temperature": (
        "Use a better thermometer and state it, as in --air-temperature 16.5C±0.1, "
        "and check the sensor against a blackbody."
    ),
    "surface_layer": "Raise the camera, or scan when the ground is about as warm as the air.",
    "optics": "Put a laboratory's band centres and response curves in the profile, with their uncertainty.",
    "spectroscopy": "Give --attenuation from a line-by-line model of this air.",
    "humidity": "Give --known-ranges, or use a better hygrometer and state it, as in --humidity 60%±1.",
}
MORE_RANGES = "The known ranges fix the scale in its place: add more, on far matt surfaces of good contrast."
START_POOLING = "Pool neighbouring pixels, with --refiner pool."
OWN_SURFACES = "Give this site's own materials with --surfaces."
OWN_SKY = "Give this site's sky with --sky."
NO_MORE_TO_GIVE = "Add to --surfaces the materials that it lacks, or scan at a greater thermal contrast."
START_CALIBRATING = "Let the run learn the lines' strength, with --calibration auto."
LINES_LEARNED = "Give the calibration a longer --warmup, over surfaces near and far."
OPTICS_LEARNED = "Measure the bands more closely, or give the calibration a longer --warmup over varied surfaces."


def assess(store: Store, live: bool = False) -> dict[str, Any]:
    """The figures as plain JSON values, from a bounded sample. What the store does not tell is None.

    They are the live map's. "final" has the final map's uncertainty, if there is one and unless `live`.
    """
    shown = DistanceMap(store, live)
    stored, starts = shown.attributes, _chunk_starts(shown.frames)
    uncertainty = _uncertainty(DistanceMap(store, live=True), starts)
    shares = _shares(store, starts, stored) if uncertainty["relative_std"] is not None else None
    largest = max(shares, key=shares.__getitem__) if shares else None

    counts = stored["counts"]
    poor_share = round(min(counts.get("poor_fit", 0) / counts["answered"], 1), 4) if counts.get("answered") else None
    model_error = _model_error(store.calibration)
    return {
        "misfit": _misfit(stored, poor_share, model_error),
        "poor_fit_share": poor_share,
        "model_error": model_error,
        **uncertainty,
        "final": None if shown.final is None else _uncertainty(shown, starts),
        "shares": shares,
        "largest_source": largest,
        "advice": largest and _advice(largest, stored),
    }


def _chunk_starts(frames: int) -> list[int]:
    """The first frames of some chunks, spread evenly over the scan."""
    chunks = -(-frames // CHUNK_FRAMES)
    chosen = np.linspace(0, chunks - 1, min(chunks, MOST_CHUNKS))
    return [round(chunk) * CHUNK_FRAMES for chunk in chosen]


def _sample(store: Store, name: str, starts: list[int], stride: int = 1) -> list[Array]:
    """Chunks that follow each other are read at once, since a read costs far more than its chunks."""
    firsts = [start for start in starts if start - CHUNK_FRAMES not in starts]
    ends = [start + CHUNK_FRAMES for start in starts if start + CHUNK_FRAMES not in starts]
    return [store.read(name, first, end)[:, ::stride].copy() for first, end in zip(firsts, ends, strict=True)]


def _uncertainty(shown: DistanceMap, starts: list[int]) -> dict[str, float | None]:
    """The median standard deviation as a share of the distance and in m; and of all but sky, the confident share."""
    figures: dict[str, float | None] = dict.fromkeys(("relative_std", "std_m", "confident_share"))
    if not starts:
        return figures
    stride = -(-shown.attributes["pixels"] // MOST_PIXELS)
    with shown.reading():
        distance, std, surface = (
            np.concatenate(_sample(shown.store, shown.array_for(name), starts, stride))
            for name in ("distance", "distance_std", "surface")
        )
    std, surface = std[: len(distance)], surface[: len(distance)]  # A run may have written more between the reads.
    known = (distance > 0) & np.isfinite(distance) & np.isfinite(std)
    if known.any():
        figures["relative_std"] = round(float(np.median(std[known].astype(float) / distance[known])), 4)
        figures["std_m"] = round(float(np.median(std[known])), 2)
        confident = known & (std < CONFIDENT * distance)
        figures["confident_share"] = round(float(confident[known | (surface != Surface.SKY)].mean()), 4)
    return figures


def _shares(store: Store, starts: list[int], stored: dict[str, Any]) -> dict[str, float] | None:
    """Of the variance, by source: the mean over the frames that have a budget."""
    if ERROR_BUDGET.name not in stored["arrays"]:
        return None
    described = folder.attributes_of(store.path / ERROR_BUDGET.name)
    if described.get("sources") != list(ERROR_SOURCES):  # It is some plugin's own array of that name.
        return None
    budgets = np.concatenate(_sample(store, ERROR_BUDGET.name, starts))
    budgets = budgets[np.isfinite(budgets).all(axis=1)]
    if not len(budgets):
        return None
    return dict(zip(ERROR_SOURCES, budgets.mean(axis=0, dtype=float).round(4).tolist(), strict=True))


def _model_error(learned: Learned) -> float | None:
    """What the calibration's fit left unexplained, as a multiple of one pixel's noise: the rms over the bands."""
    for parameters in reversed(learned.get("stages", ())):
        if "air_model_error" in parameters and "noise" in parameters:
            ratios = np.divide(parameters["air_model_error"], parameters["noise"])
            return round(float(np.sqrt(np.mean(ratios**2))), 2)
    return None


def _misfit(stored: dict[str, Any], poor_share: float | None, model_error: float | None) -> str | None:
    """The evidence that the model does not fit the sensor, if there is any."""
    evidence = []
    if any(FIT_GIVEN_UP in note for note in stored["notes"]):
        evidence.append("the calibration could not match the scan's lines")
    if model_error is not None and model_error > MISFIT_MODEL_ERROR:
        evidence.append(f"the calibration leaves {model_error:.1f} times the noise unexplained")
    if poor_share is not None and poor_share > MISFIT_POOR_SHARE:
        evidence.append(f"{poor_share:.0%} of the distances fit poorly")
    return ", and ".join(evidence) or None


def _advice(source: str, stored: dict[str, Any]) -> str:
    """What would cut that source, less what the run has had already."""
    has_sky, has_surfaces = "sky" in stored["atmosphere"], bool(stored.get("surfaces"))
    if source == "humidity" and stored.get("range_scale"):
        return MORE_RANGES
    if source == "noise" and "pooled" not in stored["arrays"]:
        return START_POOLING
    if source == "surface" and has_sky:
        return NO_MORE_TO_GIVE if has_surfaces else OWN_SURFACES
    if source == "surface" and has_surfaces:
        return OWN_SKY
    if source == "spectroscopy" and all(each["name"] != "auto" for each in stored["calibration"]):
        return START_CALIBRATING
    if source == "spectroscopy" and "attenuation" in stored["atmosphere"]:
        return LINES_LEARNED
    if source == "optics" and "response" in stored["profile"]["bands"]:
        return OPTICS_LEARNED
    return ADVICE[source]
