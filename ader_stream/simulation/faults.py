"""What a simulated scan may have that its profile and its weather do not tell."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from pydantic import Field

from ader_stream.contracts.stages import Scan
from ader_stream.errors import InputError
from ader_stream.model.forward import ForwardModel
from ader_stream.model.instrument import Instrument
from ader_stream.model.instrument_prior import FILTER_CENTRES, FILTER_WIDTHS
from ader_stream.model.paths import moved_skies
from ader_stream.physics import Array
from ader_stream.physics.bands import Bands
from ader_stream.plugin import BaseOptions
from ader_stream.simulation.optics import distorted

RADIOMETRIC = ("bias", "stated_radiometry", "ripple", "gain_error")
SEEN_SKIES = [4, 2]  # of those in view, which rise from the horizon
DARKEST_SKY = 0.98  # of the air's radiance: no sky lacks more


class Faults(BaseOptions):
    field: bool = False
    """The faults from `shift` to `untold_sky`, at sizes seen in real spectra, unless they are given."""
    as_built: bool = False
    """Whether each filter's centre and width are drawn from the profile's tolerances."""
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
    """Adds hills at up to this many m."""
    untold_sky: bool = False
    """Whether the sky differs from the one that the weather suggests, as far as real ones do."""
    noise: float = Field(default=1.0, ge=0, le=1000)
    """The noise, as a multiple of the profile's."""
    terrain: bool = False
    """`field`, `rolling` and the effects from `surface_layer` on, at usual sizes, unless they are given."""
    rolling: bool = False
    """Rolling ground seen from a tripod, in place of the meadow."""
    dusk: bool = False
    """Whether that ground is colder than the air, and not warmer."""
    surface_layer: float = Field(default=0.0, ge=-5, le=5)
    """The air's temperature 0.1 m above the ground less that at the camera, K."""
    surroundings: float = Field(default=0.0, ge=-20, le=20)
    """The mean temperature of what surfaces reflect besides sky, less the air's, K."""
    line_error: float = Field(default=0.0, ge=0, le=0.3)
    """The relative standard deviation of the absorption by each group of lines."""
    width_power: float = Field(default=0.0, ge=-2, le=2)
    """The bands' widths are multiplied by this power of their wavelength over 10.5 µm."""
    bow: float = Field(default=0.0, ge=-0.02, le=0.02)
    """Added to the band centres at 10.5 µm, and taken from them at 8 and 13 µm, µm."""
    wings: float = Field(default=0.0, ge=0, le=0.4)
    """The share of each band's response that lies in Lorentzian wings."""
    ghost: float = Field(default=0.0, ge=0, le=0.2)
    """The share that lies in a copy of the band, three widths longer."""
    ripple: float = Field(default=0.0, ge=0, le=2)
    """The amplitude of fringes in the radiometry, K."""
    gain_error: float = Field(default=0.0, ge=0, le=0.1)
    """The relative standard deviation of each element's gain."""
    keystone: float = Field(default=0.0, ge=-2, le=2)
    """How much further out 13 µm looks than 10.5 µm at the slit's ends, in pixels."""

    def drawn(self, scan: Scan, seed: int, without: tuple[str, ...] = ()) -> Self:
        """With `field` or `terrain`, the same with a size for each of their faults that was not given."""
        sizes = self._terrain_sizes(scan, seed) if self.terrain else {}
        if self.field or (self.terrain and "field" not in self.model_fields_set):
            sizes |= self._field_sizes(scan, seed)
        kept = {*self.model_fields_set, *without}
        faults = self.model_copy(update={name: size for name, size in sizes.items() if name not in kept})
        if faults.as_built and not has_filters(scan):
            raise InputError("--as-built draws filters from their tolerances. Give the profile a centre_tolerance_nm.")
        if faults.dusk and not faults.rolling:
            raise InputError("--dusk cools the rolling ground, and the meadow has no hour. Add --terrain or --rolling.")
        if faults.keystone and scan.pixels == 1:
            raise InputError("--keystone moves bands along the slit, and this sensor has one pixel. Leave it out.")
        return faults

    def _terrain_sizes(self, scan: Scan, seed: int) -> dict[str, Any]:
        rng, width = np.random.default_rng([seed, 0, 13]), float(scan.bands.widths.min())
        ground_sign = -1 if self.dusk else 1
        bow_sign, keystone_sign = rng.choice([-1, 1], 2).tolist()
        return {
            "rolling": True,
            "surface_layer": ground_sign * rng.uniform(0.6, 1.5),
            "surroundings": ground_sign * rng.uniform(1.5, 3.5),
            "line_error": 0.04,
            "width_power": rng.uniform(0.2, 0.7),
            "bow": bow_sign * rng.uniform(0.025, 0.075) * min(width, 0.04),
            "wings": rng.uniform(0.03, 0.08),
            "ghost": rng.uniform(0.005, 0.015),
            "ripple": rng.uniform(0.02, 0.05),
            "gain_error": 0.002,
            "keystone": keystone_sign * rng.uniform(0.1, 0.25) if scan.pixels > 1 else 0.0,
        }

    def _field_sizes(self, scan: Scan, seed: int) -> dict[str, Any]:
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
        # Separate filters have no common scale of wavelengths to be off.
        return sizes | (
            {"as_built": True, "shift": 0.0, "stretch": 0.0, "width_factor": 1.0} if has_filters(scan) else {}
        )

    def instrument(self, scan: Scan, smile_share: float, seed: int) -> Instrument:
        """The sensor where its slit has bent by that share of the smile."""
        optics = {"stretch": self.stretch, "widening": float(np.log(self.width_factor)), "skew": self.skew}
        curve, slope, level = self.bias * np.random.default_rng([seed, 0, 6]).standard_normal(3)
        radiometry = {"bias": level, "bias_slope": slope, "bias_curve": curve, "stated": float(self.stated_radiometry)}
        bands = distorted(built(scan, seed) if self.as_built else scan.bands, self.width_power, self.bow)
        return Instrument(bands, {"shift": self.shift + smile_share * self.smile} | optics | radiometry)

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


def has_filters(scan: Scan) -> bool:
    return any(each.filters for each in scan.instrument_prior.parameter.values())


def built(scan: Scan, seed: int) -> Bands:
    """The filters as a maker might deliver them. Each is the same whichever others are used with it."""
    bands, prior = scan.bands, scan.instrument_prior
    draws = np.array([np.random.default_rng([seed, round(1e5 * each), 14]).standard_normal(2) for each in bands.stated])
    shifts, widening = draws.T * [prior.filter_stds(name, bands.stated) for name in (FILTER_CENTRES, FILTER_WIDTHS)]
    return replace(bands, widths=bands.widths * np.exp(widening)).shifted(shifts)


def untold_sky_in_view(model: ForwardModel, seed: int) -> Array:
    """(2, band): the untold sky less the air, at the picture's top and at the tree tops."""
    skies, count = model.skies(), len(model.sky_errors([0.0]))
    seen = np.minimum(SEEN_SKIES, len(skies.means) - 1)
    changes = _sky_coefficients(count, seed) @ skies.modes[seen, :count]
    return np.asarray(np.maximum(skies.means[seen] + changes, -DARKEST_SKY * model.air_radiance))


def _sky_coefficients(count: int, seed: int) -> Array:
    return np.random.default_rng([seed, 0, 7]).standard_normal(count)
