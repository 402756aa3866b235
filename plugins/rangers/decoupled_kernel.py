"""The search of the decoupled ranger.

The roughness of a compensated spectrum is a smooth function of distance. So it is computed at a few nodes
and a polynomial through them is searched, where the plain method computes it at every metre.
"""

import numpy as np

from ader_stream.toolkit import Array, inlined, kernel
from ader_stream.toolkit.lanes import (
    LANES,
    TILE,
    fill_tile,
    fma,
    load,
    multiply_tile,
    splat,
    spread,
    store,
    tile_product,
    total,
)


@kernel
def find_smoothest(
    spectra: Array,
    air: Array,
    gains: Array,
    rough_air: Array,
    smooth: Array,
    unsmooth: Array,
    interpolator: Array,
    information: Array,
) -> tuple[Array, Array, Array, Array]:
    """Per spectrum: position on the distance axis, Fisher information, least roughness, and smooth coefficients.

    `gains` (node, band) is 1 / (τ σ). `smooth` (band, count) is an orthonormal spline basis, `unsmooth` its negated
    transpose, and `rough_air` (1, band) the part of the air's radiance that it cannot follow.
    """
    count, nodes, width = len(spectra), len(gains), smooth.shape[1]
    position, fisher, least = np.empty(count, np.float32), np.empty(count, np.float32), np.empty(count, np.float32)
    coefficients = np.zeros((count, width), np.float32)
    rows, ones = np.arange(TILE), np.ones(len(air), np.float32)
    contrast, compensated = np.zeros((TILE, len(air)), np.float32), np.zeros((TILE, len(air)), np.float32)
    at_nodes = np.empty((nodes * TILE, width), np.float32)
    node_rows = np.arange(nodes * TILE)
    squares = np.empty((TILE, LANES), np.float32)
    roughness, curve = np.empty((TILE, nodes), np.float32), np.empty((TILE, interpolator.shape[1]), np.float32)
    for first in range(0, count, TILE):
        fill_tile(spectra, first, air, ones, contrast)
        for node in range(nodes):
            for column in range(0, len(air), LANES):
                gain, offset = load(gains, node, column), load(rough_air, 0, column)
                for row in range(TILE):
                    store(compensated, row, column, fma(load(contrast, row, column), gain, offset))
            multiply_tile(compensated, rows, smooth, at_nodes, node * TILE)
            # The residual is formed before it is squared: a difference of two sums of squares would drown in float32.
            squares[:] = 0
            for column in range(0, len(air), LANES):
                fitted = tile_product(at_nodes, node_rows, node * TILE, unsmooth, column, len(unsmooth))
                for row in range(TILE):
                    residual = fma(load(compensated, row, column), splat(1.0), fitted[row])
                    store(squares, row, 0, fma(residual, residual, load(squares, row, 0)))
            for row in range(TILE):
                roughness[row, node] = total(load(squares, row, 0))
        multiply_tile(roughness, rows, interpolator, curve, 0)
        for row in range(min(TILE, count - first)):
            pixel = first + row
            step, position[pixel] = _lowest(curve[row])
            least[pixel] = curve[row, step]
            for column in range(0, width, LANES):
                sums = splat(0.0)
                for node in range(nodes):
                    sums = fma(spread(interpolator, node, step), load(at_nodes, node * TILE + row, column), sums)
                store(coefficients, pixel, column, sums)
            fisher[pixel] = _quadratic(
                information[int(position[pixel] * (len(information) - 1) + 0.5)], coefficients, pixel
            )
    return position, fisher, least, coefficients


@inlined
def _lowest(curve: Array) -> tuple[int, float]:
    """The lowest step of a curve, and the place in 0..1 of the parabola's vertex there."""
    step, last = 0, len(curve) - 1
    lowest = curve[0]
    for index in range(1, last + 1):
        if curve[index] < lowest:
            step, lowest = index, curve[index]
    offset = 0.0
    if 0 < step < last:
        offset = 0.5 * (curve[step - 1] - curve[step + 1]) / ((curve[step - 1] - lowest) + (curve[step + 1] - lowest))
    return step, (step + offset) / last


@inlined
def _quadratic(matrix: Array, vectors: Array, row: int) -> float:
    result = splat(0.0)
    for column in range(0, matrix.shape[1], LANES):
        sums = splat(0.0)
        for inner in range(len(matrix)):
            sums = fma(spread(vectors, row, inner), load(matrix, inner, column), sums)
        result = fma(sums, load(vectors, row, column), result)
    return total(result)
