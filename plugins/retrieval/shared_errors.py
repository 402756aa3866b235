"""The share of a distance's variance that is owed to what all pixels share: g C gᵀ.

C is the covariance of the forward model's state and of the path's error modes, and g the distance's gradient with
respect to those. If k is the spectrum's derivative with respect to distance, S its covariance and K its Jacobian, then
g = kᵀ S⁻¹ K / kᵀ S⁻¹ k, which is a row of Rodgers' G K_b.

Both k and K are linear in two amplitudes of the surface: its emission e, and the sky r that it reflects. So the
numerator is a polynomial in those, whose coefficients are tabulated for each mixture component and node. Distances are
counted as log(d + knee) here, in which a table changes little from node to node.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ader_stream.toolkit import Array, ForwardModel, as_input, kernel

from .likelihood import Estimates, Likelihood

STEP = 0.03  # in log(d + knee), for the finite difference
MONOMIALS = 5  # e, r, e², e r and r²
DISTANCE_PRIOR = 1.0  # its precision in log(d + knee): where a spectrum says little, an error in it moves little
RIDGE = 1e-4  # keeps the amplitudes finite where the air has hidden the sky


class _Tables(NamedTuple):
    """The first axis of each counts components and nodes."""

    to_amplitudes: Array  # (2, direction)
    information: Array  # (2, 2): kᵀ S⁻¹ k is its quadratic form in the amplitudes
    numerator: Array  # (monomial, monomial): the variance of the numerator is its quadratic form in the monomials
    by_air: Array  # (2,): the numerator for one kelvin of the air, which is linear in the amplitudes


class SharedErrors:
    """For the scan of a `likelihood`."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, model, knee = likelihood, likelihood.scan.model, likelihood.axis.knee
        distances, directions = likelihood.distances, likelihood.basis / model.bands.noise[:, None]
        spectra = _unit_spectra(model, distances)
        further = _unit_spectra(model, (distances + knee) * np.exp(STEP) - knee)
        self.spectra, self.by_distance = spectra @ directions, (further - spectra) @ directions / STEP
        self.kelvin = model.kelvin @ directions
        self.jacobians = _jacobians(model, distances, spectra, directions)
        self.covariance = _covariance(likelihood, self.jacobians.shape[2])
        self._tables = cache(self._build_tables)

    def gradients(
        self, projected: Array, contrast: Array, noise: Array | float, found: Estimates
    ) -> tuple[Array, Array]:
        """For spectra as the likelihood has ranged them: g C gᵀ in m², and g for one kelvin of the air in m."""
        out = np.zeros((2, len(projected)), np.float32)
        places = found.component * len(self.spectra) + found.node
        for level, share, rows in self.likelihood.groups(contrast, noise):
            _apply(as_input(projected), rows, places, self._tables(level, share), out)
        metres = found.distance + np.float32(self.likelihood.axis.knee)
        return out[0] * metres**2, out[1] * metres

    def _build_tables(self, level: int, noise: float) -> _Tables:
        covariances = self.likelihood.covariances(level, noise)
        weighted = np.linalg.solve(covariances, np.concatenate([self.spectra, self.by_distance], axis=1).mT).mT
        of_spectra, of_distance = np.split(weighted, 2, axis=2)
        normal = of_spectra @ self.spectra.mT
        to_amplitudes = np.linalg.solve(normal * (1 + RIDGE * np.eye(2)) + 1e-12 * np.eye(2), of_spectra)

        # (component, node, term of K, amplitude in k, unknown), where the terms of K go with 1, e and r
        terms = of_distance[:, :, None] @ self.jacobians.mT
        (e, r), (ee, re), (er, rr) = np.moveaxis(terms, (2, 3), (0, 1))
        monomials = np.stack([e, r, ee, er + re, rr], axis=2)
        numerator = monomials @ self.covariance @ monomials.mT
        tables = to_amplitudes, of_distance @ self.by_distance.mT, numerator, of_distance @ self.kelvin
        return _Tables(*(np.ascontiguousarray(each.reshape(-1, *each.shape[2:])) for each in tables))


def _unit_spectra(model: ForwardModel, distances: Array) -> Array:
    """(node, 2, band): one kelvin of emission, and the usual sky in a mirror."""
    paths = model.paths(distances, sky_errors=False)
    return np.stack([paths.emitted[:, 0], paths.skies[:, 0]], axis=1)


def _jacobians(model: ForwardModel, distances: Array, spectra: Array, directions: Array) -> Array:
    """(node, 3, unknown, direction): the terms of K that go with 1, e and r."""
    changes = {effect: _unit_spectra(each, distances) - spectra for effect, each in model.perturbed.items()}
    path_errors, states = model.path_errors(distances), len(model.state)
    jacobians = np.zeros((len(distances), 3, states + path_errors.shape[1], directions.shape[1]))
    jacobians[:, 0, :states] = model.air_jacobian() @ directions
    for node, amplitude in np.ndindex(len(distances), 2):
        by_state = model.contrast_jacobian({effect: change[node, amplitude] for effect, change in changes.items()})
        by_path = path_errors[amplitude, :, node] * spectra[node, amplitude]
        jacobians[node, 1 + amplitude] = np.vstack([by_state, by_path]) @ directions
    return jacobians


def _covariance(likelihood: Likelihood, unknowns: int) -> Array:
    """The calibration's. Without one, the sensor is as its profile says, and the air as sure as the weather says."""
    scan = likelihood.scan
    if scan.covariance is not None and len(scan.covariance) == unknowns:
        return scan.covariance
    states = len(scan.model.state)
    second_moments, expected = np.ones(unknowns - states), scan.atmosphere.expected_path_errors()
    second_moments[: len(expected)] += expected**2
    return np.diag(np.r_[np.zeros(states - 1), scan.weather.air_doubt**2, second_moments])


@kernel
def _apply(projected: Array, rows: Array, places: Array, tables: _Tables, out: Array) -> None:
    monomials = np.empty(MONOMIALS)
    for row in rows:
        place, e, r = places[row], 0.0, 0.0
        for direction in range(tables.to_amplitudes.shape[2]):
            e += tables.to_amplitudes[place, 0, direction] * projected[row, direction]
            r += tables.to_amplitudes[place, 1, direction] * projected[row, direction]
        monomials[0], monomials[1], monomials[2], monomials[3], monomials[4] = e, r, e * e, e * r, r * r

        information = DISTANCE_PRIOR + e * e * tables.information[place, 0, 0] + r * r * tables.information[place, 1, 1]
        information += 2 * e * r * tables.information[place, 0, 1]
        variance = 0.0
        for first in range(MONOMIALS):
            for second in range(MONOMIALS):
                variance += monomials[first] * tables.numerator[place, first, second] * monomials[second]
        out[0, row] = variance / information**2
        out[1, row] = (e * tables.by_air[place, 0] + r * tables.by_air[place, 1]) / information
