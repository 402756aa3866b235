"""The contract of a method of band selection."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ader_stream.contracts.stages import Scan
from ader_stream.physics import Array
from ader_stream.plugin import Plugin

STEP = 0.5  # m: of the finite difference in distance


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
        """Each scene's bound on the standard deviation of distance, in m, with these bands and an unknown surface."""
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
