"""Tables of attenuation and of sky radiance: the user's own, MODTRAN's and libRadtran's."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ader_stream.errors import InputError, Note, quoted
from ader_stream.files import modtran
from ader_stream.files.delimited import Columns, read_lines
from ader_stream.files.libradtran import read_uvspec
from ader_stream.files.tables import as_table, ascending, read_any_columns, split_wavelengths, stated_units
from ader_stream.files.variables import SUFFIXES
from ader_stream.physics import Array
from ader_stream.physics.radiance_units import USUAL_UNITS, known_unit, likeliest_unit, radiance_unit
from ader_stream.physics.radiometry import planck
from ader_stream.physics.spectral_table import SpectralTable
from ader_stream.physics.units import NEPERS_PER_DB, path_length, plain, stated_path

MAX_SKIES = 64
BRIGHT_SKY, BRIGHT_SHARE = 275.0, 0.98  # K, and the quantile: where air is opaque, any sky is about this warm
FAINTEST_SKY, BRIGHTEST_SKY = 0.02, 4.0  # times a blackbody at that temperature
_NOT_SKY = re.compile(
    r"\b(e(dir|dn|up|glo|net|sum)|uavg\w*|f(dir|dn|up|glo)|tau|sza|zout|std|sigma|trans)\b|irrad|flux|transm|depth"
    r"|emissiv|albedo|altitude|error|uncert|upwell|atten|extinc|pressure|humid"
)
_UPWARD = re.compile(
    r"to space|top of (the )?atmosphere|\b(slant|vertical|zenith) (path|trans|optical|atten)|total column"
)
_LEVEL = re.compile(r"\b(level|horizontal)[ _]path")
_PER_LENGTH = re.compile(r"/|\bper\b|[a-z] ?\^?[({]?-1(?![\d.]| ?k?m\b)|\b(db|np) ?[a-z]*m\b")
# In order of preference: what a column's name holds, and the nepers that one of its units stands for.
_ABSORPTIONS = (
    (r"\bdb|decibel", NEPERS_PER_DB),
    (r"transm|\btrans\b|^tau|^edir", None),
    (r"atten|extinc|absorption|alpha|optical (depth|thick)|neper|\bnp\b", 1.0),
    (r"absorbance", float(np.log(10))),
)


def read_attenuation(path: Path, note: Note) -> tuple[SpectralTable, Array]:
    """Extinction in m⁻¹, and the wavelengths of the file's rows, which a sky table without its own may share."""
    what = "attenuation table"
    columns = _read(path, what, modtran.tape7_transmittance)
    if not any(columns.names):
        columns = _name_published_columns(columns, path)
    rows, rest = split_wavelengths(columns, path, what, note)
    if rows is None:
        raise InputError(f"The {what} {path} has no wavelengths. Add a column named wavelength_um.")
    column, nepers = _choose_column(rest, path)
    wavelengths, values = ascending(rows, rest.values[:, [column]], path, what, note)
    name = plain(rest.names[column])
    if upward := _UPWARD.search(plain(" ".join([name, *columns.titles])).replace("_", " ")):
        raise InputError(
            f"The {what} {path} says {quoted(upward[0])}, so its path leaves the ground's air. Give a level path's."
        )
    extinction = _extinction(values, name, nepers, rest.preamble, path, note)
    typical = np.median(extinction)
    if not 1e-7 < typical < 0.2 or extinction.min() < -typical:
        raise InputError(
            f"The {what} {path} gives {extinction.min() / NEPERS_PER_DB:.3g} to {extinction.max() / NEPERS_PER_DB:.3g} "
            "dB/m, which is not air. Name the column for what it holds: attenuation_db_per_m, or transmittance_1m."
        )
    table, length = as_table(wavelengths, extinction, path), _own_path(name, nepers, rest.preamble)
    return (table if length is None else replace(table, path_length=length)), rows


def read_sky(path: Path, lenders: dict[str, Array], note: Note) -> SpectralTable:
    """Sky radiance, a column for each spectrum. A table without wavelengths takes the first of `lenders` that fits."""
    what = "sky table"
    columns = _read(path, what, modtran.tape7_sky)
    wavelengths, rest = split_wavelengths(columns, path, what, note)
    by_wavenumber = wavelengths is not None and any(np.allclose(each * wavelengths, 1e4) for each in columns.values.T)
    if wavelengths is None:
        lender = next((name for name, grid in lenders.items() if len(grid) == len(rest.values)), None)
        if lender is None:
            raise InputError(
                f"The {what} {path} has {len(rest.values)} rows and no wavelengths. "
                "Add a column named wavelength_um, or give an --attenuation table with as many rows."
            )
        note(f"The {what} {path.name} has no wavelengths: using those of {lender}.")
        wavelengths = lenders[lender]
    skies = _sky_columns(rest, path, note)
    if not 1 <= len(skies.names) <= MAX_SKIES:
        raise InputError(f"The {what} {path} has {len(skies.names)} radiances. Give 1 to {MAX_SKIES}, a column each.")
    if _LEVEL.search(plain(" ".join(columns.titles))) or all(_LEVEL.search(plain(name)) for name in skies.names):
        raise InputError(f"The {what} {path} is for a level path, which is not the sky. Give the radiance from above.")
    wavelengths, values = ascending(wavelengths, skies.values, path, what, note)
    radiance = _in_standard_unit(values, wavelengths, skies, by_wavenumber, path, note)
    return as_table(wavelengths, radiance[:, np.argsort(radiance.mean(axis=0), kind="stable")], path)


def _read(path: Path, what: str, from_tape7: Callable[[modtran.Lines, Path], Columns]) -> Columns:
    if path.suffix.lower() not in SUFFIXES:
        lines = read_lines(path, what)
        if modtran.is_tape7(lines):
            return from_tape7(lines, path)
        if columns := read_uvspec(lines, path):
            return columns
    return read_any_columns(path, what)


def _sky_columns(columns: Columns, path: Path, note: Note) -> Columns:
    """Those that are radiances. Beside a total, the rest are its parts."""
    names = [plain(name) for name in columns.names]
    kept = [place for place, name in enumerate(names) if not _NOT_SKY.search(name)]
    kept = [place for place in kept if re.search(r"tot(al)? ?rad", names[place])] or kept
    downward = [place for place, name in enumerate(names) if re.search(r"^edn\b|down.*irrad", name)]
    if not kept and len(downward) == 1:
        note(f"The sky table {path.name} has an irradiance alone: taking the sky to be equally bright all over.")
        per_steradian = f"{names[downward[0]]} /sr"
        return Columns([per_steradian if radiance_unit(per_steradian) else ""], columns.values[:, downward] / np.pi)
    if others := [columns.names[place] for place in range(len(names)) if place not in kept]:
        note(f"Leaving out columns of {path.name} that are no sky radiance: {quoted(', '.join(others), 120)}.")
    return Columns([columns.names[place] for place in kept], columns.values[:, kept], columns.preamble)


def _in_standard_unit(
    values: Array, wavelengths: Array, columns: Columns, by_wavenumber: bool, path: Path, note: Note
) -> Array:
    units = stated_units(columns, path, "sky table")
    unstated, guess = [place for place, unit in enumerate(units) if unit is None], "W/m2/sr/um"
    if unstated:
        warmest = values[:, unstated].max(axis=1)
        guess = likeliest_unit(warmest, wavelengths, BRIGHT_SKY, BRIGHT_SHARE) or guess
        per_wavenumber = [name for name in USUAL_UNITS if "cm-1" in name]
        other = likeliest_unit(warmest, wavelengths, BRIGHT_SKY, BRIGHT_SHARE, per_wavenumber)
        if by_wavenumber and other not in (None, guess):
            raise InputError(
                f"The sky table {path} states no unit, and may be in {other} or in {guess}. "
                f"State it in a first line, as in: wavenumber,sky ({other})"
            )
        if guess != "W/m2/sr/um":
            note(f"The sky table {path.name} is read in {guess}, the unit in which it is as bright as a sky.")
    pairs = zip(units, values.T, strict=True)
    radiance = np.column_stack([(unit or known_unit(guess)).to_standard(each, wavelengths) for unit, each in pairs])
    shares = radiance / planck(wavelengths, BRIGHT_SKY)[:, None]
    if not (shares.min() >= 0 and shares.max() < BRIGHTEST_SKY and shares.max(axis=0).min() > FAINTEST_SKY):
        raise InputError(
            f"The sky table {path} has values from {values.min():.3g} to {values.max():.3g}, which is not sky "
            "radiance in the unit that it is read in. State each column's unit in its name, as in sky (W/m2/sr/um)."
        )
    return radiance


def _name_published_columns(columns: Columns, path: Path) -> Columns:
    """Columns without names explain themselves only as wavelength, transmittance over 1 m and the same in dB."""
    values = columns.values
    if values.shape[1] == 3 and np.allclose(np.exp(-NEPERS_PER_DB * np.abs(values[:, 2])), values[:, 1], atol=1e-5):
        return Columns(["wavelength", "attenuation_db_per_m"], values[:, [0, 2]])
    raise InputError(
        f"The attenuation table {path} does not name its columns, so their unit is unknown. "
        "Save it as CSV under the header wavelength_um,attenuation_db_per_m."
    )


def _choose_column(columns: Columns, path: Path) -> tuple[int, float | None]:
    """The one column that says how much the air absorbs, and the nepers in its unit: None for a transmittance."""
    names = [plain(name) for name in columns.names]
    for pattern, nepers in _ABSORPTIONS:
        found = [place for place, name in enumerate(names) if re.search(pattern, name)]
        found = [place for place in found if re.search("total|combin", names[place])] or found
        if len(found) == 1:
            return found[0], nepers
        if found:
            break
    raise InputError(
        f"The attenuation table {path} has {'several' if found else 'no'} columns of attenuation among "
        f"{columns.names[:8]}. Name exactly one attenuation_db_per_m, or transmittance_1m."
    )


def _own_path(name: str, nepers: float | None, title: str) -> float | None:
    """In m: the path for which the table was computed, if the file says. The km of dB/km is a unit, and no path."""
    if nepers is not None and _PER_LENGTH.search(name):
        return path_length(name.partition(" over ")[2]) or stated_path(title)
    return path_length(name) or stated_path(title)


def _extinction(values: Array, name: str, nepers: float | None, title: str, path: Path, note: Note) -> Array:
    """In m⁻¹."""
    length = path_length(name) or stated_path(title)
    if length is None and re.search(r"optical|absorbance|edir|\d|/|\bper\b|over", name):
        raise InputError(
            f"The column {quoted(name)} of {path} gives no length of path that can be read. Name it as in "
            "transmittance_100m, or add a first line such as: # path length = 100 m"
        )
    if nepers is not None:
        if length is None:
            note(f"The attenuation table {path.name} gives no full unit for '{name}': reading it as dB/m.")
        return values * (NEPERS_PER_DB if length is None else nepers / length)
    if re.search("%|percent", name):
        values = values / 100
    if values.max() > 1 + 1e-6 or values.min() < 0:
        raise InputError(
            f"The transmittance in {path} runs from {values.min():g} to {values.max():g}, not within 0 to 1. "
            "If it is in percent, put % in the column's name."
        )
    if length is None:
        note(f"The transmittance in {path.name} is read as that of 1 m. For another, name it as in transmittance_100m.")
    return -np.log(np.maximum(values, 1e-30)) / (length or 1.0)
