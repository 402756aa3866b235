"""Commands that describe things."""

from collections.abc import Iterator
from typing import Annotated, Any

from typer import Argument, Option

import ader_stream
from ader_stream.cli.output import as_text, note, say, show, show_json, show_table
from ader_stream.cli.results import Live
from ader_stream.cli.shared import CONDITIONS, Json, Overwrite, count, file_option, text_option, with_options
from ader_stream.cli.store_words import store_lines, store_rows
from ader_stream.errors import InputError

NEW_SENSOR = {
    "out": file_option("With new: the profile to write."),
    "pixels": count("Along the slit, where the cube does not tell."),
    "bands": count("How many, where the source does not tell."),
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
    full: Annotated[bool, Option("--full", help="List a store's stages, weather and calibration too.")] = False,
    json: Json = False,
) -> None:
    """Describe a store, or a scan without running it."""
    facts = ader_stream.info(target, sensor=sensor, live=live, note=note)
    if full and (json or facts["kind"] != "store"):
        note("Warning: --full has no effect here, since all is listed anyway.")
    if json:
        show_json(facts)
    elif facts["kind"] == "store" and full:
        show_table(store_rows(facts))
    elif facts["kind"] == "store":
        for line in store_lines(facts):
            show(line)
    else:
        show_table((key.replace("_", " "), as_text(value)) for key, value in facts.items() if value != "")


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
            (*(stage[key] for key in ("kind", "name", "runs")), as_text(stage["options"]))
            for stage in plugin.get("stages", ())
        ]
        show_table([("stage", "name", "runs", "options"), *stages] if stages else [])
        options = plugin["options"].items()
        show_table(
            (f"--set {plugin['kind']}.{key}={as_text(each['default'])}", each["description"]) for key, each in options
        )
    for problem in found["problems"]:
        say(f"Warning: {problem}")


@with_options(NEW_SENSOR)
def sensors(
    name: Annotated[str | None, Argument(metavar="[NAME|new]", help="Print this profile, or write a new one.")] = None,
    cube: Annotated[
        str | None, Argument(metavar="[CUBE]", help="With new: a scan of the sensor's, or a camera.")
    ] = None,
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
