"""What the built-in rangers share: options, flags, and temperature from a smooth spectrum."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from ader_stream import BaseOptions, Block, Quality, Scan, Surface, planck
from ader_stream.toolkit import Array, Results, brightness_temperature, planck_slope

PEAK_EMISSIVITY = 0.98  # Nearly every matt surface reaches this somewhere.
MIN_CONTRAST = 0.3  # K
SAMPLED_BANDS = 32  # are enough to tell a contrast
POOR_FACTOR, POOR_DEVIATIONS = 1.5, 6.0  # A fit is poor at this many times the noise's variance, and that far beyond.


MaxDistance = Annotated[float, Field(ge=1, le=10_000, description="The longest distance to consider, m.")]


class ReachOptions(BaseOptions):
    max_distance: MaxDistance = 250.0


class RangeOptions(ReachOptions):
    min_contrast: float = Field(default=MIN_CONTRAST, ge=0)
    """A pixel whose spectrum is within this many K of the air's is flagged and gets no distance."""


def mean_contrast(block: Block, scan: Scan) -> Array:
    """Each spectrum's rms difference from the air's, less the noise's part, in K."""
    step = math.ceil(len(scan.bands) / SAMPLED_BANDS)
    slope = planck_slope(scan.bands.centres[::step], scan.weather.air_temperature).astype(np.float32)
    kelvin = (block.spectra[:, ::step] - scan.air_radiance[::step].astype(np.float32)) / slope
    noise = np.float32(np.mean((scan.bands.noise[::step] / slope) ** 2))
    return np.sqrt(np.maximum(np.square(kelvin).mean(axis=1) - noise, 0))


def is_poor_fit(chi2: Array, freedom: int) -> Array:
    """Whether a sum of squared residuals, in units of the noise, is far more than noise would give."""
    return chi2 > POOR_FACTOR * freedom + POOR_DEVIATIONS * np.sqrt(2 * freedom)


def finish(block: Block, arrays: dict[str, Array], faint: Array, at_bound: Array, poor: Array) -> Results:
    """Flat per-pixel arrays as a stage's result: flagged, and with no distance for sky or where contrast is too low."""
    sky = block["surface"].ravel() == Surface.SKY
    measured = ~(faint | sky)
    for name in arrays:
        blank = ~measured if name.startswith("distance") else sky
        arrays[name][blank] = np.nan
    arrays["quality"] = Quality.LOW_CONTRAST.where(faint & ~sky)
    arrays["quality"] |= Quality.AT_BOUND.where(at_bound & measured) | Quality.POOR_FIT.where(poor & measured)
    return {name: array.reshape(*block.shape, *array.shape[1:]) for name, array in arrays.items()}


def probe_wavelengths(scan: Scan, count: int = 12) -> Array:
    """Where `separate` wants the surface's radiance: some wavelengths clear of the ends, then the control points."""
    return np.r_[np.quantile(scan.bands.centres, np.linspace(0.05, 0.95, count)), scan.control_points]


def separate(scan: Scan, probes: Array, leaving: Array) -> dict[str, Array]:
    """Temperature, and emissivity on request, from the radiance (pixel, probe) that leaves each surface.

    The temperature is the lowest at which no emissivity exceeds PEAK_EMISSIVITY.
    """
    probes, count = probes.astype(np.float32), len(probes) - len(scan.control_points)
    temperature = brightness_temperature(probes[:count], leaving[:, :count] / np.float32(PEAK_EMISSIVITY)).max(axis=1)
    if not len(scan.control_points):
        return {"temperature": temperature}
    emissivity = leaving[:, count:] / planck(probes[count:], temperature[:, None])
    return {"temperature": temperature, "emissivity": np.clip(emissivity, 0, 1)}
