"""What the built-in rangers share: options, flags, and temperature from a smooth spectrum."""

import math
from abc import abstractmethod
from typing import Annotated

import numpy as np
from pydantic import Field

from ader_stream import BaseOptions, Block, Output, Quality, Ranger, Scan, Surface, planck
from ader_stream.toolkit import Array, Results, brightness_temperature

from .likelihood import Likelihood

PEAK_EMISSIVITY = 0.98  # Nearly every matt surface reaches this somewhere.
MIN_CONTRAST = 0.3  # K
SAMPLED_BANDS = 32  # are enough to tell a contrast
POOR_FACTOR, POOR_DEVIATIONS = 1.5, 6.0  # A fit is poor at this many times the noise's variance, and that far beyond.

OWN_STD = Output("own_distance_std", units="m", stored=False)
"""The part of `distance_std` that a pixel does not share with its neighbours on other surfaces."""

MaxDistance = Annotated[float, Field(ge=1, le=10_000, description="The longest distance to consider, m.")]


class ReachOptions(BaseOptions):
    max_distance: MaxDistance = 250.0


class RangeOptions(ReachOptions):
    min_contrast: float = Field(default=MIN_CONTRAST, ge=0)
    """A pixel whose spectrum is within this many K of the air's is flagged and gets no distance."""


class BuiltInRanger(Ranger):
    """Ranges each spectrum by itself, with `estimate`."""

    provides = ("distance", "distance_std", "temperature", "quality")

    @abstractmethod
    def estimate(self, spectra: Array, noise: Array) -> Results:
        """For radiance (spectrum, band), whose `noise` (spectrum,) is a share of the bands' own."""

    def process(self, block: Block) -> Results:
        rows = self.rows_to_range(block)
        return for_block(block, self.estimate(block.spectra[rows], np.ones(len(rows), np.float32)), rows)

    def rows_to_range(self, block: Block) -> Array:
        return np.flatnonzero(block["surface"] != Surface.SKY)

    def note_ignored_sky(self, scan: Scan) -> None:
        scan.note(
            f"The ranger '{self.name}' ignores the sky that surfaces reflect. Outdoors that can put even a matt one "
            "tens of metres too far, and its error bar does not allow for it."
        )


class ProjectingRanger(BuiltInRanger):
    """Needs only a spectrum's projection on the directions of its `likelihood`."""

    scan: Scan
    likelihood: Likelihood

    @abstractmethod
    def estimate_projected(self, projected: Array, noise: Array, block: Block, places: Array) -> Results:
        """The distances and flags of `estimate`, for padded rows that stand for some flat `places` of a block."""


def mean_contrast(spectra: Array, noise: Array, scan: Scan) -> Array:
    """Each spectrum's rms difference from the air's, less the noise's part, in K."""
    step = math.ceil(len(scan.bands) / SAMPLED_BANDS)
    slope = scan.model.kelvin[::step].astype(np.float32)
    kelvin = (spectra[:, ::step] - scan.air_radiance[::step].astype(np.float32)) / slope
    from_noise = noise**2 * np.float32(np.mean((scan.bands.noise[::step] / slope) ** 2))
    return np.sqrt(np.maximum(np.square(kelvin).mean(axis=1) - from_noise, 0))


def is_poor_fit(chi2: Array, freedom: int) -> Array:
    """Whether a sum of squared residuals, in units of the noise, is far more than noise would give."""
    return chi2 > POOR_FACTOR * freedom + POOR_DEVIATIONS * np.sqrt(2 * freedom)


def pooled_std(std: Array, noise: Array, chi2: Array, freedom: int) -> Array:
    """From the `std` and the χ² at one pixel's noise. Averaging removes the noise, and not what the model lacks."""
    return np.asarray(std * np.clip(np.sqrt(np.maximum(chi2, 0) / freedom), noise, np.maximum(noise, 1)))


def flagged(arrays: dict[str, Array], faint: Array, at_bound: Array, poor: Array) -> dict[str, Array]:
    """The arrays of some spectra with their "quality", and with no distance where the contrast is too low."""
    arrays["distance"][faint] = arrays["distance_std"][faint] = np.nan
    flags = Quality.AT_BOUND.where(at_bound) | Quality.POOR_FIT.where(poor)
    return arrays | {"quality": np.where(faint, np.uint8(Quality.LOW_CONTRAST), flags)}


def for_block(block: Block, arrays: Results, rows: Array) -> dict[str, Array]:
    """The arrays of some of a block's spectra as a stage's results, blank for the other pixels."""
    results = {}
    for name, array in arrays.items():
        blank = np.nan if array.dtype.kind == "f" else 0
        results[name] = np.full((*block.shape, *array.shape[1:]), blank, array.dtype)
        results[name].reshape(-1, *array.shape[1:])[rows] = array
    return results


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
