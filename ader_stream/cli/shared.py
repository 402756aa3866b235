"""Options that several commands share. Each is a keyword of the Python API under the same name."""

import inspect
import tomllib
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ader_stream.errors import InputError, quoted

Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an existing output.")]
Sensor = Annotated[str, Option(metavar="NAME|FILE", help="Sensor profile; `ader sensors` lists them.")]


def text_option(metavar: str, help: str) -> Any:
    return Annotated[str | None, Option(metavar=metavar, help=help)]


def file_option(help: str) -> Any:
    return Annotated[Path | None, Option(metavar="FILE", help=help)]


def count(help: str) -> Any:
    return Annotated[int | None, Option(metavar="N", help=help)]


def number(metavar: str, help: str) -> Any:
    return Annotated[float | None, Option(metavar=metavar, help=help)]


def switch(flag: str, help: str) -> Any:
    return Annotated[bool, Option(flag, help=help)]


def _stages(help: str) -> Any:
    return Annotated[list[str] | None, Option(metavar="NAME", help=help)]


SPECTRA = Annotated[
    Path | None, Option(metavar="DIR", help="ECOSTRESS files or an ENVI library, in place of modelled materials.")
]
SURFACES = file_option("A prior on materials from `ader surfaces fit`, in place of the shipped one.")
FAULTS = {
    "field": switch("--field", "The faults from --shift to --untold-sky, at sizes seen in real spectra, unless given."),
    "as_built": switch("--as-built", "Draw each filter's centre and width from the profile's tolerances."),
    "shift": number("UM", "A wavelength error that the profile does not know."),
    "stretch": number("SHARE", "A further error for each um past 10.5 um, as in 0.005."),
    "smile": number("UM", "A further error at the slit's ends."),
    "width_factor": number("TIMES", "The bands' true width, as a multiple of the profile's."),
    "skew": number("SKEWNESS", "Of the bands' response, from -1 to 1."),
    "bias": number("K", "The size of a smooth error in radiance."),
    "stated_radiometry": switch("--stated-radiometry", "Calibrate radiance at the header's wavelengths."),
    "stripes": number("RADIANCE", "The standard deviation of each element's fixed offset, in W/m2/sr/um."),
    "dead": number("SHARE", "The share of elements that are stuck."),
    "blur": number("PIXELS", "The standard deviation of the optics' blur."),
    "far": number("M", "Add hills at up to this distance."),
    "untold_sky": switch("--untold-sky", "A sky that differs from the one that the weather suggests."),
    "noise": number("TIMES", "Noise as a multiple of the profile's.  [default: 1]"),
    "terrain": switch("--terrain", "--field, --rolling and the effects from --surface-layer on, at usual sizes."),
    "rolling": switch("--rolling", "Rolling ground seen from a tripod, in place of the meadow."),
    "dusk": switch("--dusk", "Make that ground colder than the air, not warmer."),
    "surface_layer": number("K", "How much warmer the air is at 0.1 m than at the camera."),
    "surroundings": number("K", "How much warmer than the air is what surfaces reflect besides sky."),
    "line_error": number("SHARE", "The standard deviation of each group of lines' absorption."),
    "width_power": number("POWER", "Widths grow as this power of the wavelength."),
    "bow": number("UM", "A wavelength error at 10.5 um, with its opposite at 8 and 13 um."),
    "wings": number("SHARE", "Of each band's response, in Lorentzian wings."),
    "ghost": number("SHARE", "Of each band's response, in a copy three widths longer."),
    "ripple": number("K", "The amplitude of fringes in the radiometry."),
    "gain_error": number("SHARE", "The standard deviation of each element's gain."),
    "keystone": number("PIXELS", "How much further out 13 um looks than 10.5 um, at the slit's ends."),
}
CONDITIONS = {
    "sensor": Sensor,
    "bands": text_option("SUBSET", "A band subset that the profile names."),
    "air_temperature": text_option("T", "With its unit, and perhaps its uncertainty: 289.7K or 16.5C+-0.2."),
    "humidity": text_option("H", "Likewise: 63%+-3, 12.12hPa, or a dew point such as 9.4C."),
    "pressure": text_option("P", "With its unit: 1010hPa."),
    "visibility": text_option("V", "With its unit: 23km. It sets the aerosol, which is otherwise widely uncertain."),
    "attenuation": file_option("A table, in place of the built-in atmosphere's."),
    "sky": file_option("A table of sky radiance, in place of the built-in sky."),
    "table_resolution": text_option(
        "W", "The band width the tables were made for, as in 40nm. Else measured from them."
    ),
    "atmosphere": text_option("NAME", "An atmosphere plugin.  [default: lines]"),
    "options": Annotated[
        list[str] | None,
        Option("--set", metavar="KIND.OPTION=VALUE", help="As in ranger.max_distance=400. Repeatable."),
    ],
}
STAGES = {
    "pipeline": text_option("NAME|FILE", "default, paper, or a TOML file."),
    "calibration": _stages("In place of the pipeline's, or none. Repeatable."),
    "classifier": text_option("NAME", "In place of the pipeline's, or none."),
    "ranger": text_option("NAME", "In place of the pipeline's."),
    "refiner": _stages("In place of the pipeline's, or none. Repeatable."),
    "surfaces": SURFACES,
}
PROCESSING = {
    "weather": file_option("A logger's export, or a row for each scan, in place of the three readings."),
    "time_zone": text_option("ZONE", "Of the times that state none, as in UTC+2 or Europe/Berlin."),
    "date_order": text_option("dmy|mdy", "Of the weather file's dates, where they do not tell."),
    **STAGES,
    "finisher": text_option("NAME", "In place of the pipeline's, or none for no final map."),
    "blackbody": Annotated[
        list[str] | None, Option(metavar="T=FILE", help="For raw counts, twice: 288K=cold.hdr and 318K=hot.hdr.")
    ],
    "load_calibration": file_option("A saved calibration, or a store, to use in place of learning one."),
    "emissivity": Annotated[bool, Option("--emissivity", help="Store emissivity too.")],
    "keep_radiance": switch("--keep-radiance", "Store the spectra too, so that the viewer shows a live scan's."),
    "warmup": count("Frames that the calibration learns from.  [default: 64]"),
    "threads": count("Worker threads.  [default: one for each core]"),
    "block_size": count("Frames in a block.  [default: 16]"),
}
LIVE = {
    "quiet_time": number("SECONDS", "How long a source may be silent before it is over.  [default: 10]"),
    "drop": switch("--drop", "When overloaded, drop live frames; do not hold the source back."),
}


def with_options(*groups: dict[str, Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Add groups of options to a command, which gets those that the user gave as `**settings`."""
    shared = {name: annotation for group in groups for name, annotation in group.items()}

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(command)
        def call(**values: Any) -> Any:
            given = {key: value for key, value in values.items() if key not in shared or _is_given(value)}
            if "options" in given:
                given["options"] = dict(map(_parse_assignment, given["options"]))
            if "blackbody" in given:
                given["blackbody"] = [split_pair(view, "--blackbody", "288K=cold.hdr") for view in given["blackbody"]]
            return command(**given)

        keyword = inspect.Parameter.KEYWORD_ONLY
        own = [each.replace(kind=keyword) for each in inspect.signature(command).parameters.values()][:-1]
        added = [
            inspect.Parameter(name, keyword, default=_default(annotation), annotation=annotation)
            for name, annotation in shared.items()
        ]
        call.__signature__ = inspect.Signature(own + added)  # type: ignore[attr-defined]
        call.__annotations__ = {each.name: each.annotation for each in own + added}
        return call

    return decorate


def split_pair(text: str, option: str, example: str) -> tuple[str, str]:
    """The two sides of NAME=VALUE."""
    name, _, value = text.partition("=")
    if not name.strip() or not value:
        raise InputError(f"{option} {quoted(text)} needs a value after '='. Write it as in {option} {example}.")
    return name.strip(), value.strip()


def _is_given(value: Any) -> bool:
    return value is not None and value is not False and value != []


def _default(annotation: Any) -> Any:
    return {str: inspect.Parameter.empty, bool: False}.get(annotation.__origin__)


def _parse_assignment(text: str) -> tuple[str, Any]:
    """A value is read as TOML where it is that, and is text otherwise."""
    key, value = split_pair(text, "--set", "ranger.max_distance=400")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key, value
