"""The joint fit's findings as the plain values that a store keeps, and back. A key that is absent means zero."""

from dataclasses import replace

import numpy as np

from ader_stream import Scan
from ader_stream.toolkit import Array, Learned, planck_slope, window_place

from .joint_fit import Findings
from .terms import READING, Terms, reading_patterns

# Each of the sensor's terms, with its key and the decimals kept. The key with "_std" is its doubt.
SENSOR_KEYS = {
    "shift": ("shift_um", 5),
    "stretch": ("stretch", 6),
    "widening": ("log_width_factor", 3),
    "skew": ("skew", 3),
    "bias": ("bias_k", 3),
    "bias_slope": ("bias_slope_k", 3),
    "bias_curve": ("bias_curve_k", 3),
    "stated": ("calibrated_at_stated_wavelengths", 3),
}
LEAST_AIR_DOUBT = 0.06  # K: the fit's error on simulated scans with any amount of data
TYPICAL_PATH = np.array([100.0])  # m


def sensor_terms(lesson: Learned) -> Terms:
    return Terms(**{name: lesson.get(key, 0.0) for name, (key, _) in SENSOR_KEYS.items()})


def sensor_lesson(scan: Scan, findings: Findings) -> Learned:
    """What carries over to another scan."""
    terms, doubts, lesson = findings.belief.terms, findings.belief.doubts, {}
    for name, (key, decimals) in SENSOR_KEYS.items():
        lesson[key] = round(getattr(terms, name), decimals) + 0.0
        lesson[f"{key}_std"] = round(getattr(doubts, name), decimals)
    if doubts.smile:
        lesson |= {"tilt_um": round(terms.tilt, 5), "smile_um": round(terms.smile, 5)}
        lesson["smile_um_std"] = round(doubts.smile, 5)
    width = float(np.median(terms.bands(scan.bands).widths))
    return lesson | {"width_um": round(width, 5), "width_um_std": round(width * doubts.widening, 5)}


def air_lesson(scan: Scan, findings: Findings) -> Learned:
    """What holds for this scan alone. The offsets are how much warmer than `air_temperature` the air is read."""
    terms, temperature = findings.belief.terms, scan.weather.air_temperature
    bands = terms.bands(scan.bands)
    kelvin = reading_patterns(bands, temperature) / planck_slope(bands.centres, temperature)
    offsets = replace(terms, air=0.0).vector()[READING] @ kelvin
    variances = np.sum(kelvin * (findings.belief.covariance[READING, READING] @ kelvin), axis=0)
    doubts = np.where(variances > 0, np.sqrt(np.abs(variances) + LEAST_AIR_DOUBT**2), 0)
    air_doubt = findings.belief.doubts.air
    lesson: Learned = {
        "air_temperature": round(temperature + terms.air, 2) if terms.air else temperature,
        "air_temperature_std": round(max(air_doubt, LEAST_AIR_DOUBT), 2) if air_doubt else 0.0,
        "air_as_read_std_k": round(_where_lines_are(scan, doubts), 2),
    }
    # The slope of a straight line through the offsets, for whoever follows the air from here.
    place = window_place(bands.centres)
    to_slope = kelvin @ (place - place.mean()) / np.sum((place - place.mean()) ** 2)
    lesson["air_slope_k"] = round(float(terms.vector()[READING] @ to_slope), 2) + 0.0
    lesson["air_slope_k_std"] = round(
        float(np.sqrt(abs(to_slope @ findings.belief.covariance[READING, READING] @ to_slope))), 2
    )
    for name, band in (("first", 0), ("middle", len(bands) // 2), ("last", -1)):
        lesson[f"air_offset_{name}_band_k"] = round(float(offsets[band]), 2) + 0.0
        lesson[f"air_offset_{name}_band_k_std"] = round(float(doubts[band]), 2)
    lesson |= {"air_offsets_k": offsets.round(3), "air_offsets_k_std": doubts.round(3)}
    return lesson | {"air_sky_amounts": findings.sky_amounts.round(3), "air_sky_doubts": findings.sky_doubts.round(2)}


def _where_lines_are(scan: Scan, values: Array) -> float:
    """The rms of `values` (band,), each weighted by how much its band tells of distance."""
    passed = scan.transmittance(TYPICAL_PATH)[0]
    weights = (passed * np.log(np.maximum(passed, 1e-9)) / scan.bands.noise) ** 2 + 1e-12
    return float(np.sqrt(np.average(values**2, weights=weights)))
