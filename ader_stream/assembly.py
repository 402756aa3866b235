"""Turns settings into the objects of a run, and refuses what is wrong before any frame is read."""

import re
from dataclasses import replace
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from ader_stream.errors import InputError, Note, quoted
from ader_stream.files.tables import read_attenuation, read_sky
from ader_stream.physics.atmosphere import Atmosphere
from ader_stream.physics.tabulated import TabulatedAtmosphere, implied_vapour
from ader_stream.physics.weather import parse_weather, split_quantity
from ader_stream.pipeline import split_options
from ader_stream.registry import Registry
from ader_stream.settings import Conditions
from ader_stream.sources.base import Source
from ader_stream.sources.envi import EnviSource
from ader_stream.sources.growing import GrowingEnviSource
from ader_stream.sources.iterable import IterableSource
from ader_stream.stages import Scan


class Setup:
    """The registry, profile, weather and atmosphere that some conditions name."""

    def __init__(self, conditions: Conditions, note: Note) -> None:
        self.note = note
        self.registry = Registry(*conditions.plugins)
        self.profile = self.registry.sensor(conditions.sensor)
        self.bands = self.profile.true_bands(conditions.bands)
        self.options = split_options(conditions.options)
        self.weather = parse_weather(conditions.air_temperature, conditions.humidity, conditions.pressure)
        self.atmosphere = self._atmosphere(conditions)

    def scan(self) -> Scan:
        """A scan with the profile's own bands."""
        return Scan(self.profile.pixels, self.bands, self.weather, self.atmosphere, note=self.note)

    def _atmosphere(self, conditions: Conditions) -> Atmosphere:
        attenuation = sky = None
        lenders = {"the sensor profile": self.profile.header_bands().centres + self.profile.wavelength_offset_um}
        if conditions.attenuation is not None:
            attenuation, wavelengths = read_attenuation(conditions.attenuation, self.note)
            lenders = {conditions.attenuation.name: wavelengths, **lenders}
        if conditions.sky is not None:
            sky = read_sky(conditions.sky, lenders, self.note)
        if conditions.table_resolution is not None:
            width = parse_width(conditions.table_resolution, "--table-resolution")
            attenuation, sky = (table and replace(table, stated_resolution=width) for table in (attenuation, sky))
        if attenuation and sky:
            if self.options["atmosphere"]:
                raise InputError("--set atmosphere has no effect when both tables are given. Remove it, or one table.")
            return TabulatedAtmosphere(attenuation, sky, None)
        model = conditions.atmosphere
        if isinstance(model, str):
            model = self.registry.find("atmosphere", model).item(**self.options["atmosphere"])
        assert isinstance(model, Atmosphere)
        if model.needs_humidity and conditions.humidity is None:
            if attenuation is None:
                raise InputError(
                    "Distance depends on the water vapour in the air, and none is assumed. "
                    "Give --humidity, as in 63% or 12.12hPa, or an --attenuation table."
                )
            self.weather = replace(self.weather, vapour=implied_vapour(attenuation, model, self.weather))
            self.note(
                f"The built-in sky uses {self.weather.vapour:g} hPa of vapour, which the attenuation table implies."
            )
        if conditions.pressure is None:
            self.note(f"No --pressure given: using {self.weather.pressure:g} hPa, as at sea level.")
        return TabulatedAtmosphere(attenuation, sky, model) if attenuation or sky else model


def choose_source(
    registry: Registry, location: Any, options: dict[str, Any], follow: bool = False
) -> tuple[Source, Any]:
    """The source that reads `location`, and the location as that source takes it."""
    if not isinstance(location, str | PathLike):
        return IterableSource(**options), location
    text = fspath(location)
    # Another distribution's source goes first, so that it can take over an ending that a built-in one knows.
    for entry in sorted(registry.of_kind("source"), key=lambda entry: entry.distribution == "ader-stream"):
        if entry.item.accepts(text) and not (follow and entry.item is EnviSource):
            if follow and not entry.item.live:
                raise InputError(f"{text} cannot grow by frames. Record ENVI, BIL or BIP, or leave out --follow.")
            return registry.find("source", entry.name).item(**options), text
    if follow and "://" not in text:
        return GrowingEnviSource(**options), text
    if re.fullmatch(r"[\w.-]+:\d+", text):
        raise InputError(f"{text} is not a file. For a camera, write tcp://{text}.")
    if Path(text).is_dir():
        raise InputError(f"{text} is a folder. Name a scan in it, or process them all with `ader batch`.")
    if "://" not in text and not Path(text).exists():
        raise InputError(f"The scan {text} does not exist. Check the path.")
    raise InputError(
        f"No source reads {text}. Give an ENVI cube with its .hdr beside it; a .npy, .npz, .mat, .nc, .h5 or .zarr "
        "cube; tcp://HOST:PORT; or - for standard input." + "".join(f" {failure}." for failure in registry.failures)
    )


def parse_width(text: str, option: str) -> float:
    """Micrometres from "40nm"."""
    value, unit = split_quantity(text, option, "40nm")
    width = value * {"nm": 1e-3, "um": 1.0, "µm": 1.0, "μm": 1.0}.get(unit, -1)
    if not 0 < width <= 2:
        raise InputError(
            f"{option} {quoted(text)} must be a width of up to 2 µm, in nm or um. Type, for example, 40nm."
        )
    return width
