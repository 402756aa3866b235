"""The precision that the paper reports for its simulation, as the line model would give it.

The paper takes τ₁ from a line-by-line path of 100 m, so its bound measures how far the lines saturate.
"""

import numpy as np
from ader_stream_plugins.atmospheres.gases import WAVENUMBERS

from ader_stream import load_sensor, planck
from ader_stream.errors import ignore
from ader_stream.files.spectra import read_spectrum
from ader_stream.physics.splines import spline_basis

PUBLISHED = 4.59  # m, for limestone at 70 m and 287 K, air at 290 K, 1010 hPa, 12.12 hPa of vapour, noise 0.01


def limestone_bound(gases, spectra_folder):
    """The median Cramér–Rao bound in m over the limestones in an ECOSTRESS folder."""
    bands, grid = load_sensor("ih-lwhsi1").true_bands(), np.arange(7.7, 13.2, 0.0001)
    response = bands.response(grid)
    fine = np.exp(-100 * gases.absorption(290, 1010, 12.12))
    extinction = -np.log(response @ np.interp(1e4 / grid, WAVENUMBERS, fine)) / 100
    passed, bounds = np.exp(-70 * extinction), []
    nuisance = (passed * planck(bands.centres, 287))[:, None] * spline_basis(bands.centres, 24)
    for path in sorted(spectra_folder.glob("*limestone*")):
        spectrum = read_spectrum(path, ignore)
        emitted = response @ np.interp(grid, spectrum.wavelengths, spectrum.emissivity) * planck(bands.centres, 287)
        signal = extinction * passed * (emitted - planck(bands.centres, 290))
        bounds.append(0.01 / np.linalg.norm(signal - nuisance @ np.linalg.lstsq(nuisance, signal)[0]))
    return float(np.median(bounds))
