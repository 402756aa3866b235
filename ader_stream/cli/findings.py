"""Puts into words what a finishing has found."""

import math
from collections.abc import Iterator
from typing import Any


def finding_lines(final: dict[str, Any] | None) -> Iterator[str]:
    """`final` is a final map's record."""
    if final is None:
        return
    yield from _check_lines(final)
    scale = final.get("scale", {})
    if (factor := scale.get("weather_factor", 1)) != 1:
        yield f"The corrected weather multiplies the distances by {factor:.3f}."
    if scale.get("factor") is not None:
        lengths = ["the known ranges"] * bool(final["known_ranges"]) + ["that height"] * bool(final["camera_height"])
        vapour = f", which implies {scale['vapour_hpa']:.1f} hPa of vapour" if scale["vapour_hpa"] else ""
        factor = f"{scale['factor']:.3f} ± {scale['factor_std']:.3f}"
        yield f"The fit to {' and '.join(lengths)} multiplies the distances by {factor}{vapour}."
    yield from ground_lines(final["found"])


def ground_lines(found: dict[str, Any]) -> Iterator[str]:
    if (height := found.get("camera_height_m")) is not None:
        std = height * math.hypot(found.get("camera_height_std") or 0, found.get("scale_std") or 0)
        yield f"The map puts the camera {_uncertain(height, std)} m above the ground."
    if (pitch := found.get("pitch_deg")) is not None:
        angle = _uncertain(abs(pitch), found.get("pitch_std_deg"))
        yield f"The slit's centre looks {angle} degrees {'below' if pitch < 0 else 'above'} the level."


def _check_lines(final: dict[str, Any]) -> Iterator[str]:
    """The map as it would be without the measured lengths, beside each of them."""
    if final["known_ranges"]:
        yield "The final map at the known ranges, before the fit:"
    for row in final["known_ranges"] or ():
        place = f"line {row['line']} (frame {row['frame']}, pixel {row['pixel']})"
        ranged = f"{row['before']:.1f} ± {row['before_std']:.1f} m for {row['distance']:g} m"
        residual = f"{row['residual']:+.1f} m ({row['residual'] / row['distance']:+.1%})"
        yield f"  {place}: {ranged}, a residual of {residual}{'; an outlier' * row['outlier']}"
    if before := final.get("scale", {}).get("camera_height_before"):
        yield f"The camera's height is given as {final['camera_height']:g} m. Before the fit it was {before:.2f} m."


def _uncertain(value: float, std: float | None) -> str:
    return f"{value:.2f} ± {std:.2f}" if std else f"{value:.2f}"
