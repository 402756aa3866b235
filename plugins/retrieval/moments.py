"""The forward model's covariances for each mixture component and distance, in a few directions of the spectrum."""

from dataclasses import dataclass

import numpy as np

from ader_stream import Scan
from ader_stream.toolkit import Array, Paths, SurfaceModes

from .algebra import for_each

ROWS = 256  # of a covariance (band, band) are formed at a time, so that they stay in the cache


@dataclass(frozen=True, eq=False)
class Moments:
    """Covariances in units of the noise, (component, node, rank, ...). The thermal ones are for one kelvin."""

    sky: Array
    thermal: Array
    sky_readout: Array  # with what is read out
    thermal_readout: Array
    missed_sky: Array  # (component,): the sums of squares that the projection leaves out
    missed_thermal: Array


def project_moments(scan: Scan, paths: Paths, basis: Array, emission_band: int, reflection_bands: Array) -> Moments:
    """Emission is read out at one band, and reflection at the others."""
    reflectances, noise = scan.model.reflectance_moments, scan.bands.noise
    nodes, rank, directions = len(paths.emitted), basis.shape[1], basis / noise[:, None]
    # The first axis of each: the sky, and then the thermal contrast.
    covariances = np.empty((2, len(reflectances), nodes, rank, rank))
    readouts = np.zeros((2, len(reflectances), nodes, rank, 1 + len(reflection_bands)))
    totals = np.empty((2, len(reflectances), nodes))

    def project(node: int) -> None:
        for part, modes in enumerate((paths.modes(node, contrast=0.0), paths.thermal_modes(node))):
            emission = modes.emitted @ directions
            for component, reflectance in enumerate(reflectances):
                with_directions = _reflection_times(modes, reflectance, directions)
                covariances[part, component, node] = directions.T @ with_directions + emission.T @ emission
                readouts[part, component, node, :, 1:] = with_directions[reflection_bands].T
                variances = np.diag(reflectance) * np.diag(modes.mirror_covariance) + np.diag(modes.emission_covariance)
                totals[part, component, node] = variances @ noise**-2
        readouts[1, :, node, :, 0] = paths.emitted[0, :, emission_band] @ emission

    for_each(scan, project, range(nodes))
    missed = np.maximum(totals - np.trace(covariances, axis1=3, axis2=4), 0)[..., nodes // 4]
    return Moments(*covariances, *readouts, *missed)


def _reflection_times(modes: SurfaceModes, reflectance: Array, directions: Array) -> Array:
    """modes.reflection_covariance(reflectance) @ directions"""
    parts = (slice(first, first + ROWS) for first in range(0, len(directions), ROWS))
    return np.vstack([(reflectance[rows] * modes.mirror_covariance[rows]) @ directions for rows in parts])
