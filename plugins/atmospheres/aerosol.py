"""Aerosol: a smooth extinction that follows from the visibility."""

import numpy as np

from ader_stream.toolkit import Array

from .gases import PRIORS

KOSCHMIEDER = 3.912  # the optical depth at 0.55 µm through which a black object is just visible
RAYLEIGH = 1.16e-5  # m⁻¹ at 0.55 µm: the part of that which is clean air's
USUAL_VISIBILITY = 1e3 * PRIORS["visibility"]["usual"]  # m


def aerosol_extinction(wavelengths: Array, visibility: float) -> Array:
    """At the ground in m⁻¹, for wavelengths in µm and a visibility in m."""
    in_visible_light = max(KOSCHMIEDER / visibility - RAYLEIGH, 0)
    return np.asarray(in_visible_light * np.interp(wavelengths, *np.transpose(PRIORS["aerosol_spectrum"])))
