"""Tables with a row for each wavelength: which column that is, and in what unit."""

import hashlib
import re
from pathlib import Path

import numpy as np

from ader_stream.errors import InputError, Note, quoted
from ader_stream.files.delimited import MAX_TABLE_BYTES, Columns, read_columns
from ader_stream.files.text import require_file
from ader_stream.files.variables import SUFFIXES, read_variables
from ader_stream.physics import Array
from ader_stream.physics.radiance_units import RadianceUnit, names_power, radiance_unit
from ader_stream.physics.radiometry import LONG_WAVE
from ader_stream.physics.spectral_table import SpectralTable
from ader_stream.physics.units import MICROMETRE, NANOMETRE, WAVENUMBER, fitting_unit, spectral_unit

MAX_SPECTRA = 1000
SAME_WAVELENGTH = 1e-4  # µm: files may round them differently
# Each spectrum's name, the wavelengths in µm, the values (wavelength, spectrum), and any unit that each states.
Spectra = tuple[list[str], Array, Array, list[RadianceUnit | None]]
# Values that programs write for "no data": any at or below the first, at or above the second, and the rest.
LOW_MARKER, HIGH_MARKER, MARKERS = -999.0, 1e30, (9999.0, 99999.0)
_WAVELENGTH = re.compile(r"wave ?l|wave ?n|wavl|lambda|λ|^wl|^wvl|^freq", re.IGNORECASE)
_LAST_LETTER = re.compile(r"(^|[ _])[cfk]$", re.IGNORECASE)
_TEMPERATURE = re.compile(r"brightness|bright[ _]*t?[ _][cfk]$|temp|deg|°|(?<![a-z])(bt|tb)(?![a-z])", re.IGNORECASE)


def read_spectra_of_files(paths: list[Path], note: Note) -> Spectra:
    """Of several files, each spectrum is named after its own."""
    if not 1 <= len(paths) <= MAX_SPECTRA:
        raise InputError(f"There are {len(paths)} files of spectra. Give 1 to {MAX_SPECTRA}.")
    tables = [read_named_spectra(path, note) for path in paths]
    if len(paths) == 1:
        return tables[0]
    names: list[str] = []
    stems, wavelengths = [path.stem for path in paths], tables[0][1]
    for path, (columns, own, _, _) in zip(paths, tables, strict=True):
        if own.shape != wavelengths.shape or not np.allclose(own, wavelengths, rtol=0, atol=SAME_WAVELENGTH):
            raise InputError(f"{path} has other wavelengths than {paths[0]}. Fit only one instrument's files together.")
        name = path.stem if stems.count(path.stem) == 1 else str(path)
        names += [name] if len(columns) == 1 else [f"{name}: {column}" for column in columns]
    if len(set(names)) < len(names) or len(names) > MAX_SPECTRA:
        raise InputError(f"The files repeat a spectrum, or hold over {MAX_SPECTRA}. Name each once, and fewer.")
    return names, wavelengths, np.hstack([each[2] for each in tables]), [unit for each in tables for unit in each[3]]


def read_named_spectra(path: Path, note: Note) -> Spectra:
    what = "table of spectra"
    columns = read_any_columns(path, what)
    if empty := [name for name in columns.skipped if not re.search("(?i)remark|note|comment", name)]:
        raise InputError(f"The column {quoted(empty[0])} of the {what} {path} has no numbers. Fill it in or delete it.")
    wavelengths, rest = split_wavelengths(columns, path, what, note)
    if wavelengths is None:
        raise InputError(f"The {what} {path} has no wavelengths. Add a column named wavelength_um.")
    if not 1 <= len(rest.names) <= MAX_SPECTRA:
        raise InputError(f"The {what} {path} has {len(rest.names)} spectra. Give 1 to {MAX_SPECTRA}, a column each.")
    names = [name or f"spectrum_{column}" for column, name in enumerate(rest.names, 1)]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"The {what} {path} has two columns named {quoted(repeated[0])}. Rename one.")
    return names, *ascending(wavelengths, rest.values, path, what, note), stated_units(rest, path, what)


def stated_units(columns: Columns, path: Path, what: str) -> list[RadianceUnit | None]:
    """Each column's unit of radiance: in its own name, or else the one that the lines above the table state."""
    above = {unit for line in columns.titles[:50] if (unit := _unit_in(line))}
    units = [radiance_unit("K")] if columns.names == ["K"] else [_unit_in(name) for name in columns.names]
    for name, unit in zip(columns.names, units, strict=True):
        if unit is None and names_power(name):
            raise InputError(
                f"The column {quoted(name)} of the {what} {path} is no spectral radiance. Give one, as in W/m2/sr/um."
            )
    return [unit or (next(iter(above)) if len(above) == 1 else None) for unit in units]


def _unit_in(heading: str) -> RadianceUnit | None:
    """A letter that only tells spectra apart, as the c of a, b, c or of "bright roof c", is no unit of temperature."""
    unit = radiance_unit(heading)
    is_label = _LAST_LETTER.search(heading.strip()) and not _TEMPERATURE.search(heading)
    return None if unit and unit.per == "K" and is_label else unit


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
    plausible = [
        i for i, name in enumerate(names) if not re.search(r"(?i)radian|\bsr|flick|db|atten|extin|absor|coef", name)
    ]
    labelled = [i for i in plausible if _WAVELENGTH.search(names[i].replace("_", " "))]
    labelled = labelled or [i for i in plausible if spectral_unit(names[i]) in (MICROMETRE, NANOMETRE, WAVENUMBER)]
    monotonic = np.flatnonzero(((steps > 0).all(axis=0) | (steps < 0).all(axis=0)) & ~counter)
    candidates = labelled or [int(i) for i in monotonic if fitting_unit(values[:, i], *LONG_WAVE)][:1]
    others = [i for i in range(len(names)) if i not in candidates and not counter[i]]
    rest = Columns([names[i] for i in others], values[:, others], columns.preamble)
    if not candidates:
        return None, rest
    column = values[:, candidates[0]]
    unit = spectral_unit(names[candidates[0]])
    if unit is None:
        unit = fitting_unit(column, *LONG_WAVE)
        if unit is None:
            raise InputError(
                f"The wavelengths of the {what} {path}, {column.min():g} to {column.max():g}, have no unit. "
                "Name their column wavelength_um, wavelength_nm or wavenumber."
            )
        note(f"The {what} {path.name} gives no unit of wavelength: only {unit.name} makes it long-wave infrared.")
    return unit.to_micrometres(column), rest


def ascending(wavelengths: Array, values: Array, path: Path, what: str, note: Note) -> tuple[Array, Array]:
    """The rows in and near the long-wave infrared that hold data, sorted, each wavelength once."""
    marked = (~((values > LOW_MARKER) & (values < HIGH_MARKER)) | np.isin(values, MARKERS)).any(axis=1)
    if marked.all():
        raise InputError(f"Every row of the {what} {path} has a marker of missing data. Delete the empty column.")
    if marked.any():
        note(f"Leaving out {marked.sum()} rows of {path.name} that are marked as missing.")
    wavelengths, values = wavelengths[~marked], values[~marked]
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


def as_table(wavelengths: Array, values: Array, path: Path) -> SpectralTable:
    """Of ascending rows."""
    # A table that was padded to a sensor's band count repeats its last row.
    changes = np.flatnonzero((values[1:] != values[:-1]).any(axis=1))
    end = max(changes[-1] + 2, 4) if len(changes) else len(values)
    origin = {"path": str(path.resolve()), "sha256": hashlib.sha256(path.read_bytes()).hexdigest()}
    return SpectralTable(wavelengths[:end], values[:end], origin)
