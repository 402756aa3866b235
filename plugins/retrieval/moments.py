"""What each kind of surface may send to the sensor from each distance, in a few directions of the spectrum."""

from dataclasses import dataclass

import numpy as np

from ader_stream import Scan
from ader_stream.toolkit import Array, Paths

from .algebra import for_each


@dataclass(frozen=True, eq=False)
class Moments:
    """Second moments in units of the noise, (kind, node, rank, ...). Warmth and emission are for one kelvin."""

    sky: Array
    warmth: Array
    sky_readout: Array  # with what is read out
    emission_readout: Array
    missed_sky: Array  # (kind,): the sums of squares that the projection leaves out
    missed_warmth: Array


def project_moments(
    scan: Scan, reflectances: Array, paths: Paths, basis: Array, emission_band: int, reflection_bands: Array
) -> Moments:
    """Emission is read out at one band, and reflection at the others."""
    noise, nodes, rank = scan.bands.noise, len(paths.emitted), basis.shape[1]
    directions = basis / noise[:, None]
    sky, warmth = np.empty((2, len(reflectances), nodes, rank, rank))
    sky_readout, emission_readout = np.zeros((2, len(reflectances), nodes, rank, 1 + len(reflection_bands)))

    def project(node: int) -> None:
        emitted, mirrored = paths.emitted[node], paths.sky_moment(node)
        emission, warming = emitted @ directions, emitted[0, :, None] * directions
        for kind, reflectance in enumerate(reflectances):
            reflected_sky = (reflectance * mirrored) @ directions
            withheld = emitted[0, :, None] * (reflectance @ warming)
            sky[kind, node] = directions.T @ reflected_sky
            warmth[kind, node] = directions.T @ withheld
            sky_readout[kind, node, :, 1:] = reflected_sky[reflection_bands].T
            emission_readout[kind, node, :, 1:] = withheld[reflection_bands].T
        warmth[:, node] += emission.T @ emission
        emission_readout[:, node, :, 0] = paths.emitted[0, :, emission_band] @ emission

    for_each(scan, project, range(nodes))
    middle = nodes // 4
    reflected = np.diagonal(reflectances, axis1=1, axis2=2) / noise**2
    whole_sky = reflected @ np.diag(paths.sky_moment(middle))
    whole_warmth = reflected @ paths.emitted[middle, 0] ** 2 + np.sum((paths.emitted[middle] / noise) ** 2)
    missed_sky = np.maximum(whole_sky - np.trace(sky[:, middle], axis1=1, axis2=2), 0)
    missed_warmth = np.maximum(whole_warmth - np.trace(warmth[:, middle], axis1=1, axis2=2), 0)
    return Moments(sky, warmth, sky_readout, emission_readout, missed_sky, missed_warmth)
