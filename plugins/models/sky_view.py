"""Tells the sky itself from surfaces, by which of the two makes a spectrum likelier."""

from math import lgamma

import numpy as np

from ader_stream.toolkit import Array, Projection, sky_roughness, surface_kinds

from .algebra import whitener
from .likelihood import SHINY, Likelihood

NOT_SKY = -1
TOLERANCE = 0.1  # the share of its contrast by which a sky in view may differ from every modelled one
FAINTEST = 0.3  # K: nearer to the air than this, nothing shows what a spectrum is
AIR_DOUBTS, MOST_ADDED = 3.0, 1.0  # times the doubt in the air's radiance are added to that, up to this many K
SKY_ODDS = 0.1  # against a surface, before the spectrum is seen
TAILS = 6.0  # degrees of freedom: the doubts may well be half or twice as wide
ANYWHERE = 250.0  # m: the spread of a mirror whose distance does not show
PLAUSIBLE = 4.0  # times its degrees of freedom: a spectrum that misfits every sky by more is none


class SkyView:
    """Each sky that the atmosphere offers is a Gaussian, in the directions that `surfaces` keeps."""

    def __init__(self, surfaces: Likelihood, tolerance: float = TOLERANCE) -> None:
        self.surfaces, scan = surfaces, surfaces.scan
        directions, rough = surfaces.basis / scan.bands.noise[:, None], sky_roughness(scan.bands.centres, tolerance)
        self.faintest = FAINTEST + min(AIR_DOUBTS * scan.weather.air_doubt, MOST_ADDED)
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
        costs = _with_heavy_tails(misfits, self.surfaces.rank) + self.offsets
        doubtful = np.flatnonzero((misfits.min(axis=1) < PLAUSIBLE * self.surfaces.rank) & (contrast > self.faintest))
        as_surface = self.surfaces.estimate(projected[doubtful], contrast[doubtful])
        # A mirror at no distance in particular is the surfaces' way of describing the sky.
        far_mirror = (as_surface.spread > ANYWHERE) & (surface_kinds().levels[as_surface.kind] > SHINY)
        sky = doubtful[(costs[doubtful].min(axis=1) < as_surface.cost) | far_mirror]
        matches = np.full(len(projected), NOT_SKY)
        matches[sky] = costs[sky].argmin(axis=1)
        return matches

    def best_amounts(self, projected: Array, skies: Array, pattern: Array) -> tuple[Array, Array]:
        """How much of a `pattern` (direction,) each row shows on top of its sky, and the doubt of that."""
        amounts, doubts = np.empty((2, len(projected)))
        for index in np.unique(skies):
            whiten, rows = self.skies[index], skies == index
            whitened = pattern @ whiten.table[:, : len(pattern)]
            amounts[rows] = whiten(projected[rows, : len(pattern)]) @ whitened / (whitened @ whitened)
            doubts[rows] = 1 / np.linalg.norm(whitened)
        return amounts, doubts


def shared_sky_view(surfaces: Likelihood, tolerance: float = TOLERANCE) -> SkyView:
    key, shared = (SkyView, surfaces, tolerance), surfaces.scan.shared
    view: SkyView = shared[key] if key in shared else shared.setdefault(key, SkyView(surfaces, tolerance))
    return view


def _with_heavy_tails(misfits: Array, freedom: int) -> Array:
    """The cost under Student's distribution, since the size of a sky's doubts is itself a guess."""
    constant = 2 * (lgamma(TAILS / 2) - lgamma((TAILS + freedom) / 2)) + freedom * np.log(TAILS / 2)
    return np.float32(TAILS + freedom) * np.log1p(misfits / np.float32(TAILS)) + np.float32(constant)
