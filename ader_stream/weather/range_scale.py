"""The factor on all distances that known ranges call for. The lines give only distance times vapour."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ader_stream.contracts.stages import Surface
from ader_stream.engine.streaming.window import Piece
from ader_stream.errors import Note
from ader_stream.files.known_ranges import KnownRange
from ader_stream.physics import Array

LOG_FACTORS = np.linspace(-2.5, 2.5, 2001)
UNCHECKED = 0.4  # in the log of the factor: the doubt where the humidity is absent, or may be plainly wrong
WRONG_HYGROMETER = 0.02  # the probability of that, for a reading whose doubt is stated
BAD_ROW, BAD_ROW_DOUBT = 0.1, 1.0  # the probability that a row missed its target, and its doubt in the log then
UNSTATED_SPREAD = 0.2  # of the distance, for a ranger that gives none
SHARED_ERROR = 0.015  # of the distance: what no number of rows averages out
CONTRADICTION = 3.0  # standard deviations
RAMP = 64  # frames over which a stream's factor passes to a new value
SCALED = ("distance", "single_distance")


@dataclass(frozen=True)
class Sighting:
    """A known range, and the run's own distance there with its spread, in m, before any factor."""

    known: KnownRange
    distance: float
    spread: float

    @property
    def log_factor(self) -> float:
        return math.log(self.known.distance / self.distance)

    @property
    def doubt(self) -> float:
        return math.hypot(self.spread / self.distance, self.known.doubt / self.known.distance, SHARED_ERROR)


@dataclass(frozen=True)
class Scale:
    """The log of the factor, and its standard deviation."""

    log_factor: float
    doubt: float


def sight(known: KnownRange, piece: Piece, note: Note) -> Sighting | None:
    """What a piece shows at a known range, or None, with a note that says why."""
    place = known.frame - piece.first, known.pixel
    distance, spread = (float(piece.results[name][place]) for name in ("distance", "distance_std"))
    if distance > 0:
        return Sighting(known, distance, spread if math.isfinite(spread) else UNSTATED_SPREAD * distance)
    where = "on the sky" if piece.results["surface"][place] == Surface.SKY else "on a pixel with no distance"
    note(f"Warning: {known} lies {where}, and is left out.")
    return None


def fit_scale(sightings: list[Sighting], expected: float, stated_doubt: float | None) -> Scale:
    """`expected` is the log of the factor if the hygrometer is right, and `stated_doubt` its doubt, if stated."""

    def normal(centre: float, doubt: float) -> Array:
        return np.exp(-0.5 * ((LOG_FACTORS - centre) / doubt) ** 2) / doubt

    if stated_doubt == 0:
        return Scale(expected, 0.0)
    density = normal(expected, UNCHECKED)
    if stated_doubt is not None:
        density = WRONG_HYGROMETER * density + normal(expected, max(stated_doubt, LOG_FACTORS[1] - LOG_FACTORS[0]))
    for each in sightings:
        density *= normal(each.log_factor, each.doubt) + BAD_ROW * normal(each.log_factor, BAD_ROW_DOUBT)
        density /= density.sum()
    shares = np.cumsum(density) / density.sum() - density / density.sum() / 2
    low, middle, high = np.interp([0.025, 0.5, 0.975], shares, LOG_FACTORS)
    return Scale(float(middle), float(max(middle - low, high - middle) / 1.96))


def residual_notes(sightings: list[Sighting], scale: Scale) -> Iterator[str]:
    for each in sightings:
        distance = each.distance * math.exp(scale.log_factor)
        doubt = math.hypot(each.doubt, scale.doubt)
        residual = distance - each.known.distance
        told = f"{each.known} is ranged at {distance:.1f} ± {doubt * distance:.1f} m, a residual of {residual:+.1f} m"
        bad = abs(each.log_factor - scale.log_factor) > CONTRADICTION * doubt
        yield f"Warning: {told}. It contradicts the others, and hardly counts." if bad else f"T{told[1:]}."


class Scaler:
    """Takes finished pieces in frame order, and scales them. Rows that are `waiting` count once they are seen."""

    def __init__(
        self, waiting: list[KnownRange], stated_doubt: float | None, state: dict[str, Any], note: Note
    ) -> None:
        self.waiting, self.stated_doubt, self.note = waiting, stated_doubt, note
        self.expected, self.streaming = state["expected"], state["streaming"]
        self.sightings = [
            Sighting(KnownRange(**each["known"]), each["distance"], each["spread"]) for each in state["rows"]
        ]
        self._fits: dict[int, Scale] = {}

    @property
    def state(self) -> dict[str, Any]:
        """What the store keeps."""
        scale = self.scale(len(self.sightings))
        kept = {"expected": self.expected, "streaming": self.streaming, "rows": list(map(asdict, self.sightings))}
        return kept | {"factor": math.exp(scale.log_factor), "factor_std": scale.doubt * math.exp(scale.log_factor)}

    def resume_at(self, frame: int) -> None:
        if self.streaming:
            self.sightings = [each for each in self.sightings if each.known.frame < frame]
        self.waiting = [each for each in self.waiting if each.frame >= frame]

    def scale(self, seen: int) -> Scale:
        """From the first rows seen."""
        if seen not in self._fits:
            self._fits[seen] = fit_scale(self.sightings[:seen], self.expected, self.stated_doubt)
        return self._fits[seen]

    def apply(self, piece: Piece) -> Piece:
        while self.waiting and self.waiting[0].frame < piece.end:
            self.sightings += filter(None, [sight(self.waiting.pop(0), piece, self.note)])
        log_factors, doubts = self._for_frames(np.arange(piece.first, piece.end))
        factors, doubts = np.exp(log_factors).astype(np.float32)[:, None], doubts.astype(np.float32)[:, None]
        results = dict(piece.results)
        for name in filter(results.__contains__, SCALED):
            results[name] = results[name] * factors
            results[f"{name}_std"] = np.hypot(results[f"{name}_std"] * factors, results[name] * doubts)
        return replace(piece, results=results)

    def finish(self, frames: int) -> None:
        for known in self.waiting:
            self.note(f"Warning: {known} lies past the scan's {frames} frames.")
        if self.streaming:
            for text in residual_notes(self.sightings, self.scale(len(self.sightings))):
                self.note(text)

    def _for_frames(self, frames: Array) -> tuple[Array, Array]:
        """Each row of a stream brings its change over the frames after its own."""
        first = self.scale(0 if self.streaming else len(self.sightings))
        log_factors, doubts = np.full(len(frames), first.log_factor), np.full(len(frames), first.doubt)
        for seen, each in enumerate(self.sightings if self.streaming else ()):
            share = np.clip((frames - each.known.frame) / RAMP, 0, 1)
            before, after = self.scale(seen), self.scale(seen + 1)
            log_factors += share * (after.log_factor - before.log_factor)
            doubts += share * (after.doubt - before.doubt)
        return log_factors, doubts
