"""Calls a finisher, and holds what it yields and finds to the contract."""

import json
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ader_stream.contracts.finishers import Finisher, Recording
from ader_stream.contracts.stages import STANDARD_OUTPUTS, Quality, Scan
from ader_stream.engine.pipeline import NO_INPUT
from ader_stream.engine.stage_checks import blame, checked, label
from ader_stream.errors import StageError, quoted
from ader_stream.physics import Array
from ader_stream.store.folder import FINAL_ARRAYS

INPUT_FLAGS = np.uint8(Quality.BAD_INPUT | Quality.MISSING_FRAME | Quality.SATURATED | Quality.REPAIRED)
MAP = {output.name: output for output in STANDARD_OUTPUTS if output.name in FINAL_ARRAYS}
_FOUND: dict[str, Callable[[float], bool]] = {  # the keys that the engine reads, and the values that they may have
    "scale_std": lambda value: value >= 0,
    "camera_height_m": lambda value: value > 0,
    "camera_height_std": lambda value: value >= 0,
    "pitch_deg": lambda value: abs(value) <= 90,
    "pitch_std_deg": lambda value: value >= 0,
}


def final_rows(finisher: Finisher, scan: Scan, recording: Recording) -> Iterator[dict[str, Array]]:
    """All three arrays of the map, for all frames in order. A pixel that had no radiance has no distance."""
    first = 0
    for returned in _yielded(finisher, scan, recording):
        rows = _checked_rows(finisher, returned, scan.pixels)
        end = first + len(rows["distance"])
        if end > recording.frames:
            raise StageError(f"The {label(finisher)} yielded over {recording.frames} frames. Yield each frame once.")
        live = recording.read("quality", first, end)
        no_input = (live & NO_INPUT) > 0
        quality = rows.get("quality", live).astype(np.uint8) | (live & INPUT_FLAGS)
        estimates = {name: np.where(no_input, np.nan, rows[name]) for name in ("distance", "distance_std")}
        yield estimates | {"quality": np.where(no_input, live, quality)}
        first = end
    if first < recording.frames:
        raise StageError(f"The {label(finisher)} yielded {first} of the {recording.frames} frames. Yield them all.")


def checked_findings(finisher: Finisher, recording: Recording) -> dict[str, Any]:
    """`recording.found` as plain JSON values. A number that is not finite becomes None."""
    try:
        text = json.dumps(recording.found, default=lambda array: array.tolist())
    except (TypeError, ValueError, AttributeError) as error:
        raise StageError(f"The {label(finisher)} must put only JSON values and arrays in `found`: {error}.") from error
    found: dict[str, Any] = json.loads(text, parse_constant=lambda name: None)
    for key, is_possible in _FOUND.items():
        if (value := found.get(key)) is not None and not (isinstance(value, int | float) and is_possible(value)):
            raise StageError(f"The {label(finisher)} found {key} = {quoted(value)}, which cannot be. Leave it out.")
    return found


def _yielded(finisher: Finisher, scan: Scan, recording: Recording) -> Iterator[Any]:
    with blame(finisher, "preparing"):
        finisher.prepare(scan)
    with blame(finisher, "the whole scan"):
        pieces: Any = finisher.finish(scan, recording)
        if pieces is None or isinstance(pieces, Mapping):
            raise StageError(f"The {label(finisher)} must yield its arrays from `finish`, not return them.")
        yield from pieces


def _checked_rows(finisher: Finisher, returned: Any, pixels: int) -> dict[str, Array]:
    shape = np.shape(returned.get("distance", ())) if isinstance(returned, Mapping) else ()
    if isinstance(returned, Mapping) and not ({"distance", "distance_std"} <= set(returned) <= set(MAP)):
        raise StageError(
            f"The {label(finisher)} yielded {quoted(list(returned))}. "
            "Yield 'distance', 'distance_std' and perhaps 'quality'."
        )
    frames = shape[0] if shape else 1
    return checked(finisher, returned, {name: output.blank(frames, pixels) for name, output in MAP.items()})
