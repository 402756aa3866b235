"""The prior on materials: a Gaussian mixture of reflectance spectra, and what surrounds a surface."""

import tomllib
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

from ader_stream.physics import Array
from ader_stream.physics.splines import spline_basis

SHIPPED_FILE = Path(__file__).with_name("surfaces.toml")
LENGTHS = (0.04, 0.1, 0.25, 0.6, 1.5)  # µm: the correlation lengths of reflectance
REGIONS = (8.3, 9.2, 11.3, 12.6)  # µm: where silicates and carbonates have their bands
REGION_WIDTH = 0.45  # µm: the standard deviation of each region's envelope
PATTERN_SPAN, PATTERN_POINTS = (7.6, 13.2), 96  # µm, and control points: about one for each band's width
MEASURED_TO = 0.003  # of reflectance: finer detail does not decide a spectrum's component

Surroundings = Literal["air", "dark"]


@dataclass(frozen=True, eq=False)
class SurfacePrior:
    """For each mixture component, by rising reflectance: its share of all surfaces, and the sizes of its terms.

    A component's reflectance is a level, plus random curves of each correlation length, plus spectral patterns that
    many minerals share.
    """

    shares: Array
    levels: Array
    """The rms reflectance."""
    wiggles: Array
    """(component, length, region): the rms of each random curve. The first region is the whole spectrum."""
    features: Array
    """(component, pattern): the rms of each pattern."""
    patterns: Array
    """(pattern, control point): splines over PATTERN_SPAN."""
    surroundings: Surroundings = "air"
    """A surface reflects sky and things as warm as the "air"; or, in "dark" surroundings, nothing."""

    @classmethod
    def from_table(cls, table: dict[str, Any]) -> Self:
        """From the content of a file such as surfaces.toml."""
        components = sorted(table["component"], key=lambda each: each["level"])
        columns = (np.array([each[key] for each in components]) for key in ("share", "level", "wiggles", "features"))
        shares, levels, wiggles, features = columns
        return cls(shares, levels, wiggles, features, np.array(table["patterns"]))

    def reflectance_moments(self, centres: Array) -> Array:
        """The second moment of reflectance, (component, band, band)."""
        correlations, envelopes = wiggle_shapes(centres)
        moments = np.empty((len(self.shares), len(centres), len(centres)))
        patterns = self.patterns @ pattern_basis(centres).T
        for moment, level, wiggles, features in zip(moments, self.levels, self.wiggles, self.features, strict=True):
            moment[:] = level**2 + (patterns.T * features**2) @ patterns
            for correlation, sizes in zip(correlations, wiggles, strict=True):
                moment += correlation * ((envelopes.T * sizes**2) @ envelopes)
        return moments

    def likeliest_components(self, centres: Array, reflectances: Array) -> Array:
        """For each spectrum (spectrum, band)."""
        covariances = self.reflectance_moments(centres) + MEASURED_TO**2 * np.eye(len(centres))
        chi2s = np.sum(reflectances.T * np.linalg.solve(covariances, reflectances.T), axis=1)
        return np.asarray((chi2s.T + np.linalg.slogdet(covariances)[1] - 2 * np.log(self.shares)).argmin(axis=1))


def wiggle_shapes(centres: Array) -> tuple[Array, Array]:
    """Correlations (length, band, band) and envelopes (region, band)."""
    exponents = 0.5 * ((centres[:, None] - centres) / np.array(LENGTHS)[:, None, None]) ** 2
    regions = np.exp(-0.5 * ((centres - np.array(REGIONS)[:, None]) / REGION_WIDTH) ** 2)
    # The floor keeps subnormal numbers, which are slow, out of every later product.
    return np.exp(-np.minimum(exponents, 50)), np.vstack([np.ones_like(centres), np.maximum(regions, 1e-12)])


def pattern_basis(centres: Array) -> Array:
    """(band, control point)"""
    return spline_basis(np.array(PATTERN_SPAN), PATTERN_POINTS, centres)


@cache
def surface_kinds() -> SurfacePrior:
    """The shipped prior."""
    return SurfacePrior.from_table(tomllib.loads(SHIPPED_FILE.read_text(encoding="utf-8")))
