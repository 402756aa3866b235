"""Laboratory spectra, as the ECOSTRESS library gives them or as a table."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ader_stream.errors import InputError, Note
from ader_stream.files.delimited import Columns, read_columns
from ader_stream.files.tables import ascending, split_wavelengths
from ader_stream.physics import Array

MAX_SPECTRA = 10_000


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Emissivity at ascending wavelengths in µm. `label` is the file's name and stated type, in lower case."""

    label: str
    wavelengths: Array
    emissivity: Array


def read_spectrum(path: Path, note: Note) -> Spectrum:
    columns = read_columns(path, "spectrum")
    stated = {key.lower(): value for key, value in re.findall(r"(?m)^\W*(\w[\w ]{0,30}?) *: *(.*)$", columns.preamble)}
    if "y units" in stated and columns.values.shape[1] == 2:
        columns = Columns(
            ["wavelength " + stated.get("x units", "").lower().replace("wavelength", ""), stated["y units"]],
            columns.values,
        )
    wavelengths, rest = split_wavelengths(columns, path, "spectrum", note)
    found = [index for index, name in enumerate(rest.names) if re.search("refle|emiss", name.lower())]
    if wavelengths is None or len(found) != 1:
        raise InputError(
            f"The spectrum {path} does not say what its columns are. "
            "Name them wavelength_um and one of emissivity, reflectance and reflectance_percent."
        )
    name = rest.names[found[0]].lower()
    wavelengths, values = ascending(wavelengths, rest.values[:, found], path, "spectrum")
    values = values[:, 0] / (100 if re.search("%|percent", name) else 1)
    if np.median(values) > 1.05:
        raise InputError(f"The {name} in {path} is above 1. If it is in percent, put % in the column's name.")
    emissivity = np.clip(values if "emiss" in name else 1 - values, 0, 1)
    return Spectrum(f"{stated.get('type', '')} {path.name}".lower(), wavelengths, emissivity)


def read_spectra(path: Path, low: float, high: float, note: Note) -> list[Spectrum]:
    """The spectra in a folder, or the one in a file, that cover `low` to `high` µm."""
    files = [path]
    if path.is_dir():
        files = sorted(item for item in path.iterdir() if item.suffix.lower() in (".txt", ".csv", ".tsv"))
        files = [item for item in files if "ancillary" not in item.name and not item.name.startswith(".")]
    if len(files) > MAX_SPECTRA:
        raise InputError(f"{path} holds {len(files):,} files, over the limit of {MAX_SPECTRA:,}. Choose fewer.")
    spectra = [read_spectrum(item, note) for item in files]
    kept = [each for each in spectra if each.wavelengths[0] <= low and each.wavelengths[-1] >= high]
    if not kept:
        raise InputError(f"No spectrum in {path} covers {low:.2f}–{high:.2f} µm. Give *.txt or *.csv files that do.")
    if len(kept) < len(spectra):
        note(f"Leaving out {len(spectra) - len(kept)} of {len(spectra)} spectra short of {low:.2f}–{high:.2f} µm.")
    return kept
