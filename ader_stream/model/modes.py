"""The covariance of a surface's spectrum, and of the sky's. Every other module gets them from here.

Spectra are contrasts with the air's radiance. A mode is a spectrum whose coefficient is a standard normal variable.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ader_stream.model.priors import PRIORS
from ader_stream.physics import Array

KEPT_CORRELATIONS = 4  # A fit asks for the same few again and again.


@dataclass(frozen=True, eq=False)
class FittedSurface:
    """The coefficient of each emitted mode (mode,), and the reflectance that multiplies each reflected (mode, band)."""

    emission: Array
    reflectance: Array


@dataclass(frozen=True, eq=False)
class SurfaceModes:
    """A surface at one distance sends z = Σ aᵢ emittedᵢ + ρ ∘ Σ bⱼ reflectedⱼ, where ∘ multiplies band by band.

    Both are (..., mode, band). The reflectance ρ is random too, so the covariance of z is
    emittedᵀ emitted + E[ρ ρᵀ] ∘ reflectedᵀ reflected.
    """

    emitted: Array
    reflected: Array
    roughness: Array | float = 0.0
    """(band, band): the covariance of the share by which the first reflected mode is off from line to line."""

    @cached_property
    def emission_covariance(self) -> Array:
        return np.asarray(self.emitted.mT @ self.emitted)

    @cached_property
    def mirror_covariance(self) -> Array:
        """Of all that reflectance multiplies."""
        of_modes, first = np.asarray(self.reflected.mT @ self.reflected), self.reflected[..., :1, :]
        if np.ndim(self.roughness) == 0 and not self.roughness:
            return of_modes
        return np.asarray(of_modes + self.roughness * (first.mT * first))

    def reflection_covariance(self, reflectance: Array) -> Array:
        """`reflectance` is the second moment E[ρ ρᵀ], (..., band, band)."""
        return np.asarray(reflectance * self.mirror_covariance)

    def covariance(self, reflectance: Array) -> Array:
        return np.asarray(self.emission_covariance + self.reflection_covariance(reflectance))

    def cross_covariance(self, other: "SurfaceModes", reflectance: Array) -> Array:
        """Between one surface as seen through these bands, and through those of `other`."""
        return np.asarray(self.emitted.mT @ other.emitted + reflectance * (self.reflected.mT @ other.reflected))

    def fit(self, reflectance: Array, weighted: Array) -> FittedSurface:
        """The posterior mean of the surface. `weighted` is S⁻¹ z, where S is the covariance of z with its noise."""
        return FittedSurface(self.emitted @ weighted, (self.reflected * weighted) @ reflectance)

    def spectrum(self, surface: FittedSurface) -> Array:
        """(band,)"""
        return np.asarray(surface.emission @ self.emitted + np.sum(surface.reflectance * self.reflected, axis=0))


@dataclass(frozen=True, eq=False)
class SkyModes:
    """Skies that a camera may look at: `means` (..., band), and their error `modes` (..., mode, band)."""

    means: Array
    modes: Array
    roughness: Array
    """(band, band): the covariance of the share by which a sky may be off besides."""

    def __getitem__(self, sky: int) -> "SkyModes":
        return SkyModes(self.means[sky].astype(float), self.modes[sky].astype(float), self.roughness)

    def spectrum(self, coefficients: Array) -> Array:
        return np.asarray(self.means + coefficients @ self.modes)

    def covariance(self, directions: Array | None = None) -> Array:
        """(..., band, band); or that of the sky's products with `directions` (band, direction)."""
        if directions is None:
            rough = self.means[..., :, None] * (self.roughness * self.means[..., None, :])
            modes = np.ascontiguousarray(self.modes)
            return np.asarray(modes.mT.astype(float) @ modes + rough)
        modes = self.modes @ directions.astype(self.modes.dtype)
        scaled = self.means[..., None] * directions
        return np.asarray(modes.mT.astype(float) @ modes + scaled.mT @ (self.roughness @ scaled))


def matern(centres: Array, length: float) -> Array:
    """The Matérn-3/2 correlation, (band, band), of a random curve with a correlation `length` in µm."""
    return _matern(np.asarray(centres, float).tobytes(), float(length)).copy()


@lru_cache(KEPT_CORRELATIONS)
def _matern(packed_centres: bytes, length: float) -> Array:
    centres = np.frombuffer(packed_centres)
    gap = np.sqrt(3) * np.abs(centres[:, None] - centres) / length
    return np.asarray((1 + gap) * np.exp(-gap))


def sky_roughness(centres: Array, tolerance: float = PRIORS["sky_tolerance"]) -> Array:
    """(band, band): the covariance of the share by which a sky in view may be off, besides its error modes."""
    parts = [(share * tolerance) ** 2 * matern(centres, length) for share, length in PRIORS["sky_roughness"]]
    return np.asarray(np.sum(parts, axis=0))
