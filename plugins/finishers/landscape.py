"""The default finisher."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from pydantic import Field

from ader_stream import BaseOptions, Finisher, Quality, Recording, Scan
from ader_stream.toolkit import COLOURS, PATCH_NUMBER, PATCH_SPECTRA, Array, Results

from ..retrieval.algebra import Gaussian
from ..retrieval.error_budget import vapour_variance
from ..retrieval.likelihood import NODES, RANK, REACH, shared_likelihood
from ..retrieval.shared_errors import SharedErrors, shared_errors_of
from .air import AirHistory
from .common import PRIORS
from .drawing import Drawn, Findings, draw
from .land import Land
from .refit import refitted
from .strip import Strip

FEWEST_BANDS = 4
OVERLAP = 96  # frames over which one strip gives way to the next
OVERRULED = 2.5  # live standard deviations: the furthest that a distance is moved
SAMPLED_STRIPS = 3  # teach the shared parameters, so that memory does not grow with the scan


class Landscape(Finisher):
    """Fits the calibration again on the whole scan, and joins the surfaces' distances by the shape of the land."""

    name = "landscape"
    takes = ("pitch", "camera_height", "air_temperature")
    requires = (PATCH_NUMBER, PATCH_SPECTRA, COLOURS, "distance", "distance_std")

    class Options(BaseOptions):
        ground: bool = True
        """Whether to look for the ground. Without it, each surface rests on its spectrum alone."""
        strip: int = Field(default=560, ge=2 * OVERLAP, le=2048)
        """The most frames that are fitted together. Time grows with the square of this."""

    def prepare(self, scan: Scan) -> None:
        self.require_bands(len(scan.bands), FEWEST_BANDS)

    def finish(self, scan: Scan, recording: Recording) -> Iterator[Results]:
        errors, air = _shared_errors(scan, recording), AirHistory(scan, recording)
        spans, shared = _spans(recording.frames, self.options.strip), air.prior(errors)

        def land_of(number: int, change: Array) -> Land | None:
            strip = Strip(recording, *spans[number], errors, air)
            return Land(strip, change, recording.pitch, self.options.ground) if len(strip.rows) else None

        sampled = np.unique(np.linspace(0, len(spans) - 1, SAMPLED_STRIPS).round()).astype(int).tolist()
        lands = dict(zip(sampled, scan.map(partial(land_of, change=shared.mean), sampled), strict=True))
        shared = _fitted(shared, [land for land in lands.values() if land], errors)

        of_vapour = float(np.sqrt(scan.atmosphere.path_doubt**2 + vapour_variance(scan, shared.stds[errors.air])))

        def drawn_strip(number: int) -> tuple[Drawn, Findings | None] | None:
            if number in sampled:
                land = lands.pop(number)
            elif land := land_of(number, shared.mean):
                land.fit(Gaussian(shared.mean, 0 * shared.covariance))
            return None if land is None else draw(land, shared)

        numbers, together = range(len(spans)), min(scan.threads, SAMPLED_STRIPS)
        batches = (scan.map(drawn_strip, numbers[first : first + together]) for first in numbers[::together])
        findings, overlap = [], None
        for number, strip in enumerate(chain.from_iterable(batches)):
            first, end = spans[number]
            rows = {name: recording.read(name, first, end) for name in ("distance", "distance_std", "quality")}
            if strip is not None:
                drawn, found = strip
                rows = _as_results(drawn, rows, of_vapour)
                findings += [found] if found else []
            rows = rows if overlap is None else _blended(overlap, rows)
            done = end - first - (OVERLAP if number < len(spans) - 1 else 0)
            overlap = {name: array[done:] for name, array in rows.items()}
            yield {name: array[:done] for name, array in rows.items()}
        recording.found.update(_report(findings, of_vapour, recording))


def _shared_errors(scan: Scan, recording: Recording) -> SharedErrors:
    """Under the ranger's own assumptions, where it has the default one's options."""
    options = recording.ranger_options
    if options.get("surroundings") == "dark":
        scan = replace(scan, surfaces=replace(scan.surfaces, surroundings="dark"))
    reach = options.get("max_distance", REACH) if "surroundings" in options else REACH
    return shared_errors_of(shared_likelihood(scan, reach, NODES, RANK))


def _spans(frames: int, most: int) -> list[tuple[int, int]]:
    """The first frame and the end of each strip."""
    count = max(-(-(frames - OVERLAP) // (most - OVERLAP)), 1)
    firsts = [number * (frames - OVERLAP) // count for number in range(count)]
    return list(zip(firsts, [*(first + OVERLAP for first in firsts[1:]), frames], strict=True))


def _fitted(prior: Gaussian, lands: list[Land], errors: SharedErrors) -> Gaussian:
    """The shared parameters: first from the spectra, and then from the geometry."""
    shared = refitted(_with_unlearned_optics(prior, errors), lands)
    of_refit = PRIORS["refit_error"] * (shared.mean - prior.mean)
    for land in lands:
        shared = land.fit(shared)
    return _with_unlearned_optics(Gaussian(shared.mean, shared.covariance + np.outer(of_refit, of_refit)), errors)


def _with_unlearned_optics(shared: Gaussian, errors: SharedErrors) -> Gaussian:
    prior, covariance = errors.likelihood.scan.model.instrument.prior, shared.covariance.copy()
    # A filter's own centre moves one band against the others, as an error in its response does.
    names = prior.with_effect("log_width", "skew", "kurtosis") + [
        key for key, each in prior.parameter.items() if each.filters
    ]
    response = np.flatnonzero(prior.joined(dict.fromkeys(names, 1)))
    covariance[np.ix_(response, response)] += PRIORS["optics_unlearned"] * errors.covariance[np.ix_(response, response)]
    return Gaussian(shared.mean, covariance)


def _as_results(drawn: Drawn, live: Results, of_vapour: float) -> dict[str, Array]:
    """The error of the lines' strength and of the vapour is a factor on every distance, which geometry cannot see."""
    answered = np.isfinite(drawn.distances)
    # The live error bars hold, so a distance far outside them comes of a wrong surface or a wrong foot.
    reach = OVERRULED * live["distance_std"]
    distances = np.fmax(np.fmin(drawn.distances, live["distance"] + reach), live["distance"] - reach)
    stds = np.sqrt(drawn.stds**2 + (of_vapour * distances) ** 2 + (distances - drawn.distances) ** 2)
    quality = live["quality"] & ~Quality.AT_BOUND.where(drawn.placed)
    # What may lie past the ranger's reach, as a faint sky does, keeps its wide error bar.
    stds = np.where(quality & Quality.AT_BOUND.value, np.fmax(stds, live["distance_std"]), stds)
    quality |= Quality.FROM_GROUND.where(answered & np.isnan(live["distance"]))
    return {
        "distance": np.where(answered, distances, live["distance"]),
        "distance_std": np.where(answered, stds, live["distance_std"]),
        "quality": quality,
    }


def _blended(earlier: Results, later: Results) -> dict[str, Array]:
    """The `later` rows, whose first ones pass over from the `earlier`. A disagreement widens the error bar."""
    rows = {name: np.array(array) for name, array in later.items()}
    before, after = earlier["distance"], rows["distance"][:OVERLAP]
    shares = np.where(np.isnan(after), 0, np.where(np.isnan(before), 1, (np.arange(OVERLAP)[:, None] + 0.5) / OVERLAP))

    def mixed(first: Array, second: Array) -> Array:
        return np.asarray((1 - shares) * np.nan_to_num(first) + shares * np.nan_to_num(second))

    answered = np.isfinite(before) | np.isfinite(after)
    variances = mixed(earlier["distance_std"] ** 2, rows["distance_std"][:OVERLAP] ** 2)
    variances += shares * (1 - shares) * np.nan_to_num(before - after) ** 2
    rows["distance"][:OVERLAP] = np.where(answered, mixed(before, after), np.nan)
    rows["distance_std"][:OVERLAP] = np.where(answered, np.sqrt(variances), np.nan)
    rows["quality"][:OVERLAP] |= earlier["quality"]
    return rows


def _report(findings: list[Findings], of_vapour: float, recording: Recording) -> dict[str, Any]:
    """The strips see different ground from one tripod, so their means are surer than each."""
    if not findings:
        return {"scale_std": of_vapour}
    heights, log_stds, pitches, pitch_stds, scale_stds = np.array(findings).T
    report = {"scale_std": float(np.hypot(of_vapour, scale_stds.mean()))}
    if recording.pixel_angle is not None:
        log_height, report["camera_height_std"] = _mean_of(np.log(heights), log_stds)
        report["camera_height_m"] = float(np.exp(log_height))
        report["pitch_deg"], report["pitch_std_deg"] = _mean_of(np.degrees(pitches), np.degrees(pitch_stds))
    return report


def _mean_of(values: Array, stds: Array) -> tuple[float, float]:
    """Neighbouring strips share much of their ground, so all together count as at most SAMPLED_STRIPS."""
    weights = 1 / (stds**2 + 1e-12)
    return float(np.average(values, weights=weights)), float(
        (weights.mean() * min(len(values), SAMPLED_STRIPS)) ** -0.5
    )
