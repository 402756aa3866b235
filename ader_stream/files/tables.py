"""Tables of attenuation and sky radiance: which column is which, and in what unit."""

import hashlib
import re
from pathlib import Path

import numpy as np

from ader_stream.errors import InputError, Note, quoted
from ader_stream.files.delimited import MAX_TABLE_BYTES, Columns, read_columns
from ader_stream.files.text import require_file
from ader_stream.files.variables import SUFFIXES, read_variables
from ader_stream.physics import Array
from ader_stream.physics.radiometry import (
    LONG_WAVE,
    NEPERS_PER_DB,
    RADIANCE_UNITS,
    TYPICAL_AIR,
    fitting_units,
    planck,
    to_micrometres,
    wavelength_unit,
)
from ader_stream.physics.spectral_table import SpectralTable

MAX_SKIES = 64
MAX_SPECTRA = 1000
_WAVELENGTH = re.compile(r"wave ?l|wave ?n|lambda|λ|^wl|^wvl", re.IGNORECASE)
_METRES = {"km": 1e3, "m": 1.0, "cm": 0.01}


def read_attenuation(path: Path, note: Note) -> tuple[SpectralTable, Array]:
    """Extinction in m⁻¹, and the wavelengths of the file's rows, which a sky table without its own may share."""
    what = "attenuation table"
    columns = read_any_columns(path, what)
    if not any(columns.names):
        columns = _name_published_columns(columns, path)
    wavelengths, rest = split_wavelengths(columns, path, what, note)
    if wavelengths is None:
        raise InputError(f"The {what} {path} has no wavelengths. Add a column named wavelength_um.")
    extinction = _extinction(rest, path, note)
    typical = np.median(extinction)
    if not 1e-7 < typical < 0.2 or extinction.min() < -typical:
        raise InputError(
            f"The {what} {path} gives {extinction.min() / NEPERS_PER_DB:.3g} to {extinction.max() / NEPERS_PER_DB:.3g} "
            "dB/m, which is not air. Name the column for what it holds: attenuation_db_per_m, or transmittance_1m."
        )
    return _table(wavelengths, extinction[:, None], path, what), wavelengths


def read_sky(path: Path, lenders: dict[str, Array], note: Note) -> SpectralTable:
    """Sky radiance, a column for each spectrum. A table without wavelengths takes the first of `lenders` that fits."""
    what = "sky table"
    wavelengths, rest = split_wavelengths(read_any_columns(path, what), path, what, note)
    if wavelengths is None:
        lender = next((name for name, grid in lenders.items() if len(grid) == len(rest.values)), None)
        if lender is None:
            raise InputError(
                f"The {what} {path} has {len(rest.values)} rows and no wavelengths. "
                "Add a column named wavelength_um, or give an --attenuation table with as many rows."
            )
        note(f"The {what} {path.name} has no wavelengths: using those of {lender}.")
        wavelengths = lenders[lender]
    if not 1 <= len(rest.names) <= MAX_SKIES:
        raise InputError(f"The {what} {path} has {len(rest.names)} spectra. Give 1 to {MAX_SKIES}, a column each.")
    table = _table(wavelengths, rest.values, path, what)
    share = np.median(table.values / planck(table.wavelengths, TYPICAL_AIR)[:, None], axis=0).max()
    unit = next((unit for unit, worth in RADIANCE_UNITS.items() if 0.02 < share * worth < 1.9), None)
    if unit is None or table.values.min() < 0:
        raise InputError(
            f"The {what} {path} has values from {table.values.min():.3g} to {table.values.max():.3g}, "
            "which is not sky radiance. Save it in W/m2/sr/um or in microflicks."
        )
    if RADIANCE_UNITS[unit] != 1:
        note(f"The {what} {path.name} is read in {unit}, the only unit in which it is as bright as a sky.")
    coldest_first = np.argsort(table.values.mean(axis=0), kind="stable")
    return SpectralTable(table.wavelengths, table.values[:, coldest_first] * RADIANCE_UNITS[unit], table.origin)


def read_named_spectra(path: Path, note: Note) -> tuple[list[str], Array, Array]:
    """Each spectrum's name, the wavelengths in µm, and the values (wavelength, spectrum)."""
    what = "table of spectra"
    columns = read_any_columns(path, what)
    if columns.skipped:
        raise InputError(
            f"The column {quoted(columns.skipped[0])} of the {what} {path} has no numbers. Fill it in or delete it."
        )
    wavelengths, rest = split_wavelengths(columns, path, what, note)
    if wavelengths is None:
        raise InputError(f"The {what} {path} has no wavelengths. Add a column named wavelength_um.")
    if not 1 <= len(rest.names) <= MAX_SPECTRA:
        raise InputError(f"The {what} {path} has {len(rest.names)} spectra. Give 1 to {MAX_SPECTRA}, a column each.")
    names = [name or f"spectrum_{column}" for column, name in enumerate(rest.names, 1)]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"The {what} {path} has two columns named {quoted(repeated[0])}. Rename one.")
    return names, *ascending(wavelengths, rest.values, path, what)


def read_any_columns(path: Path, what: str) -> Columns:
    """The columns of a text, NumPy or MATLAB file."""
    require_file(path, what, MAX_TABLE_BYTES)
    if path.suffix.lower() not in SUFFIXES:
        return read_columns(path, what)
    found = read_variables(path, MAX_TABLE_BYTES)
    arrays = {name: np.asarray(array, float) for name, array in found.items() if 0 < array.size < MAX_TABLE_BYTES}
    rows = max((max(array.shape) for array in arrays.values() if array.ndim in (1, 2)), default=0)
    names, parts = [], []
    for name, array in arrays.items():
        if array.ndim <= 2 and rows in array.shape:
            part = (array if len(array) == rows else array.T).reshape(rows, -1)
            names += ["" if len(arrays) == 1 else name] * part.shape[1]
            parts.append(part)
    if not parts or not all(np.isfinite(part).all() for part in parts):
        raise InputError(f"The {what} {path} holds no columns of finite numbers. Remove the rows with NaN.")
    return Columns(names, np.hstack(parts))


def split_wavelengths(columns: Columns, path: Path, what: str, note: Note) -> tuple[Array | None, Columns]:
    """The wavelengths in µm, if the table has any, and its other columns less any row counter."""
    values, names = columns.values, columns.names
    steps = np.diff(values, axis=0)
    counter = (np.abs(steps) == 1).all(axis=0) & (values.min(axis=0) <= 1)
    labelled = [i for i, name in enumerate(names) if _WAVELENGTH.search(name.replace("_", " "))]
    labelled = labelled or [i for i, name in enumerate(names) if wavelength_unit(name) and "sr" not in name.lower()]
    monotonic = np.flatnonzero(((steps > 0).all(axis=0) | (steps < 0).all(axis=0)) & ~counter)
    candidates = labelled or [int(i) for i in monotonic if fitting_units(values[:, i], *LONG_WAVE)][:1]
    others = [i for i in range(len(names)) if i not in candidates and not counter[i]]
    rest = Columns([names[i] for i in others], values[:, others], columns.preamble)
    if not candidates:
        return None, rest
    column = values[:, candidates[0]]
    unit = wavelength_unit(names[candidates[0]])
    if unit is None:
        fitting = fitting_units(column, *LONG_WAVE)
        if not fitting:
            raise InputError(
                f"The wavelengths of the {what} {path}, {column.min():g} to {column.max():g}, have no unit. "
                "Name their column wavelength_um, wavelength_nm or wavenumber."
            )
        unit = fitting[0]
        note(f"The {what} {path.name} gives no unit of wavelength: only {unit} makes it long-wave infrared.")
    return to_micrometres(column, unit), rest


def ascending(wavelengths: Array, values: Array, path: Path, what: str) -> tuple[Array, Array]:
    """The rows in and near the long-wave infrared, sorted, each wavelength once."""
    unique, first, inverse = np.unique(wavelengths, return_index=True, return_inverse=True)
    inside = (unique > LONG_WAVE[0] - 1) & (unique < LONG_WAVE[1] + 1)
    clash = (values != values[first][inverse]).any(axis=1) & inside[inverse]
    if clash.any():
        raise InputError(
            f"The {what} {path} has different values at one wavelength, {wavelengths[clash][0]:g} µm. "
            "Save the wavelengths with more decimals, or delete one of the rows."
        )
    if inside.sum() < 4:
        raise InputError(
            f"The {what} {path} spans {unique[0]:g}–{unique[-1]:g} µm with {inside.sum()} rows in the long-wave "
            "infrared. Check the unit in the wavelength column's name, and give at least four such rows."
        )
    return unique[inside], values[first][inside]


def _table(wavelengths: Array, values: Array, path: Path, what: str) -> SpectralTable:
    wavelengths, values = ascending(wavelengths, values, path, what)
    # A table that was padded to a sensor's band count repeats its last row.
    changes = np.flatnonzero((values[1:] != values[:-1]).any(axis=1))
    end = max(changes[-1] + 2, 4) if len(changes) else len(values)
    origin = {"path": str(path.resolve()), "sha256": hashlib.sha256(path.read_bytes()).hexdigest()}
    return SpectralTable(wavelengths[:end], values[:end], origin)


def _name_published_columns(columns: Columns, path: Path) -> Columns:
    """Columns without names explain themselves only as wavelength, transmittance over 1 m and the same in dB."""
    values = columns.values
    if values.shape[1] == 3 and np.allclose(np.exp(-NEPERS_PER_DB * np.abs(values[:, 2])), values[:, 1], atol=1e-5):
        return Columns(["wavelength", "attenuation_db_per_m"], values[:, [0, 2]])
    raise InputError(
        f"The attenuation table {path} does not name its columns, so their unit is unknown. "
        "Save it as CSV under the header wavelength_um,attenuation_db_per_m."
    )


def _extinction(columns: Columns, path: Path, note: Note) -> Array:
    """Extinction in m⁻¹ from the one column that says it is attenuation or transmittance."""
    names = [name.lower().replace("_", " ") for name in columns.names]
    for pattern in (r"\bdb", "transm|^tau", "atten|extinc|absorption|alpha"):
        found = [index for index, name in enumerate(names) if re.search(pattern, name)]
        if found:
            break
    if len(found) != 1:
        raise InputError(
            f"The attenuation table {path} has {'several' if found else 'no'} columns of attenuation among "
            f"{columns.names[:8]}. Name exactly one attenuation_db_per_m, or transmittance_1m."
        )
    name, values = names[found[0]], columns.values[:, found[0]]
    per = re.search(r"(?:/|per |\b)(km|cm|m)(?:et(?:er|re))?(?![a-z])", name)
    if "db" in name or not re.search("transm|^tau", name):
        if per is None:
            note(f"The attenuation table {path.name} gives no full unit for '{name}': reading it as dB/m.")
        return values * (NEPERS_PER_DB if "db" in name or per is None else 1) / _METRES[per[1] if per else "m"]
    if re.search("%|percent", name):
        values = values / 100
    if values.max() > 1 + 1e-6 or values.min() < 0:
        raise InputError(
            f"The transmittance in {path} runs from {values.min():g} to {values.max():g}, not within 0 to 1. "
            "If it is in percent, put % in the column's name."
        )
    return -np.log(np.maximum(values, 1e-30)) / _path_length(name, columns.preamble, path, note)


def _path_length(name: str, preamble: str, path: Path, note: Note) -> float:
    if (stated := re.search(r"(\d{1,9}(?:\.\d{1,9})?) ?(km|cm|m)\b", name)) and float(stated[1]):
        return float(stated[1]) * _METRES[stated[2]]
    stated = re.search(r"\blength \((km|cm|m)\) ?[=:] ?(\d{1,9}(?:\.\d{1,9})?)", preamble.lower())
    if stated and float(stated[2]):
        return float(stated[2]) * _METRES[stated[1]]
    note(
        f"The transmittance in {path.name} is read as that of 1 m. For another path, name it as in transmittance_100m."
    )
    return 1.0
