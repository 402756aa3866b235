"""Fit the built-in atmosphere's parameters to the published tables: fit_atmosphere.py TABLE_FOLDER ECOSTRESS_FOLDER

It rewrites the parameter files in plugins/atmospheres. docs/atmosphere.md lists the tables and where they are from.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from ader_stream_plugins.atmospheres import gases as model
from ader_stream_plugins.atmospheres.gases import STEP, WAVENUMBERS, Gases, broaden, lorentz
from ader_stream_plugins.atmospheres.layers import Column, sky_radiance
from paper_bound import PUBLISHED, limestone_bound
from published import Published, blur
from scipy.ndimage import gaussian_filter1d, minimum_filter1d
from scipy.optimize import brentq, least_squares, lsq_linear, minimize_scalar
from scipy.signal import find_peaks

KNOTS = np.arange(710.0, 1571.0, 10.0)
HATS = np.array([np.interp(WAVENUMBERS, KNOTS, row) for row in np.eye(len(KNOTS))])
CLOSEST = 0.7  # cm⁻¹: the table cannot tell nearer lines apart
STEEPEST = 9.8  # K/km: air with a steeper lapse rate overturns
LINE_WEIGHT = 1.0
CREDIT = "# Fitted by scripts/fit_atmosphere.py to tables of Dorken Gallastegi et al. and CVAIL; see NOTICE.\n"


def fit_lines(tables, air_width):
    """Positions, strengths and the floor beneath them, from the 1 nm table. Lines are added where it has more."""
    every = slice(50, -50, 6)
    observed = np.interp(WAVENUMBERS, *tables.fine)
    # Half way between relative and absolute errors: weak lines count, and strong ones count more.
    weights = 1 / np.sqrt(observed * gaussian_filter1d(observed, 10 / STEP))
    floor = np.log(np.interp(KNOTS, WAVENUMBERS, minimum_filter1d(observed, round(30 / STEP))) * 0.8)
    positions, logs, fitted = np.empty(0), np.empty(0), np.exp(floor) @ HATS
    half_width = air_width * (1 + (model.SELF_BROADENING - 1) * model.VAPOUR / model.PRESSURE)
    shape = lorentz(half_width)
    bend = 2 * np.diff(np.eye(len(KNOTS)), 2, axis=0)
    for step_number in range(32):
        if step_number in (0, 8, 16):
            peaks, _ = find_peaks((observed - fitted) / observed, height=0.08, prominence=0.06)
            peaks = peaks[(peaks > 100) & (peaks < len(WAVENUMBERS) - 100)]
            peaks = [peak for peak in peaks if np.abs(positions - WAVENUMBERS[peak]).min(initial=9) > CLOSEST]
            positions = np.r_[positions, WAVENUMBERS[peaks]]
            logs = np.r_[logs, np.log(0.7 * (observed - fitted)[peaks])]
        positions, logs = merge_unresolved(positions, logs)
        passed = np.exp(-broaden(positions, np.exp(logs), half_width) - np.exp(floor) @ HATS)
        blurred, count = tables.blur_as_fine(passed), len(positions)
        fitted, columns = -np.log(blurred), np.zeros((2 * count + len(KNOTS), len(WAVENUMBERS[every])))
        for line, position in enumerate(positions):
            centre, reach = round((position - WAVENUMBERS[0]) / STEP), len(shape) // 2
            near, effect = np.arange(max(centre - reach, 0), min(centre + reach, len(passed))), 0 * passed
            absorbed = np.exp(logs[line]) * shape[near - centre + reach] * passed[near]
            effect[near] = blur(absorbed, tables.fine_widths[int(position > 1250)]) / blurred[near]
            columns[line], columns[count + line] = effect[every], -np.gradient(effect, STEP)[every]
        columns[2 * count :] = (np.exp(floor[:, None]) * HATS)[:, every]
        columns *= weights[every]
        normal, slope = columns @ columns.T, columns @ ((observed - fitted) * weights)[every]
        normal += np.diag(0.02 * np.diag(normal) + 1e-3)
        normal[2 * count :, 2 * count :] += bend.T @ bend
        slope[2 * count :] -= bend.T @ bend @ floor
        step = np.linalg.solve(normal, slope)
        logs, floor = logs + np.clip(step[:count], -0.7, 0.7), floor + np.clip(step[2 * count :], -0.3, 0.3)
        positions = np.clip(positions + np.clip(step[count : 2 * count], -0.05, 0.05), *WAVENUMBERS[[50, -50]])
    return positions, np.exp(logs), np.exp(floor)


def merge_unresolved(positions, logs):
    """Join lines that the table cannot tell apart. Left alone they would split a strong line, which saturates less."""
    order = np.argsort(positions)
    positions, strengths = positions[order], np.exp(logs[order])
    # Weak lines do not saturate on the ground, so they may lie closer.
    while (gaps := np.diff(positions) * np.where(strengths[1:] + strengths[:-1] > 5e-4, 1, 2)).min() < CLOSEST:
        pair = slice(gaps.argmin(), gaps.argmin() + 2)
        positions[pair], strengths[pair] = np.average(positions[pair], weights=strengths[pair]), strengths[pair].sum()
        positions, strengths = np.delete(positions, pair.start), np.delete(strengths, pair.start)
    return positions, np.log(strengths)


def split_gases(tables, air_width, positions, strengths, floor):
    """Which lines are water's, how they grow with temperature, and the self continuum: from the pure-water table."""
    wavenumbers, observed = tables.water
    constants = {"half_width": air_width, "water_energy": 0.0, "dry_energy": 1300.0, "continuum_temperature": 1800.0}
    share, own = (positions > wavenumbers[0]) * 1.0, floor * 0.7
    inside = (wavenumbers[0] + 10 < KNOTS) & (wavenumbers[-1] - 10 > KNOTS)
    # Only here does carbon dioxide, or ozone near the ground, absorb enough to be told from water.
    doubtful = (share > 0) & ((positions < 795) | ((positions > 925) & (positions < 1100)))

    def build():
        lines = np.column_stack([positions, strengths * share, strengths * (1 - share)])
        # The floor is the two continua together. Outside the water table, the self part keeps its nearest value.
        kept = np.interp(KNOTS, KNOTS[inside], own[inside])
        return Gases(lines, np.column_stack([KNOTS, kept, np.maximum(floor - kept, 0)]), np.zeros((1, 3)), constants)

    def strong_line_misfit(energy):
        constants["water_energy"] = energy
        residual = observed - tables.as_water(build())
        return np.sum((residual - gaussian_filter1d(residual, 120))[(wavenumbers > 1100) & (wavenumbers < 1250)] ** 2)

    wet, width = 101.325 / model.VAPOUR, tables.band_width
    shapes = np.exp2(-4 * ((wavenumbers - positions[doubtful, None]) / width) ** 2) / (1.0645 * width)
    smooth = np.array([np.interp(wavenumbers, WAVENUMBERS, hat) for hat in HATS[inside]])
    columns = np.vstack([shapes * wet * strengths[doubtful, None], smooth * wet**2 * floor[inside, None]])
    system = np.vstack([columns.T / observed[:, None], 0.01 * np.eye(len(columns))])
    for _ in range(6):
        constants["water_energy"] = minimize_scalar(strong_line_misfit, bounds=(0, 4000), method="bounded").x
        residual = np.r_[1 - tables.as_water(build()) / observed, np.zeros(len(columns))]
        low = np.r_[-share[doubtful], np.full(inside.sum(), -0.5)]
        step = lsq_linear(system, residual, (low, low + 1)).x
        share[doubtful] = np.clip(share[doubtful] + step[: doubtful.sum()], 0, 1)
        own[inside] += step[doubtful.sum() :] * floor[inside]
    share[share < 1e-3], share[share > 0.999] = 0, 1
    return build()


def fit_half_width(gases, spectra_folder):
    """No table over 1 m resolves a line. The width is that at which lines saturate as in the paper's 100 m path."""

    def excess(width):
        return (
            limestone_bound(replace(gases, constants=gases.constants | {"half_width": width}), spectra_folder)
            - PUBLISHED
        )

    return round(brentq(excess, 0.02, 0.1, xtol=1e-4), 3)


def fit_ozone(tables):
    """Gaussian bands, per Dobson unit."""
    wavenumbers, depth = tables.ozone
    centres = np.array([760.0, 985, 1005, 1018, 1027, 1035, 1043, 1050, 1056, 1062, 1100, 1125, 1155])
    start = np.r_[centres, [20, 15, 10, 7, 5, 4, 3, 4, 4, 3, 15, 10, 20], np.interp(centres, wavenumbers, depth) / 2]
    scale = np.sqrt(depth * depth.max()) + 0.02 * depth.max()

    def residual(values):
        centre, spread, peak = values.reshape(3, -1, 1)
        return ((peak * np.exp(-0.5 * ((wavenumbers - centre) / spread) ** 2)).sum(axis=0) - depth) / scale

    bounds = np.r_[centres - 15, 0 * centres + 1.5, 0 * centres], np.r_[centres + 15, 0 * centres + 40, 0 * centres + 1]
    return least_squares(residual, start, bounds=bounds, x_scale=start / 100, max_nfev=200).x.reshape(3, -1).T


def fit_sky(tables, gases):
    """The layers' constants and the trace gases overhead, to both sky tables at once.

    The first is for its scene's own weather. The humidity of the second is not published, and is fitted.
    """
    start = {"lapse_rate": 5.0, "water_height": 1.5, "low_ozone": 0.1, "ozone_saturation": 5.0, "ozone_narrowing": 0.9}
    start |= {"horizon_path": 0.9, "sky_widening": 1.3}
    seen = (KNOTS > 750) & (KNOTS < 1350)
    values = np.r_[list(start.values()), 12.0, np.full(seen.sum(), 0.02)]
    first_knot = len(start) + 1

    def with_values(values):
        trace = np.interp(KNOTS, KNOTS[seen], values[first_knot:])
        constants = gases.constants | dict(zip(start, values.tolist(), strict=False))
        return replace(gases, constants=constants, continuum=np.column_stack([gases.continuum, trace]))

    def residual(values):
        fitted, parts = with_values(values), []
        for sky, vapour, weight in zip(tables.skies, (12.12, values[len(start)]), (1, 1.05), strict=True):
            misfit = sky_radiance(fitted, Column(sky.temperature, 1013.25, vapour)) @ sky.response.T - sky.radiance
            # An error in the depth of the lines reads as distance, so it counts for more than a smooth one.
            parts.append(weight * (misfit + LINE_WEIGHT * (misfit - gaussian_filter1d(misfit, 2.5, axis=1))))
        return np.hstack(parts).ravel()

    # A knot touches only the bands near it, so several can be varied at once.
    rows = np.tile(1e4 / np.concatenate([sky.bands.centres for sky in tables.skies]), 10)
    near = np.abs(np.clip(rows, *KNOTS[seen][[0, -1]])[:, None] - KNOTS[seen]) < 24
    touched = np.column_stack([np.ones((len(rows), first_knot)), near])
    settings = {"x_scale": values, "diff_step": 1e-2, "max_nfev": 12, "jac_sparsity": touched}
    result = least_squares(residual, values, bounds=(0, np.r_[STEEPEST, values[1:] * 30]), **settings)
    print("vapour of the second sky table, hPa:", result.x[len(start) : first_knot].round(2))
    return with_values(result.x)


def save(gases):
    lines = gases.lines[gases.lines[:, 1:].sum(axis=1) > 2e-7]
    for path, table, digits, header in zip(
        model.PARAMETER_FILES,
        (lines, gases.continuum, gases.ozone),
        ("%.2f,%.4g,%.4g", "%.0f,%.4g,%.4g,%.3g", "%.2f,%.3f,%.4g"),
        (
            "wavenumber (1/cm), strength of water, strength of well-mixed gases (1/cm per m)",
            "wavenumber (1/cm), self continuum, foreign continuum (1/m), optical depth of trace gases overhead",
            "centre, standard deviation (1/cm), peak optical depth per Dobson unit",
        ),
        strict=False,
    ):
        np.savetxt(path, table, digits, header=CREDIT[2:] + header)
    constants = "".join(f"{key} = {float(f'{value:.4g}')}\n" for key, value in gases.constants.items())
    model.PARAMETER_FILES[3].write_text(CREDIT + "# docs/atmosphere.md gives each one's unit and origin.\n" + constants)
    print(f"{len(lines)} lines\n{constants}")


if __name__ == "__main__":
    published = Published(Path(sys.argv[1]))
    found = split_gases(published, 0.05, *fit_lines(published, 0.05))
    width = fit_half_width(found, Path(sys.argv[2]))
    found = split_gases(published, width, *fit_lines(published, width))
    print(f"bound for the paper's case: {limestone_bound(found, Path(sys.argv[2])):.2f} m")
    save(fit_sky(published, replace(found, ozone=fit_ozone(published))))
