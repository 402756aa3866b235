"""How far a real sky may differ from the one that the weather at the ground suggests."""

from dataclasses import replace

import numpy as np

from ader_stream import Bands
from ader_stream.toolkit import Array, planck_slope

from .gases import Gases
from .layers import MIDDLES, WAVELENGTHS, Column, Sky

# Warming of the air at one standard deviation, as (K, height in km, its spread in e-folds of height).
# The lowest are the inversions of a clear night, and their opposite over sunlit ground.
WARMINGS = ((1.5, 0.05, 0.9), (3.0, 0.3, 0.9), (3.0, 1.5, 0.7), (8.0, 22.0, 0.5))
# Changes to the column at about one standard deviation, as (field, factor, share that ripples).
# A gas without a line list of its own is also wrong from one line to the next, by that share of its change.
CHANGES = (
    ("ozone", 1.6, 0.6),  # more than the column itself varies, since its saturation is only a band model's
    ("ozone_widening", 1.1, 0.6),
    ("low_ozone", 2.5, 0.3),  # clean air has 15 ppb, and a summer's afternoon 80
    ("haze", 4.0, 0.0),
    ("halocarbons", 2.0, 1.0),
    ("dry_gases", 1.4, 2.0),
    ("isotopes", 1.5, 1.0),
    ("crowding", 1.0, 2.0),
    ("water_height", 1.35, 0.0),
    ("water_height", 1 / 1.35, 0.0),
    ("moisture_aloft", 0.7, 0.0),
    ("lapse_rate", 1.25, 0.0),
)
CLOUD_BASES = (1.0, 3.0, 6.5)  # km
CLOUD_SHARE = 0.3  # of a line of sight or of a surface's view, for each base
CLOUDS = slice(-len(CLOUD_BASES), None)
MODES = len(WARMINGS) + len(CHANGES) + len(CLOUD_BASES)

RIPPLE_STEP = 0.025  # µm: about the width of a group of lines
RIPPLE_BAND = 0.04  # µm: the width of band for which the shares hold. A wider one averages ripples out.
RIPPLE_PLACES = np.arange(6.76, 13.56, RIPPLE_STEP)
RIPPLE_SPREAD = 0.55 * RIPPLE_STEP


def skies_with_errors(gases: Gases, column: Column, zeniths: Array) -> Array:
    """(zenith, 1 + mode, wavenumber): the sky's radiance, then its change in each mode. The clouds come last."""
    sky = Sky(gases, column)
    spectra = np.empty((len(zeniths), 1 + MODES, len(WAVELENGTHS)), np.float32)
    slopes = planck_slope(WAVELENGTHS, column.temperatures.astype(np.float32)[:, None])
    warmings = np.array([size * np.exp(-0.5 * (np.log(MIDDLES / at) / spread) ** 2) for size, at, spread in WARMINGS])
    for zenith, rows in zip(zeniths, spectra, strict=True):
        weights = sky.weights(zenith)
        rows[0] = sky.radiance(weights)
        rows[1 : 1 + len(WARMINGS)] = warmings.astype(np.float32) @ (weights * slopes)
        rows[CLOUDS] = [CLOUD_SHARE * (sky.overcast(weights, base) - rows[0]) for base in CLOUD_BASES]
    for mode, (field, factor, _) in enumerate(CHANGES, start=1 + len(WARMINGS)):
        # A field that is zero by default is set, not multiplied.
        other = Sky(gases, replace(column, **{field: factor * (getattr(column, field) or 1)}))
        for zenith, rows in zip(zeniths, spectra, strict=True):
            rows[mode] = other.radiance(other.weights(zenith)) - rows[0]
    return spectra


def with_ripples(modes: Array, bands: Bands) -> Array:
    """The modes (mode, place, band), and then one for each of RIPPLE_PLACES, in which the sky is wrong only there."""
    shares = np.array([share for _, _, share in CHANGES])
    changes = modes[len(WARMINGS) : len(WARMINGS) + len(CHANGES)]
    envelope = np.sqrt(np.einsum("w,wpb->pb", shares**2, changes**2))
    widths = np.maximum(bands.widths / RIPPLE_BAND, 1)
    deviations = np.abs(bands.centres - RIPPLE_PLACES[:, None]) / (RIPPLE_SPREAD * widths)
    ripples = np.exp(-0.5 * np.minimum(deviations, 4) ** 2) * (deviations < 4)
    ripples /= np.sqrt(widths * np.sum(ripples**2, axis=0) + 1e-12)
    together = np.empty((len(modes) + len(ripples), *modes.shape[1:]), np.float32)
    together[: len(modes)] = modes
    np.multiply(ripples.astype(np.float32)[:, None], envelope.astype(np.float32), out=together[len(modes) :])
    return together
