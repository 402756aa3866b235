"""What a sensor is being designed for: the candidate bands, the weathers and the scenes."""

from dataclasses import replace

import numpy as np

from ader_stream.band_selection.design_settings import Constraints, TargetSettings
from ader_stream.band_selection.scenes import WINDOW, Scenes, named_scenes, recorded_scenes
from ader_stream.band_selection.spacing import choose_apart
from ader_stream.contracts.profile import MAX_CENTRE_STD, MAX_WIDTH_STD, TOLERANCE_STDS
from ader_stream.contracts.selectors import Design, Selector
from ader_stream.contracts.stages import STAGE_KINDS
from ader_stream.engine.setup import Setup
from ader_stream.errors import InputError, Note, ignore, quoted
from ader_stream.model.instrument_prior import FILTER_CENTRES, FILTER_WIDTHS, shipped_instrument_prior
from ader_stream.physics import Array
from ader_stream.physics.bands import Bands
from ader_stream.physics.units import parse_span, parse_width
from ader_stream.physics.weather import Weather, parse_weather
from ader_stream.simulation.materials import GRID
from ader_stream.simulation.simulate import choose_materials

# What makers of narrow long-wave filters quote without a surcharge: of the centre in µm, and of the width as a share.
USUAL_TOLERANCES = 0.01, 0.1
LINEAR_TOLERANCE = 0.5  # of a filter's width
SPECTRUM_STEP = 10  # of GRID: a material's mixture component is told at 40 nm


class DesignTargets:
    """Builds a `Design` for the sensor's own bands, or for filters of another width in their places."""

    def __init__(self, settings: TargetSettings, note: Note, runs: bool = False) -> None:
        """`runs` says whether a pipeline will run, which may then be given options."""
        named = [name for name in ("spectra", "distance", "contrast", "material") if getattr(settings, name)]
        if settings.scan and named:
            raise InputError(f"--scan and --{named[0]} both say what to design for. Give only one of them.")
        uses = ["selector"] * isinstance(settings, Constraints)
        uses += [*(STAGE_KINDS if runs or settings.scan else ()), *(["source"] if settings.scan else ())]
        self.settings, self.setup, self._note_once = settings, Setup(settings, note, uses), note
        self.limits = settings if isinstance(settings, Constraints) else Constraints(sensor=settings.sensor)
        self.excluded = [parse_span(text, "--exclude") for text in self.limits.exclude]
        self.weathers = tuple(map(self._weather, settings.other_weather))

        covered = self.setup.atmosphere.covers(self.setup.bands.centres)
        if not covered.any():
            raise InputError("The atmosphere covers none of the sensor's bands. Give tables that do.")
        if not covered.all():
            note(f"Leaving out {(~covered).sum()} bands that the atmosphere does not cover.")
        self.numbers = self.setup.profile.band_numbers(settings.bands)[covered]
        self.scan = replace(self.setup.scan(), bands=self.setup.bands[covered])
        self.materials = choose_materials(self.scan, settings.spectra, seed=0)
        if settings.scan:
            self.scenes = recorded_scenes(settings.scan, settings, self.setup)
        else:
            self.scenes = named_scenes(settings.groups(), settings.metres(), settings.kelvins(), self.materials)

    def design(self, width: str | None = None, scenes: Scenes | None = None, ordered: bool = False) -> Design:
        """Bands that are to be `ordered`, as new filters are, have the usual tolerances unless they have their own."""
        scan, scenes = self.scan, scenes or self.scenes
        if width is not None:
            filters = self._filters(parse_width(width, "--width"))
            scan = replace(scan, bands=filters, instrument_prior=shipped_instrument_prior())
        bands = scan.bands[self.allowed(scan.bands)]
        noise = self.settings.noise_of(bands, self._note_once)
        filter_stds = self._filter_stds(bands, own=width is None, ordered=ordered or width is not None)
        self._note_once = ignore
        scan = replace(scan, bands=replace(bands, noise=noise / np.sqrt(self.settings.pooled)))
        reflectances = 1 - scenes.emissivity[:, WINDOW][:, ::SPECTRUM_STEP]
        return Design(
            scan,
            scenes.distance,
            scan.weather.air_temperature + scenes.contrast,
            scenes.emissivity @ bands.response(GRID).T,
            scenes.group,
            pooled=self.settings.pooled,
            other_weathers=self.weathers,
            min_gap=0.0 if self.limits.min_gap is None else parse_width(self.limits.min_gap, "--min-gap"),
            filter_stds=filter_stds,
            component=scan.surfaces.likeliest_components(GRID[WINDOW][::SPECTRUM_STEP], reflectances),
        )

    def choose(self, design: Design, method: str | Selector, count: int) -> Array:
        """The indices of the bands that a method picks, ascending."""
        available = len(design.scan.bands)
        if not 1 <= count <= available:
            raise InputError(
                f"Cannot select {count} bands: there are {available} usable ones. Ask for 1 to {available}."
            )
        if isinstance(method, str):
            method = self.setup.registry.find("selector", method).item(**self.setup.options["selector"])
        elif self.setup.options["selector"]:
            self.setup.note("Warning: --set selector has no effect on a selector object. Pass options to its class.")
        assert isinstance(method, Selector)
        return choose_apart(design, method, count)

    def allowed(self, bands: Bands) -> Array:
        """Which bands have their centres outside all the excluded ranges."""
        allowed = np.ones(len(bands), bool)
        for low, high in self.excluded:
            allowed &= (bands.centres < low) | (bands.centres > high)
        if not allowed.any():
            raise InputError("--exclude leaves no band. Exclude less.")
        return allowed

    def _filters(self, width: float) -> Bands:
        """Filters whose half-maximum points lie within the sensor's span. Noise falls with the root of the width."""
        own = self.scan.bands
        margin = max(width - own.widths.max(), 0)
        kept = own[(own.centres - margin >= own.centres[0]) & (own.centres + margin <= own.centres[-1])]
        if not len(kept):
            raise InputError(f"A filter {width:g} µm wide does not fit in the sensor's span. Give a smaller --width.")
        return Bands.of(
            kept.centres, width, kept.noise * np.sqrt(kept.widths / width), self.limits.shape or kept.shapes
        )

    def _filter_stds(self, bands: Bands, own: bool, ordered: bool) -> Array:
        """(band, 2): from the settings; or else from the profile, if the bands are its `own`."""
        prior = self.scan.instrument_prior
        stds = own * np.column_stack(
            [prior.filter_stds(name, bands.stated) for name in (FILTER_CENTRES, FILTER_WIDTHS)]
        )
        if ordered and not stds.any():
            stds[:] = np.array(USUAL_TOLERANCES) / TOLERANCE_STDS
        centre, width = self.settings.tolerances()
        if centre is not None:
            stds[:, 0] = centre / TOLERANCE_STDS
        if width is not None:
            stds[:, 1] = width / bands.widths / TOLERANCE_STDS
        if (stds > [MAX_CENTRE_STD, MAX_WIDTH_STD]).any():
            raise InputError(
                f"The calibration can fit a centre within {1e3 * TOLERANCE_STDS * MAX_CENTRE_STD:g} nm, and a width "
                f"within {TOLERANCE_STDS * MAX_WIDTH_STD:.0%}. Lower --centre-tolerance or --width-tolerance."
            )
        if (TOLERANCE_STDS * stds[:, 0] > LINEAR_TOLERANCE * bands.widths + 1e-9).any():
            self._note_once(
                "Warning: a filter that is off by more than half its width has left its line. The calibration may not "
                "find it, so the prediction is too hopeful. Lower --centre-tolerance, or widen the filters."
            )
        return np.asarray(stds)

    def _weather(self, text: str) -> Weather:
        """From "303K,70%" or "303K,70%,950hPa". The pressure is otherwise that of the first weather."""
        first, readings = self.setup.weather, text.split(",")
        if len(readings) not in (2, 3):
            raise InputError(f"--other-weather {quoted(text)} needs a temperature and a humidity, as in 303K,70%.")
        if not self.setup.absorbs_by_vapour:
            raise InputError("--other-weather has no effect on an --attenuation table. Leave out one of them.")
        pressure = readings[2] if len(readings) == 3 else f"{first.pressure}hPa"
        try:
            return replace(parse_weather(readings[0], readings[1], pressure), visibility=first.visibility)
        except InputError as error:
            raise InputError(f"--other-weather {quoted(text)}: {error}") from None
