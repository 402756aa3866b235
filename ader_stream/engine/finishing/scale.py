"""Takes a finisher's distances from the model's own terms to metres: by the weather, known ranges and a height."""

import math
from typing import Any

import numpy as np

from ader_stream.contracts.stages import Results, Scan
from ader_stream.engine.finishing.corrections import WEATHER, Corrections, flag_of, no_corrections
from ader_stream.engine.finishing.recording import LiveScale, without
from ader_stream.engine.finishing.spool import Spool
from ader_stream.errors import InputError, Note
from ader_stream.physics import Array
from ader_stream.physics.weather import HYGROMETER, Weather
from ader_stream.store.reader import Store
from ader_stream.weather.equivalent_path import equivalent_log_factor
from ader_stream.weather.range_scale import (
    CONTRADICTION,
    SHARED_ERROR,
    UNCHECKED_STD,
    HeightSighting,
    Scale,
    Sighting,
    fit_scale,
    is_outlier,
    sight,
)

FAR_WEATHER = 1.5  # a factor on distances beyond which the lines differ in shape, and not only in depth
SHAPE_ERROR = 0.1  # of the log of such a factor: the relative error that it leaves


class FinalScale:
    """Call `fit` once the finisher has ended. Until then, it knows what the weather alone calls for.

    `common` is the relative uncertainty that all the finisher's distances share. `prior` is the scale from the weather
    and `posterior` that from the sightings too, each with the uncertainty that takes the place of `common`.
    """

    def __init__(self, store: Store, scan: Scan, live: LiveScale, corrections: Corrections, note: Note) -> None:
        self.store, self.scan, self.corrections, self.note = store, scan, corrections, note
        self.logged = np.ones(len(live.logged)) if "humidity" in corrections.given else live.logged
        self.expected = self.run_expected = live.expected
        """The log of the factor if the readings are right: as they are now, and as the run had them."""
        self.shape_error = 0.0
        run = no_corrections(store.attributes).readings
        if corrections.readings != run:
            self._correct_weather(run)
        self.common = 0.0
        self.prior = self.posterior = Scale(self.expected, 0.0)
        self.sightings: list[Sighting] = []
        self.height: HeightSighting | None = None

    def fit(self, spool: Spool, found: dict[str, Any]) -> None:
        self.common = found.get("scale_std") or 0.0
        # Whatever of the common part is not the run's hygrometer, such as the spectroscopy.
        of_model = math.sqrt(max(self.common**2 - self.scan.weather.vapour_std**2, 0))
        change = self._vapour_std() ** 2 - self.scan.weather.vapour_std**2
        self.prior = self.posterior = Scale(self.expected, math.sqrt(max(self.common**2 + change, 0)))
        self.sightings, self.height = self._sight_ranges(spool), self._sight_height(found)
        sightings: list[Sighting | HeightSighting] = [*self.sightings, *([self.height] if self.height else [])]
        if sightings:
            stated = self.corrections.stated_vapour_std
            self.posterior = fit_scale(
                sightings, self.expected, None if stated is None else math.hypot(stated, of_model)
            )
            self._warn_of_contradictions()
        elif self._vapour_is_guessed():
            raise InputError(
                "None of the known ranges lies on a surface with a distance. Mend them, or give --humidity."
            )

    def apply(self, first: int, rows: Results) -> tuple[Array, Array]:
        """The distances and their standard deviations, for rows that begin at frame `first`."""
        return self._scaled(first, rows, self.posterior, self.shape_error)

    def rescaled_findings(self, found: dict[str, Any]) -> dict[str, Any]:
        scaled = dict(found)
        if found.get("scale_std") is not None:
            scaled["scale_std"] = math.hypot(self.posterior.std, self.shape_error)
        if found.get("camera_height_m") is not None:
            scaled["camera_height_m"] = self._found_height(found) * math.exp(self.posterior.log_factor)
        return scaled

    def describe_ranges(self) -> list[dict[str, Any]] | None:
        """Each row with the map's distance there `before` the fit, and after it."""
        rows = []
        for each in self.sightings:
            before, after = (each.distance * math.exp(scale.log_factor) for scale in (self.prior, self.posterior))
            before_std = before * math.hypot(each.std / each.distance, self.prior.std, self.shape_error)
            rows.append(
                vars(each.known)
                | {"before": before, "before_std": before_std, "residual": before - each.known.distance}
                | {"after": after, "outlier": is_outlier(each, self.posterior)}
            )
        return rows or None

    def describe(self, found: dict[str, Any]) -> dict[str, Any]:
        """The factor from the weather, and on top of it that from the sightings, with the vapour that it implies."""
        described: dict[str, Any] = {"weather_factor": math.exp(self.expected - self.run_expected)}
        described |= dict.fromkeys(("factor", "factor_std", "vapour_hpa", "camera_height_before"))
        if self.sightings or self.height:
            factor = math.exp(self.posterior.log_factor - self.expected)
            described |= {"factor": factor, "factor_std": factor * self.posterior.std}
            described["vapour_hpa"] = self._implied_vapour()
        if self.height:
            described["camera_height_before"] = self._found_height(found) * math.exp(self.expected)
        return described

    def _correct_weather(self, run: Weather) -> None:
        corrected = self._weather_from(self.corrections.readings, run)
        log_factor = equivalent_log_factor(self.scan, corrected)
        if log_factor is not None:
            self.expected = log_factor
        elif self.scan.atmosphere.needs_humidity:
            self.expected = 0.0
        elif idle := [flag_of(key) for key in WEATHER[1:] if key in self.corrections.given]:
            self.note(f"Warning: {' and '.join(idle)} moved no distance, since the run's path does not depend on it.")
        if log_factor is not None and abs(log_factor) > math.log(FAR_WEATHER):
            self.shape_error = SHAPE_ERROR * abs(log_factor)
            self.note(
                f"Warning: this weather multiplies the distances by {math.exp(log_factor):.2f}. That is far from the "
                "run's, so the error bars are wider. If you have the cube, a new run in this weather is better."
            )

    def _weather_from(self, readings: Weather, run: Weather) -> Weather:
        """The run has weighed its own thermometer against the scan, so only another reading replaces its result."""
        if readings.temperature == run.temperature:
            return readings.at(self.scan.weather.air_temperature)
        return readings

    def _scaled(self, first: int, rows: Results, scale: Scale, further_std: float) -> tuple[Array, Array]:
        distance, std = rows["distance"].astype(float), rows["distance_std"].astype(float)
        change = scale.std**2 + further_std**2 - self.common**2
        std = np.hypot(std, distance * math.sqrt(change)) if change > 0 else without(std, distance * math.sqrt(-change))
        factors = math.exp(scale.log_factor) * self.logged[first : first + len(distance), None]
        return distance * factors, std * factors

    def _sight_ranges(self, spool: Spool) -> list[Sighting]:
        sightings = []
        for known in self.corrections.ranges:
            span = known.frame, known.frame + 1
            distance, std = self._scaled(known.frame, spool.read(*span), Scale(0.0, 0.0), 0.0)
            results = {"distance": distance, "distance_std": std, "surface": self.store.read("surface", *span)}
            sightings.append(sight(known, np.arange(*span), results, self.note))
        if "known_ranges" in self.corrections.given and not any(sightings):
            raise InputError("None of the known ranges lies on a surface with a distance. Mend them.")
        return [each for each in sightings if each is not None]

    def _sight_height(self, found: dict[str, Any]) -> HeightSighting | None:
        if self.corrections.camera_height is None:
            return None
        if found.get("camera_height_m") is None:
            raise InputError(
                "The finisher found no ground under the camera, so --camera-height cannot fix the scale. "
                "Leave it out, or give --known-ranges."
            )
        height, std = self.corrections.camera_height
        log_std = math.hypot(found.get("camera_height_std") or 0.0, std / height, SHARED_ERROR)
        return HeightSighting(math.log(height / self._found_height(found)), log_std)

    def _found_height(self, found: dict[str, Any]) -> float:
        return float(found["camera_height_m"] * self.logged.mean())

    def _vapour_is_guessed(self) -> bool:
        """A run with known ranges needs no humidity."""
        unread = not self.corrections.readings.vapour_std and self.corrections.stated_vapour_std is None
        return unread and self.scan.atmosphere.needs_humidity

    def _vapour_std(self) -> float:
        """The relative uncertainty that the humidity puts on distances."""
        if self._vapour_is_guessed():
            return UNCHECKED_STD
        if self.scan.atmosphere.needs_humidity:
            return self.corrections.readings.vapour_std
        return self.corrections.stated_vapour_std or 0.0

    def _implied_vapour(self) -> float | None:
        """In hPa. The lines give the product of distance and vapour."""
        vapour = self.scan.weather.vapour_pressure
        if vapour is None or not self.scan.atmosphere.needs_humidity:
            return None
        return vapour / math.exp(self.posterior.log_factor)

    def _warn_of_contradictions(self) -> None:
        for each in self.sightings:
            if is_outlier(each, self.posterior):
                self.note(f"Warning: {each.known} contradicts the rest in the final map, and hardly counts.")
        if self.height and is_outlier(self.height, self.posterior):
            self.note("Warning: --camera-height contradicts the rest, and hardly counts. Is the ground level?")
        limit = CONTRADICTION * math.hypot(self.posterior.std, self.prior.std or HYGROMETER)
        if self.scan.atmosphere.needs_humidity and abs(self.posterior.log_factor - self.expected) > limit:
            self.note("Warning: the measured lengths contradict the humidity. Check the hygrometer, and the lengths.")
