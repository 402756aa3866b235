"""What a simulated scan may have that its profile and its weather do not tell."""

from typing import Self

import numpy as np
from pydantic import Field

from ader_stream.contracts.stages import Scan
from ader_stream.errors import InputError
from ader_stream.model.forward import ForwardModel
from ader_stream.model.instrument import Instrument
from ader_stream.model.paths import moved_skies
from ader_stream.physics import Array
from ader_stream.physics.bands import Bands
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
    """The standard deviation of each detector element's fixed offset, W m⁻² sr⁻¹ µm⁻¹."""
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
            "untold_sky": scan.model.sky_is_guessed,
        }
        kept = {*self.model_fields_set, *without}
        return self.model_copy(update={name: size for name, size in sizes.items() if name not in kept})

    def instrument(self, nominal: Bands, smile_share: float, seed: int) -> Instrument:
        """The sensor where its slit has bent by that share of the smile."""
        optics = {"stretch": self.stretch, "widening": float(np.log(self.width_factor)), "skew": self.skew}
        curve, slope, level = self.bias * np.random.default_rng([seed, 0, 6]).standard_normal(3)
        radiometry = {"bias": level, "bias_slope": slope, "bias_curve": curve, "stated": float(self.stated_radiometry)}
        return Instrument(nominal, {"shift": self.shift + smile_share * self.smile} | optics | radiometry)

    def skies(self, model: ForwardModel, distances: Array, seed: int) -> Array:
        """The true skies less the air's radiance, as seen through each distance, (sky, distance, band)."""
        skies = model.atmosphere.sky_contrast(model.bands, model.weather, distances)
        if not self.untold_sky:
            return skies
        errors = model.sky_errors(distances)
        if not model.sky_is_guessed:
            raise InputError(
                "--untold-sky needs a modelled sky, and a table is a measured one. Leave out --sky or this option."
            )
        change = np.tensordot(_sky_coefficients(len(errors), seed), errors, 1)
        return np.maximum(moved_skies(skies, skies[:, 0], change), -DARKEST_SKY * model.air_radiance)


def untold_sky_in_view(model: ForwardModel, seed: int) -> Array:
    """(2, band): the untold sky less the air, at the picture's top and at the tree tops."""
    skies, count = model.skies(), len(model.sky_errors([0.0]))
    seen = np.minimum(SEEN_SKIES, len(skies.means) - 1)
    changes = _sky_coefficients(count, seed) @ skies.modes[seen, :count]
    return np.asarray(np.maximum(skies.means[seen] + changes, -DARKEST_SKY * model.air_radiance))


def _sky_coefficients(count: int, seed: int) -> Array:
    return np.random.default_rng([seed, 0, 7]).standard_normal(count)
