"""The tables of the marginal ranger, built once for a scan."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ader_stream.kernels.lanes import LANES, padded
from ader_stream.kernels.products import Projection
from ader_stream.physics import Array
from ader_stream.physics.kinds import fitted_kinds
from ader_stream.physics.splines import DistanceAxis
from ader_stream.physics.surfaces import Paths
from ader_stream.stages import Scan

STEPS = 128
FILTER_SHARE = 0.7
PRIOR_KNEE = 0.12  # of the longest distance: the prior is level below it and falls as 1 / d above


class Tables(NamedTuple):
    whiteners: Array  # (kind, node, rank, rank), upper triangular: W Wᵀ is the inverse covariance
    offsets: Array  # (kind, node): log det C − 2 log share
    coarse: Array  # (3,): the nodes at which every kind is tried
    rough_curve: Array  # (3, 16): carries costs at those to all distances, roughly
    fine_curve: Array  # (node, step): carries costs at all nodes to the steps
    prior: Array  # (1, step): −2 log of each step's prior probability
    steps: Array  # (step,): their distances
    nearest: Array  # (step,): each one's nearest node
    readouts: Array  # (kind, node, rank, output): the expected emission and reflection, given a spectrum
    expected: Array  # (kind,): the expected sum of squares of the signal that the projection leaves out


class Likelihood:
    """The cost zᵀ C⁻¹ z + log det C for each kind of surface and distance, in a few directions of the spectrum.

    A projection of Gaussian data is Gaussian, so leaving directions out loses a little precision and biases nothing.
    """

    def __init__(self, scan: Scan, axis: DistanceAxis, nodes: int, rank: int, readout_bands: Array) -> None:
        kinds, weights = fitted_kinds(), 1 / scan.bands.noise
        distances = axis.nodes(nodes)
        paths = Paths.through(scan.atmosphere, scan.bands, scan.weather, distances)
        self.paths = paths
        reflectances = kinds.reflectance_moments(scan.bands.centres)
        scale = np.outer(weights, weights)
        moments = [tuple(moment * scale for moment in paths.moments(node)) for node in range(nodes)]
        coarse = np.rint((nodes - 1) * np.array([0.25, 0.5, 0.75])).astype(int)

        # Distance shows as a change in the emission and in the reflected sky, measured against those two themselves.
        leading = np.stack([paths.emitted[:, 0], paths.reflected[:, 0]], axis=1) * weights
        probed = coarse[::2]
        cues = [np.vstack([leading[node], leading[node + 1] - leading[node - 1]]) for node in probed]
        basis = _informative_directions([moments[node] for node in probed], cues, reflectances, kinds.shares, rank)
        self.project = Projection(basis, scan.air_radiance, weights)
        rank, width = basis.shape[1], -(-basis.shape[1] // LANES) * LANES
        whiteners = np.zeros((len(reflectances), nodes, width, width), np.float32)
        readouts = np.zeros((len(reflectances), nodes, width, 1 + len(readout_bands)))
        offsets, expected = np.empty(whiteners.shape[:2], np.float32), np.empty(len(reflectances), np.float32)
        # Emission is read at the band that the air passes best.
        self.clearest = int(scan.transmittance(distances[-1:])[0].argmax())
        for node, (emitted, reflected) in enumerate(moments):
            seen_emission = basis.T @ emitted @ basis + np.eye(rank)
            leaving = paths.emitted[0][:, self.clearest] @ (paths.emitted[node] * weights) @ basis
            for kind, reflectance in enumerate(reflectances):
                reflection = (reflected * reflectance) @ basis
                covariance = seen_emission + basis.T @ reflection
                root = np.linalg.cholesky(covariance)
                whitener = lapack.dtrtri(root, lower=True)[0].T
                whiteners[kind, node, :rank, :rank] = whitener
                offsets[kind, node] = 2 * np.log(np.diag(root)).sum() - 2 * np.log(kinds.shares[kind])
                wanted = np.vstack([leaving, reflection[readout_bands] / weights[readout_bands, None]])
                readouts[kind, node, :rank] = whitener @ (wanted @ whitener).T
                if node == coarse[0]:
                    whole = np.trace(emitted) + np.diag(reflected) @ np.diag(reflectance) + rank
                    expected[kind] = whole - np.trace(covariance)

        steps = axis.even(STEPS)
        prior = np.gradient(steps) / (steps + PRIOR_KNEE * axis.limit)
        prior[[0, -1]] /= 2
        self.tables = Tables(
            whiteners,
            offsets,
            coarse,
            padded(_parabola(scan, distances[coarse], axis.even(LANES))),
            padded(axis.interpolator(distances, steps)),
            padded(-2 * np.log(prior)[None]),
            steps.astype(np.float32),
            np.abs(steps[:, None] - distances).argmin(axis=1),
            padded(readouts),
            expected,
        )


def _parabola(scan: Scan, known: Array, wanted: Array) -> Array:
    """Weights (known, wanted) of a parabola in the depth of the lines, in which a cost is nearly quadratic."""
    depth = np.linalg.norm(np.diff(scan.transmittance(np.r_[known, wanted]), axis=1), axis=1)
    if not (np.diff(depth[: len(known)]) > 0).all() or not (np.diff(depth[len(known) :]) > 0).all():
        depth = np.sqrt(np.r_[known, wanted])
    powers = np.vander(depth / depth.max(), len(known)).T
    return np.linalg.solve(powers[:, : len(known)], powers[:, len(known) :])


def _informative_directions(
    moments: list[tuple[Array, ...]], cues: list[Array], reflectances: Array, shares: Array, rank: int
) -> Array:
    """An orthonormal basis (band, rank), from the moments and the `cues` (cue, band) at a few distances.

    First come the matched filters that would measure each cue on each kind of surface. The rest are the
    directions in which most kinds stand above the noise, which tell the kinds apart.
    """
    identity = np.eye(reflectances.shape[-1])
    if len(identity) <= rank:
        return identity
    noise_share, filters = np.zeros_like(identity), []
    for (emitted, reflected), cue in zip(moments, cues, strict=True):
        for reflectance, share in zip(reflectances, shares, strict=True):
            root, _ = lapack.dpotrf(identity + emitted + reflected * reflectance, lower=True)
            lower = lapack.dpotri(root, lower=True)[0]
            precision = lower + np.tril(lower, -1).T
            noise_share += share * precision
            matched = cue @ precision
            filters.append(matched / (np.linalg.norm(matched, axis=1, keepdims=True) + 1e-30))
    first = np.linalg.svd(np.vstack(filters), full_matrices=False)[2][: int(rank * FILTER_SHARE)].T
    rest = identity - first @ first.T
    return np.ascontiguousarray(np.linalg.eigh(rest @ noise_share @ rest - first @ first.T)[1][:, :rank])
