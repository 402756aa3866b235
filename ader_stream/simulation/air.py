"""How real air differs from the modelled one: a surface layer, and errors in its absorption."""

import numpy as np

from ader_stream.physics import Array
from ader_stream.physics.bands import Bands
from ader_stream.simulation.landscape import Landscape
from ader_stream.simulation.materials import GRID

LOW = 0.1  # m: the height at which the layer's strength is given
ROUGHNESS = 0.01  # m: the roughness length of short grass, under which the profile ends
TOP = 30.0  # m: of the surface layer. Above it the air's temperature is taken as constant
UNSTABLE_LENGTH, STABLE_LENGTH = -12.0, 25.0  # m: Obukhov lengths in a light wind, under the sun and at dusk
SHELLS = 64  # into which the air is cut, by distance from the camera
FIRST_SHELL = 1.0  # m
LINE_GROUP = 5.0  # cm⁻¹: lines within this share one error in strength
COMMON_SHARE = 0.5  # of the groups' error: the size of the one that all lines share


def stability_correction(stability: Array) -> Array:
    """Monin–Obukhov theory's ψ for heat, of the height over the Obukhov length, in the Businger–Dyer form."""
    unstable = 2 * np.log((1 + np.sqrt(1 - 16 * np.minimum(stability, 0))) / 2)
    # The linear law holds up to a stability of 1.
    return np.where(stability < 0, unstable, -5 * np.minimum(stability, 1))


def layer_temperature(heights: Array, camera_height: float, strength: float) -> Array:
    """In K: the air at heights in m less that at the camera, if at `LOW` that is `strength`."""
    obukhov_length = UNSTABLE_LENGTH if strength > 0 else STABLE_LENGTH

    def profile(height: Array | float) -> Array:
        within = np.clip(height, ROUGHNESS, TOP)
        return np.asarray(np.log(within) - stability_correction(within / obukhov_length))

    return np.asarray(strength * (profile(heights) - profile(camera_height)) / (profile(LOW) - profile(camera_height)))


class SurfaceLayer:
    """The path radiance that the layer adds is dB/dT ∫ ΔT (−dτ), summed over shells about the camera."""

    def __init__(self, landscape: Landscape, strength: float) -> None:
        self.landscape, self.strength = landscape, strength
        self.edges = np.r_[0, np.geomspace(FIRST_SHELL, landscape.reach, SHELLS)]

    def shells(self, distances: Array, transmittance: Array, kelvin: Array) -> Array:
        """The radiance that each shell adds for each K, (shell, band), from a table (distance, band) and dB/dT."""
        to_edges = np.array([np.interp(self.edges, distances, band) for band in transmittance.T]).T
        return np.asarray(-np.diff(to_edges, axis=0) * kelvin, np.float32)

    def temperatures(self, first: int, distance: Array) -> Array:
        """ΔT in K times the share of each shell that a ray crosses, (frame, pixel, shell), from frame `first` on."""
        thickness = np.diff(self.edges)
        heights = self.landscape.ray_heights(first, len(distance), self.edges)
        crossed = np.clip((distance[..., None] - self.edges[:-1]) / thickness, 0, 1)
        middles = heights[..., :-1] + crossed / 2 * np.diff(heights)
        return (crossed * layer_temperature(middles, self.landscape.height, self.strength)).astype(np.float32)


def absorption_errors(bands: Bands, size: float, seed: int) -> Array:
    """The share by which each band's optical depth exceeds the modelled one, (band,)."""
    rng = np.random.default_rng([seed, 0, 11])
    groups = (1e4 / GRID // LINE_GROUP).astype(int)
    errors = COMMON_SHARE * rng.standard_normal() + rng.standard_normal(groups.max() + 1)
    return np.asarray(np.expm1(size * bands.response(GRID) @ errors[groups]))
