"""The contract of a method of band selection."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from ader_stream.contracts.stages import Scan
from ader_stream.model.error_analysis import ErrorAnalysis, Errors, Surfaces
from ader_stream.physics import Array
from ader_stream.physics.weather import Weather
from ader_stream.plugin import Plugin

STEP = 0.5  # m: of the finite difference in distance
MOST_ELEMENTS = 2**23  # of the scenes' covariances are held at once, for a prediction with many bands


@dataclass(frozen=True, eq=False)
class Design:
    """The candidate bands, in `scan`, and the scenes that they should range well.

    Per scene: distance in m (one of a few values), temperature in K, emissivity (scene, band), and a group's name.
    """

    scan: Scan
    distance: Array
    temperature: Array
    emissivity: Array
    group: Array
    pooled: int = 1
    """The bands' noise is that of a mean of this many pixels."""
    other_weathers: tuple[Weather, ...] = ()
    """In which the scenes have the same contrast with the air."""
    min_gap: float = 0.0
    """µm that the chosen centres must keep apart. A selector that ignores it is asked again, with fewer candidates."""
    filter_stds: Array | None = None
    """(band, 2): how far each band may be from its order, in its centre in µm, and in its width as a share."""
    component: Array | None = None
    """Each scene's mixture component of the prior on materials. By default, the likeliest in these bands."""

    @property
    def weathers(self) -> tuple[Weather, ...]:
        return self.scan.weather, *self.other_weathers

    @property
    def pixel_noise(self) -> Array:
        """Of one pixel, (band,)."""
        return np.asarray(self.scan.bands.noise * np.sqrt(self.pooled))

    def only(self, bands: Array) -> "Design":
        """The same with some of the candidates."""
        scan = replace(self.scan, bands=self.scan.bands[bands])
        stds = None if self.filter_stds is None else self.filter_stds[bands]
        return replace(self, scan=scan, emissivity=self.emissivity[:, bands], filter_stds=stds)

    def distance_std(self, bands: Array) -> Array:
        """(weather, scene): what `ader predict` gives for these bands, in m. All calls but the first are quick."""
        return np.array([each.errors(bands, self.pixel_noise, self.pooled).std for each in self._analyses])

    def errors(self) -> list[tuple[Errors, Errors]]:
        """With all the bands, for each weather: those of one pixel, and those of the pooled mean."""
        bands, scenes = np.arange(len(self.scan.bands)), np.arange(len(self.distance))
        parts = np.array_split(scenes, min(1 + len(scenes) * len(bands) ** 2 // MOST_ELEMENTS, len(scenes)))
        found = []
        for weather in self.weathers:
            analyses = (self._analysis(weather, part) for part in parts)
            pairs = [[each.errors(bands, self.pixel_noise, count) for count in (1, self.pooled)] for each in analyses]
            single, pooled = (Errors.joined(errors) for errors in zip(*pairs, strict=True))
            found.append((single, pooled))
        return found

    @cached_property
    def _analyses(self) -> list[ErrorAnalysis]:
        return [self._analysis(weather, np.arange(len(self.distance))) for weather in self.weathers]

    def _analysis(self, weather: Weather, scenes: Array) -> ErrorAnalysis:
        scan, component = self.scan, self.component
        if component is None:
            component = scan.surfaces.likeliest_components(scan.bands.centres, 1 - self.emissivity)
        of_scenes = self.distance, self.temperature - scan.weather.air_temperature, self.emissivity, component
        stds = np.zeros((len(scan.bands), 2)) if self.filter_stds is None else self.filter_stds
        return ErrorAnalysis(
            replace(scan.model, weather=weather), Surfaces(*(each[scenes] for each in of_scenes)), stds
        )

    @cached_property
    def marginal_model(self) -> tuple[Array, Array, Array]:
        """Covariances (matrix, band, band), each scene's matrix, and its Jacobian per m (scene, band).

        All are in units of the noise. A scene's covariance is that of the mixture component that suits it best.
        """
        model, weights = self.scan.model, 1 / self.scan.bands.noise
        covariances: list[Array] = []
        matrices, jacobians = np.empty(len(self.distance), int), np.empty(self.emissivity.shape)
        for distance in np.unique(self.distance):
            here, pair = np.flatnonzero(self.distance == distance), np.array([distance, distance + STEP])
            usual_sky = model.paths(pair).skies[:, :1]
            transmittance = model.transmittance(pair)[:, None]
            radiance = model.radiance(transmittance, self.temperature[here], self.emissivity[here], usual_sky)
            near, far = (radiance - model.air_radiance) * weights
            jacobians[here] = (far - near) / STEP
            options = model.covariances(distance) * np.outer(weights, weights) + np.eye(len(weights))
            precisions = np.linalg.inv(options)
            costs = np.sum(near @ precisions * near, axis=2).T + np.trace(precisions, axis1=1, axis2=2)
            used, which = np.unique((costs + np.linalg.slogdet(options)[1]).argmin(axis=1), return_inverse=True)
            matrices[here] = len(covariances) + which
            covariances += list(options[used])
        return np.array(covariances), matrices, jacobians

    def precision(self, bands: Array) -> Array:
        """Each scene's bound on the standard deviation of distance, in m, with these bands and an unknown surface.

        Unlike `distance_std`, it takes the sensor and the air as known.
        """
        covariances, matrices, jacobians = self.marginal_model
        information = np.empty(len(jacobians))
        for index, covariance in enumerate(covariances):
            jacobian = jacobians[matrices == index][:, bands].T
            information[matrices == index] = np.sum(
                jacobian * np.linalg.solve(covariance[bands][:, bands], jacobian), axis=0
            )
        return 1 / np.sqrt(np.maximum(information, 1e-12))


class Selector(Plugin, ABC):
    """A method of band selection. It must give the same answer each time."""

    kind: ClassVar[str] = "selector"

    @abstractmethod
    def select(self, design: Design, count: int) -> Array:
        """`count` different indices into `design.scan.bands`."""
