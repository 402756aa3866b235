"""The spectral patterns that a library's materials share: the principal components of their fine structure."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ader_stream.files.spectra import Spectrum
from ader_stream.model.surface_prior import PATTERN_SPAN, pattern_basis
from ader_stream.physics import Array
from ader_stream.surfaces.draws import reflectance_at

PATTERNS = 4
STEP = 0.005  # µm
BAND_STD = 0.017  # µm: that of an imager's response, which hides anything finer
BROAD_STD = 0.15  # µm: anything broader is left to the random curves
FEATURELESS = 0.05  # the norm of the fine structure below which a spectrum hardly counts
FLAT = 1e-6  # rms reflectance: a pattern under this is rounding, as for a library of grey bodies
DECIMALS = 3


def common_patterns(spectra: list[Spectrum]) -> Array:
    """(pattern, control point): splines of unit rms."""
    grid = np.arange(*PATTERN_SPAN, STEP)
    reflectance = gaussian_filter1d([reflectance_at(grid, each) for each in spectra], BAND_STD / STEP)
    reflectance -= reflectance.mean(axis=1, keepdims=True)
    fine = reflectance - gaussian_filter1d(reflectance, BROAD_STD / STEP)

    # A spectrum counts the same however deep its features are.
    scale = np.linalg.norm(fine, axis=1, keepdims=True) + FEATURELESS
    loadings = np.linalg.svd(fine / scale, full_matrices=False).U[:, :PATTERNS]
    patterns = loadings.T @ (reflectance / scale)
    patterns /= np.maximum(patterns.std(axis=1, keepdims=True), FLAT)
    control_points = np.linalg.lstsq(pattern_basis(grid), patterns.T)[0]
    return np.asarray(control_points.T.round(DECIMALS))
