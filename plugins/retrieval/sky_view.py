"""Tells the sky itself from surfaces, by which of the two makes a spectrum likelier."""

from math import lgamma

import numpy as np

from ader_stream.toolkit import Array

from .algebra import whitener
from .chi_square import Gaussians
from .likelihood import SHINY, Estimates, Likelihood

NOT_SKY = -1
TOLERANCE = 0.1  # the share of its contrast by which a sky in view may differ from every modelled one
FAINTEST = 0.3  # K: nearer to the air than this, nothing shows what a spectrum is
AIR_DEVIATIONS, MOST_ADDED = (
    3.0,
    1.0,
)  # times the uncertainty of the air's radiance are added to that, up to this many K
SKY_ODDS = 0.1  # against a surface, before the spectrum is seen
TAILS = 6.0  # degrees of freedom: the error modes may well be half or twice as wide
ANYWHERE = 150.0  # m: the standard deviation of a mirror whose distance does not show. A panel nearby has about 50.
PLAUSIBLE = 4.0  # times its degrees of freedom: a spectrum whose χ² to every sky is higher is none


class SkyView:
    """Each sky that the atmosphere offers is a Gaussian, in the directions that `surfaces` keeps."""

    def __init__(self, surfaces: Likelihood, tolerance: float = TOLERANCE) -> None:
        self.surfaces, scan = surfaces, surfaces.scan
        directions, skies = surfaces.basis / scan.bands.noise[:, None], scan.model.skies(tolerance)
        self.faintest = FAINTEST + min(AIR_DEVIATIONS * scan.weather.air_doubt, MOST_ADDED)
        self.means = skies.means @ directions
        self.whiteners, sizes = whitener(np.eye(surfaces.rank) + skies.covariance(directions))
        self.skies = Gaussians(self.whiteners, self.means)
        self.offsets = (sizes - 2 * np.log(SKY_ODDS / len(self.means))).astype(np.float32)

    def match(self, projected: Array, contrast: Array, as_surface: Estimates) -> Array:
        """For rows from the surfaces' projection: the index of the sky that each shows, or NOT_SKY."""
        chi2s = self.skies.chi2s(projected, np.arange(len(projected)))
        costs = _with_heavy_tails(chi2s, self.surfaces.rank) + self.offsets[:, None]
        plausible = (chi2s.min(axis=0) < PLAUSIBLE * self.surfaces.rank) & (contrast > self.faintest)
        # A mirror at no distance in particular is the surfaces' way of describing the sky.
        far_mirror = (as_surface.std > ANYWHERE) & (self.surfaces.scan.surfaces.levels[as_surface.component] > SHINY)
        sky = plausible & ((costs.min(axis=0) < as_surface.cost) | far_mirror)
        matches = np.full(len(projected), NOT_SKY)
        matches[sky] = costs[:, sky].argmin(axis=0)
        return matches

    def best_coefficients(self, projected: Array, skies: Array, pattern: Array) -> tuple[Array, Array]:
        """How much of a `pattern` (direction,) each row shows on top of its sky, and the standard deviation of that."""
        whitened = pattern @ self.whiteners
        information = np.sum(whitened**2, axis=1)
        filters = np.einsum("sdw,sw->sd", self.whiteners, whitened) / information[:, None]
        coefficients = np.sum((projected[:, : len(pattern)] - self.means[skies]) * filters[skies], axis=1)
        return coefficients, information[skies] ** -0.5


def shared_sky_view(surfaces: Likelihood, tolerance: float = TOLERANCE) -> SkyView:
    key, shared = (SkyView, surfaces, tolerance), surfaces.scan.shared
    view: SkyView = shared[key] if key in shared else shared.setdefault(key, SkyView(surfaces, tolerance))
    return view


def _with_heavy_tails(chi2s: Array, freedom: int) -> Array:
    """The cost under Student's distribution, since the size of a sky's error modes is itself a guess."""
    constant = 2 * (lgamma(TAILS / 2) - lgamma((TAILS + freedom) / 2)) + freedom * np.log(TAILS / 2)
    return np.float32(TAILS + freedom) * np.log1p(chi2s / np.float32(TAILS)) + np.float32(constant)
