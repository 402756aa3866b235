"""Tells the sky itself from surfaces, by which of the two makes a spectrum likelier."""

from math import lgamma

import numpy as np

from ader_stream.toolkit import Array, SkyModes

from .algebra import whitener
from .chi_square import Gaussians
from .likelihood import GLOSSY, PRIORS, SHINY, Estimates, Likelihood
from .posterior import FIGURES

NOT_SKY = -1
TOLERANCE = 0.1  # the share of its contrast by which a sky in view may differ from every modelled one
FAINTEST = 0.3  # K: nearer to the air than this, nothing shows what a spectrum is
AIR_DEVIATIONS = 3.0  # times the uncertainty of the air's radiance are added to that,
MOST_ADDED = 1.0  # up to this many K
TAILS, FAR_MIRROR = PRIORS["sky_tails"], PRIORS["far_mirror"]
IMPOSSIBLE = 1e-30  # the odds of a surface that reflects more sky than it can see
PLAUSIBLE = 4.0  # times its degrees of freedom: a spectrum whose χ² to every sky is higher is none
CORRECTED_GAIN = 80.0  # in cost: a corrected sky is a likely case of the modelled one, and gains less than this on it


class _Skies:
    """Each sky is a Gaussian, in the directions that `surfaces` keeps. The air's radiance is uncertain too."""

    def __init__(self, surfaces: Likelihood, skies: SkyModes) -> None:
        scan = surfaces.scan
        directions = surfaces.basis / scan.bands.noise[:, None]
        air = scan.weather.air_doubt * scan.model.kelvin @ directions
        self.means = skies.means @ directions
        self.whiteners, sizes = whitener(np.eye(surfaces.rank) + skies.covariance(directions) + np.outer(air, air))
        self.gaussians = Gaussians(self.whiteners, self.means)
        self.offsets = (sizes - 2 * np.log(PRIORS["sky_odds"] / len(self.means))).astype(np.float32)

    def costs(self, chi2s: Array) -> Array:
        """−2 log of each sky's odds times its evidence, (sky, spectrum)."""
        return _with_heavy_tails(chi2s, self.means.shape[1]) + self.offsets[:, None]


class SkyView:
    """A sky in view may be any that the weather suggests, or just like the one that surfaces reflect."""

    def __init__(self, surfaces: Likelihood, tolerance: float = TOLERANCE) -> None:
        self.surfaces, scan = surfaces, surfaces.scan
        self.faintest = FAINTEST + min(AIR_DEVIATIONS * scan.weather.air_doubt, MOST_ADDED)
        in_mirror = np.sum((surfaces.paths.skies[0, 0] / scan.bands.noise) ** 2)
        self.mirror_contrasts = np.array(FAR_MIRROR["shares"]) * surfaces.contrast(in_mirror, from_noise=0.0)
        self.skies = _Skies(surfaces, scan.model.skies(tolerance))
        self.corrected_skies = _Skies(surfaces, scan.model.corrected_skies())

    def match(self, projected: Array, contrast: Array, surface_odds: float = 1.0, low: Array | None = None) -> Array:
        """For rows from the surfaces' projection: the index of the sky that each shows, or NOT_SKY.

        `surface_odds` multiplies the odds of a surface. Those rows are `low` that look down at the ground.
        """
        return self.match_and_range(projected, contrast, surface_odds, low)[0]

    def match_and_range(
        self, projected: Array, contrast: Array, surface_odds: float = 1.0, low: Array | None = None
    ) -> tuple[Array, Array]:
        """The same, and the `Estimates.figures` of those rows that had to be ranged for it. The others' are NaN."""
        chi2s = self.skies.gaussians.chi2s(projected, np.arange(len(projected)))
        rows = np.flatnonzero((chi2s.min(axis=0) < PLAUSIBLE * self.surfaces.rank) & (contrast > self.faintest))
        # Only the spectra that some sky could explain need their evidence as a surface.
        as_surface = self.surfaces.estimate(projected[rows], contrast[rows])
        low = np.zeros(len(projected), bool) if low is None else low
        odds = surface_odds * self._surface_odds(as_surface, contrast[rows], low[rows])
        surface_costs, costs = as_surface.cost - 2 * np.log(odds), self.skies.costs(chi2s[:, rows])

        close = np.flatnonzero(costs.min(axis=0) < surface_costs + CORRECTED_GAIN)
        corrected_chi2s = self.corrected_skies.gaussians.chi2s(projected, rows[close])
        costs = np.minimum(costs[:, close], self.corrected_skies.costs(corrected_chi2s))
        sky = costs.min(axis=0) < surface_costs[close]
        matches = np.full(len(projected), NOT_SKY)
        matches[rows[close[sky]]] = costs[:, sky].argmin(axis=0)
        figures = np.full((len(projected), FIGURES), np.nan, np.float32)
        figures[rows] = as_surface.figures
        return matches, figures

    def _surface_odds(self, as_surface: Estimates, contrast: Array, low: Array) -> Array:
        """What the surfaces' Gaussians cannot express. Their mirrors can pass for any sky."""
        levels, (faintest, strongest) = self.surfaces.scan.surfaces.levels[as_surface.component], self.mirror_contrasts
        looks_down = low & (contrast >= faintest)
        too_strong = (levels > GLOSSY) & (contrast > strongest)
        far_or_faint = (levels > SHINY) & ((as_surface.distance > FAR_MIRROR["distance"]) | (contrast < faintest))
        odds = FAR_MIRROR["odds"]
        return np.select([looks_down, too_strong, far_or_faint], [1 / odds, IMPOSSIBLE, odds], 1.0)

    def best_coefficients(self, projected: Array, skies: Array, pattern: Array) -> tuple[Array, Array]:
        """How much of a `pattern` (direction,) each row shows on top of its sky, and the standard deviation of that."""
        whitened = pattern @ self.skies.whiteners
        information = np.sum(whitened**2, axis=1)
        filters = np.einsum("sdw,sw->sd", self.skies.whiteners, whitened) / information[:, None]
        coefficients = np.sum((projected[:, : len(pattern)] - self.skies.means[skies]) * filters[skies], axis=1)
        return coefficients, information[skies] ** -0.5


def shared_sky_view(surfaces: Likelihood, tolerance: float = TOLERANCE) -> SkyView:
    key, shared = (SkyView, surfaces, tolerance), surfaces.scan.shared
    view: SkyView = shared[key] if key in shared else shared.setdefault(key, SkyView(surfaces, tolerance))
    return view


def _with_heavy_tails(chi2s: Array, freedom: int) -> Array:
    """The cost under Student's distribution, since the size of a sky's error modes is itself a guess."""
    constant = 2 * (lgamma(TAILS / 2) - lgamma((TAILS + freedom) / 2)) + freedom * np.log(TAILS / 2)
    return np.float32(TAILS + freedom) * np.log(1 + chi2s / np.float32(TAILS)) + np.float32(constant)
