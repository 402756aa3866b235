"""The χ² zᵀ C⁻¹ z of many spectra to many Gaussians. Each of a vector's lanes holds one spectrum."""

from typing import Any

import numpy as np

from ader_stream.toolkit import Array, as_input, inlined, kernel
from ader_stream.toolkit.lanes import LANES, MANY_REGISTERS, aligned, fma, load, splat, spread, store, total

COLUMNS = 8  # of a whitener are multiplied at once, so that their sums stay in registers


def whole_groups(rank: int) -> int:
    """`rank`, rounded up to whole groups of columns."""
    return -(-rank // COLUMNS) * COLUMNS


def packed(whiteners: Array) -> Array:
    """Upper triangles (..., rank, rank) as rows of COLUMNS, in the order in which `χ²` reads them."""
    spare = whole_groups(whiteners.shape[-1]) - whiteners.shape[-1]
    whole = np.pad(whiteners.astype(np.float32), [(0, 0)] * (whiteners.ndim - 2) + [(0, spare)] * 2)
    groups = [whole[..., :end, end - COLUMNS : end] for end in range(COLUMNS, whole.shape[-1] + 1, COLUMNS)]
    return as_input(np.concatenate(groups, axis=-2).reshape(-1, COLUMNS))


@inlined
def gather(projected: Array, rows: Array, first: int, end: int, tile: Array) -> None:
    """Lay the spectra `rows[first:end]` across the lanes of `tile` (direction, lane). The last fills the rest."""
    for lane in range(LANES):
        row = rows[min(first + lane, end - 1)]
        for direction in range(len(tile)):
            tile[direction, lane] = projected[row, direction]


@inlined
def _eight_columns(tile: Array, whiteners: Array, first: int, depth: int) -> Any:
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0.0)
    for direction in range(depth):
        values, row = load(tile, direction, 0), first + direction
        s0 = fma(spread(whiteners, row, 0), values, s0)
        s1 = fma(spread(whiteners, row, 1), values, s1)
        s2 = fma(spread(whiteners, row, 2), values, s2)
        s3 = fma(spread(whiteners, row, 3), values, s3)
        s4 = fma(spread(whiteners, row, 4), values, s4)
        s5 = fma(spread(whiteners, row, 5), values, s5)
        s6 = fma(spread(whiteners, row, 6), values, s6)
        s7 = fma(spread(whiteners, row, 7), values, s7)
    return s0, s1, s2, s3, s4, s5, s6, s7


@inlined
def _four_columns(tile: Array, whiteners: Array, first: int, column: int, depth: int) -> Any:
    s0 = s1 = s2 = s3 = splat(0.0)
    for direction in range(depth):
        values, row = load(tile, direction, 0), first + direction
        s0 = fma(spread(whiteners, row, column), values, s0)
        s1 = fma(spread(whiteners, row, column + 1), values, s1)
        s2 = fma(spread(whiteners, row, column + 2), values, s2)
        s3 = fma(spread(whiteners, row, column + 3), values, s3)
    return s0, s1, s2, s3


@inlined
def chi2(tile: Array, whiteners: Array, number: int) -> Any:
    """Of each lane's spectrum, under the packed whitener of that `number`."""
    groups = len(tile) // COLUMNS
    row = number * COLUMNS * groups * (groups + 1) // 2
    squares = splat(0.0)
    for group in range(groups):
        depth = (group + 1) * COLUMNS
        if MANY_REGISTERS:
            s0, s1, s2, s3, s4, s5, s6, s7 = _eight_columns(tile, whiteners, row, depth)
        else:
            # The whitener is triangular, so the first four columns end four rows earlier.
            s0, s1, s2, s3 = _four_columns(tile, whiteners, row, 0, depth - 4)
            s4, s5, s6, s7 = _four_columns(tile, whiteners, row, 4, depth)
        squares = fma(s0, s0, fma(s1, s1, fma(s2, s2, fma(s3, s3, squares))))
        squares = fma(s4, s4, fma(s5, s5, fma(s6, s6, fma(s7, s7, squares))))
        row += depth
    return squares


def sums_of_squares(projected: Array) -> Array:
    """Of each padded row."""
    sums = np.empty(len(projected), np.float32)
    _sum_squares(as_input(projected), sums)
    return sums


@kernel
def _sum_squares(projected: Array, sums: Array) -> None:
    for row in range(len(projected)):
        squares = splat(0.0)
        for column in range(0, projected.shape[1], LANES):
            values = load(projected, row, column)
            squares = fma(values, values, squares)
        sums[row] = total(squares)


class Gaussians:
    """From their `whiteners` (Gaussian, rank, rank), and their `means` (Gaussian, rank) unless those are zero."""

    def __init__(self, whiteners: Array, means: Array | float = 0.0) -> None:
        count, rank = whiteners.shape[:2]
        self.whiteners, self.means = packed(whiteners), np.zeros((count, whole_groups(rank)), np.float32)
        self.means[:, :rank] = means

    def chi2s(self, projected: Array, rows: Array) -> Array:
        """(Gaussian, row), for some `rows` of padded spectra."""
        found = aligned(len(self.means), -(-len(rows) // LANES) * LANES)
        tile, centred = aligned(2, self.means.shape[1], LANES)
        _misfits(as_input(projected), rows, self.whiteners, self.means, tile, centred, found)
        return found[:, : len(rows)]


@kernel
def _misfits(
    projected: Array, rows: Array, whiteners: Array, means: Array, tile: Array, centred: Array, found: Array
) -> None:
    for first in range(0, len(rows), LANES):
        gather(projected, rows, first, len(rows), tile)
        for number in range(len(means)):
            for direction in range(len(tile)):
                store(centred, direction, 0, load(tile, direction, 0) - spread(means, number, direction))
            store(found, number, first, chi2(centred, whiteners, number))
