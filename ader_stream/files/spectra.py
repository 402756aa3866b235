"""Laboratory spectra, as the ECOSTRESS library gives them, as a table, or as an ENVI spectral library."""

import re
from dataclasses import dataclass
from itertools import chain, repeat
from pathlib import Path

import numpy as np

from ader_stream.errors import InputError, Note, quoted
from ader_stream.files.delimited import Columns, read_columns
from ader_stream.files.envi import find_data, find_header, read_header
from ader_stream.files.tables import ascending, split_wavelengths
from ader_stream.physics import Array

MAX_SPECTRA = 10_000
LARGEST_FRACTION = 1.05  # Noise and a dull reference put a measured fraction a little above 1.
WILD_FRACTION, WILD_SHARE = 1.5, 0.05  # Values past the first, on more than the second of the rows, are percent.
_QUANTITY = re.compile("refle|emiss")
_UNCERTAINTY = re.compile(r"(?<![a-z])(std|stdev|sd|sigma|err|error|uncertainty)(?![a-z])")


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Emissivity at ascending wavelengths in µm. `label` is the file's name and stated type, in lower case."""

    label: str
    wavelengths: Array
    emissivity: Array


def read_spectrum(path: Path, note: Note) -> Spectrum:
    """Of a file that holds one."""
    first, *others = read_table(path, note)
    if others:
        raise InputError(f"The spectrum {path} has several columns of emissivity or reflectance. Keep one.")
    return first


def read_table(path: Path, note: Note) -> list[Spectrum]:
    """An ECOSTRESS file, or a table with a column for each spectrum."""
    columns = read_columns(path, "spectrum")
    if empty := [name for name in columns.skipped if _QUANTITY.search(name.lower())]:
        raise InputError(f"The column {quoted(empty[0])} of {path} has no plain numbers. Fill it in or delete it.")
    stated = {key.lower(): value for key, value in re.findall(r"(?m)^\W*(\w[\w ]{0,30}?) *: *(.*)$", columns.preamble)}
    if "y units" in stated and columns.values.shape[1] == 2:
        columns = Columns(
            ["wavelength " + stated.get("x units", "").lower().replace("wavelength", ""), stated["y units"]],
            columns.values,
        )
    wavelengths, rest = split_wavelengths(columns, path, "spectrum", note)
    names = [name.lower() for name in rest.names]
    found = [index for index, name in enumerate(names) if _QUANTITY.search(name)]
    found = [index for index in found if not _UNCERTAINTY.search(names[index])]
    if wavelengths is None or not found:
        raise InputError(
            f"The spectrum {path} does not say what its columns are. "
            "Name them wavelength_um and one of emissivity, reflectance and reflectance_percent."
        )
    if others := [name for index, name in enumerate(names) if index not in found]:
        note(f"Leaving out columns of {path.name} that are no emissivity or reflectance: {quoted(', '.join(others))}.")
    wavelengths, values = ascending(wavelengths, rest.values[:, found], path, "spectrum", note)
    label = f"{stated.get('type', '')} {path.name}"
    return [_spectrum(label, wavelengths, values[:, at], names[index], path, note) for at, index in enumerate(found)]


def read_library(path: Path, note: Note) -> list[Spectrum]:
    """An ENVI spectral library, which has a line for each spectrum and a sample for each wavelength."""
    header = read_header(find_header(path) or path)
    header.require_plain_data()
    sizes, data, positions = header.sizes, find_data(header), header.per_band("wavelength", "samples")
    if "librar" not in header.fields.get("file type", "").lower() or sizes["bands"] != 1 or positions is None:
        raise InputError(f"{header.path} is no ENVI Spectral Library with wavelengths. Give one, or text files.")
    if sizes["lines"] > MAX_SPECTRA:
        raise InputError(f"{path} holds {sizes['lines']:,} spectra, over the limit of {MAX_SPECTRA:,}. Choose fewer.")
    if data is None or data.stat().st_size < header.data_bytes:
        raise InputError(f"The data of the spectral library {header.path} is missing or cut short. Copy it again.")
    axis = Columns([f"wavelength {header.fields.get('wavelength units', '')}"], positions[:, None])
    wavelengths = split_wavelengths(axis, path, "spectral library", note)[0]
    rows = np.fromfile(data, header.dtype, sizes["lines"] * sizes["samples"], offset=header.offset)
    rows = rows.reshape(sizes["lines"], sizes["samples"]).astype(float)
    good, ignored = header.per_band("bbl", "samples"), header.number("data ignore value")
    if good is not None:
        rows[:, good < 0.5] = np.nan
    if ignored is not None:
        rows[np.isclose(rows, ignored, rtol=1e-6, atol=0)] = np.nan
    name, scale = header.value_title.lower(), header.number("reflectance scale factor") or 1
    if not _QUANTITY.search(name):
        note(f"The spectral library {path.name} does not say what it holds: reading it as reflectance.")
    if scale != 1:
        name = re.sub("%|percent", "", name)
    labels, spectra = header.fields.get("spectra names", "").split(","), []
    for row, label in zip(rows, chain(labels, repeat("")), strict=False):
        assert wavelengths is not None
        kept, values = ascending(wavelengths, row[:, None], path, "spectral library", note)
        spectra.append(_spectrum(f"{label} {path.name}", kept, values[:, 0] / scale, name or "reflectance", path, note))
    return spectra


def _spectrum(label: str, wavelengths: Array, values: Array, name: str, path: Path, note: Note) -> Spectrum:
    """`name` says what the values are."""
    if "emiss" in name and "refle" in name:
        raise InputError(f"The column {quoted(name)} of {path} names both emissivity and reflectance. Name one.")
    if re.search("%|percent|pct", name):
        if values.max() <= 1 and "emiss" in name:
            raise InputError(f"The {name} in {path} stays under 1%. If it is a fraction, take percent out of its name.")
        if values.max() <= 1:
            note(f"Warning: the {name} in {path.name} stays under 1%. If it is a fraction, name it reflectance.")
        values = values / 100
        if np.median(values) > LARGEST_FRACTION:
            raise InputError(f"The {name} in {path} is above 100%. Scale it to percent.")
    if np.median(values) < 0:
        raise InputError(f"The {name} in {path} is below zero. Give it as a fraction or in percent.")
    if np.median(values) > LARGEST_FRACTION or np.mean(values > WILD_FRACTION) > WILD_SHARE:
        raise InputError(f"The {name} in {path} is above 1. If it is in percent, put % in the column's name.")
    emissivity = np.clip(values if "emiss" in name else 1 - values, 0, 1)
    return Spectrum(label.lower(), wavelengths, emissivity)


def read_spectra(path: Path, low: float, high: float, note: Note) -> list[Spectrum]:
    """The spectra in a folder, or the one in a file, that cover `low` to `high` µm."""
    files = [path]
    if path.is_dir():
        files = sorted(item for item in path.iterdir() if item.suffix.lower() in (".txt", ".csv", ".tsv", ".sli"))
        files = [item for item in files if "ancillary" not in item.name and not item.name.startswith(".")]
    if len(files) > MAX_SPECTRA:
        raise InputError(f"{path} holds {len(files):,} files, over the limit of {MAX_SPECTRA:,}. Choose fewer.")
    spectra: list[Spectrum] = []
    for item in files:
        spectra += read_library(item, note) if item.suffix.lower() in (".sli", ".hdr") else read_table(item, note)
        if len(spectra) > MAX_SPECTRA:
            raise InputError(f"{path} holds over {MAX_SPECTRA:,} spectra, which is the limit. Choose fewer.")
    kept = [each for each in spectra if each.wavelengths[0] <= low and each.wavelengths[-1] >= high]
    if not kept:
        raise InputError(f"No spectrum in {path} covers {low:.2f}–{high:.2f} µm. Give *.txt or *.csv files that do.")
    if len(kept) < len(spectra):
        note(f"Leaving out {len(spectra) - len(kept)} of {len(spectra)} spectra short of {low:.2f}–{high:.2f} µm.")
    return kept
