"""What a run, or a later finishing, returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ader_stream.store.reader import Store
from ader_stream.store.trust import assess


@dataclass(frozen=True)
class Summary:
    """How a run ended. `counts` holds pixels answered and flagged, and frames missing, dropped or repeated.

    `trust` holds the typical uncertainty, its sources, and whether the model fits. docs/results.md lists its keys.
    `final` is the record of the store's final map, if it has one.
    """

    store: Path
    status: str
    frames: int
    pixels: int
    seconds: float
    counts: dict[str, int]
    stage_seconds: dict[str, float]
    notes: list[str]
    trust: dict[str, Any] = field(default_factory=dict)
    final: dict[str, Any] | None = None


def summarise(path: Path, seconds: float, stage_seconds: dict[str, float], notes: list[str]) -> Summary:
    store = Store(path)
    stored = store.attributes
    facts = stored["status"], stored["frames"], stored["pixels"], seconds, stored["counts"]
    return Summary(path, *facts, stage_seconds, notes, assess(store), store.final)
