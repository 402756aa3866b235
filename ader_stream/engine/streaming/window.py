"""Between two passes, holds the frames that the later pass needs as margins."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ader_stream.engine.streaming.blocks import Piece


@dataclass(frozen=True, eq=False)
class Window:
    """Frames `first` to `end` are wanted. The `pieces` hold them and their margins."""

    pieces: list[Piece]
    first: int
    end: int


def windows(pieces: Iterable[Piece], before: int, after: int, size: int) -> Iterator[Window]:
    """Windows of up to `size` frames, each as soon as the frames after it are there.

    If `pieces` breaks off with an error, the last frames get none: a resumed run brings their margin.
    """
    held: deque[Piece] = deque()
    first = 0

    def up_to(ready: int) -> Iterator[Window]:
        nonlocal first
        while first < ready:
            end = min(first + size, ready)
            low, high = first - before, end + after
            needed = [piece.between(low, high) for piece in held if piece.end > low and piece.first < high]
            yield Window(needed, first, end)
            first = end
            while len(held) > 1 and held[0].end <= first - before:
                held.popleft()

    for piece in pieces:
        if not held:
            first = piece.first
        held.append(piece)
        yield from up_to(piece.end - after)
    if held:
        yield from up_to(held[-1].end)
