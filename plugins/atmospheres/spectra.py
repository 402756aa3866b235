"""Paths and skies for one weather, line by line, averaged into bins far narrower than any band, and cached."""

from functools import cache, lru_cache

import numpy as np

from ader_stream import planck
from ader_stream.toolkit import Array, cached_array

from .aerosol import aerosol_extinction
from .gases import FOLDER, Gases
from .layers import WAVELENGTHS, Column, Sky
from .line_list import WAVENUMBERS
from .sky_errors import MODES, skies_with_errors

BINS = np.arange(6.4, 14.05, 0.003)  # µm
DISTANCES = np.expm1(np.linspace(0, np.log1p(12_000), 40))  # m
ZENITHS = np.array([0.0, 30, 60, 70, 80, 82, 84, 86, 88, 89])  # degrees: the skies that a surface may reflect
DIFFUSE_ZENITH = 60.0  # degrees: the one direction that is most like the whole sky
ELEVATIONS = np.array([0.3, 0.7, 1.3, 2.2, 3.5, 5.5, 9, 14, 21, 32, 48, 75])  # degrees: the skies that a camera may see

# The rows of the table: those that pass through each of DISTANCES, then those of the sky in view.
PATH, SKIES, ERRORS = 0, slice(1, 1 + len(ZENITHS)), slice(1 + len(ZENITHS), None)
ALONG_PATH = 1 + len(ZENITHS) + MODES, len(DISTANCES), len(BINS)
IN_VIEW = len(ELEVATIONS), 1 + MODES, len(BINS)


@lru_cache(maxsize=4)
def spectra_for(column: Column) -> tuple[Array, Array]:
    """Two tables, in which every sky is less the air's radiance.

    ALONG_PATH holds the transmittance, each sky seen through the path, and the error modes of the diffuse one.
    IN_VIEW holds the sky at each elevation, and its error modes.
    """
    along_path, in_view = np.split(_cached(column), [np.prod(ALONG_PATH)])
    return along_path.reshape(ALONG_PATH), in_view.reshape(IN_VIEW)


def _cached(column: Column) -> Array:
    """The key covers the weather, the parameters and the code, so a stale table is never found."""
    return cached_array("atmospheres", _sources() + repr(column).encode(), lambda: _compute(column))


@cache
def _sources() -> bytes:
    return b"".join(path.read_bytes() for path in sorted(FOLDER.iterdir()) if path.is_file())


def _compute(column: Column) -> Array:
    gases, to_bins = Gases.load(), _binning()
    air = planck(WAVELENGTHS, np.float32(column.temperature))
    sky = Sky(gases, column)
    skies = np.array([sky.radiance(sky.weights(zenith)) for zenith in ZENITHS]) - air
    with_errors = skies_with_errors(gases, column, np.r_[DIFFUSE_ZENITH, 90 - ELEVATIONS])
    with_errors[:, 0] -= air
    sources = np.vstack([np.ones_like(air), skies, with_errors[0, 1:]])
    absorption = gases.absorption(column.temperature, column.pressure, column.vapour)
    depth = np.outer(absorption + aerosol_extinction(WAVELENGTHS, column.visibility), DISTANCES)
    transmittance = np.exp(-np.minimum(depth, 30)).astype(np.float32)
    along_path = [(to_bins * source @ transmittance).T for source in sources]
    in_view = [(to_bins @ each.T).T for each in with_errors[1:]]
    return np.concatenate([np.ravel(along_path), np.ravel(in_view)]).astype("<f4")


def _binning() -> Array:
    """A sparse matrix (bin, wavenumber). Each point is shared between its two nearest bins, so no line moves."""
    from scipy.sparse import csr_array

    place = np.clip((1e4 / WAVENUMBERS - BINS[0]) / (BINS[1] - BINS[0]), 0, len(BINS) - 1.001)
    rows = np.r_[place.astype(int), place.astype(int) + 1]
    weights = np.r_[1 - place % 1, place % 1] / np.tile(WAVENUMBERS**2, 2)
    weights = (weights / np.bincount(rows, weights)[rows]).astype(np.float32)
    return csr_array((weights, (rows, np.tile(np.arange(len(place)), 2))))
