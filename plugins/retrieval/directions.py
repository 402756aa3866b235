"""The few directions of the spectrum that tell distance and the mixture component.

A projection of Gaussian data is Gaussian, so leaving directions out loses a little precision and biases nothing.
"""

import numpy as np

from ader_stream import Scan
from ader_stream.toolkit import Array

from .algebra import for_each, inverse

PROBES = np.array([30.0, 130.0, 500.0])  # m: near, middling and far surfaces, whose lines saturate differently
FURTHER = 1.3  # times each probe: the change over this step is what distance does there
FILTER_SHARE = 0.7  # of the directions measure distance; the rest tell the components apart
# However many bands there are, surfaces stand above the noise in about this many directions. Only those are searched.
SUBSPACE = 256


def informative_directions(scan: Scan, reach: float, rank: int) -> Array:
    """An orthonormal basis (band, rank) for spectra in units of the noise, for distances up to `reach` m.

    First come the matched filters that would measure emission, reflected sky, and the change of both with distance,
    on each mixture component. The rest are the directions in which most components stand above the noise.
    """
    if len(scan.bands) <= rank:
        return np.eye(len(scan.bands))
    reflectances, weights = scan.model.reflectance_moments, 1 / scan.bands.noise
    probes = np.unique(np.minimum(PROBES, reach / FURTHER))
    paths = scan.model.paths(np.r_[probes, FURTHER * probes])
    signals = np.stack([paths.emitted[:, 0], paths.skies[:, 0]], axis=1) * weights
    modes = [paths.modes(probe) for probe in range(len(probes))]

    subspace = None
    if len(scan.bands) > SUBSPACE + rank:
        mean_reflectance = np.tensordot(scan.surfaces.shares, reflectances, 1)
        mean_covariance = sum(each.covariance(mean_reflectance) for each in modes) * np.outer(weights, weights)
        subspace = _signal_subspace(mean_covariance, np.concatenate(signals), SUBSPACE + rank)
        signals = signals @ subspace
    identity = np.eye(signals.shape[-1])

    def in_noises(covariance: Array) -> Array:
        if subspace is None:
            return np.asarray(covariance * np.outer(weights, weights))
        scaled = subspace * weights[:, None]
        return np.asarray(scaled.T @ (covariance @ scaled))

    def examine(component: int) -> tuple[Array, Array]:
        """Its filters, and its precision summed over the probes."""
        filters, precisions = [], np.zeros_like(identity)
        for probe, at_probe in enumerate(modes):
            precision = inverse(identity + in_noises(at_probe.covariance(reflectances[component])))
            precisions += precision
            matched = np.vstack([signals[probe], signals[len(probes) + probe] - signals[probe]]) @ precision
            filters.append(matched / (np.linalg.norm(matched, axis=1, keepdims=True) + 1e-30))
        return np.vstack(filters), precisions

    filters, precisions = zip(*for_each(scan, examine, range(len(reflectances))), strict=True)
    noise_share = np.tensordot(scan.surfaces.shares, precisions, 1)

    measuring = np.linalg.svd(np.vstack(filters), full_matrices=False)[2][: int(rank * FILTER_SHARE)].T
    taken = measuring @ measuring.T
    rest = identity - taken
    # Eigenvalues ascend: −1 for the filters, then the other directions by how little of them is noise.
    basis = np.linalg.eigh(rest @ noise_share @ rest - taken)[1][:, :rank]
    return np.ascontiguousarray(basis if subspace is None else subspace @ basis)


def _signal_subspace(covariance: Array, signals: Array, size: int) -> Array:
    """An orthonormal basis (band, size) of the `signals` (signal, band) and of a covariance's leading directions.

    Those are found by subspace iteration from a fixed random start, which costs bands² × size and not bands³.
    """
    start = np.random.default_rng(0).standard_normal((len(covariance), size - len(signals)))
    leading = np.linalg.qr(covariance @ start)[0]
    return np.asarray(np.linalg.qr(np.hstack([signals.T, covariance @ leading]))[0])
