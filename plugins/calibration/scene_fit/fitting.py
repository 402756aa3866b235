"""Runs the joint fit on a warm-up, from a rough air temperature, and tells the user what it found of the air."""

from dataclasses import replace

import numpy as np

from ader_stream import InputError, Scan
from ader_stream.toolkit import Array, ForwardModel, window_place

from ..common import FEWEST_BANDS, PRIORS, TYPICAL_PATH, Undetermined
from ..ground import known_fields
from ..parameters import Air, Parameters, Value
from ..patches import Patches, even_patches
from .air import search_air
from .joint_fit import Retrieval, fit_jointly
from .prior import StatePrior

USELESS = 1.5  # K: an estimate that is less sure than this is none
NEAR_ENOUGH = 1.5  # K: lines are 2% stronger for each kelvin, so the fit needs the atmosphere only this near
MODEL_STEP = 0.5  # K: and ranging needs it this near
SEARCHES = 3  # for the air's temperature, each with the lines of the one before
CONTRADICTION = 2.5  # standard deviations


def fit_scene(
    scan: Scan, radiance: Array, start: Parameters, fixed: dict[str, Value], reading: float | None, weigh: bool
) -> Parameters:
    """`start`, improved. `reading` is the thermometer's in K, if any; without `weigh` it is taken as it is.

    The `radiance` has been straightened along the slit as far as `start` says.
    """
    thermometer = None if reading is None else scan.weather.temperature_std * weigh
    model = replace(scan.model, instrument=start.instrument(scan.bands).changed(tilt=0.0, smile=0.0))
    covered = scan.atmosphere.covers(model.bands.centres)
    model = replace(model.for_bands(covered), weather=replace(scan.weather, temperature_std=0.0))
    scan = replace(scan, bands=scan.bands[covered], weather=model.weather)
    try:
        if len(scan.bands) < FEWEST_BANDS:
            raise Undetermined(f"that takes {FEWEST_BANDS} bands in the atmosphere and there are {len(scan.bands)}")
        shared_stripes = start.detector.stripe_share / scan.pixels**0.5
        patches = replace(
            even_patches(scan, radiance if covered.all() else radiance[..., covered]), stripes=shared_stripes
        )
        del radiance  # The fit needs the memory.
        model = _with_rough_air(scan, patches, model, fixed, thermometer)
        offset = 0.0 if reading is None else reading - model.weather.air_temperature
        retrieval = fit_jointly(scan, patches, model, StatePrior(start.prior, fixed, thermometer, offset))
        air = _air_of(retrieval, replace(scan, weather=model.weather), covered)
        if reading is None and (std := air.temperature_std) > USELESS:
            raise Undetermined(f"its {len(scan.bands)} bands and this warm-up leave it uncertain by {std:.1f} K")
    except Undetermined as reason:
        if reading is None:
            raise InputError(
                f"The scan does not tell the air temperature: {reason}. Give it, as in --air-temperature 16.5C."
            ) from None
        scan.note(f"The air temperature, the response and the radiometry stand as given: {reason}.")
        return start
    if reading is not None and thermometer:
        _warn_of_contradiction(scan, air, reading, thermometer)
    return replace(_with_instrument(start, retrieval), air=air)


def _with_rough_air(
    scan: Scan, patches: Patches, model: ForwardModel, fixed: dict[str, Value], thermometer: float | None
) -> ForwardModel:
    """A model, with lines for a temperature near the air's, from which the joint fit finds its way."""
    if thermometer == 0:
        return model
    instruments = [model.instrument]
    if (model.bands.centres != scan.bands.stated).any() and "stated" not in fixed:
        instruments.append(model.instrument.changed(stated=1.0))
    try:
        for _ in range(SEARCHES):
            model = search_air(scan, patches, [replace(model, instrument=each) for each in instruments])
            if abs(model.air_offset) <= NEAR_ENOUGH:
                break
            step = round(model.air_offset)
            weather = model.weather.at(model.weather.air_temperature + step)
            model = replace(model, weather=weather, air_offset=model.air_offset - step)
    except Undetermined as reason:
        if thermometer is None:
            raise
        scan.note(f"The air temperature could not be checked against the scan: {reason}.")
    return model


def _with_instrument(start: Parameters, retrieval: Retrieval) -> Parameters:
    """What carries over to another scan. It is rounded, so that one odd pixel changes no other pixel's result."""
    values, prior = dict(start.values), start.prior
    stds: dict[str, Value] = {}
    found = zip(prior.parameter.items(), prior.split(retrieval.posterior.mean).values(), strict=True)
    for ((name, each), mean), std in zip(found, prior.split(retrieval.posterior.stds).values(), strict=True):
        if not each.slit_power or std:
            values[name], stds[name] = np.round(mean, each.decimals) + 0.0, np.round(std, each.decimals)
    width = float(np.median(retrieval.model.bands.widths))
    return replace(start, values=values, stds=stds, width=(round(width, 5), round(width * float(stds["widening"]), 5)))


def _air_of(retrieval: Retrieval, scan: Scan, covered: Array) -> Air:
    """What holds for this scan alone. Of the sensor's bands, the `scan` has those that are `covered`."""
    model, unknowns, corrections = retrieval.model, retrieval.unknowns, retrieval.corrections
    covariance = retrieval.posterior.covariance[unknowns.state, unknowns.state]
    jacobian = model.air_jacobian() / model.kelvin  # of the air's reading in K
    offsets = (model.air_as_read - model.air_radiance) / model.kelvin
    variances = np.sum(jacobian * (covariance @ jacobian), axis=0)
    stds = np.where(variances > 0, np.sqrt(np.abs(variances) + PRIORS["least_air_std"] ** 2), 0)
    temperature_std = float(np.sqrt(covariance[-1, -1]))

    model_error, least = np.zeros(len(covered)), PRIORS["model_error"]["least"] * scan.bands.noise
    model_error[covered] = np.sqrt(np.maximum(retrieval.model_error**2 - least**2, 0))

    # The slope of a straight line through the offsets, for whoever follows the air from here.
    place = window_place(model.bands.centres) - window_place(model.bands.centres).mean()
    slope_by_state = jacobian @ place / np.sum(place**2)
    return Air(
        temperature=round(model.air_temperature, 2) if model.air_offset else model.air_temperature,
        temperature_std=round(max(temperature_std, PRIORS["least_air_std"]), 2) if temperature_std else 0.0,
        as_read_std=round(_where_lines_are(scan, stds), 2),
        slope=round(float(offsets @ place / np.sum(place**2)), 2) + 0.0,
        slope_std=round(float(np.sqrt(abs(slope_by_state @ covariance @ slope_by_state))), 2),
        offsets=offsets.round(3),
        offsets_std=stds.round(3),
        sky_coefficients=corrections.sky.round(3),
        sky_directions=corrections.sky_directions.round(4) + 0.0,
        sky_stds=corrections.sky_stds.round(3),
        path_coefficients=corrections.path.round(3),
        model_error=model_error.round(5),
        error_modes=_error_modes(retrieval),
        layer=np.round(model.layer, 4) + 0.0,
        ground=known_fields(retrieval.ground),
        modelled_at=round(model.weather.air_temperature + int(model.air_offset / MODEL_STEP) * MODEL_STEP, 6),
    )


def _error_modes(retrieval: Retrieval) -> Array:
    """(mode, unknown): a square root of the covariance of the state and of all the path's coefficients."""
    unknowns = retrieval.unknowns
    kept = slice(unknowns.path.stop)
    covariance = retrieval.posterior.covariance[kept, kept]
    stds = np.sqrt(np.maximum(np.diag(covariance), 1e-30))
    variances, directions = np.linalg.eigh(covariance / np.outer(stds, stds))
    present = np.r_[np.ones(unknowns.state.stop, bool), unknowns.path_modes]
    modes = np.zeros((len(variances), len(present)))
    modes[:, present] = (directions * np.sqrt(np.maximum(variances, 0))).T.round(4) * stds
    return modes.astype(np.float32)


def _where_lines_are(scan: Scan, values: Array) -> float:
    """The rms of `values` (band,), each weighted by how much its band tells of distance."""
    transmittance = scan.transmittance(TYPICAL_PATH)[0]
    weights = (transmittance * np.log(np.maximum(transmittance, 1e-9)) / scan.bands.noise) ** 2 + 1e-12
    return float(np.sqrt(np.average(values**2, weights=weights)))


def _warn_of_contradiction(scan: Scan, air: Air, reading: float, thermometer: float) -> None:
    if abs(air.temperature - reading) > CONTRADICTION * np.hypot(air.temperature_std, thermometer):
        scan.note(
            f"Warning: the scan contradicts --air-temperature {reading:g}K, and {air.temperature:.1f} ± "
            f"{air.temperature_std:.1f} K is used. Check the thermometer, and the sensor's radiometric calibration."
        )
