"""Fit all of the built-in atmosphere but water to the published tables: fit_atmosphere.py TABLE_FOLDER

Run select_water.py first. docs/weather.md lists the tables and where they are from.
"""

import sys
import tomllib
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
import tomli_w
from ader_stream_plugins.atmospheres import gases as files
from ader_stream_plugins.atmospheres.continuum import continuum
from ader_stream_plugins.atmospheres.gases import HALOCARBON_BANDS, Gases, molecules_per_metre
from ader_stream_plugins.atmospheres.layers import Column, Sky
from ader_stream_plugins.atmospheres.line_list import WAVENUMBERS, LineList
from ader_stream_plugins.atmospheres.spectra import ZENITHS
from published import FINE_AIR, WATER_AIR, Published
from scipy.ndimage import gaussian_filter1d, percentile_filter
from scipy.optimize import least_squares, lsq_linear, nnls
from select_water import HEADER

CREDIT = "Fitted by scripts/fit_atmosphere.py to tables of Dorken Gallastegi et al. and CVAIL; see NOTICE.\n"
CANDIDATES = np.arange(712.0, 1340.0, 0.4)  # cm⁻¹: the table resolves no nearer lines. Further on, water hides all.
HALF_WIDTH = 0.07  # cm⁻¹: usual for these gases. No table over 1 m resolves a line.
FAINTEST = 4e-6  # cm⁻¹ per m: weaker lines are the table's own rounding
WATER_ERROR = 0.05  # of water's absorption: how closely the table's own water follows HITRAN's
CONTINUUM_ERROR = 0.3  # of the continuum: the most by which the table's may differ from ours
FLOOR_ROWS = 300  # of the table, 0.3 µm: over so many, a quarter lie between lines
CLEAR_WINDOW = 850.0, 1180.0  # cm⁻¹: outside it there is no gap between the lines
CARBON_DIOXIDE_END = 1100.0  # cm⁻¹: below it the lines are its hot bands'; above, methane's and water's isotopes'
# Typical energies of the lower state, cm⁻¹, by which lines grow with temperature.
HOT_BAND_ENERGY, METHANE_ENERGY, ISOTOPE_ENERGY = 1300.0, 300.0, 600.0
HIGH_SKIES = ZENITHS <= 80  # Lower down the two published skies contradict each other.


def line_list(positions, areas, energy, molecules, temperature):
    """Lines that absorb `areas`, in cm⁻¹ per m, at a temperature and with so many molecules per cm² and m."""
    widths, exponent, shift = (HALF_WIDTH, 5 * HALF_WIDTH), 0.7, 0.0
    unit = LineList(*np.broadcast_arrays(positions, 1.0, *widths, energy, exponent, shift))
    return replace(unit, strength=areas / molecules / unit.strengths_at(temperature))


def blurred_lines(positions, wavenumbers, widths):
    """(wavenumber, line): lines of unit area at a table's resolution."""
    return np.exp2(-4 * ((wavenumbers[:, None] - positions) / widths) ** 2) / (1.0645 * widths)


def fit_other_lines(tables, gases):
    """Positions and areas of what the 1 nm table holds besides ordinary water and ozone."""
    wavenumbers, observed = tables.fine
    water = tables.as_fine(gases.water_absorption(*FINE_AIR))
    smooth = continuum(gases.continuum, wavenumbers, *FINE_AIR) * molecules_per_metre(FINE_AIR[2], FINE_AIR[0])
    ozone = np.interp(wavenumbers, WAVENUMBERS, gases.ozone_depth(1.0))
    widths = np.where(CANDIDATES > 1250, *tables.fine_widths[::-1]) + HALF_WIDTH
    columns = np.column_stack([blurred_lines(CANDIDATES, wavenumbers, widths), ozone])
    # The table's water is no closer to ours than WATER_ERROR, so that much of it is left to water.
    excess = observed - water - WATER_ERROR * (water - smooth)
    # Nor are the two continua the same, and a comb of lines must not stand in for their difference.
    floor = gaussian_filter1d(percentile_filter(excess / smooth, 25, FLOOR_ROWS), FLOOR_ROWS / 2)
    floor = np.interp(np.clip(wavenumbers, *CLEAR_WINDOW), wavenumbers, floor)
    excess -= smooth * np.clip(floor, -CONTINUUM_ERROR, CONTINUUM_ERROR)
    used = (wavenumbers > CANDIDATES[0]) & (wavenumbers < CANDIDATES[-1])
    weighted = columns[used] / observed[used, None]
    sizes = np.linalg.norm(weighted, axis=0)
    areas = (nnls(weighted / sizes, (excess / observed)[used], maxiter=100_000)[0] / sizes)[: len(CANDIDATES)]
    return CANDIDATES[areas > FAINTEST], areas[areas > FAINTEST]


def water_shares(tables, gases, positions, areas):
    """How much of each of those lines is a rare isotope of water, from the table of water alone."""
    wavenumbers, observed = tables.water
    uncertain = (positions > CARBON_DIOXIDE_END) & (positions < wavenumbers[-1])
    used = wavenumbers > CARBON_DIOXIDE_END
    modelled = tables.as_water(gases.water_absorption(*WATER_AIR))
    wetter = WATER_AIR[2] / FINE_AIR[2]
    lines = blurred_lines(positions[uncertain], wavenumbers, tables.band_width) * areas[uncertain] * wetter
    system = (np.column_stack([lines, modelled, np.ones_like(modelled)]) / observed[:, None])[used]
    bounds = np.r_[np.zeros(uncertain.sum()), 0.8, -1], np.r_[np.ones(uncertain.sum()), 1.2, 1]
    shares = np.zeros(len(positions))
    shares[uncertain] = lsq_linear(system, np.ones(used.sum()), bounds).x[:-2]
    return shares.round(1)


def fit_ozone(tables):
    """Gaussian bands, per Dobson unit."""
    wavenumbers, depth = tables.ozone
    centres = np.array([760.0, 985, 1005, 1018, 1027, 1035, 1043, 1050, 1056, 1062, 1100, 1125, 1155])
    start = np.r_[centres, [20, 15, 10, 7, 5, 4, 3, 4, 4, 3, 15, 10, 20], np.interp(centres, wavenumbers, depth) / 2]
    scale = np.sqrt(depth * depth.max()) + 0.02 * depth.max()

    def residual(values):
        return (files.gaussian_bands(*values.reshape(3, -1), wavenumbers) - depth) / scale

    bounds = np.r_[centres - 15, 0 * centres + 1.5, 0 * centres], np.r_[centres + 15, 0 * centres + 40, 0 * centres + 1]
    return least_squares(residual, start, bounds=bounds, x_scale=start / 100, max_nfev=200).x.reshape(3, -1).T


def fit_sky(tables, gases):
    """The constants of ozone and the halocarbons, to both skies. The weather aloft is fitted for each, and not kept."""
    shared = {"low_ozone": 0.1, "ozone_saturation": 2.0, "ozone_narrowing": 0.9}
    aloft = {"water_height": 1.6, "lapse_rate": 6.0, "haze": 1.0, "ozone": 300.0}
    start = np.r_[list(shared.values()), np.full(len(HALOCARBON_BANDS), 0.01), list(aloft.values()) * 2]

    def constants(values):
        halocarbons = values[len(shared) : len(shared) + len(HALOCARBON_BANDS)]
        return dict(zip(shared, values.tolist(), strict=False)) | {"halocarbons": halocarbons.tolist()}

    def residual(values):
        fitted, parts = replace(gases, sky=constants(values)), []
        for table, own in zip(tables.skies, values[-2 * len(aloft) :].reshape(2, -1), strict=True):
            sky = Sky(fitted, Column(table.temperature, 1013.25, table.vapour, **dict(zip(aloft, own, strict=True))))
            radiance = np.array([sky.radiance(sky.weights(zenith)) for zenith in ZENITHS[HIGH_SKIES]])
            residual = radiance @ table.response.T - table.radiance[HIGH_SKIES]
            # An error in the depth of the lines reads as distance, so it counts for more than a smooth one.
            parts += [
                (2 * residual - gaussian_filter1d(residual, 2.5, axis=1)).ravel(),
                [(own[-1] - aloft["ozone"]) / 60],
            ]
        return np.concatenate(parts)

    most = {"low_ozone": 0.5, "lapse_rate": 9.8, "water_height": 4.0}
    names = [*shared, *["halocarbon"] * len(HALOCARBON_BANDS), *aloft, *aloft]
    highest = [most.get(name, 30 * value) for name, value in zip(names, start, strict=True)]
    found = least_squares(residual, start, bounds=(0, highest), x_scale=start, diff_step=1e-2, max_nfev=10)
    print("aloft:", list(aloft), found.x[-2 * len(aloft) :].reshape(2, -1).round(3).tolist())
    return constants(found.x.round(4))


def save_lines(path, lines):
    rows = np.column_stack(astuple(lines))[lines.strength > 0]
    np.savetxt(path, rows, "%.1f,%.3g,%g,%g,%g,%g,%g", header=CREDIT + HEADER)
    print(f"{len(rows)} lines in {path.name}")


def main(tables):
    nothing = line_list(np.empty(0), np.empty(0), 0.0, 1.0, 296.0)
    wings = tomllib.loads(files.CONTINUUM_FILE.read_text())
    gases = Gases(LineList.read(files.WATER_FILE), nothing, nothing, wings, fit_ozone(tables), {})
    positions, areas = fit_other_lines(tables, gases)
    wet = water_shares(tables, gases, positions, areas)
    temperature, pressure, vapour = FINE_AIR
    energy = np.where(positions < CARBON_DIOXIDE_END, HOT_BAND_ENERGY, METHANE_ENERGY)
    isotopes = line_list(positions, areas * wet, ISOTOPE_ENERGY, molecules_per_metre(vapour, temperature), temperature)
    dry = line_list(positions, areas * (1 - wet), energy, molecules_per_metre(pressure, temperature), temperature)
    save_lines(files.ISOTOPES_FILE, isotopes)
    save_lines(files.DRY_FILE, dry)
    header = CREDIT + "centre, standard deviation (1/cm), peak optical depth per Dobson unit"
    np.savetxt(files.OZONE_FILE, gases.ozone, "%.2f,%.3f,%.4g", header=header)
    gases = replace(gases, isotopes=LineList.read(files.ISOTOPES_FILE), dry=LineList.read(files.DRY_FILE))
    files.SKY_FILE.write_text(f"# {CREDIT}{tomli_w.dumps(fit_sky(tables, gases))}")


if __name__ == "__main__":
    main(Published(Path(sys.argv[1])))
