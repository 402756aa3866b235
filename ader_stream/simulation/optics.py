"""Faults of the optics and of the radiometry, in forms that the ranger's model of a sensor lacks."""

from dataclasses import replace

import numpy as np

from ader_stream.physics import Array
from ader_stream.physics.bands import WINDOW_MIDDLE, Bands, window_place
from ader_stream.physics.radiometry import planck_slope

# Gaussians whose weights halve as their widths double add up to wings that fall as a Lorentzian's do.
WING_WIDTHS = np.array([2.0, 4.0, 8.0, 16.0])  # times the band's
WIDEST_WING = 1.0  # µm: the atmosphere's window holds nothing wider
GHOST_OFFSET = 3.0  # band widths towards long wavelengths: clear of the band itself
FRINGE_PERIODS = 25.0, 45.0  # cm⁻¹: those of a germanium layer 30–50 µm thick
FRINGE_WEDGE = 1.0  # radians by which the fringes move from the slit's middle to its end


def distorted(bands: Bands, width_power: float, bow: float) -> Bands:
    """Bands whose widths follow a power of the wavelength, on a scale that is off by a cosine of `bow` µm."""
    widths = bands.widths * (bands.centres / WINDOW_MIDDLE) ** width_power
    return replace(bands, widths=widths).shifted(bow * np.cos(np.pi * window_place(bands.centres)))


def stray_responses(
    bands: Bands, wings: float, ghost: float, coverage: tuple[float, float]
) -> list[tuple[float, Bands]]:
    """What each band responds to besides its core, and the share of each. A ghost stays within the `coverage` in µm."""
    strays = []
    if wings:
        shares = wings / WING_WIDTHS / np.sum(1 / WING_WIDTHS)
        for share, factor in zip(shares.tolist(), WING_WIDTHS, strict=True):
            widths = np.maximum(np.minimum(factor * bands.widths, WIDEST_WING), bands.widths)
            strays.append((share, Bands.of(bands.centres, widths)))
    if ghost:
        centres = np.clip(bands.centres + GHOST_OFFSET * bands.widths, *coverage)
        strays.append((ghost, bands.shifted(centres - bands.centres)))
    return strays


def with_keystone(radiance: Array, centres: Array, keystone: float) -> Array:
    """Radiance (frame, pixel, band) in which 13 µm looks `keystone` pixels further out at the slit's ends.

    8 µm looks as much further in.
    """
    pixels = radiance.shape[1]
    displacement = keystone * np.outer(np.linspace(-1, 1, pixels), window_place(centres))
    place = np.clip(np.arange(pixels)[:, None] + displacement, 0, pixels - 1)
    before = np.minimum(place.astype(int), pixels - 2)
    first, second = (radiance[:, rows, np.arange(len(centres))] for rows in (before, before + 1))
    return np.asarray(first + (place - before).astype(np.float32) * (second - first))


def fringes(centres: Array, temperature: float, amplitude: float, seed: int) -> Array:
    """An etalon's ripple of `amplitude` K, as radiance, for each element's wavelength (pixel, band)."""
    rng = np.random.default_rng([seed, 0, 12])
    turns = 1e4 / centres / rng.uniform(*FRINGE_PERIODS) + rng.random()
    wedge = FRINGE_WEDGE * np.linspace(-1, 1, len(centres))[:, None]
    return np.asarray(amplitude * planck_slope(centres, temperature) * np.sin(2 * np.pi * turns + wedge))
