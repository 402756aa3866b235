"""The factor on all distances that known ranges call for. The lines give only distance times vapour."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ader_stream.contracts.error_budget import ERROR_BUDGET, ERROR_SOURCES
from ader_stream.contracts.stages import Output, Results, Scan, Surface
from ader_stream.errors import Note
from ader_stream.files.known_ranges import KnownRange
from ader_stream.physics import Array
from ader_stream.physics.weather import saturation_pressure

LOG_FACTORS = np.linspace(-2.5, 2.5, 2001)
UNCHECKED_STD = 0.4  # of the log of the factor, where the humidity is absent or may be plainly wrong
WRONG_HYGROMETER = 0.02  # the probability of that, for a reading whose uncertainty is stated
BAD_ROW = 0.1  # the probability that a row missed its target
BAD_GROUND = 0.01  # and that a finisher took something else for the ground under the camera
BAD_ROW_STD = 1.0  # of the log of its factor then
UNSTATED_STD = 0.2  # of the distance, for a ranger that gives none
SHARED_ERROR = 0.015  # of the distance: what no number of rows averages out
CONTRADICTION = 3.0  # standard deviations
NEAR_ENOUGH = 0.1  # in the log of the vapour: the lines' shapes barely change, and a factor on distances does the rest
SUPERSATURATION = 1.05
RAMP = 64  # frames over which a stream's factor passes to a new value
SCALED = ("distance", "single_distance")
FACTOR = Output("range_scale_factor", description="on the distances, from humidity and known ranges", per_frame=True)


@dataclass(frozen=True)
class Sighting:
    """A known range, and the run's own distance there with its standard deviation, in m, before the factor."""

    known: KnownRange
    distance: float
    std: float
    outlier_probability: ClassVar[float] = BAD_ROW

    @property
    def log_factor(self) -> float:
        return math.log(self.known.distance / self.distance)

    @property
    def log_factor_std(self) -> float:
        return math.hypot(self.std / self.distance, self.known.std / self.known.distance, SHARED_ERROR)

    def to_stored(self) -> dict[str, Any]:
        """A row of the store's attribute `range_scale`."""
        known = {key: getattr(self.known, key) for key in ("line", "frame", "pixel", "distance")}
        return {"known": known | {"doubt": self.known.std}, "distance": self.distance, "spread": self.std}

    @classmethod
    def from_stored(cls, row: dict[str, Any]) -> "Sighting":
        known = KnownRange(*(row["known"][key] for key in ("line", "frame", "pixel", "distance", "doubt")))
        return cls(known, row["distance"], row["spread"])


@dataclass(frozen=True)
class HeightSighting:
    """The log of the camera's measured height over the one that the map implies, and its standard deviation."""

    log_factor: float
    log_factor_std: float
    outlier_probability: ClassVar[float] = BAD_GROUND


@dataclass(frozen=True)
class Scale:
    """The log of the factor, and its standard deviation."""

    log_factor: float
    std: float


def sight(known: KnownRange, frames: Array, results: Results, note: Note) -> Sighting | None:
    """What the results of some consecutive frames show at a known range, or None, with a note that says why."""
    place = known.frame - frames[0], known.pixel
    distance, std = float(results["distance"][place]), float(results["distance_std"][place])
    if distance > 0:
        return Sighting(known, distance, std if math.isfinite(std) else UNSTATED_STD * distance)
    where = "on the sky" if results["surface"][place] == Surface.SKY else "on a pixel with no distance"
    note(f"Warning: {known} lies {where}, and is left out.")
    return None


def fit_scale(sightings: Sequence[Sighting | HeightSighting], expected: float, hygrometer_std: float | None) -> Scale:
    """The posterior of the factor's log, on a grid. Prior and likelihood are Gaussians, each with a wide outlier term.

    `expected` is that log if the hygrometer is right, and `hygrometer_std` its relative uncertainty, if one was stated.
    """

    def normal(mean: float, std: float) -> Array:
        return np.exp(-0.5 * ((LOG_FACTORS - mean) / std) ** 2) / std

    if hygrometer_std == 0:
        return Scale(expected, 0.0)
    density = normal(expected, UNCHECKED_STD)
    if hygrometer_std is not None:
        density = WRONG_HYGROMETER * density + normal(expected, max(hygrometer_std, LOG_FACTORS[1] - LOG_FACTORS[0]))
    for each in sightings:
        outlier = each.outlier_probability * normal(each.log_factor, BAD_ROW_STD)
        density *= normal(each.log_factor, each.log_factor_std) + outlier
        density /= density.sum()
    cumulative = np.cumsum(density) / density.sum() - density / density.sum() / 2
    low, median, high = np.interp([0.025, 0.5, 0.975], cumulative, LOG_FACTORS)
    return Scale(float(median), float(max(median - low, high - median) / 1.96))


def better_vapour(scan: Scan, scale: Scale) -> tuple[float, float] | None:
    """The vapour in hPa that would need no factor, and the log of its ratio to the scan's. None if that will do."""
    modelled = scan.weather.vapour_pressure
    if not scan.atmosphere.needs_humidity or modelled is None or abs(scale.log_factor) < NEAR_ENOUGH:
        return None
    most = SUPERSATURATION * saturation_pressure(scan.weather.air_temperature)
    vapour = round(min(modelled / math.exp(scale.log_factor), most), 3)
    log_change = math.log(vapour / modelled)
    return None if abs(log_change) < NEAR_ENOUGH else (vapour, log_change)


def is_outlier(sighting: Sighting | HeightSighting, scale: Scale) -> bool:
    return abs(sighting.log_factor - scale.log_factor) > CONTRADICTION * math.hypot(sighting.log_factor_std, scale.std)


def residual_notes(sightings: Sequence[Sighting], scale: Scale) -> Iterator[str]:
    for each in sightings:
        distance = each.distance * math.exp(scale.log_factor)
        log_std = math.hypot(each.log_factor_std, scale.std)
        residual = distance - each.known.distance
        text = f"{each.known} is ranged at {distance:.1f} ± {log_std * distance:.1f} m, a residual of {residual:+.1f} m"
        if is_outlier(each, scale):
            yield f"Warning: {text}. It contradicts the others, and hardly counts."
        else:
            yield f"T{text[1:]}."


def rescaled(results: Results, factors: Array, relative_std: Array | None = None) -> dict[str, Array]:
    """The results with each frame's distances times its factor. That may be uncertain, by `relative_std` of itself."""
    scaled = dict(results) | {FACTOR.name: results.get(FACTOR.name, 1.0) * factors}
    factors = factors.astype(np.float32)[:, None]
    for name in filter(results.__contains__, SCALED):
        distance, std = results[name] * factors, results[f"{name}_std"] * factors
        if relative_std is not None:
            std = np.hypot(std, distance * relative_std.astype(np.float32)[:, None])
        scaled[name], scaled[f"{name}_std"] = distance, std
    budget = results.get(ERROR_BUDGET.name)
    if relative_std is not None and budget is not None and budget.shape[1:] == (len(ERROR_SOURCES),):
        scaled[ERROR_BUDGET.name] = _budget_with_scale(scaled, relative_std)
    return scaled


def _budget_with_scale(scaled: Results, relative_std: Array) -> Array:
    """The factor's uncertainty stands for the humidity's, and takes its share of each frame's variance."""
    distance, std = scaled["distance"].astype(float), scaled["distance_std"].astype(float)
    ranged = std > 0
    shares = np.divide(relative_std[:, None] * distance, std, out=np.zeros(std.shape), where=ranged) ** 2
    of_scale = shares.sum(axis=1) / np.maximum(ranged.sum(axis=1), 1)
    budget = scaled[ERROR_BUDGET.name] * (1 - of_scale[:, None])
    budget[:, ERROR_SOURCES.index("humidity")] += of_scale
    return np.asarray(budget, np.float32)


class Scaler:
    """Scales finished results, which it takes in frame order.

    A recording's `sightings` all count from the start. On a stream the ranges are `waiting`, and count once seen.
    """

    def __init__(
        self,
        hygrometer_std: float | None,
        note: Note,
        expected: float = 0.0,
        sightings: Sequence[Sighting] = (),
        waiting: Sequence[KnownRange] | None = None,
    ) -> None:
        self.hygrometer_std, self.note, self.expected = hygrometer_std, note, expected
        self.sightings, self.waiting, self.streaming = list(sightings), list(waiting or ()), waiting is not None
        self._fits: dict[int, Scale] = {}

    @classmethod
    def resumed(
        cls, state: dict[str, Any], frame: int, ranges: list[KnownRange], hygrometer_std: float | None, note: Note
    ) -> "Scaler":
        """To go on at `frame`, from the `state` that the store kept."""
        sightings = [Sighting.from_stored(row) for row in state["rows"]]
        if not state["streaming"]:
            return cls(hygrometer_std, note, state["expected"], sightings)
        seen = [each for each in sightings if each.known.frame < frame]
        return cls(hygrometer_std, note, state["expected"], seen, [each for each in ranges if each.frame >= frame])

    @property
    def scale(self) -> Scale:
        """From all the sightings so far."""
        return self._after(len(self.sightings))

    @property
    def state(self) -> dict[str, Any]:
        """What the store keeps."""
        rows = [each.to_stored() for each in self.sightings]
        scale = self._after(len(rows))
        factor = math.exp(scale.log_factor)
        kept = {"expected": self.expected, "streaming": self.streaming, "rows": rows}
        return kept | {"factor": factor, "factor_std": scale.std * factor}

    def apply(self, frames: Array, results: Results) -> dict[str, Array]:
        while self.waiting and self.waiting[0].frame <= frames[-1]:
            if sighting := sight(self.waiting.pop(0), frames, results, self.note):
                self.sightings.append(sighting)
        log_factors, stds = self.at(frames)
        return rescaled(results, np.exp(log_factors), stds)

    def at(self, frames: Array) -> tuple[Array, Array]:
        """The log of each frame's factor, and its standard deviation."""
        first = self._after(0) if self.streaming else self.scale
        log_factors, stds = np.full(len(frames), first.log_factor), np.full(len(frames), first.std)
        # Each row of a stream brings its change over the frames after its own.
        for seen, each in enumerate(self.sightings if self.streaming else ()):
            share = np.clip((frames - each.known.frame) / RAMP, 0, 1)
            before, after = self._after(seen), self._after(seen + 1)
            log_factors += share * (after.log_factor - before.log_factor)
            stds += share * (after.std - before.std)
        return log_factors, stds

    def finish(self, frames: int) -> None:
        for known in self.waiting:
            self.note(f"Warning: {known} lies past the scan's {frames} frames.")
        if self.streaming:
            for text in residual_notes(self.sightings, self.scale):
                self.note(text)

    def _after(self, seen: int) -> Scale:
        """From that many of the sightings."""
        if seen not in self._fits:
            self._fits[seen] = fit_scale(self.sightings[:seen], self.expected, self.hygrometer_std)
        return self._fits[seen]
