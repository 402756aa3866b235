"""Tells whether a design can range anything at all, and if not, why."""

from dataclasses import replace

import numpy as np

from ader_stream.contracts.selectors import Design
from ader_stream.physics.bands import Bands, window_place

FEWEST_BANDS = 4  # that the default pipeline takes
EASY_DISTANCE, EASY_CONTRAST, EASY_EMISSIVITY = 50.0, 6.0, 0.97  # m and K: grass in the sun
EASY_NOISE = 5e-4  # W m⁻² sr⁻¹ µm⁻¹: a good cooled detector's, pooled over a hundred pixels
USELESS = 0.6  # of that distance: a standard deviation over this is no range
NO_LINE = 0.01  # of the radiance over 100 m: the window's clearest stretch has lines about this deep
SMOOTH_DEGREE = 2  # of the curve across the bands that a surface's own spectrum can mimic
STRONG_LINES = "7.9-8.8 µm and beyond 11.7 µm"


def reason_against(design: Design) -> str | None:
    """None if the design's bands range an easy target, given a quiet detector."""
    bands = design.scan.bands
    if len(bands) < FEWEST_BANDS:
        return (
            f"This design cannot range: {len(bands)} bands cannot tell distance from temperature and emissivity. "
            f"Give it at least {FEWEST_BANDS}."
        )
    easy = replace(
        design,
        scan=replace(design.scan, bands=replace(bands, noise=np.full(len(bands), EASY_NOISE))),
        distance=np.array([EASY_DISTANCE]),
        temperature=np.array([design.scan.weather.air_temperature + EASY_CONTRAST]),
        emissivity=np.full((1, len(bands)), EASY_EMISSIVITY),
        component=np.zeros(1, int),
        pooled=1,
    )
    if min(pooled.std[0] for _, pooled in easy.errors()) < USELESS * EASY_DISTANCE:
        return None
    if (depth := _line_depth(design, bands)) < NO_LINE:
        return (
            f"This design cannot range: no band lies on an absorption line. Over 100 m of this air, they differ from a "
            f"smooth curve by {depth:.2%} at most. Put narrow bands on and between the water lines at {STRONG_LINES}."
        )
    return (
        "This design cannot range: a surface's own spectrum can mimic what the air does to its bands. Put narrow bands "
        f"close together, on and between the water lines at {STRONG_LINES}, or let `ader bands select` choose."
    )


def _line_depth(design: Design, bands: Bands) -> float:
    transmittance, places = design.scan.transmittance(np.array([100.0]))[0], window_place(bands.centres)
    smooth = np.polynomial.Polynomial.fit(places, transmittance, min(SMOOTH_DEGREE, len(bands) // 3))
    return float(np.abs(transmittance - smooth(places)).max())
