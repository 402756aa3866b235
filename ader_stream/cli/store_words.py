"""Puts a store's facts into words: in brief, and as a table of the whole record."""

from collections.abc import Iterator
from typing import Any

from ader_stream.cli.findings import ground_lines
from ader_stream.cli.output import as_text
from ader_stream.cli.process import FRAME_COUNTS, describe_counts
from ader_stream.reports.trust_words import budget_line, trust_lines

EXTRAS = ("temperature", "emissivity", "calibrated_radiance")  # the arrays worth a word, besides the distances


def store_lines(facts: dict[str, Any]) -> Iterator[str]:
    """What the store holds, and how far to trust it."""
    final, bands = facts["final"], len(facts["bands"]["centres_um"])
    size = f"{facts['frames']} frames of {facts['pixels']} pixels"
    yield f"{facts['path']} is {facts['status']}: {size}, in {bands} bands of {facts['profile']['name']}."
    held = ["the final and the live map of distance" if final else "the live map of distance"]
    held += [name.replace("_", " ") for name in EXTRAS if name in facts["arrays"]]
    yield f"Results: {', '.join(held)}."
    yield describe_counts((final or facts)["counts"] | _frame_counts(facts), max(facts["frames"] * facts["pixels"], 1))
    yield from trust_lines(facts["trust"])
    notes = [*facts["notes"], *(final["notes"] if final else ())]
    warnings = [note for note in notes if note.startswith("Warning")]
    yield from warnings
    if "remedy" in facts:
        yield facts["remedy"]
    others = {0: "", 1: " and 1 note"}.get(count := len(notes) - len(warnings), f" and {count} notes")
    yield f"--full lists the weather, the stages, the calibration{others}; --json gives the whole record."


def _frame_counts(facts: dict[str, Any]) -> dict[str, int]:
    """Frames that were lost are lost to the final map too."""
    return {key: count for key, count in facts["counts"].items() if key in FRAME_COUNTS}


def store_rows(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    centres = facts["bands"]["centres_um"]
    yield "store", facts["path"]
    yield "status", f"{facts['status']}, {facts['frames']} frames of {facts['pixels']} pixels"
    yield "arrays", ", ".join(facts["arrays"])
    pixels, final = max(facts["frames"] * facts["pixels"], 1), facts["final"]
    yield "map", f"final, made at {final['finished_at']}; --live leaves it out" if final else "live"
    if final:
        yield "final result", describe_counts(final["counts"], pixels)
    yield "live result" if final else "result", describe_counts(facts["counts"], pixels)
    yield from (("trust", line) for line in trust_lines(facts["trust"]))
    if shares := facts["trust"]["shares"]:
        yield "error budget", budget_line(shares)
    yield "source", facts["source"]["location"]
    yield "sensor", f"{facts['profile']['name']}, {len(centres)} bands at {centres[0]:.3f}–{centres[-1]:.3f} µm"
    yield "weather given", as_text(facts["weather"])
    yield "weather used", as_text(facts.get("weather_used") or {"temperature": facts["air_temperature"]})
    if scale := facts.get("range_scale"):
        yield (
            "known ranges",
            f"{len(scale['rows'])} rows: distances × {scale['factor']:.3f} ± {scale['factor_std']:.3f}",
        )
    yield "atmosphere", as_text(facts["atmosphere"])
    for stage in facts["stages"]:
        yield stage["kind"], _stage_text(stage)
    for parameters in facts["calibration"]:
        for key, value in parameters.items():
            if key != "name" and not (key.endswith("_std") and key.removesuffix("_std") in parameters):
                std = f" ± {as_text(parameters[f'{key}_std'])}" if f"{key}_std" in parameters else ""
                yield "learned", f"{key} = {as_text(value)}{std}"
    yield from (("note", note) for note in facts["notes"])
    if final:
        yield from _final_rows(final)
    if "remedy" in facts:
        yield "remedy", facts["remedy"]


def _final_rows(final: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "finished by", _stage_text(final["finisher"])
    yield "final weather", as_text(final["weather"])
    if final["known_ranges"]:
        yield "final known ranges", f"{len(final['known_ranges'])} rows"
    if final["camera_height"] is not None:
        yield "camera height", f"{final['camera_height']:g} m"
    if final["pitch"] is not None:
        yield "pitch", f"{final['pitch']:g}°"
    yield from (("found", line) for line in ground_lines(final["found"]))
    yield from (("final note", note) for note in final["notes"])


def _stage_text(stage: dict[str, Any]) -> str:
    return f"{stage['name']} ({stage['distribution']} {stage['version']}) {as_text(stage['options'])}"
