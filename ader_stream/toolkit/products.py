"""Matrix products in which a row's result never depends on the other rows.

BLAS picks its order of summation by the shape of the matrices, so with it a result would depend on the block size.
"""

from typing import Any

import numpy as np

from ader_stream.physics import Array, read_only
from ader_stream.toolkit.jit import inlined, kernel
from ader_stream.toolkit.lanes import (
    LANES,
    TILE,
    aligned,
    fill_tile,
    fma,
    load,
    multiply_tile,
    padded,
    splat,
    total,
)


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
        out = aligned(count + TILE, self.table.shape[1])
        energy = np.empty(count + TILE, np.float32)
        _project(as_input(spectra), self.origin, self.scale, self.table, out, energy)
        return out[:count], energy[:count]

    def __call__(self, spectra: Array) -> Array:
        return self.padded(spectra)[0][:, : self.columns]


def as_input(spectra: Array) -> Array:
    """A read-only float32 C view, so that a kernel is compiled once whatever it is handed."""
    return read_only(np.ascontiguousarray(spectra, np.float32))
