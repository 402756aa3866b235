"""How far a run is, and how fast it goes once it has started up."""

import time
from collections import deque
from dataclasses import dataclass

RECENT = 5.0  # s over which the rate is taken


@dataclass(frozen=True)
class Progress:
    """How far a run is. `lag` is the time in s from a frame's arrival to its publication.

    The rate is that of the last few seconds. Neither it nor the slowest stage counts the start-up or compiling.
    """

    frames: int
    total: int | None
    frames_per_second: float
    lag: float
    slowest_stage: str


class Meter:
    """For a run that goes on from frame `first`. `stage_seconds` is the work done so far, on `threads` threads."""

    def __init__(self, first: int, total: int | None, stage_seconds: dict[str, float], threads: int) -> None:
        self.first, self.total, self.stage_seconds, self.threads = first, total, stage_seconds, threads
        self.began = time.monotonic()
        self._marks: deque[tuple[float, int]] = deque()

    def read(self, frames: int, arrived: float) -> Progress:
        """When there are so many frames, of which the last `arrived` at that time."""
        now = time.monotonic()
        while len(self._marks) > 1 and now - self._marks[1][0] > RECENT:
            self._marks.popleft()
        working = sum(self.stage_seconds.values()) / self.threads
        then, before = self._marks[0] if self._marks else (now - working, self.first)
        self._marks.append((now, frames))
        slowest = max(self.stage_seconds, key=self.stage_seconds.__getitem__)
        rate = (frames - before) / max(now - then, 1e-3)
        return Progress(frames, self.total, rate, now - max(arrived, self.began), slowest)
