"""Paths and skies for one weather, line by line, averaged into bins far narrower than any band, and cached."""

import hashlib
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from ader_stream.files.disk import cache_folder, replacing
from ader_stream.physics import Array
from ader_stream.physics.radiometry import planck

from .gases import FOLDER, PARAMETER_FILES, WAVENUMBERS, Gases
from .layers import ZENITHS, Column, sky_radiance

BINS = np.arange(6.4, 14.05, 0.003)  # µm
DISTANCES = np.expm1(np.linspace(0, np.log1p(12_000), 40))  # m
DIFFUSE = 2  # of ZENITHS: 60° is the one direction that is most like the whole sky
PATH, SKIES, ERRORS = 0, slice(1, 1 + len(ZENITHS)), slice(1 + len(ZENITHS), None)
DIFFUSE_SKY = SKIES.start + DIFFUSE
SHAPE = 1 + len(ZENITHS) + 4, len(DISTANCES), len(BINS)
KEPT_FILES = 32


@lru_cache(maxsize=4)
def spectra_for(column: Column) -> Array:
    """(spectrum, distance, bin): transmittance; each sky less the air through the path; and the sky's doubts."""
    folder = cache_folder("atmospheres")
    if folder is None:
        return _compute(column)
    # The name covers the weather, the parameters and the code, so a stale file is never found.
    path = folder / f"{hashlib.sha256(_sources() + repr(column).encode()).hexdigest()[:24]}.bin"
    with suppress(OSError):
        content = path.read_bytes()
        if content[:32] == hashlib.sha256(memoryview(content)[32:]).digest() and len(content) == 32 + 4 * np.prod(
            SHAPE
        ):
            return np.frombuffer(content, "<f4", offset=32).reshape(SHAPE)
    spectra = _compute(column)
    with suppress(OSError):
        with replacing(path) as scratch:
            scratch.write_bytes(hashlib.sha256(spectra.tobytes()).digest() + spectra.tobytes())
        for old in sorted(folder.glob("*.bin"), key=lambda file: file.stat().st_mtime)[:-KEPT_FILES]:
            old.unlink()
    return spectra


@cache
def _sources() -> bytes:
    return b"".join(Path(path).read_bytes() for path in (*PARAMETER_FILES, *sorted(FOLDER.glob("*.py"))))


def _compute(column: Column) -> Array:
    from scipy.sparse import csr_array

    gases = Gases.load()
    skies = sky_radiance(gases, column)
    # What weather at the ground does not tell, at about one standard deviation each.
    colder = replace(gases, constants=gases.constants | {"lapse_rate": gases.constants["lapse_rate"] + 2})
    doubts = (
        (gases, replace(column, water_column=column.water_column * 1.4)),
        (gases, replace(column, ozone=column.ozone * 1.2)),
        (colder, column),
        (gases, replace(column, haze=0.05)),
    )
    errors = [sky_radiance(*doubt, ZENITHS[[DIFFUSE]])[0] - skies[DIFFUSE] for doubt in doubts]
    air = planck(1e4 / WAVENUMBERS, column.temperature)
    sources = np.vstack([np.ones_like(air), skies - air, errors]).astype(np.float32)
    depth = np.outer(gases.absorption(column.temperature, column.pressure, column.vapour), DISTANCES)
    passed = np.exp(-np.minimum(depth, 30)).astype(np.float32)

    # Each point is shared between its two nearest bins, which keeps every line exactly where it is.
    place = np.clip((1e4 / WAVENUMBERS - BINS[0]) / (BINS[1] - BINS[0]), 0, len(BINS) - 1.001)
    rows = np.r_[place.astype(int), place.astype(int) + 1]
    weights = np.r_[1 - place % 1, place % 1] / np.tile(WAVENUMBERS**2, 2)
    weights = (weights / np.bincount(rows, weights)[rows]).astype(np.float32)
    average = csr_array((weights, (rows, np.tile(np.arange(len(place)), 2))))
    return np.array([(average @ (passed * source[:, None])).T for source in sources], "<f4")
