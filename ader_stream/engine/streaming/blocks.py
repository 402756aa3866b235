"""Consecutive frames on their way through a pipeline: as they were read, and with their results."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ader_stream.physics import Array


@dataclass(frozen=True, eq=False)
class Rows:
    """Consecutive rows of the scan, in `parts` (frame, pixel, band) that a worker joins. Lost rows have no parts."""

    first: int
    count: int
    parts: list[Array]
    times: Array | None = None
    arrived: float = 0.0

    @property
    def end(self) -> int:
        return self.first + self.count

    def between(self, first: int, end: int) -> "Rows":
        """Those that are numbered `first` to `end`."""
        first = min(max(first, self.first), self.end)
        end = max(min(end, self.end), first)
        rows = slice(first - self.first, end - self.first)
        times = None if self.times is None else self.times[rows]
        return Rows(first, end - first, _rows_of(self.parts, rows), times, self.arrived)


@dataclass(frozen=True, eq=False)
class Piece:
    """Consecutive frames as a pass left them. Nothing changes its arrays, so later passes share them."""

    first: int
    radiance: list[Array]  # calibrated, in parts (frame, pixel, band) that are joined only if a stage looks
    results: dict[str, Array]
    times: Array
    arrived: float

    @property
    def end(self) -> int:
        return self.first + len(self.times)

    @property
    def frames(self) -> Array:
        return np.arange(self.first, self.end)

    def between(self, first: int, end: int) -> "Piece":
        """Those of its frames that are numbered `first` to `end`."""
        first = max(first, self.first)
        rows = slice(first - self.first, max(end, first) - self.first)
        results = {name: array[rows] for name, array in self.results.items()}
        return Piece(first, _rows_of(self.radiance, rows), results, self.times[rows], self.arrived)


def joined(pieces: Sequence[Piece], arrived: float = 0.0) -> Piece:
    results = {name: np.concatenate([piece.results[name] for piece in pieces]) for name in pieces[0].results}
    radiance = [part for piece in pieces for part in piece.radiance]
    return Piece(pieces[0].first, radiance, results, np.concatenate([piece.times for piece in pieces]), arrived)


def _rows_of(parts: list[Array], rows: slice) -> list[Array]:
    """Some rows of the array that `parts` would be if joined, as views of those."""
    views, offset = [], 0
    for part in parts:
        views.append(part[max(rows.start - offset, 0) : max(rows.stop - offset, 0)])
        offset += len(part)
    return [view for view in views if len(view)]
