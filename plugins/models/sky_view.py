"""Tells the sky itself from surfaces, by which of the two makes a spectrum likelier."""

import numpy as np

from ader_stream.kernels.products import Projection
from ader_stream.physics import Array
from ader_stream.physics.surfaces import LINE_WIDTH, matern

from .algebra import whitener
from .likelihood import Likelihood

NOT_SKY = -1
TOLERANCE = 0.1
# The error of a modelled sky that none of its stated ways covers, as (share of the tolerance, length in µm).
ROUGHNESS = ((0.2, LINE_WIDTH), (0.4, 0.15), (0.6, 1.0))
FAINTEST = 0.3  # K: nearer to the air than this, nothing shows what a spectrum is
SKY_ODDS = 0.1  # against a surface, before the spectrum is seen
PLAUSIBLE = 4.0  # times its degrees of freedom: a spectrum that misfits every sky by more is none


def roughness(centres: Array, tolerance: float = TOLERANCE) -> Array:
    """(band, band): the covariance of the share by which a sky in view may be off."""
    return sum(((share * tolerance) ** 2 * matern(centres, length) for share, length in ROUGHNESS), np.zeros(1))


class SkyView:
    """Each sky that the atmosphere offers is a Gaussian, in the directions that `surfaces` keeps."""

    def __init__(self, surfaces: Likelihood, tolerance: float = TOLERANCE) -> None:
        self.surfaces, scan = surfaces, surfaces.scan
        directions, rough = surfaces.basis / scan.bands.noise[:, None], roughness(scan.bands.centres, tolerance)
        self.skies, offsets = [], []
        views = scan.atmosphere.sky_in_view(scan.bands, scan.weather)
        for sky, ways in zip(views[:, 0], views[:, 1:] @ directions, strict=True):
            scaled = sky[:, None] * directions
            root, log_determinant = whitener(np.eye(surfaces.rank) + ways.T @ ways + scaled.T @ rough @ scaled)
            self.skies.append(Projection(root, sky @ directions))
            offsets.append(log_determinant - 2 * np.log(SKY_ODDS / len(views)))
        self.offsets = np.array(offsets, np.float32)

    def match(self, projected: Array, contrast: Array) -> Array:
        """For rows from the surfaces' projection: the index of the sky that each shows, or NOT_SKY."""
        within = np.ascontiguousarray(projected[:, : self.surfaces.rank])
        misfits = np.stack([sky.padded(within)[0] for sky in self.skies], axis=1)
        misfits = np.square(misfits).sum(axis=2)
        costs = misfits + self.offsets
        doubtful = np.flatnonzero((misfits.min(axis=1) < PLAUSIBLE * self.surfaces.rank) & (contrast > FAINTEST))
        as_surface = self.surfaces.estimate(projected[doubtful], contrast[doubtful]).cost
        sky = doubtful[costs[doubtful].min(axis=1) < as_surface]
        matches = np.full(len(projected), NOT_SKY)
        matches[sky] = costs[sky].argmin(axis=1)
        return matches
