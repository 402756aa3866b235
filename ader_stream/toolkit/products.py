"""Matrix products in which a row's result never depends on the other rows.

BLAS picks its order of summation by the shape of the matrices, so with it a result would depend on the block size.
"""

from typing import Any

import numpy as np

from ader_stream.physics import Array
from ader_stream.toolkit.jit import inlined, kernel
from ader_stream.toolkit.lanes import LANES, fma, load, padded, splat, spread, store, total

TILE = 8


@inlined
def tile_product(matrix: Array, rows: Array, first: int, table: Array, column: int, depth: int) -> Any:
    """matrix[rows[first : first + 8], :depth] @ table[:depth, column : column + 16], as eight vectors."""
    r0, r1, r2, r3 = rows[first], rows[first + 1], rows[first + 2], rows[first + 3]
    r4, r5, r6, r7 = rows[first + 4], rows[first + 5], rows[first + 6], rows[first + 7]
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0.0)
    for inner in range(depth):
        entries = load(table, inner, column)
        s0 = fma(spread(matrix, r0, inner), entries, s0)
        s1 = fma(spread(matrix, r1, inner), entries, s1)
        s2 = fma(spread(matrix, r2, inner), entries, s2)
        s3 = fma(spread(matrix, r3, inner), entries, s3)
        s4 = fma(spread(matrix, r4, inner), entries, s4)
        s5 = fma(spread(matrix, r5, inner), entries, s5)
        s6 = fma(spread(matrix, r6, inner), entries, s6)
        s7 = fma(spread(matrix, r7, inner), entries, s7)
    return s0, s1, s2, s3, s4, s5, s6, s7


@inlined
def multiply_tile(tile: Array, rows: Array, table: Array, out: Array, first: int) -> None:
    """out[first : first + 8] = tile[rows] @ table"""
    for column in range(0, table.shape[1], LANES):
        sums = tile_product(tile, rows, 0, table, column, table.shape[0])
        for row in range(TILE):
            store(out, first + row, column, sums[row])


@inlined
def fill_tile(spectra: Array, first: int, origin: Array, scale: Array, tile: Array) -> None:
    """tile = (spectra[first : first + 8] − origin) × scale. The last spectrum stands in for those past the end."""
    for row in range(TILE):
        spectrum = spectra[min(first + row, len(spectra) - 1)]
        for band in range(len(spectrum)):
            tile[row, band] = (spectrum[band] - origin[band]) * scale[band]


@inlined
def squared_length(matrix: Array, row: int) -> Any:
    """The sum of squares of a padded row."""
    sums = splat(0.0)
    for column in range(0, matrix.shape[1], LANES):
        entries = load(matrix, row, column)
        sums = fma(entries, entries, sums)
    return total(sums)


@kernel
def _project(spectra: Array, origin: Array, scale: Array, table: Array, out: Array, energy: Array) -> None:
    tile = np.zeros((TILE, len(scale)), np.float32)
    rows = np.arange(TILE)
    for first in range(0, len(spectra), TILE):
        fill_tile(spectra, first, origin, scale, tile)
        multiply_tile(tile, rows, table, out, first)
        for row in range(TILE):
            energy[first + row] = squared_length(tile, row)


class Projection:
    """((spectra − origin) × scale) @ matrix, in float32."""

    def __init__(self, matrix: Array, origin: Array | float = 0.0, scale: Array | float = 1.0) -> None:
        self.columns = matrix.shape[1]
        self.table = padded(matrix)
        self.origin, self.scale = (padded(np.broadcast_to(part, len(matrix))) for part in (origin, scale))

    def padded(self, spectra: Array) -> tuple[Array, Array]:
        """The product, with zero columns up to a whole number of vectors; and each scaled spectrum's sum of squares."""
        if spectra.shape[1] != len(self.table):
            raise ValueError(f"Expected spectra of {len(self.table)} bands, not {spectra.shape[1]}")
        count = len(spectra)
        out = np.empty((count + TILE, self.table.shape[1]), np.float32)
        energy = np.empty(count + TILE, np.float32)
        _project(as_input(spectra), self.origin, self.scale, self.table, out, energy)
        return out[:count], energy[:count]

    def __call__(self, spectra: Array) -> Array:
        return self.padded(spectra)[0][:, : self.columns]


def as_input(spectra: Array) -> Array:
    """A read-only float32 C view, so that a kernel is compiled once whatever it is handed."""
    view = np.ascontiguousarray(spectra, np.float32).view()
    view.flags.writeable = False
    return view
