"""What the parameters that all pixels share do to a distance: a change Δ moves it by g Δ, and they add g C gᵀ.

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

from ader_stream.toolkit import Array, ForwardModel, Ground, SkyModes, as_input, kernel
from ader_stream.toolkit.lanes import LANES, aligned, fma, load, padded, splat, store, total

from .algebra import square_root
from .likelihood import PRIORS, Estimates, Likelihood
from .shared_state import MODES, SharedState

STEP = 0.03  # in log(d + knee), for the finite difference
MONOMIALS = 5  # e, r, e², e r and r²
DISTANCE_PRIOR = 1.0  # its precision in log(d + knee): where a spectrum says little, an error in it moves little
RIDGE = 1e-4  # keeps the amplitudes finite where the air has hidden the sky
TYPICAL_SURFACES = (-3.0, 0.02), (3.0, 0.02), (3.0, 0.1), (10.0, 0.1), (-3.0, 0.5)  # e in K, and r
TYPICAL_GROUND = 5.0  # K of contrast
TYPICAL_NODES = slice(2, 15, 3)  # from 15 m to 450 m
EMISSION, REFLECTION, INFORMATION, OF_NOISE, OF_SKY = range(FIGURES := 5)


class _Tables(NamedTuple):
    """The first axis of each counts components and nodes."""

    to_amplitudes: Array  # (2, direction)
    to_steps: Array  # (2, direction): kᵀ S⁻¹ for one unit of each amplitude
    forms: Array  # (3, 2, 2): quadratic forms in the amplitudes, kᵀ S⁻¹ X S⁻¹ k for X = S, the noise's and the sky's
    numerator: Array  # (monomial, unknown), with the first axis folded into the second


class Gradients(NamedTuple):
    """Of some spectra's log(d + knee). The first axis of each is the spectrum."""

    by_unknowns: Array
    """g, padded."""
    by_layer: Array
    """For one kelvin in the mean temperature of the ray's air."""
    height_stds: Array
    """Of the ray's mean log height."""
    ground: Ground
    figures: Array
    """(FIGURES, spectrum): e in K, r, kᵀ S⁻¹ k, and the parts of that owed to the noise and to a mirror's sky."""


class SharedErrors:
    """For the scan of a `likelihood`."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, model, knee = likelihood, likelihood.scan.model, likelihood.axis.knee
        distances, directions = likelihood.distances, likelihood.basis / model.bands.noise[:, None]
        spectra = _unit_spectra(model, distances)
        further = _unit_spectra(model, (distances + knee) * np.exp(STEP) - knee)
        self.spectra, self.by_distance = spectra @ directions, (further - spectra) @ directions / STEP
        self.jacobians = _jacobians(model, distances, spectra, directions)
        """(node, 3, unknown, direction): the terms of K that go with 1, e and r."""
        self.unknowns, self.air = self.jacobians.shape[2], len(model.state) - 1
        self.layer = slice(self.air - 2, self.air)
        skies, roughness = likelihood.paths.skies, likelihood.paths.sky_doubt
        self._sky_covariances = SkyModes(skies[:, 0], skies[:, 1:], roughness).covariance(directions)
        self._tables = cache(self._build_tables)
        self.covariance = _covariance(likelihood, self.unknowns)
        self._modes = self.leading_modes(self.covariance)

    def gradients(
        self, projected: Array, contrast: Array, noise: Array | float, found: Estimates, state: SharedState
    ) -> Gradients:
        """For spectra as the likelihood has ranged them."""
        figures, by_unknowns = np.zeros((FIGURES, len(projected)), np.float32), self._blank(len(projected))
        places = found.component * len(self.spectra) + found.node
        for level, share, rows in self.likelihood.groups(contrast, noise):
            _evaluate(as_input(projected), rows, places, self._tables(level, share), figures, by_unknowns)

        # Where the ground has not been seen, the surface's own contrast stands in for the ground's.
        contrasts, middles, slopes = state.ground[state.frames].T
        ground = Ground(np.where(np.isnan(contrasts), figures[EMISSION], contrasts), middles, slopes)
        heights, height_stds = ground.log_heights(state.positions, found.distance)
        by_layer = by_unknowns[:, self.layer.start].copy()
        by_unknowns[:, self.layer] = (by_layer * heights * ground.lapse_jacobian()).T
        return Gradients(by_unknowns, by_layer, height_stds, ground, figures)

    def steps(self, projected: Array, contrast: Array, noise: float, found: Estimates, gradients: Gradients) -> Array:
        """kᵀ S⁻¹ z / kᵀ S⁻¹ k: the Gauss–Newton step from each spectrum's node, with no prior on distance."""
        steps, places = np.zeros(len(projected)), found.component * len(self.spectra) + found.node
        for level, share, rows in self.likelihood.groups(contrast, noise):
            filters = self._tables(level, share).to_steps[places[rows]]
            amplitudes = gradients.figures[[EMISSION, REFLECTION]][:, rows]
            steps[rows] = np.einsum("as,sad,sd->s", amplitudes, filters, projected[rows, : self.likelihood.rank])
        return np.asarray(steps / gradients.figures[INFORMATION])

    def effects(self, gradients: Gradients, state: SharedState) -> tuple[Array, Array]:
        """g Δ and g C gᵀ."""
        out = np.empty((2, len(state.frames)), np.float32)
        _project(gradients.by_unknowns, state.frames, self._vectors(state), out)
        return out[0], out[1]

    def variances_of_groups(self, by_unknowns: Array, frames: Array, state: SharedState, masks: list[Array]) -> Array:
        """(group, spectrum): g C gᵀ if only the unknowns in one of the `masks` were uncertain."""
        out = np.empty((len(masks), 2, len(frames)), np.float32)
        for mask, of_group in zip(masks, out, strict=True):
            members = np.flatnonzero(mask)
            span = slice(members[0], members[-1] + 1) if len(members) else slice(1)
            _project(padded(by_unknowns[:, span] * mask[span]), frames, self._vectors(state, span), of_group)
        return out[:, 1]

    def own_air_variances(self, gradients: Gradients, distances: Array, state: SharedState) -> tuple[Array, Array]:
        """What the air adds that the shared parameters do not describe: by its drift, and on this one ray."""
        of_drift = (gradients.by_unknowns[:, self.air] * state.drift_std[state.frames]) ** 2
        # The second moment of κ and Γ₀ gives that of the lapse, which the ray's unknown heights multiply.
        rows = self._change_and_modes(state, self.layer)
        moments = np.sum(rows[..., None] * rows[..., None, :], axis=1)
        jacobian = gradients.ground.lapse_jacobian()
        lapse_squared = sum(jacobian[i] * moments[:, i, j][state.frames] * jacobian[j] for i, j in np.ndindex(2, 2))
        of_air = lapse_squared * gradients.height_stds**2 + (np.float32(PRIORS["air_gradient"] / 1e3) * distances) ** 2
        steep = PRIORS["steep_ray"]
        by_rise = np.minimum((distances / steep["length"]) ** 2, steep["most"]) * np.isnan(gradients.ground.slope)
        return of_drift, gradients.by_layer**2 * of_air + by_rise**2

    def leading_modes(self, covariance: Array) -> Array:
        """(MODES, unknown): the part of a covariance's square root that moves typical distances."""
        uncertain = np.flatnonzero(np.diag(covariance) > 0)
        stds = np.sqrt(np.diag(covariance)[uncertain])
        root = np.zeros((len(uncertain), self.unknowns))
        root[:, uncertain] = square_root(covariance[np.ix_(uncertain, uncertain)] / np.outer(stds, stds)) * stds
        numerators = self._tables(0, 1.0).numerator[:, : self.unknowns]
        numerators = numerators.reshape(-1, len(self.spectra), MONOMIALS, self.unknowns)[:, TYPICAL_NODES]
        monomials = np.array([(e, r, e * e, e * r, r * r) for e, r in TYPICAL_SURFACES])
        typical = (monomials @ numerators).reshape(-1, self.unknowns)
        # Rays are high or low, and the ground is warm or cold.
        typical[:, self.layer] *= np.resize([[-TYPICAL_GROUND, 1], [TYPICAL_GROUND, 1], [0, -1]], (len(typical), 2))
        moves = typical @ root.T
        moves /= np.linalg.norm(moves, axis=1, keepdims=True) + 1e-30
        leading = np.linalg.eigh(moves.T @ moves)[1][:, ::-1][:, :MODES]
        return np.pad(leading.T @ root, [(0, MODES - leading.shape[1]), (0, 0)]).astype(np.float32)

    def _change_and_modes(self, state: SharedState, unknowns: slice = slice(None)) -> Array:
        """(frame, 1 + MODES, unknown)"""
        rows = np.concatenate([state.change[:, None, unknowns], state.modes[..., unknowns]], axis=1)
        rows[np.isnan(state.modes[:, 0, 0]), 1:] = self._modes[:, unknowns]
        return rows

    def _vectors(self, state: SharedState, unknowns: slice = slice(None)) -> Array:
        """Each frame's change and modes, as `_project` takes them."""
        rows = padded(self._change_and_modes(state, unknowns))
        return rows.reshape(-1, rows.shape[-1])

    def _blank(self, spectra: int) -> Array:
        return aligned(spectra, -(-self.unknowns // LANES) * LANES)

    def _build_tables(self, level: int, noise: float) -> _Tables:
        covariances = self.likelihood.covariances(level, noise)
        weighted = np.linalg.solve(covariances, np.concatenate([self.spectra, self.by_distance], axis=1).mT).mT
        of_spectra, of_distance = np.split(weighted, 2, axis=2)
        normal = of_spectra @ self.spectra.mT
        to_amplitudes = np.linalg.solve(normal * (1 + RIDGE * np.eye(2)) + 1e-12 * np.eye(2), of_spectra)
        of_noise, of_sky = noise**2 * of_distance, of_distance @ self._sky_covariances
        forms = np.stack([each @ of_distance.mT for each in (self.by_distance, of_noise, of_sky)], axis=2)

        # (component, node, term of K, amplitude in k, unknown), where the terms of K go with 1, e and r
        terms = of_distance[:, :, None] @ self.jacobians.mT
        (e, r), (ee, re), (er, rr) = np.moveaxis(terms, (2, 3), (0, 1))
        numerator = padded(np.stack([e, r, ee, er + re, rr], axis=2).reshape(-1, self.unknowns))
        folded = (as_input(each.reshape(-1, *each.shape[2:])) for each in (to_amplitudes, of_distance, forms))
        return _Tables._make([*folded, numerator])


def shared_errors_of(likelihood: Likelihood) -> SharedErrors:
    key, shared = (SharedErrors, likelihood), likelihood.scan.shared
    errors: SharedErrors = shared[key] if key in shared else shared.setdefault(key, SharedErrors(likelihood))
    return errors


def _unit_spectra(model: ForwardModel, distances: Array) -> Array:
    """(node, 2, band): one kelvin of emission, and the usual sky in a mirror."""
    paths = model.paths(distances, sky_errors=False)
    return np.stack([paths.emitted[:, 0], paths.skies[:, 0]], axis=1)


def _jacobians(model: ForwardModel, distances: Array, spectra: Array, directions: Array) -> Array:
    """Both of the surface layer's rows are for one kelvin along the ray. Each ray has its own factors on them."""
    changes = {effect: _unit_spectra(each, distances) - spectra for effect, each in model.perturbed.items()}
    path_errors, states = model.path_errors(distances), len(model.state)
    jacobians = np.zeros((len(distances), 3, states + path_errors.shape[1], directions.shape[1]))
    jacobians[:, 0, :states] = model.air_jacobian() @ directions
    jacobians[:, 0, :states][:, model.LAYER] = (model.layer_contrast(distances) @ directions)[:, None]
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
def _evaluate(projected: Array, rows: Array, places: Array, tables: _Tables, figures: Array, gradients: Array) -> None:
    for row in rows:
        place, e, r = places[row], np.float32(0), np.float32(0)
        for direction in range(tables.to_amplitudes.shape[2]):
            e += tables.to_amplitudes[place, 0, direction] * projected[row, direction]
            r += tables.to_amplitudes[place, 1, direction] * projected[row, direction]
        figures[EMISSION, row], figures[REFLECTION, row] = e, r
        for which in range(3):
            form = tables.forms[place, which]
            figures[INFORMATION + which, row] = e * e * form[0, 0] + 2 * e * r * form[0, 1] + r * r * form[1, 1]
        figures[INFORMATION, row] += DISTANCE_PRIOR

        scale = np.float32(1) / figures[INFORMATION, row]
        monomials = e * scale, r * scale, e * e * scale, e * r * scale, r * r * scale
        for column in range(0, gradients.shape[1], LANES):
            sums = splat(0.0)
            for term in range(MONOMIALS):
                sums = fma(splat(monomials[term]), load(tables.numerator, place * MONOMIALS + term, column), sums)
            store(gradients, row, column, sums)


@kernel
def _project(gradients: Array, frames: Array, vectors: Array, out: Array) -> None:
    """Each frame has 1 + MODES `vectors`: the change, and then the modes."""
    for row in range(len(frames)):
        change = frames[row] * (1 + MODES)
        sums = splat(0.0)
        for column in range(0, gradients.shape[1], LANES):
            sums = fma(load(gradients, row, column), load(vectors, change, column), sums)
        out[0, row], out[1, row] = total(sums), 0
        # Four modes at once hide the time that each sum takes.
        for mode in range(change + 1, change + 1 + MODES, 4):
            s0 = s1 = s2 = s3 = splat(0.0)
            for column in range(0, gradients.shape[1], LANES):
                gradient = load(gradients, row, column)
                s0 = fma(gradient, load(vectors, mode, column), s0)
                s1 = fma(gradient, load(vectors, mode + 1, column), s1)
                s2 = fma(gradient, load(vectors, mode + 2, column), s2)
                s3 = fma(gradient, load(vectors, mode + 3, column), s3)
            out[1, row] += total(s0) ** 2 + total(s1) ** 2 + total(s2) ** 2 + total(s3) ** 2
