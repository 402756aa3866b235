"""A laboratory's table of response curves, as the keys of a profile's `[bands]`."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.errors import InputError, quoted
from ader_stream.files.delimited import Columns, read_columns
from ader_stream.files.tables import HIGH_MARKER, LOW_MARKER
from ader_stream.physics import Array
from ader_stream.physics.bands import Bands
from ader_stream.physics.radiometry import LONG_WAVE
from ader_stream.physics.responses import OFFSETS, standard_form
from ader_stream.physics.units import MICROMETRE, NANOMETRE, spectral_unit

WHAT = "table of responses"
MOST_VALUES = 50_000  # in all the curves of a profile, which must fit in its file and in a store's attributes
MOST_SAMPLES = 129  # of a curve that is resampled: sixteen or more to a width
FAINTEST = 1e-4  # of a curve's peak: the last digit that is kept
_OFFSET = re.compile(r"offset|delta|detun|relative wave|[Δδ]", re.IGNORECASE)
_WAVELENGTH = re.compile(r"wave ?[ln]|lambda|λ|^wv?l", re.IGNORECASE)


def read_responses(path: Path, centres: Array) -> dict[str, Any]:
    """For bands whose headers give these `centres`. A table by wavelength also tells where they truly lie."""
    columns = read_columns(path, WHAT)
    if empty := [name for name in columns.skipped if not re.search("(?i)remark|note|comment", name)]:
        raise InputError(f"The column {quoted(empty[0])} of the {WHAT} {path} has no numbers. Fill it in or delete it.")
    if columns.values.min() <= LOW_MARKER and np.isin(columns.values, (LOW_MARKER, -9999.0)).sum() > 1:
        raise InputError(f"The {WHAT} {path} marks values as missing. Write 0 where a band does not respond.")
    axis, relative = _axis(columns, path)
    places, order = _ascending(columns, axis, relative, path)
    others = [column for column in range(len(columns.names)) if column != axis and not _counts(columns, column)]
    curves = columns.values[order][:, others].T
    if len(curves) != len(centres) and not (relative and len(curves) == 1):
        raise InputError(
            f"The {WHAT} {path} has {len(curves)} curves for {len(centres)} bands. "
            "Give a column for each band, or one curve for all beside a column offset_nm."
        )

    forms = []
    for column, curve in zip(others, curves, strict=True):
        try:
            if curve.max() >= HIGH_MARKER:
                raise ValueError("marks values as missing. Write 0 where a band does not respond")
            forms.append(standard_form(places, curve))
        except ValueError as error:
            raise InputError(f"The column {quoted(columns.names[column])} of the {WHAT} {path} {error}.") from None
    centroids, widths, shapes = map(np.array, zip(*forms, strict=True))
    if relative:
        return {"response": _response_table(shapes, widths, centroids)}
    # Each band takes the curve that has the same rank by wavelength, so the columns may come in any order.
    own = np.argsort(centroids)[np.argsort(np.argsort(centres))]
    return {
        "response": _response_table(shapes[own], widths[own]),
        "measured_centres_um": centroids[own].round(6).tolist(),
    }


def measured_keys(bands: Bands) -> dict[str, Any]:
    """The keys that give a profile these bands' stated centres, their true ones, and any measured curves."""
    keys: dict[str, Any] = {"centres_um": bands.stated.round(6).tolist()}
    keys["measured_centres_um"] = bands.centres.round(6).tolist()
    if (responses := bands.responses) is not None:
        kept = slice(None if len(responses.curves) > 1 else 1)
        keys["response"] = _response_table(responses.curves[responses.rows[kept]], bands.widths[kept])
    return keys


def _response_table(shapes: Array, widths: Array, centroids: Array | float = 0.0) -> dict[str, Any]:
    """A profile's `response` for curves (curve, offset) in their standard form, on one even grid of offsets in µm."""
    shapes = shapes / shapes.max(axis=1, keepdims=True)
    places = np.reshape(centroids, (-1, 1)) + widths[:, None] * OFFSETS
    seen = places[shapes >= FAINTEST / 2]
    count = min(MOST_SAMPLES, MOST_VALUES // len(shapes))
    margin = (seen.max() - seen.min()) / count
    offsets = np.linspace(seen.min() - margin, seen.max() + margin, count).round(7)
    values = np.array([np.interp(offsets, *curve, left=0, right=0) for curve in zip(places, shapes, strict=True)])
    return {"offsets_um": offsets.tolist(), "values": values.round(4).tolist()}


def _axis(columns: Columns, path: Path) -> tuple[int, bool]:
    """The column that places each row, and whether it does so relative to a band's centre."""
    for pattern in (_OFFSET, _WAVELENGTH):
        for column, name in enumerate(columns.names):
            unit = spectral_unit(name) if pattern.search(name.replace("_", " ")) else None
            if unit in (MICROMETRE, NANOMETRE) or (unit and pattern is _WAVELENGTH and not _OFFSET.search(name)):
                return column, pattern is _OFFSET
    raise InputError(
        f"The {WHAT} {path} has no column of wavelengths with a unit. Name one wavelength_um, wavelength_nm or "
        "wavenumber; or offset_um or offset_nm, if it is relative to each band's centre."
    )


def _ascending(columns: Columns, axis: int, relative: bool, path: Path) -> tuple[Array, Array]:
    """That column's values in µm, each once, and their rows."""
    unit, given = spectral_unit(columns.names[axis]), columns.values[:, axis]
    assert unit is not None
    if not relative and given.min() <= 0:
        raise InputError(f"The {WHAT} {path} has a wavelength of {given.min():g}. Name offsets offset_um or offset_nm.")
    places, first, inverse = np.unique(unit.to_micrometres(given), return_index=True, return_inverse=True)
    if not relative and not (places[0] < LONG_WAVE[1] and places[-1] > LONG_WAVE[0]):
        raise InputError(
            f"The {WHAT} {path} spans {places[0]:g}–{places[-1]:g} µm, outside the long-wave infrared. "
            "Check the unit in the wavelength column's name, and save it without a separator of thousands."
        )
    if (clash := (columns.values != columns.values[first][inverse]).any(axis=1)).any():
        raise InputError(f"The {WHAT} {path} has two different rows at {given[clash][0]:g}. Delete one of them.")
    return places, first


def _counts(columns: Columns, column: int) -> bool:
    """Whether a column merely numbers the rows."""
    return bool((np.diff(columns.values[:, column]) == 1).all())
