"""Tells the sky itself from surfaces, by which of the two makes a spectrum likelier."""

from math import lgamma

import numpy as np

from ader_stream.toolkit import Array, sky_roughness, surface_kinds

from .algebra import whitener
from .likelihood import SHINY, Estimates, Likelihood
from .misfits import Gaussians

NOT_SKY = -1
TOLERANCE = 0.1  # the share of its contrast by which a sky in view may differ from every modelled one
FAINTEST = 0.3  # K: nearer to the air than this, nothing shows what a spectrum is
AIR_DOUBTS, MOST_ADDED = 3.0, 1.0  # times the doubt in the air's radiance are added to that, up to this many K
SKY_ODDS = 0.1  # against a surface, before the spectrum is seen
TAILS = 6.0  # degrees of freedom: the doubts may well be half or twice as wide
ANYWHERE = 150.0  # m: the spread of a mirror whose distance does not show. A panel nearby has about 50.
PLAUSIBLE = 4.0  # times its degrees of freedom: a spectrum that misfits every sky by more is none


class SkyView:
    """Each sky that the atmosphere offers is a Gaussian, in the directions that `surfaces` keeps."""

    def __init__(self, surfaces: Likelihood, tolerance: float = TOLERANCE) -> None:
        self.surfaces, scan = surfaces, surfaces.scan
        directions, rough = surfaces.basis / scan.bands.noise[:, None], sky_roughness(scan.bands.centres, tolerance)
        self.faintest = FAINTEST + min(AIR_DOUBTS * scan.weather.air_doubt, MOST_ADDED)
        views = scan.atmosphere.sky_in_view(scan.bands, scan.weather)
        ways, scaled = views[:, 1:] @ directions.astype(views.dtype), views[:, 0, :, None] * directions
        covariances = np.eye(surfaces.rank) + ways.mT.astype(float) @ ways + scaled.mT @ (rough @ scaled)
        self.means, (self.whiteners, sizes) = views[:, 0] @ directions, whitener(covariances)
        self.skies = Gaussians(self.whiteners, self.means)
        self.offsets = (sizes - 2 * np.log(SKY_ODDS / len(views))).astype(np.float32)

    def match(self, projected: Array, contrast: Array, as_surface: Estimates) -> Array:
        """For rows from the surfaces' projection: the index of the sky that each shows, or NOT_SKY."""
        misfits = self.skies.misfits(projected, np.arange(len(projected)))
        costs = _with_heavy_tails(misfits, self.surfaces.rank) + self.offsets[:, None]
        plausible = (misfits.min(axis=0) < PLAUSIBLE * self.surfaces.rank) & (contrast > self.faintest)
        # A mirror at no distance in particular is the surfaces' way of describing the sky.
        far_mirror = (as_surface.spread > ANYWHERE) & (surface_kinds().levels[as_surface.kind] > SHINY)
        sky = plausible & ((costs.min(axis=0) < as_surface.cost) | far_mirror)
        matches = np.full(len(projected), NOT_SKY)
        matches[sky] = costs[:, sky].argmin(axis=0)
        return matches

    def best_amounts(self, projected: Array, skies: Array, pattern: Array) -> tuple[Array, Array]:
        """How much of a `pattern` (direction,) each row shows on top of its sky, and the doubt of that."""
        whitened = pattern @ self.whiteners
        information = np.sum(whitened**2, axis=1)
        filters = np.einsum("sdw,sw->sd", self.whiteners, whitened) / information[:, None]
        amounts = np.sum((projected[:, : len(pattern)] - self.means[skies]) * filters[skies], axis=1)
        return amounts, information[skies] ** -0.5


def shared_sky_view(surfaces: Likelihood, tolerance: float = TOLERANCE) -> SkyView:
    key, shared = (SkyView, surfaces, tolerance), surfaces.scan.shared
    view: SkyView = shared[key] if key in shared else shared.setdefault(key, SkyView(surfaces, tolerance))
    return view


def _with_heavy_tails(misfits: Array, freedom: int) -> Array:
    """The cost under Student's distribution, since the size of a sky's doubts is itself a guess."""
    constant = 2 * (lgamma(TAILS / 2) - lgamma((TAILS + freedom) / 2)) + freedom * np.log(TAILS / 2)
    return np.float32(TAILS + freedom) * np.log1p(misfits / np.float32(TAILS)) + np.float32(constant)
