"""Turns settings into the objects of a run, and refuses what is wrong before any frame is read."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ader_stream.config.pipeline import split_options
from ader_stream.config.registry import Registry
from ader_stream.config.settings import Conditions
from ader_stream.contracts.stages import Scan
from ader_stream.engine.own_surfaces import load_surfaces
from ader_stream.errors import InputError, Note
from ader_stream.files.air_tables import read_attenuation, read_sky
from ader_stream.model.atmosphere import Atmosphere
from ader_stream.model.surface_prior import surface_kinds
from ader_stream.model.tabulated import TabulatedAtmosphere, implied_vapour
from ader_stream.physics.radiometry import TYPICAL_AIR
from ader_stream.physics.units import parse_width
from ader_stream.physics.weather import VISIBILITY_LIMITS, parse_visibility, parse_weather, states_std

FIRST_HUMIDITY = 0.5  # of saturation: where known ranges begin their search
TRIAL_PATH = 100.0  # m: over which an atmosphere shows whether it heeds the visibility


class Setup:
    """The registry, profile, weather, atmosphere and surface prior that some conditions name.

    `uses` lists the kinds of plugin, besides the atmosphere, for which the command can take options.
    """

    def __init__(
        self, conditions: Conditions, note: Note, uses: Sequence[str] = (), ranges_known: bool = False
    ) -> None:
        self.note, self._ranges_known, self._guessed_vapour = note, ranges_known, False
        self.registry = Registry(*conditions.plugins)
        self.profile = self.registry.sensor(conditions.sensor)
        self.bands = self.profile.true_bands(conditions.bands)
        self.options = split_options(conditions.options, ("atmosphere", *uses), note)
        self.weather = parse_weather(conditions.air_temperature, conditions.humidity, conditions.pressure)
        if conditions.visibility is not None:
            self.weather = replace(self.weather, visibility=parse_visibility(conditions.visibility))
        self.surfaces = surface_kinds() if conditions.surfaces is None else load_surfaces(conditions.surfaces)
        self.readings = self.weather
        self.stated_vapour_std = self.weather.vapour_std if states_std(conditions.humidity) else None
        self.atmosphere = self._atmosphere(conditions)
        if conditions.visibility is not None:
            self._note_idle_visibility(conditions)
        self.absorbs_by_vapour = self.atmosphere.needs_humidity
        if ranges_known or not (self.absorbs_by_vapour or self.stated_vapour_std):
            # Known ranges bring an uncertainty of their own, and a table's absorption owes nothing to the hygrometer.
            self.weather = replace(self.weather, vapour_std=0.0)

    def require_scale(self, sighted: bool) -> None:
        """Refuse a run whose vapour is a mere guess, because no known range could be used."""
        if self._guessed_vapour and not sighted:
            raise InputError(
                "None of the known ranges lies on a surface with a distance. Mend them, or give --humidity."
            )

    def scan(self) -> Scan:
        """A scan with the profile's own bands."""
        scan = Scan(self.profile.pixels, self.bands, self.weather, self.atmosphere, note=self.note)
        return replace(scan, surfaces=self.surfaces, instrument_prior=self.profile.bands.instrument_prior())

    def _note_idle_visibility(self, conditions: Conditions) -> None:
        if conditions.attenuation and conditions.sky:
            self.note("The two tables describe the air, so --visibility is only recorded.")
        elif conditions.attenuation:
            self.note("The attenuation table describes the path, so --visibility changes only the sky.")
        elif conditions.atmosphere != "lines" and not self._heeds_visibility():
            self.note("This --atmosphere has no aerosol along the path, so --visibility is only recorded.")

    def _heeds_visibility(self) -> bool:
        """Whether the path passes less in hazier air. A plugin does not say, so it is tried."""
        bands = self.bands[self.atmosphere.covers(self.bands.centres)]
        weather = self.weather.at(self.weather.temperature or TYPICAL_AIR)
        trials = (replace(weather, visibility=each) for each in VISIBILITY_LIMITS)
        hazy, clear = (self.atmosphere.transmittance(bands, each, np.array([TRIAL_PATH])) for each in trials)
        return not np.array_equal(hazy, clear)

    def _atmosphere(self, conditions: Conditions) -> Atmosphere:
        attenuation = sky = None
        every_band = self.profile.header_bands().shifted(self.profile.wavelength_offset_um)
        lenders = {"the sensor profile": self.profile.bands.as_measured(every_band, np.arange(len(every_band))).centres}
        if conditions.attenuation is not None:
            attenuation, wavelengths = read_attenuation(conditions.attenuation, self.note)
            lenders = {conditions.attenuation.name: wavelengths, **lenders}
        if conditions.sky is not None:
            sky = read_sky(conditions.sky, lenders, self.note)
        if conditions.table_resolution is not None:
            if not (attenuation or sky):
                self.note("Warning: --table-resolution has no effect without an --attenuation or --sky table.")
            width = parse_width(conditions.table_resolution, "--table-resolution")
            attenuation, sky = (table and replace(table, stated_resolution=width) for table in (attenuation, sky))
        if attenuation and sky:
            if self.options["atmosphere"]:
                raise InputError("--set atmosphere has no effect when both tables are given. Remove it, or one table.")
            if conditions.atmosphere != "lines":
                self.note("Warning: --atmosphere has no effect when both tables are given.")
            if conditions.pressure or (conditions.humidity and not self.stated_vapour_std):
                self.note("The two tables describe the air, so --humidity and --pressure are only recorded.")
            return TabulatedAtmosphere(attenuation, sky, None)
        model = conditions.atmosphere
        if isinstance(model, str):
            model = self.registry.find("atmosphere", model).item(**self.options["atmosphere"])
        assert isinstance(model, Atmosphere)
        if model.needs_humidity and conditions.humidity is None and attenuation is None and self._ranges_known:
            self.weather, self._guessed_vapour = replace(self.weather, relative_humidity=FIRST_HUMIDITY), True
        elif model.needs_humidity and conditions.humidity is None:
            if attenuation is None:
                raise InputError(
                    "Distance depends on the water vapour in the air, and none is assumed. "
                    "Give --humidity, as in 63% or 12.12hPa, --known-ranges, or an --attenuation table."
                )
            self.weather = replace(self.weather, vapour=implied_vapour(attenuation, model, self.weather))
            self.note(
                f"The built-in sky uses {self.weather.vapour:g} hPa of vapour, which the attenuation table implies."
            )
        if conditions.pressure is None:
            self.note(f"No --pressure given: using {self.weather.pressure:g} hPa, as at sea level.")
        return TabulatedAtmosphere(attenuation, sky, model) if attenuation or sky else model
