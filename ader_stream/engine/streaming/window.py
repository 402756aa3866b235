"""Between two passes, holds the frames that the later pass needs as margins."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ader_stream.physics import Array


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

    def between(self, first: int, end: int) -> "Piece":
        """Those of its frames that are numbered `first` to `end`."""
        first = max(first, self.first)
        rows = slice(first - self.first, max(end, first) - self.first)
        results = {name: array[rows] for name, array in self.results.items()}
        return Piece(first, rows_of(self.radiance, rows), results, self.times[rows], self.arrived)


def rows_of(parts: list[Array], rows: slice) -> list[Array]:
    """Some rows of the array that `parts` would be if joined, as views of those."""
    views, offset = [], 0
    for part in parts:
        views.append(part[max(rows.start - offset, 0) : max(rows.stop - offset, 0)])
        offset += len(part)
    return [view for view in views if len(view)]


def joined(pieces: Sequence[Piece], arrived: float) -> Piece:
    results = {name: np.concatenate([piece.results[name] for piece in pieces]) for name in pieces[0].results}
    radiance = [part for piece in pieces for part in piece.radiance]
    return Piece(pieces[0].first, radiance, results, np.concatenate([piece.times for piece in pieces]), arrived)


@dataclass(frozen=True, eq=False)
class Job:
    """Frames `first` to `end` are wanted. The `pieces` hold them and their margins."""

    pieces: list[Piece]
    first: int
    end: int


class Window:
    """Takes pieces in frame order, and gives a job for each block as soon as the frames after it are there."""

    def __init__(self, reach: tuple[int, int], block_size: int) -> None:
        (self.before, self.after), self.block_size = reach, block_size
        self.held: deque[Piece] = deque()
        self.done = 0

    def add(self, piece: Piece) -> Iterator[Job]:
        if not self.held:
            self.done = piece.first
        self.held.append(piece)
        return self._jobs(piece.end - self.after)

    def finish(self) -> Iterator[Job]:
        """The scan has ended, so its last frames have all the margin that they will get."""
        return self._jobs(self.held[-1].end if self.held else 0)

    def _jobs(self, ready: int) -> Iterator[Job]:
        while self.done < ready:
            first, end = self.done, min(self.done + self.block_size, ready)
            low, high = first - self.before, end + self.after
            needed = [piece for piece in self.held if piece.end > low and piece.first < high]
            yield Job([piece.between(low, high) for piece in needed], first, end)
            self.done = end
            while len(self.held) > 1 and self.held[0].end <= self.done - self.before:
                self.held.popleft()
