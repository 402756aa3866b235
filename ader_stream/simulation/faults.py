"""What a simulated scan may have that its profile and its weather do not tell."""

from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import Field

from ader_stream.contracts.stages import Scan
from ader_stream.errors import InputError
from ader_stream.model.paths import WINDOW_MIDDLE, moved_skies, window_place
from ader_stream.physics import Array
from ader_stream.physics.bands import Bands
from ader_stream.physics.radiometry import planck, planck_slope
from ader_stream.plugin import BaseOptions

RADIOMETRIC = ("bias", "stated_radiometry")
SEEN_SKIES = [4, 2]  # of those in view, which rise from the horizon
DARKEST_SKY = 0.98  # of the air's radiance: no sky lacks more


class Faults(BaseOptions):
    field: bool = False
    """All the faults below, at sizes seen in real spectra, unless they are given."""
    shift: float = Field(default=0.0, ge=-0.3, le=0.3)
    """Added to the true band centres, unknown to the profile, µm."""
    stretch: float = Field(default=0.0, ge=-0.012, le=0.012)
    """Added to them for each µm past 10.5 µm."""
    smile: float = Field(default=0.0, ge=-0.02, le=0.02)
    """Added to them at the slit's ends, µm."""
    width_factor: float = Field(default=1.0, ge=0.5, le=2)
    """Multiplies the width of each band."""
    skew: float = Field(default=0.0, ge=-1, le=1)
    """The skewness of Gaussian bands."""
    bias: float = Field(default=0.0, ge=0, le=5)
    """The size of a smooth error in radiance, K."""
    stated_radiometry: bool = False
    """Whether the radiometry was calibrated at the header's wavelengths, and not at the true ones."""
    stripes: float = Field(default=0.0, ge=0, le=1)
    """The spread of each detector element's fixed offset, W m⁻² sr⁻¹ µm⁻¹."""
    dead: float = Field(default=0.0, ge=0, le=0.5)
    """The share of elements that are stuck."""
    blur: float = Field(default=0.0, ge=0, le=5)
    """The standard deviation of the optics' blur, in pixels."""
    far: float | None = Field(default=None, ge=400, le=10_000)
    """Opens gaps in the forest to hills at up to this many m."""
    untold_sky: bool = False
    """Whether the sky differs from the one that the weather suggests, as far as real ones do."""
    noise: float = Field(default=1.0, ge=0, le=1000)
    """The noise, as a multiple of the profile's."""

    def drawn(self, scan: Scan, seed: int, without: tuple[str, ...] = ()) -> Self:
        """With `field`, the same with a size for each fault that was not given."""
        if not self.field:
            return self
        rng, width = np.random.default_rng([seed, 0, 5]), float(scan.bands.widths.min())
        sizes = {
            "shift": rng.uniform(-0.02, 0.02),
            "stretch": rng.uniform(-0.006, 0.006),
            "smile": rng.uniform(-0.08, 0.08) * min(width, 0.04),
            "width_factor": rng.uniform(0.88, 1.1),
            "skew": rng.uniform(-0.5, 0.5),
            "bias": 0.15,
            "stated_radiometry": True,
            "stripes": 0.4 * self.noise * float(np.median(scan.bands.noise)),
            "dead": 0.001,
            "blur": 0.6,
            "far": 800.0,
            "untold_sky": len(scan.sky_errors(np.zeros(1))) > 0,
        }
        kept = {*self.model_fields_set, *without}
        return self.model_copy(update={name: size for name, size in sizes.items() if name not in kept})

    def true_bands(self, bands: Bands, smile_share: float) -> Bands:
        """Where the slit has bent by that share of the smile."""
        moved = bands.shifted(self.shift + smile_share * self.smile)
        centres = moved.centres + self.stretch * (bands.centres - WINDOW_MIDDLE)
        return replace(moved, centres=centres, widths=self.width_factor * bands.widths, skew=self.skew)

    def as_read(self, radiance: Array, scan: Scan, seed: int) -> Array:
        """Radiance (..., band) in the true bands of `scan`, as the sensor's radiometry reports it."""
        bands, temperature = scan.bands, scan.weather.air_temperature
        if self.stated_radiometry:
            gain = planck_slope(bands.stated, temperature) / planck_slope(bands.centres, temperature)
            radiance = (planck(bands.stated, temperature) + (radiance - scan.air_radiance) * gain).astype(np.float32)
        if self.bias:
            parabola = self.bias * np.random.default_rng([seed, 0, 6]).standard_normal(3)
            kelvin = np.polyval(parabola, window_place(bands.stated))
            radiance = radiance + (kelvin * planck_slope(bands.stated, temperature)).astype(np.float32)
        return radiance

    def skies(self, scan: Scan, distances: Array, seed: int) -> Array:
        """The true `scan.sky_contrast`."""
        skies = scan.sky_contrast(distances)
        if not self.untold_sky:
            return skies
        errors = scan.sky_errors(distances)
        if not len(errors):
            raise InputError("--untold-sky needs a modelled sky, and a table is exact. Leave out --sky or this option.")
        change = np.tensordot(_sky_amounts(len(errors), seed), errors, 1)
        return np.maximum(moved_skies(skies, skies[:, 0], change), -DARKEST_SKY * scan.air_radiance)


def untold_sky_in_view(scan: Scan, seed: int) -> Array:
    """(2, band): the untold sky less the air, at the picture's top and at the tree tops."""
    views, ways = scan.atmosphere.sky_in_view(scan.bands, scan.weather), len(scan.sky_errors(np.zeros(1)))
    seen = views.take(SEEN_SKIES, axis=0, mode="clip")
    return np.maximum(seen[:, 0] + _sky_amounts(ways, seed) @ seen[:, 1 : 1 + ways], -DARKEST_SKY * scan.air_radiance)


def _sky_amounts(ways: int, seed: int) -> Array:
    return np.random.default_rng([seed, 0, 7]).standard_normal(ways)
