"""The factor on distances by which a path in other weather has the same lines."""

import numpy as np

from ader_stream.contracts.stages import Scan
from ader_stream.model.atmosphere import log_of
from ader_stream.physics.splines import spline_basis, spline_count
from ader_stream.physics.weather import Weather

TYPICAL_PATH = 50.0  # m
LOG_FACTORS = np.linspace(-4, 4, 17)  # Between these, the lines' depth is a power of the distance.


def equivalent_log_factor(scan: Scan, weather: Weather) -> float | None:
    """The log of the factor, or None if that weather leaves the path as it is, as with a table.

    It matches the optical depth less its smooth part, which a surface's emissivity hides. Bands count by their noise.
    """
    bands, distances = scan.bands, TYPICAL_PATH * np.exp(LOG_FACTORS)
    ranged, other = (scan.atmosphere.transmittance(bands, each, distances) for each in (scan.weather, weather))
    if np.array_equal(ranged, other):
        return None
    typical = ranged[len(LOG_FACTORS) // 2]
    weights = typical / bands.noise
    smooth = weights[:, None] * spline_basis(bands.centres, min(spline_count(len(bands)), max(len(bands) - 1, 1)))
    depth = -weights * log_of(typical)
    lines = depth - smooth @ np.linalg.lstsq(smooth, depth)[0]
    # The least-squares strength of those lines in each of the other paths, where 1 is a match.
    strengths = np.maximum.accumulate((-weights * log_of(other)) @ lines / (lines @ lines))
    return float(np.interp(0.0, np.log(np.maximum(strengths, np.finfo(float).tiny)), LOG_FACTORS))
