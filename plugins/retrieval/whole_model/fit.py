"""Builds the tables of the whole model for a scan, and fits spectra with it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from ader_stream import Scan, planck
from ader_stream.toolkit import Array, DistanceAxis, Projection, spline_basis

from ..ranging import ReachOptions
from .kernel import Model, fit_spectra
from .start import fit_grey

DISTANCE_NODES = 33
TEMPERATURE_NODES = 33
START_NODES = (0, 9, 18)  # near, middling and far
NUDGE = 1e-6  # along the distance axis, for its slope
SKY_SHARE = 2 / 3  # of its view that a surface is first taken to see
LEAST_REFLECTANCE, LEAST_EMISSIVITY = 0.02, 0.1  # of the first guess

Surroundings = Literal["dark", "air"]


class FitOptions(ReachOptions):
    temperature_span: float = Field(default=40.0, gt=0, le=150)
    """How far a surface's temperature may be from the air's, K."""
    iterations: int = Field(default=40, ge=1, le=10_000)
    """The most steps for one pixel."""
    tolerance: float = Field(default=1.0, ge=0)
    """Stop once a step would lower the sum of squares by less than this many times the noise's variance."""


@dataclass(frozen=True)
class Emissivity:
    """A spline of `control_points`; or, with none, a value per band and a penalty of `smoothness` on its steps."""

    control_points: int | None = None
    smoothness: float = 0.0


@dataclass(frozen=True, eq=False)
class Fit:
    """Per spectrum: the store's arrays, the cost in units of the noise's variance, and whether d hit a bound."""

    arrays: dict[str, Array]
    cost: Array
    at_bound: Array


class WholeModel:
    """Distance, temperature, emissivity and the shares of the skies, each within its bounds.

    What a surface sees besides sky is dark, as in the paper, or radiates as the air does.
    """

    def __init__(
        self, scan: Scan, emissivity: Emissivity, options: FitOptions, surroundings: Surroundings, skies: bool = True
    ) -> None:
        self.options, self.surroundings = options, surroundings
        self.axis, self.span = DistanceAxis(options.max_distance), (span := options.temperature_span)
        centres, noise = scan.bands.centres, scan.bands.noise
        self.air, self.weights, self.air_temperature = scan.air_radiance, 1 / noise, scan.weather.air_temperature
        distances = self.axis.even(DISTANCE_NODES)
        transmittance = scan.transmittance(distances)
        temperatures = self.air_temperature + np.linspace(-span, span, TEMPERATURE_NODES)
        sky = scan.sky_contrast(distances)[: None if skies else 0] / noise
        rest = scan.model.darkness(transmittance) / noise * (surroundings == "dark")
        basis, penalty, at_points = _emissivity_tables(scan, emissivity)
        used = basis != 0
        support = np.stack([used.argmax(axis=1), len(centres) - used[:, ::-1].argmax(axis=1)], axis=1)
        self.model = Model(
            transmittance,
            (planck(centres, temperatures[:, None]) - self.air) / noise,
            np.ascontiguousarray(np.concatenate([sky, rest[None]])),
            basis,
            support,
            penalty,
            3 if emissivity.control_points else 1,
        )
        self.unknowns = len(basis) + len(sky) + 3
        self.to_points = Projection(at_points) if len(scan.control_points) else None
        warming = transmittance * scan.model.kelvin / noise
        self.columns = np.ascontiguousarray(np.concatenate([sky, warming[None]]).transpose(1, 0, 2)[list(START_NODES)])
        self.normals = self.columns @ self.columns.mT
        self.limits = np.array([[0.0] * len(sky) + [-span], [1.0] * len(sky) + [span]])
        # Load or compile the kernels now, and not when the first shiny pixel of a live scan arrives.
        self.fit(np.empty((0, len(centres))))

    def fit(self, spectra: Array) -> Fit:
        """Fit radiance (pixel, band)."""
        contrast = (spectra - self.air) * self.weights
        unknowns = self._first_guess(contrast)
        cost, variance = fit_spectra(contrast, unknowns, self.model, self.options.iterations, self.options.tolerance)
        position = unknowns[:, -1]
        distance = self.axis.distances(position)
        metres = (self.axis.distances(position + NUDGE) - distance) / NUDGE
        arrays = {
            "distance": distance,
            "distance_std": np.sqrt(variance) * metres,
            "temperature": self.air_temperature + self.span * (2 * unknowns[:, -2] - 1),
        }
        if self.to_points is not None:
            arrays["emissivity"] = self.to_points(unknowns[:, : len(self.model.basis)])
        return Fit(arrays, cost, (position <= 0) | (position >= 1))

    def _first_guess(self, contrast: Array) -> Array:
        node, weights = fit_grey(contrast, self.columns, self.normals, self.limits)
        controls = len(self.model.basis)
        seen = weights[:, :-1].sum(axis=1, keepdims=True)
        # Only the product of reflectance and share is known. Dark surroundings leave no share to spare.
        reflectance = np.clip(seen if self.surroundings == "dark" else seen / SKY_SHARE, LEAST_REFLECTANCE, 1)
        shares = weights[:, :-1] / np.maximum(reflectance, seen)
        # In order: emissivity, the shares of the skies and of the surroundings, temperature, distance; each in 0..1.
        unknowns = np.empty((len(contrast), self.unknowns))
        unknowns[:, :controls] = 1 - reflectance
        unknowns[:, controls:-3] = shares
        unknowns[:, -3] = np.maximum(1 - shares.sum(axis=1), 0)
        warming = weights[:, -1] / np.maximum(1 - reflectance[:, 0], LEAST_EMISSIVITY)
        unknowns[:, -2] = np.clip(0.5 + warming / (2 * self.span), 0, 1)
        unknowns[:, -1] = np.array(START_NODES)[node] / (DISTANCE_NODES - 1)
        return unknowns


def _emissivity_tables(scan: Scan, emissivity: Emissivity) -> tuple[Array, Array, Array]:
    """The basis (unknown, band), the penalty, and the basis at the scan's control points."""
    centres, count = scan.bands.centres, emissivity.control_points
    if count is not None:
        basis = np.ascontiguousarray(spline_basis(centres, count).T)
        return basis, np.zeros((count, count)), spline_basis(centres, count, scan.control_points).T
    basis = np.eye(len(centres))
    # A random walk: its steps have a variance of 1 / smoothness for each µm.
    steps = np.diff(basis, axis=0) / np.sqrt(np.diff(centres))[:, None]
    at_points = np.array([np.interp(scan.control_points, centres, row) for row in basis])
    return basis, emissivity.smoothness * steps.T @ steps, at_points
