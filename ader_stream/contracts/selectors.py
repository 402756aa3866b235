"""The contract of a method of band selection."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ader_stream.contracts.stages import Scan
from ader_stream.model.paths import Paths
from ader_stream.model.surface_prior import surface_kinds
from ader_stream.physics import Array
from ader_stream.physics.radiometry import planck
from ader_stream.plugin import Plugin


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

    @cached_property
    def marginal_model(self) -> tuple[Array, Array, Array]:
        """Covariances (matrix, band, band), each scene's matrix, and how its spectrum changes per m (scene, band).

        All are in units of the noise. A scene's covariance is that of the kind of surface that suits it best.
        """
        scan, kinds = self.scan, surface_kinds()
        reflectances, weights = kinds.reflectance_moments(scan.bands.centres), 1 / scan.bands.noise
        emitted = self.emissivity * (planck(scan.bands.centres, self.temperature[:, None]) - scan.air_radiance)
        covariances: list[Array] = []
        matrices, slopes = np.empty(len(emitted), int), np.empty(emitted.shape)
        for distance in np.unique(self.distance):
            here, pair = np.flatnonzero(self.distance == distance), np.array([distance, distance + 0.5])
            paths = Paths.through(scan.atmosphere, scan.bands, scan.weather, pair)
            sky = (1 - self.emissivity[here]) * paths.skies[:, :1]
            near, far = (scan.transmittance(pair)[:, None] * emitted[here] + sky) * weights
            slopes[here] = (far - near) / 0.5
            emission, reflection = paths.moments(0)
            options = (emission + reflection * reflectances) * np.outer(weights, weights) + np.eye(len(weights))
            precisions = np.linalg.inv(options)
            costs = np.sum(near @ precisions * near, axis=2).T + np.trace(precisions, axis1=1, axis2=2)
            used, which = np.unique((costs + np.linalg.slogdet(options)[1]).argmin(axis=1), return_inverse=True)
            matrices[here] = len(covariances) + which
            covariances += list(options[used])
        return np.array(covariances), matrices, slopes

    def precision(self, bands: Array) -> Array:
        """Each scene's bound on the standard deviation of distance, in m, with these bands and an unknown surface."""
        covariances, matrices, slopes = self.marginal_model
        information = np.empty(len(slopes))
        for index, covariance in enumerate(covariances):
            slope = slopes[matrices == index][:, bands].T
            information[matrices == index] = np.sum(slope * np.linalg.solve(covariance[bands][:, bands], slope), axis=0)
        return 1 / np.sqrt(np.maximum(information, 1e-12))


class Selector(Plugin, ABC):
    """A method of band selection. It must give the same answer each time."""

    kind: ClassVar[str] = "selector"

    @abstractmethod
    def select(self, design: Design, count: int) -> Array:
        """`count` different indices into `design.scan.bands`."""
