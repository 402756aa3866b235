"""Kinds of surface: how much each reflects, and how rough its reflectance is in each part of the spectrum."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ader_stream.physics import Array
from ader_stream.physics.splines import spline_basis

KINDS_FILE = Path(__file__).with_name("surface_kinds.csv")
PATTERNS_FILE = KINDS_FILE.with_name("surface_patterns.csv")
LENGTHS = (0.04, 0.1, 0.25, 0.6, 1.5)  # µm over which reflectance may wiggle
REGIONS = (8.3, 9.2, 11.3, 12.6)  # µm: where silicates and carbonates have their bands
REGION_SPREAD = 0.45
PATTERN_SPAN, PATTERN_POINTS = (7.6, 13.2), 96


@dataclass(frozen=True, eq=False)
class Kinds:
    """Per kind: its share of all surfaces, its rms reflectance, and the rms of its wiggles (kind, length, region).

    The first region is the whole spectrum. `features` (kind, feature) is how strongly each kind shows the
    patterns that many minerals share; `patterns` (feature, control point) gives those as splines over PATTERN_SPAN.
    """

    shares: Array
    levels: Array
    wiggles: Array
    features: Array
    patterns: Array

    def reflectance_moments(self, centres: Array) -> Array:
        """The second moment of reflectance, (kind, band, band)."""
        correlations, envelopes = wiggle_shapes(centres)
        moments = np.empty((len(self.shares), len(centres), len(centres)))
        patterns = self.patterns @ pattern_basis(centres).T
        for moment, level, wiggles, features in zip(moments, self.levels, self.wiggles, self.features, strict=True):
            moment[:] = level**2 + (patterns.T * features**2) @ patterns
            for correlation, sizes in zip(correlations, wiggles, strict=True):
                moment += correlation * ((envelopes.T * sizes**2) @ envelopes)
        return moments


def wiggle_shapes(centres: Array) -> tuple[Array, Array]:
    """Correlations (length, band, band) and envelopes (region, band)."""
    exponents = 0.5 * ((centres[:, None] - centres) / np.array(LENGTHS)[:, None, None]) ** 2
    regions = np.exp(-0.5 * ((centres - np.array(REGIONS)[:, None]) / REGION_SPREAD) ** 2)
    # The floor keeps subnormal numbers, which are slow, out of every later product.
    return np.exp(-np.minimum(exponents, 50)), np.vstack([np.ones_like(centres), np.maximum(regions, 1e-12)])


def pattern_basis(centres: Array) -> Array:
    """(band, control point)"""
    return spline_basis(np.array(PATTERN_SPAN), PATTERN_POINTS, centres)


@cache
def surface_kinds() -> Kinds:
    """The kinds that scripts/fit_surfaces.py found."""
    table, patterns = (np.loadtxt(path, delimiter=",", encoding="utf-8") for path in (KINDS_FILE, PATTERNS_FILE))
    wiggles, features = np.split(table[:, 2:], [-len(patterns)], axis=1)
    return Kinds(table[:, 0], table[:, 1], wiggles.reshape(len(table), len(LENGTHS), -1), features, patterns)
