"""The posterior over distance, coarse to fine.

Every kind of surface is tried at three distances. Only those that may matter are then tried at all the nodes, and
a polynomial carries their costs to the steps over which the posterior is summed.
"""

from typing import Any

import numpy as np

from ader_stream.kernels.jit import inlined, kernel
from ader_stream.kernels.lanes import LANES, fma, least, load, lower, splat, spread, store, total
from ader_stream.kernels.products import TILE, squared_length, tile_product
from ader_stream.physics import Array

from .marginal_tables import Tables

BATCH = 512  # pixels: enough to use each table many times while it is in the fastest cache
MARGIN = 10.0  # A kind whose cost is this far above the best has under 1% of its weight.
MEAN, SPREAD, PEAK, COST, MISFIT, LEFT_OUT, EXPECTED = range(7)


@kernel
def posterior(projected: Array, energy: Array, tables: Tables) -> tuple[Array, Array]:
    """Per pixel: the figures named above (figure, pixel), and the readouts of the likeliest kind and distance.

    PEAK is the likeliest step, COST is −2 log of the evidence, and MISFIT the whitened sum of squares.
    LEFT_OUT is the sum of squares that the projection missed, and EXPECTED how much of that is usually signal.
    """
    count, (kinds, nodes) = len(projected), tables.offsets.shape
    figures, readouts = np.empty((7, count), np.float32), np.empty((count, tables.readouts.shape[3]), np.float32)
    costs = np.empty((BATCH * kinds, nodes), np.float32)
    alive, rows = np.empty((BATCH, kinds), np.bool_), np.empty(BATCH + TILE, np.int64)
    curves, mass = np.empty((kinds, len(tables.steps)), np.float32), np.empty(len(tables.steps), np.float32)
    squares, bounds = np.empty((TILE, LANES), np.float32), np.empty(kinds, np.float32)
    for first in range(0, count, BATCH):
        size = min(BATCH, count - first)
        alive[:] = True
        for fine in (False, True):
            for kind in range(kinds):
                listed = 0
                for pixel in range(size):
                    rows[listed] = first + pixel
                    listed += alive[pixel, kind]
                rows[listed : listed + TILE] = first
                for node in range(nodes):
                    if fine != (node in (tables.coarse[0], tables.coarse[1], tables.coarse[2])):
                        _costs_at(projected, rows, listed, first, tables, kind, node, squares, costs)
            if not fine:
                for pixel in range(size):
                    _prune(costs, pixel, tables.coarse, tables.rough_curve, bounds, alive)
        for pixel in range(size):
            kind, step = _sum_up(costs, alive, pixel, tables, curves, mass, figures, first + pixel)
            node = tables.nearest[step]
            figures[MISFIT, first + pixel] = curves[kind, step] - tables.prior[0, step] - tables.offsets[kind, node]
            figures[LEFT_OUT, first + pixel] = energy[first + pixel] - squared_length(projected, first + pixel)
            figures[EXPECTED, first + pixel] = tables.expected[kind]
            _read_out(projected, first + pixel, tables.readouts[kind, node], readouts)
    return figures, readouts


@inlined
def _costs_at(
    projected: Array,
    rows: Array,
    listed: int,
    first: int,
    tables: Tables,
    kind: int,
    node: int,
    squares: Array,
    costs: Array,
) -> None:
    whitener, offset, kinds = tables.whiteners[kind, node], tables.offsets[kind, node], len(tables.offsets)
    for start in range(0, listed, TILE):
        for row in range(TILE):
            store(squares, row, 0, splat(0.0))
        for column in range(0, len(whitener), LANES):
            sums = tile_product(projected, rows, start, whitener, column, column + LANES)
            for row in range(TILE):
                store(squares, row, 0, fma(sums[row], sums[row], load(squares, row, 0)))
        for row in range(min(TILE, listed - start)):
            costs[(rows[start + row] - first) * kinds + kind, node] = total(load(squares, row, 0)) + offset


@inlined
def _prune(costs: Array, pixel: int, coarse: Array, rough_curve: Array, bounds: Array, alive: Array) -> None:
    """Keep the kinds whose least cost may come within MARGIN of the best one's."""
    kinds, best = len(bounds), np.float32(np.inf)
    for kind in range(kinds):
        row, curve = pixel * kinds + kind, splat(0.0)
        for index in range(3):
            curve = fma(spread(costs, row, coarse[index]), load(rough_curve, index, 0), curve)
        lowest = least(curve)
        # A parabola through three points is the less certain the more the cost changes between them.
        doubt = np.float32(0.08) * (max(costs[row, coarse[0]], costs[row, coarse[2]]) - lowest)
        best, bounds[kind] = min(best, lowest + doubt), lowest - doubt
    for kind in range(kinds):
        alive[pixel, kind] = not bounds[kind] > best + MARGIN


@inlined
def _sum_up(
    costs: Array, alive: Array, pixel: int, tables: Tables, curves: Array, mass: Array, figures: Array, out: int
) -> tuple[int, int]:
    """Write the posterior's mean, spread, peak and cost. Returns the likeliest kind and step."""
    kinds, steps, fine_curve = len(curves), tables.steps, tables.fine_curve
    best, lowest = 0, np.float32(np.inf)
    for kind in range(kinds):
        if alive[pixel, kind]:
            floor = splat(np.inf)
            for column in range(0, len(steps), LANES):
                curve = load(tables.prior, 0, column)
                for node in range(len(fine_curve)):
                    curve = fma(spread(costs, pixel * kinds + kind, node), load(fine_curve, node, column), curve)
                store(curves, kind, column, curve)
                floor = lower(floor, curve)
            if least(floor) < lowest:
                best, lowest = kind, least(floor)
    peak = 0
    while peak < len(steps) - 1 and curves[best, peak] != lowest:
        peak += 1
    mass[:] = 0
    for kind in range(kinds):
        if alive[pixel, kind]:
            for step in range(len(steps)):
                mass[step] += _exp_half(curves[kind, step] - lowest)
    whole = mean = square = np.float32(0)
    for step in range(len(steps)):
        beyond = steps[step] - steps[peak]
        whole, mean, square = whole + mass[step], mean + mass[step] * beyond, square + mass[step] * beyond * beyond
    mean /= whole
    width = np.sqrt(max(square / whole - mean * mean, np.float32(0)))

    # A posterior narrower than a step falls between the steps. It is then Gaussian, so its cost is a parabola.
    middle = min(max(peak, 1), len(steps) - 2)
    stride = (steps[middle + 1] - steps[middle - 1]) / 2
    bend = curves[best, middle - 1] - 2 * curves[best, middle] + curves[best, middle + 1]
    if width < 0.7 * stride and bend > 4:
        vertex = steps[middle] + stride * (curves[best, middle - 1] - curves[best, middle + 1]) / (2 * bend)
        mean, width = min(max(vertex, steps[0]), steps[-1]) - steps[peak], stride * np.sqrt(2 / bend)
    figures[MEAN, out], figures[SPREAD, out] = steps[peak] + mean, width
    figures[PEAK, out], figures[COST, out] = peak, lowest - 2 * np.log(whole)
    return best, peak


@inlined
def _exp_half(cost: Any) -> Any:
    """exp(−cost / 2) for cost ≥ 0, as a polynomial that vectorises."""
    x = min(cost, np.float32(60)) * np.float32(1 / 128)
    power = np.float32(1) - x * (np.float32(1) - x * (np.float32(1 / 2) - x * np.float32(1 / 6)))
    for _ in range(6):
        power *= power
    return power


@inlined
def _read_out(projected: Array, row: int, table: Array, readouts: Array) -> None:
    for column in range(0, table.shape[1], LANES):
        even = odd = splat(0.0)
        for inner in range(0, len(table), 2):
            even = fma(spread(projected, row, inner), load(table, inner, column), even)
            odd = fma(spread(projected, row, inner + 1), load(table, inner + 1, column), odd)
        store(readouts, row, column, fma(even, splat(1.0), odd))
