"""The forward model's covariances for each mixture component and distance, in a few directions of the spectrum."""

from dataclasses import dataclass

import numpy as np

from ader_stream import Scan
from ader_stream.toolkit import Array, Paths

from .algebra import for_each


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
                reflection = modes.reflection_covariance(reflectance)
                with_directions = reflection @ directions
                covariances[part, component, node] = directions.T @ with_directions + emission.T @ emission
                readouts[part, component, node, :, 1:] = with_directions[reflection_bands].T
                totals[part, component, node] = (np.diag(reflection) + np.diag(modes.emission_covariance)) @ noise**-2
        readouts[1, :, node, :, 0] = paths.emitted[0, :, emission_band] @ emission

    for_each(scan, project, range(nodes))
    missed = np.maximum(totals - np.trace(covariances, axis1=3, axis2=4), 0)[..., nodes // 4]
    return Moments(*covariances, *readouts, *missed)
