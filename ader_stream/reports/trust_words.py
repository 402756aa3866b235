"""Puts into words how far a run can be trusted."""

from collections.abc import Iterator
from typing import Any

SOURCES = {
    "noise": "the sensor's noise",
    "surface": "the surfaces' materials and the sky that they reflect",
    "air_temperature": "the air's temperature, as the sensor reads it",
    "surface_layer": "the air near the ground",
    "optics": "the bands' centres and responses",
    "spectroscopy": "the strength of the air's absorption",
    "humidity": "the humidity",
}


def trust_lines(trust: dict[str, Any]) -> Iterator[str]:
    """A misfit comes first, and takes the place of the advice: the error budget presumes that the model holds."""
    if trust.get("misfit"):
        yield f"The model does not fit this sensor, so trust neither distances nor error bars: {trust['misfit']}."
        yield "Check the profile's wavelengths, widths and unit, and the weather. `ader view` shows each pixel's fit."
    if final := _final(trust):
        confident = f"{final['confident_share']:.0%} of the pixels that are not sky"
        yield f"Final map: typically {_typical(final)}. For {confident}, σ is under a third of the distance."
    if trust.get("relative_std") is not None:
        yield f"Typical uncertainty: {_typical(trust)}{', in the live map' if final else ''}."
    if (source := trust.get("largest_source")) and not trust["misfit"]:
        yield f"Largest source: {SOURCES[source]}, with {trust['shares'][source]:.0%} of the variance."
        yield f"To cut it: {trust['advice'][0].lower()}{trust['advice'][1:]}"


def in_brief(trust: dict[str, Any]) -> str | None:
    """For one scan among many."""
    typical = None if trust.get("relative_std") is None else f"±{trust['relative_std']:.1%}"
    if final := _final(trust):
        typical = f"±{final['relative_std']:.1%} final"
    if trust.get("misfit"):
        return "the model does not fit" + (f" ({typical})" if typical else "")
    return typical


def _final(trust: dict[str, Any]) -> dict[str, float] | None:
    final = trust.get("final")
    return final if final and final["relative_std"] is not None else None


def _typical(figures: dict[str, float]) -> str:
    return f"±{figures['relative_std']:.1%} of the distance, or ±{figures['std_m']:.1f} m (1σ)"


def budget_line(shares: dict[str, float]) -> str:
    ranked = sorted(shares, key=shares.__getitem__, reverse=True)
    return ", ".join(f"{source.replace('_', ' ')} {shares[source]:.0%}" for source in ranked)
