"""The forward model's covariances for each mixture component and distance, in a few directions of the spectrum."""

from dataclasses import dataclass

import numpy as np

from ader_stream import Scan
from ader_stream.toolkit import Array, Paths, SurfaceModes

from .algebra import for_each

ROWS = 128  # of a covariance (band, band) are formed at a time, so that they stay in the cache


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

    reflectance_variances = np.diagonal(reflectances, axis1=1, axis2=2)

    def project(node: int) -> None:
        for part, modes in enumerate((paths.modes(node, contrast=0.0), paths.thermal_modes(node))):
            emission, with_directions = modes.emitted @ directions, _reflection_times(modes, reflectances, directions)
            covariances[part, :, node] = directions.T @ with_directions + emission.T @ emission
            readouts[part, :, node, :, 1:] = with_directions[:, reflection_bands].mT
            variances = reflectance_variances * np.diag(modes.mirror_covariance) + np.sum(modes.emitted**2, axis=0)
            totals[part, :, node] = variances @ noise**-2
        readouts[1, :, node, :, 0] = paths.emitted[0, :, emission_band] @ emission

    for_each(scan, project, range(nodes))
    missed = np.maximum(totals - np.trace(covariances, axis1=3, axis2=4), 0)[..., nodes // 4]
    return Moments(*covariances, *readouts, *missed)


def _reflection_times(modes: SurfaceModes, reflectances: Array, directions: Array) -> Array:
    """modes.reflection_covariance(reflectances) @ directions, (component, band, direction)."""
    if len(modes.reflected) == 1 and not np.any(modes.roughness):
        # One mode scales the rows and the columns, and those may as well be the directions'.
        mode = modes.reflected.T
        return np.asarray(mode * (reflectances @ (mode * directions)))
    products = np.empty((len(reflectances), *directions.shape))
    for product, reflectance in zip(products, reflectances, strict=True):
        for rows in (slice(first, first + ROWS) for first in range(0, len(directions), ROWS)):
            np.matmul(reflectance[rows] * modes.mirror_covariance[rows], directions, out=product[rows])
    return products
