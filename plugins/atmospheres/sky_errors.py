"""How far a real sky may differ from the one that the weather at the ground suggests."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ader_stream import Bands
from ader_stream.toolkit import Array, planck_slope

from .gases import PRIORS, Gases
from .layers import MIDDLES, WAVELENGTHS, Column, Sky

WARMINGS, CHANGES = PRIORS["warmings"], PRIORS["column_changes"]
CLOUD_BASES, CLOUD_SHARE = PRIORS["clouds"]["bases"], PRIORS["clouds"]["share"]
CLOUDS = slice(-len(CLOUD_BASES), None)
MODES = len(WARMINGS) + len(CHANGES) + len(CLOUD_BASES)

RIPPLE_STEP = 0.025  # µm: about the width of a group of lines
RIPPLE_BAND = 0.04  # µm: the width of band for which the shares hold. A wider one averages ripples out.
RIPPLE_PLACES = np.arange(6.76, 13.56, RIPPLE_STEP)
RIPPLE_WIDTH = 0.55 * RIPPLE_STEP


def skies_with_errors(gases: Gases, column: Column, zeniths: Array) -> Array:
    """(zenith, 1 + mode, wavenumber): the sky's radiance, then its change in each mode. The clouds come last."""
    sky = Sky(gases, column)
    spectra = np.empty((len(zeniths), 1 + MODES, len(WAVELENGTHS)), np.float32)
    slopes = planck_slope(WAVELENGTHS, column.temperatures.astype(np.float32)[:, None])
    warmings = np.array([size * np.exp(-0.5 * (np.log(MIDDLES / at) / width) ** 2) for size, at, width in WARMINGS])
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
    ripples, envelope = _ripples(bands), _envelope(modes)
    together = np.empty((len(modes) + len(ripples), *modes.shape[1:]), np.float32)
    together[: len(modes)] = modes
    np.multiply(ripples[:, None], envelope, out=together[len(modes) :])
    return together


def combined_with_ripples(coefficients: Array, modes: Array, bands: Bands) -> Array:
    """The sum of all those, each times its coefficient, (place, band)."""
    of_modes, of_ripples = np.split(coefficients, [len(modes)])
    return np.asarray(np.tensordot(of_modes, modes, 1) + of_ripples @ _ripples(bands) * _envelope(modes))


def _envelope(modes: Array) -> Array:
    """(place, band): by how much the sky may be wrong from one line to the next."""
    shares = np.array([share for _, _, share in CHANGES])
    changes = modes[len(WARMINGS) : len(WARMINGS) + len(CHANGES)]
    return np.asarray(np.sqrt(np.einsum("w,wpb->pb", shares**2, changes**2)), np.float32)


@lru_cache(maxsize=8)
def _ripples(bands: Bands) -> Array:
    """(ripple, band)"""
    widths = np.maximum(bands.widths / RIPPLE_BAND, 1)
    deviations = np.abs(bands.centres - RIPPLE_PLACES[:, None]) / (RIPPLE_WIDTH * widths)
    ripples = np.exp(-0.5 * np.minimum(deviations, 4) ** 2) * (deviations < 4)
    return np.asarray(ripples / np.sqrt(widths * np.sum(ripples**2, axis=0) + 1e-12), np.float32)
