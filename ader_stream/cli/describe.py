"""Commands that describe things."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import ader_stream
from ader_stream.cli.findings import ground_lines
from ader_stream.cli.output import note, say, show, show_json, show_table
from ader_stream.cli.process import describe_counts
from ader_stream.cli.results import Live
from ader_stream.cli.shared import CONDITIONS, Json, Overwrite, count, file_option, text_option, with_options
from ader_stream.errors import InputError
from ader_stream.reports.trust_words import budget_line, trust_lines

NEW_SENSOR = {
    "out": file_option("With new: the profile to write."),
    "pixels": count("Along the slit, where the cube does not tell."),
    "unit": text_option("UNIT", "Of the cube's values, as in W/m2/sr/um, microflick or counts."),
    "width": text_option("W", "The bands' full width at half maximum, as in 40nm."),
    "wavelengths": text_option("FIRST-LASTum", "Of evenly spaced bands, where the cube lists none."),
    "options": CONDITIONS["options"],
    "overwrite": Overwrite,
}


def info(
    target: Annotated[str, Argument(metavar="STORE|SOURCE")],
    sensor: Annotated[str | None, Option(metavar="NAME|FILE", help="Tells a cube's axes apart.")] = None,
    live: Live = False,
    json: Json = False,
) -> None:
    """Describe a store, or a scan without running it."""
    facts = ader_stream.info(target, sensor=sensor, live=live, note=note)
    if json:
        show_json(facts)
    elif facts["kind"] == "store":
        show_table(_store_rows(facts))
    else:
        show_table((key.replace("_", " "), _text(value)) for key, value in facts.items() if value != "")


def plugins(
    name: Annotated[str | None, Argument(help="Show this plugin's options, or this pipeline's stages.")] = None,
    json: Json = False,
) -> None:
    """List stages and other plugins, or one plugin's options."""
    found = ader_stream.list_plugins(name)
    if json:
        show_json(found)
        return
    columns = ("kind", "name", "distribution", "version", "summary")
    if name is None:
        show_table([columns, *([plugin[key] for key in columns] for plugin in found["plugins"])])
    for plugin in found["plugins"] if name else []:
        show("{kind} {name} ({distribution} {version}): {summary}".format(**plugin))
        show_table(_array_rows(plugin))
        stages = [
            (*(stage[key] for key in ("kind", "name", "runs")), _text(stage["options"]))
            for stage in plugin.get("stages", ())
        ]
        show_table([("stage", "name", "runs", "options"), *stages] if stages else [])
        options = plugin["options"].items()
        show_table(
            (f"--set {plugin['kind']}.{key}={_text(each['default'])}", each["description"]) for key, each in options
        )
    for problem in found["problems"]:
        say(f"Warning: {problem}")


@with_options(NEW_SENSOR)
def sensors(
    name: Annotated[str | None, Argument(metavar="[NAME|new]", help="Print this profile, or write a new one.")] = None,
    cube: Annotated[Path | None, Argument(metavar="[CUBE]", help="With new: a scan that the sensor recorded.")] = None,
    json: Json = False,
    **settings: Any,
) -> None:
    """List the sensor profiles, print one, or write one: ader sensors new CUBE --out FILE."""
    if name == "new" or cube or settings:
        if name != "new" or cube is None or "out" not in settings:
            raise InputError("To write a profile, name a cube and a file: ader sensors new scan.hdr --out mine.toml")
        profile = ader_stream.new_sensor(cube, note=note, **settings)
        if json:
            show_json({"sensors": [profile.model_dump(exclude_none=True)]})
        else:
            show(f"Wrote {settings['out']}: {profile.pixels} pixels, {len(profile.band_numbers())} usable bands.")
        return
    if name and not json:
        show(ader_stream.load_sensor(name).to_toml())
        return
    profiles = {name: ader_stream.load_sensor(name)} if name else ader_stream.list_sensors()
    if json:
        show_json({"sensors": [profile.model_dump(exclude_none=True) for profile in profiles.values()]})
        return
    rows: list[tuple[object, ...]] = [("name", "pixels", "usable bands", "µm", "subsets", "description")]
    for key, profile in profiles.items():
        centres = profile.true_bands().centres
        subsets = ", ".join(f"{subset} ({len(bands)})" for subset, bands in profile.subsets.items())
        rows.append(
            (key, profile.pixels, len(centres), f"{centres[0]:.2f}–{centres[-1]:.2f}", subsets, profile.description)
        )
    show_table(rows)


def _array_rows(plugin: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Only a stage has any."""
    if "requires" in plugin:
        yield "requires", ", ".join(plugin["requires"]) or "nothing"
        if plugin["idle_without"]:
            yield "idle without", ", ".join(plugin["idle_without"])
        undeclared = plugin["provides"] is None
        yield "provides", "not declared" if undeclared else ", ".join(plugin["provides"]) or "nothing"


def _store_rows(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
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
    yield "weather given", _text(facts["weather"])
    yield "weather used", _text(facts.get("weather_used") or {"temperature": facts["air_temperature"]})
    if scale := facts.get("range_scale"):
        yield (
            "known ranges",
            f"{len(scale['rows'])} rows: distances × {scale['factor']:.3f} ± {scale['factor_std']:.3f}",
        )
    yield "atmosphere", _text(facts["atmosphere"])
    for stage in facts["stages"]:
        yield stage["kind"], _stage_text(stage)
    for parameters in facts["calibration"]:
        for key, value in parameters.items():
            if key != "name" and not (key.endswith("_std") and key.removesuffix("_std") in parameters):
                std = f" ± {_text(parameters[f'{key}_std'])}" if f"{key}_std" in parameters else ""
                yield "learned", f"{key} = {_text(value)}{std}"
    yield from (("note", note) for note in facts["notes"])
    if final:
        yield from _final_rows(final)
    if "remedy" in facts:
        yield "remedy", facts["remedy"]


def _final_rows(final: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "finished by", _stage_text(final["finisher"])
    yield "final weather", _text(final["weather"])
    if final["known_ranges"]:
        yield "final known ranges", f"{len(final['known_ranges'])} rows"
    if final["camera_height"] is not None:
        yield "camera height", f"{final['camera_height']:g} m"
    if final["pitch"] is not None:
        yield "pitch", f"{final['pitch']:g}°"
    yield from (("found", line) for line in ground_lines(final["found"]))
    yield from (("final note", note) for note in final["notes"])


def _stage_text(stage: dict[str, Any]) -> str:
    return f"{stage['name']} ({stage['distribution']} {stage['version']}) {_text(stage['options'])}"


def _text(value: Any) -> str:
    if isinstance(value, dict):
        shown = {key: item for key, item in value.items() if item is not None and key != "sha256"}
        return ", ".join(
            f"{key}: ({_text(item)})" if isinstance(item, dict) else f"{key}={_text(item)}"
            for key, item in shown.items()
        )
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_text, value)) + "]"
    return f"{value:.8g}" if isinstance(value, float) else str(value).lower() if isinstance(value, bool) else str(value)
