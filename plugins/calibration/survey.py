"""Runs the joint fit on a warm-up, from a rough air temperature, and tells the user what it found of the air."""

from dataclasses import replace

from ader_stream import InputError, Scan
from ader_stream.toolkit import Array, Learned

from .air import at_temperature, search_air
from .beliefs import Prior
from .joint_fit import Findings, fit_jointly
from .lesson import air_lesson, sensor_lesson, sensor_terms
from .patches import Patches, even_patches
from .shift import FEWEST_BANDS, NothingToLearn
from .terms import Terms

USELESS = 1.5  # K: an estimate that is less sure than this is none
NEAR_ENOUGH = 1.5  # K: lines are 2% stronger for each kelvin, so the fit needs the atmosphere only this near
MODEL_STEP = 0.5  # K: and ranging needs it this near
CONTRADICTION = 2.5  # standard deviations


def survey(
    scan: Scan, radiance: Array, lesson: Learned, fixed: dict[str, float], reading: float | None, weigh: bool
) -> Learned:
    """What to add to `lesson`. `reading` is the thermometer's in K, if any; without `weigh` it is taken as it is."""
    start = sensor_terms(lesson)
    covered = scan.atmosphere.covers(start.bands(scan.bands).centres)
    thermometer = None if reading is None else scan.weather.temperature_std * weigh
    scan = replace(scan, bands=scan.bands[covered], weather=replace(scan.weather, temperature_std=0.0))
    try:
        if len(scan.bands) < FEWEST_BANDS:
            raise NothingToLearn(f"that takes {FEWEST_BANDS} bands in the atmosphere and there are {len(scan.bands)}")
        shared_stripes = lesson["stripes_rms"] / lesson["noise_median"] / scan.pixels**0.5
        patches = replace(even_patches(scan, radiance[..., covered]), stripes=shared_stripes)
        scan, start = _rough_air(scan, patches, start, fixed, thermometer)
        offset = 0.0 if reading is None else reading - scan.weather.air_temperature
        findings = fit_jointly(scan, patches, start, Prior(fixed, thermometer, offset))
        lesson = _lesson(scan, findings)
        if reading is None and lesson["air_temperature_std"] > USELESS:
            doubt = lesson["air_temperature_std"]
            raise NothingToLearn(f"its {len(scan.bands)} bands and this warm-up leave it uncertain by {doubt:.1f} K")
    except NothingToLearn as reason:
        if reading is None:
            raise InputError(
                f"The scan does not tell the air temperature: {reason}. Give it, as in --air-temperature 16.5C."
            ) from None
        scan.note(f"The air temperature, the response and the radiometry stand as given: {reason}.")
        return {}
    if reading is not None and thermometer:
        _warn_of_contradiction(scan, lesson["air_temperature"], lesson["air_temperature_std"], reading, thermometer)
    return lesson


def _rough_air(
    scan: Scan, patches: Patches, start: Terms, fixed: dict[str, float], thermometer: float | None
) -> tuple[Scan, Terms]:
    """The scan at a temperature near the air's, and terms from which the joint fit finds its way."""
    if thermometer == 0:
        return scan, start
    misplaced = bool((start.bands(scan.bands).centres != scan.bands.stated).any())
    candidates = [start, replace(start, stated=1.0)] if misplaced and "stated" not in fixed else [start]
    try:
        for _ in range(3):
            start = search_air(scan, patches, candidates)
            if abs(start.air) <= NEAR_ENOUGH:
                break
            scan = at_temperature(scan, scan.weather.air_temperature + round(start.air))
            start = replace(start, air=start.air - round(start.air))
    except NothingToLearn as reason:
        if thermometer is None:
            raise
        scan.note(f"The air temperature could not be checked against the scan: {reason}.")
    return scan, start


def _lesson(scan: Scan, findings: Findings) -> Learned:
    steps = int(findings.belief.terms.air / MODEL_STEP)
    modelled_at = round(scan.weather.air_temperature + steps * MODEL_STEP, 6)
    return sensor_lesson(scan, findings) | air_lesson(scan, findings) | {"air_modelled_at": modelled_at}


def _warn_of_contradiction(scan: Scan, estimate: float, doubt: float, reading: float, thermometer: float) -> None:
    if abs(estimate - reading) > CONTRADICTION * (doubt**2 + thermometer**2) ** 0.5:
        scan.note(
            f"Warning: the scan contradicts --air-temperature {reading:g}K, and {estimate:.1f} ± {doubt:.1f} K is "
            "used. Check the thermometer, and that the sensor's radiometry is calibrated."
        )
