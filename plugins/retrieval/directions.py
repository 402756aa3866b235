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


def informative_directions(scan: Scan, reach: float, rank: int) -> Array:
    """An orthonormal basis (band, rank) for spectra in units of the noise, for distances up to `reach` m.

    First come the matched filters that would measure emission, reflected sky, and the change of both with distance,
    on each mixture component. The rest are the directions in which most components stand above the noise.
    """
    identity = np.eye(len(scan.bands))
    if len(identity) <= rank:
        return identity
    reflectances, weights = scan.model.reflectance_moments, 1 / scan.bands.noise
    probes = np.unique(np.minimum(PROBES, reach / FURTHER))
    paths = scan.model.paths(np.r_[probes, FURTHER * probes])
    signals = np.stack([paths.emitted[:, 0], paths.skies[:, 0]], axis=1) * weights
    modes = [paths.modes(probe) for probe in range(len(probes))]

    def examine(component: int) -> tuple[Array, Array]:
        """Its filters, and its precision summed over the probes."""
        filters, precisions = [], np.zeros_like(identity)
        for probe, at_probe in enumerate(modes):
            precision = inverse(identity + at_probe.covariance(reflectances[component]) * np.outer(weights, weights))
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
    return np.ascontiguousarray(np.linalg.eigh(rest @ noise_share @ rest - taken)[1][:, :rank])
