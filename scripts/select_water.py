"""Write water's lines and continuum for the built-in atmosphere: select_water.py HITRAN.csv MT_CKD.csv

HITRAN.csv has a row for each line of H2O, under HITRAN's column names. MT_CKD.csv has the columns of that model's
coefficient file. Of the first, the lines that matter are kept. To the second, 14 constants are fitted.
"""

import sys

import numpy as np
import tomli_w
from ader_stream_plugins.atmospheres.continuum import wings
from ader_stream_plugins.atmospheres.gases import CONTINUUM_FILE, WATER_FILE
from ader_stream_plugins.atmospheres.line_list import (
    KELVIN_PER_WAVENUMBER,
    LISTED_TEMPERATURE,
    WAVENUMBERS,
    WING,
    LineList,
)
from scipy.optimize import least_squares

COLUMNS = ("nu", "sw", "gamma_air", "gamma_self", "elower", "n_air", "delta_air")
HEADER = (
    "position (1/cm), strength (cm/molecule), half-widths in air and in vapour (1/cm at 1 atm), "
    "lower state (1/cm), temperature exponent of the width, pressure shift (1/cm at 1 atm); all at 296 K"
)
HOTTEST = 320.0  # K: the window's lines are strongest in hot air
BAND_WIDTH = 3.0  # cm⁻¹: about that of an imager's band
FAINTEST = 0.002  # A line is kept if it adds this share to what a band absorbs without it.
SPAN = 730.0, 1490.0  # cm⁻¹ over which the continuum is fitted
TEMPERATURES = (260.0, 280.0, 296.0, 310.0)  # K


def published_continuum(table, part, temperature):
    """In cm² per molecule at one atmosphere of the broadening gas, with the radiation term and the gas's density."""
    wavenumbers, cooling = table["wavenumbers"], LISTED_TEMPERATURE / temperature
    coefficient = table["self_absco_ref"] * cooling ** table["self_texp"] if part == "self" else table["for_absco_ref"]
    return coefficient * cooling * wavenumbers * np.tanh(KELVIN_PER_WAVENUMBER * wavenumbers / (2 * temperature))


def fit_continuum(table, part):
    """Two wings. Only the self-broadened ones have a temperature exponent to fit; air's follow its density."""
    table = table[(table["wavenumbers"] >= SPAN[0]) & (table["wavenumbers"] <= SPAN[1])]
    published = np.log([published_continuum(table, part, temperature) for temperature in TEMPERATURES])

    def constants(values):
        rows = values.reshape(2, -1)
        return rows if part == "self" else np.column_stack([rows, np.ones(2)])

    def residual(values):
        fitted = [wings(constants(values), table["wavenumbers"], temperature) for temperature in TEMPERATURES]
        return (np.log(fitted) - published).ravel()

    lowest = published.min()
    start = np.array([[lowest, -2, 0, 5], [lowest - 3, 8, -2, 3]])[:, : 4 if part == "self" else 3]
    found = least_squares(residual, start.ravel())
    print(f"{part} continuum: {np.sqrt(np.mean(found.fun**2)):.1%} rms from the table")
    return constants(found.x).round(4).tolist()


def select_lines(table, continuum):
    """The rows whose lines matter beside the continuum of humid air and beside their neighbours."""
    table = table[(table["nu"] > WAVENUMBERS[0] - WING) & (table["nu"] < WAVENUMBERS[-1] + WING)]
    lines = LineList(*(table[name] for name in COLUMNS))
    floor = 0.005 * wings(continuum["self"], lines.position, HOTTEST) + wings(continuum["foreign"], lines.position, 296)
    return table[lines.strengths_at(HOTTEST) / BAND_WIDTH > FAINTEST * floor]


if __name__ == "__main__":
    hitran, mt_ckd = (np.genfromtxt(path, delimiter=",", names=True) for path in sys.argv[1:3])
    fitted = {part: fit_continuum(mt_ckd, part) for part in ("self", "foreign")}
    credit = "# Fitted by scripts/select_water.py to the MT_CKD model; see NOTICE, and continuum.py for the formula.\n"
    CONTINUUM_FILE.write_text(credit + tomli_w.dumps(fitted))
    kept = select_lines(hitran, fitted)
    header = f"Selected by scripts/select_water.py from HITRAN; see NOTICE.\n{HEADER}"
    rows = np.column_stack([kept[name] for name in COLUMNS])
    np.savetxt(WATER_FILE, rows, "%.3f,%.4g,%.4g,%.3g,%.0f,%.2g,%.2g", header=header)
    print(f"{len(kept)} of {len(hitran)} lines")
