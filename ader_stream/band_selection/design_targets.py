"""What a sensor is being designed for: the candidate bands, the distances and the surfaces."""

import re
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from ader_stream.band_selection.spacing import choose_apart
from ader_stream.config.settings import Conditions
from ader_stream.contracts.selectors import Design, Selector
from ader_stream.contracts.stages import STAGE_KINDS, Surface
from ader_stream.engine.run import run
from ader_stream.engine.setup import Setup
from ader_stream.errors import InputError, Note, quoted
from ader_stream.physics import Array
from ader_stream.physics.bands import Bands, Shape
from ader_stream.physics.units import parse_span, parse_width
from ader_stream.simulation.materials import GRID
from ader_stream.simulation.simulate import air_settings, choose_materials
from ader_stream.store.reader import Store

DISTANCES = 3
SCENES = {"vegetation": 72, "ground": 48, "built": 48, "panel": 24}


class DesignSettings(Conditions):
    distances: str = "20-150m"
    spectra: Path | None = None
    scan: Path | None = None
    shape: Shape | None = None
    exclude: list[str] = Field(default_factory=list)
    min_gap: str | None = None
    pooled: int = Field(default=1, ge=1, le=10_000)
    overwrite: bool = False


class DesignTargets:
    """Builds a `Design` for the sensor's own bands, or for filters of another width in their places."""

    def __init__(self, settings: DesignSettings, note: Note, runs: bool) -> None:
        """`runs` says whether a pipeline will run, which may then be given options."""
        if settings.scan and settings.spectra:
            raise InputError("--scan and --spectra both say what to design for. Give only one of them.")
        uses = ["selector", *(STAGE_KINDS if runs else ()), *(["source"] if settings.scan else ())]
        self.settings, self.setup = settings, Setup(settings, note, uses)
        self.span = _parse_distances(settings.distances)
        covered = self.setup.atmosphere.covers(self.setup.bands.centres)
        if not covered.all():
            note(f"Leaving out {(~covered).sum()} bands that the atmosphere does not cover.")
        self.excluded = [parse_span(text, "--exclude") for text in settings.exclude]
        if not covered.any():
            raise InputError("The atmosphere covers none of the sensor's bands. Give tables that do.")
        self.numbers = self.setup.profile.band_numbers(settings.bands)[covered]
        self.scan = replace(self.setup.scan(), bands=self.setup.bands[covered])
        self.materials = choose_materials(self.scan, settings.spectra, seed=0)
        self._scenes = self._scenes_of_scan(settings.scan) if settings.scan else self._usual_scenes()

    def design(self, width: str | None = None) -> Design:
        scan = self.scan if width is None else replace(self.scan, bands=self._filters(parse_width(width, "--width")))
        scan = replace(scan, bands=scan.bands[self.allowed(scan.bands)])
        distance, temperature, emissivity, group = self._scenes
        return Design(scan, distance, temperature, emissivity @ scan.bands.response(GRID).T, group)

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
        bands = design.scan.bands
        quieter = replace(design.scan, bands=replace(bands, noise=bands.noise / np.sqrt(self.settings.pooled)))
        gap = 0.0 if self.settings.min_gap is None else parse_width(self.settings.min_gap, "--min-gap")
        return choose_apart(replace(design, scan=quieter), method, count, gap)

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
            kept.centres, width, kept.noise * np.sqrt(kept.widths / width), self.settings.shape or kept.shapes
        )

    def _usual_scenes(self) -> tuple[Array, Array, Array, Array]:
        rng = np.random.default_rng(0)
        group = np.repeat(list(SCENES), list(SCENES.values()))
        emissivity = np.array([rng.choice(self.materials[name]) for name in group])
        size = rng.uniform(2, 6, len(group))
        contrast = np.select([group == "vegetation", group == "panel"], [-0.75 * size, size - 4], size)
        steps = np.geomspace(*self.span, 2 * DISTANCES + 1)[1::2]
        return steps[np.arange(len(group)) % DISTANCES], self.scan.weather.air_temperature + contrast, emissivity, group

    def _scenes_of_scan(self, path: Path) -> tuple[Array, Array, Array, Array]:
        """Surfaces as the default pipeline finds them in a recorded scan."""
        settings: dict[str, Any] = air_settings(self.settings, "source", *STAGE_KINDS)
        settings |= {"sensor": self.setup.profile, "emissivity": True, "finisher": "none"}
        with tempfile.TemporaryDirectory() as scratch:
            store = Store(run(path, Path(scratch) / "out", note=self.setup.note, **settings).store)
            distance, surface = store["distance"], store["surface"]
            fit = np.flatnonzero((store["quality"] == 0) & (distance >= self.span[0]) & (distance <= self.span[1]))
            if not len(fit):
                raise InputError(f"{path} has no sound pixel at {self.settings.distances}. Widen --distances.")
            picks = np.random.default_rng(0).choice(fit, sum(SCENES.values()))
            temperature, points = (
                store["temperature"].ravel()[picks],
                store["emissivity"].reshape(distance.size, -1)[picks],
            )
            centres = store.attributes["bands"]["centres_um"]
        places = np.quantile(centres, np.linspace(0, 1, points.shape[1]))
        nearest = few_distances(distance.ravel()[picks], DISTANCES)
        group = np.array([Surface(value).name.lower() for value in surface.ravel()[picks]])
        return nearest, temperature.astype(float), np.array([np.interp(GRID, places, row) for row in points]), group


def few_distances(distances: Array, count: int) -> Array:
    """Each distance, moved to the nearest of `count` that span them."""
    steps = np.quantile(distances.astype(float), (np.arange(count) + 0.5) / count)
    return np.asarray(steps[np.abs(distances[:, None] - steps).argmin(axis=1)])


def predicted(design: Design, chosen: Array) -> dict[str, float]:
    """The median bound on the standard deviation of distance, in m, for each group of scenes."""
    bounds = design.precision(chosen)
    return {str(name): float(np.median(bounds[design.group == name])) for name in dict.fromkeys(design.group)}


def _parse_distances(text: str) -> tuple[float, float]:
    match = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*m?\s*(?:[-–:]|\.\.)\s*(\d+(?:\.\d+)?)\s*m\s*", text)
    if not match or not 1 <= float(match[1]) <= float(match[2]) <= 10_000:
        raise InputError(f"--distances {quoted(text)} needs two numbers, 1 to 10,000, and the unit, as in 20-150m.")
    return float(match[1]), float(match[2])
