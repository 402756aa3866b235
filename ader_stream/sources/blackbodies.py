"""Reads the two blackbody views that turn raw counts into radiance."""

import math
import re
from contextlib import closing, suppress
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.config.registry import Registry
from ader_stream.contracts.sources import Layout, Request, Source, digest
from ader_stream.errors import InputError, quoted
from ader_stream.physics import Array
from ader_stream.physics.weather import parse_temperature
from ader_stream.sources.choice import choose_source
from ader_stream.sources.conversion import TwoPointConversion

LEAST_DIFFERENCE = 1.0  # K
LEAST_RESPONSE = 0.1  # of the band's usual
SAME_EXPOSURE = 1e-3  # share by which two may differ
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6}
_View = tuple[Array, Array, str | None]  # the mean and the highest counts, and the exposure


class Blackbodies:
    """Each view's temperature in K, and its mean and highest counts (pixel, band). The colder comes first."""

    def __init__(
        self, views: list[tuple[str, Path]], registry: Registry, request: Request, options: dict[str, Any]
    ) -> None:
        """Each view's source takes those of the `options` that it has."""
        if len(views) != 2:
            raise InputError(
                f"Raw counts need two blackbody views, not {len(views)}. "
                "Give them as in --blackbody 288K=cold.hdr --blackbody 318K=hot.hdr."
            )
        ordered = sorted((parse_temperature(text, "--blackbody", (70, 1500)), path) for text, path in views)
        self.temperatures, self.paths = [each[0] for each in ordered], [each[1] for each in ordered]
        if self.temperatures[1] - self.temperatures[0] < LEAST_DIFFERENCE:
            raise InputError(
                f"Both blackbodies are at about {self.temperatures[0]:g} K, which cannot tell a gain. "
                "Give views at two temperatures, best 20 K or more apart."
            )
        self.saturation = request.profile.saturation
        self.used_options: set[str] = set()
        self.means, self.peaks, self.exposures = zip(
            *(self._read(path, registry, request, options) for path in self.paths), strict=True
        )

    def _read(self, path: Path, registry: Registry, request: Request, options: dict[str, Any]) -> _View:
        plain, location = choose_source(registry, path, {})
        request = replace(request, location=location)
        own = {key: value for key, value in options.items() if key in plain.Options.model_fields}
        try:
            averages = _average(type(plain)(**own), request)
        except InputError as error:
            # The options may be meant for the scan alone.
            with suppress(InputError):
                return _average(plain, request)
            raise InputError(f"The blackbody view cannot be used: {error}") from error
        self.used_options |= set(own)
        return averages

    def describe(self) -> list[dict[str, float | str]]:
        views = zip(self.temperatures, self.paths, self.means, strict=True)
        return [
            {"temperature": kelvin, "path": str(path.resolve()), "counts": digest(mean)} for kelvin, path, mean in views
        ]

    def conversion(self, layout: Layout, numbers: Array, centres: Array) -> TwoPointConversion:
        """For the bands numbered `numbers` of a scan."""
        for path, mean in zip(self.paths, self.means, strict=True):
            if mean.shape != (layout.pixels, layout.bands):
                raise InputError(
                    f"The blackbody view {path} has frames of {mean.shape[0]} pixels × {mean.shape[1]} bands, and "
                    f"the scan {layout.pixels} × {layout.bands}. Record both with the same detector settings."
                )
        named = zip(("the scan", *map(str, self.paths)), (layout.exposure, *self.exposures), strict=True)
        for (one, its), (other, others) in combinations([(name, text) for name, text in named if text], 2):
            if _differ(its, others):
                raise InputError(
                    f"The exposure of {one} is {quoted(its)}, and that of {other} {quoted(others)}, so their counts "
                    "cannot be compared. Record the blackbodies with the scan's exposure."
                )
        saturation = self.saturation or layout.saturation or np.inf
        cold, hot = (mean[:, numbers] for mean in self.means)
        clipped = np.maximum(*self.peaks)[:, numbers] >= saturation
        if clipped.mean() > 0.3:
            raise InputError(
                f"{clipped.mean():.0%} of {self.paths[1]} is saturated. Record it cooler, or more briefly."
            )
        rise = np.nan_to_num(hot - cold)
        usual = np.median(rise, axis=0)
        if np.mean(rise > 0) < 0.7:
            raise InputError(
                f"{self.paths[1]} ({self.temperatures[1]:g} K) is not brighter than {self.paths[0]} "
                f"({self.temperatures[0]:g} K). Check that they are two views, and not swapped."
            )
        # An element that does not respond becomes NaN, which the calibration then finds dead.
        rise = np.where(clipped | ~(rise > LEAST_RESPONSE * np.abs(usual)), np.nan, rise)
        return TwoPointConversion((self.temperatures[0], self.temperatures[1]), cold, rise, saturation, centres)


def _differ(*exposures: str) -> bool:
    """One without a unit is taken to have the other's."""
    found = [re.search(r"(\d+(?:[.,]\d*)?(?:e[-+]?\d+)?) ?(\w*)", each.lower()) for each in exposures]
    values, units = zip(
        *((float(each[1].replace(",", ".")), each[2]) if each else (0.0, "") for each in found), strict=True
    )
    if all(unit in _SECONDS for unit in units):
        values = tuple(value * _SECONDS[unit] for value, unit in zip(values, units, strict=True))
    return all(values) and not math.isclose(*values, rel_tol=SAME_EXPOSURE)


def _average(source: Source, request: Request) -> _View:
    with closing(source):
        layout = source.open(request)
        total, peak, count = np.zeros((layout.pixels, layout.bands)), np.full((layout.pixels, layout.bands), -np.inf), 0
        for piece in source.read(0, np.arange(layout.bands)):
            total += piece.values.sum(axis=0, dtype=float)
            peak, count = np.maximum(peak, piece.values.max(axis=0)), count + len(piece.values)
    return total / count, peak, layout.exposure
