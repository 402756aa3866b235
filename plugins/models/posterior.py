"""The posterior over distance, from as few costs as it takes.

A pilot finds the rough distance, and every kind of surface is tried there. Each kind that may matter then spreads to
nearer and further nodes until its cost has risen. Cubics carry those costs to the steps on which they are summed.
"""

from typing import Any, NamedTuple

import numpy as np

from ader_stream.toolkit import Array, inlined, kernel
from ader_stream.toolkit.lanes import LANES, TILE, fma, least, load, lower, splat, spread, store, tile_product, total

BATCH = 1024  # spectra: enough to use each table many times while it is in the fastest cache
PILOT_STRIDE = 3  # nodes
STENCIL = 4  # nodes that a cubic passes through
# In cost, above the best: a weight of exp(−cost / 2).
FIRST_MARGIN = 24.0  # for a kind tried at one node alone, which may not be its best
MARGIN = 10.0  # for a kind whose best node is known: under 1% of the weight
TAIL = 12.0  # for a node: under 0.3%
BEYOND = 2.0  # times the reach: where a surface past it counts as lying, for the spread
# The posterior is skewed, so the spread is that of a normal curve which leaves as much outside the same interval.
OUTSIDE, DEVIATIONS = 0.05, 1.96
DISTANCE, SPREAD, PAST_REACH, COST, MISFIT, KIND, NODE = range(FIGURES := 7)
NEAREST, FURTHEST, BEST = range(3)


class Tables(NamedTuple):
    whiteners: Array  # (kind + 1, node, rank, rank), upper triangular: W Wᵀ is the inverse covariance
    offsets: Array  # (kind + 1, node): log det C − 2 log share
    readouts: Array  # (kind, node, rank, output): the expected emission and reflection, given a spectrum


class Steps(NamedTuple):
    edges: Array  # (step + 1,), m
    prior: Array  # (interval, lane): −2 log of each step's prior probability
    node_prior: Array  # (node,): the same for a step at each node
    tail_prior: Any  # and for all that lies past the reach
    cubics: Array  # (3 × STENCIL, lane): carry costs at four nodes to the steps of each interval between them


class _Search(NamedTuple):
    costs: Array  # (spectrum × (kind + 1), node)
    windows: Array  # (spectrum, kind, 3): the NEAREST, FURTHEST and BEST of the nodes tried
    lowest: Array  # (spectrum, kind): the cost at the best one, with the prior's
    queues: Array  # (kind + 1, node, place): the spectra that wait for each cost
    waiting: Array  # (kind + 1, node): how many


@kernel
def posterior(projected: Array, rows: Array, tables: Tables, steps: Steps, figures: Array, readouts: Array) -> None:
    """Fill those `rows` of `figures` (figure, spectrum) and of `readouts` (spectrum, output)."""
    kinds, nodes = tables.readouts.shape[:2]
    search = _Search(
        np.empty((BATCH * (kinds + 1), nodes), np.float32),
        np.empty((BATCH, kinds, 3), np.int32),
        np.empty((BATCH, kinds), np.float32),
        np.empty((kinds + 1, nodes, BATCH), np.int32),
        np.zeros((kinds + 1, nodes), np.int32),
    )
    scratch = np.empty(BATCH + TILE, np.int64), np.empty((TILE, LANES), np.float32)
    curves, mass = np.empty((kinds * nodes, LANES), np.float32), np.empty((nodes, LANES), np.float32)
    searching = np.empty(BATCH, np.bool_)
    for first in range(0, len(rows), BATCH):
        batch = rows[first : first + BATCH]
        searching[:] = True
        turn, busy = 0, True
        while busy:
            busy = False
            for spectrum in range(len(batch)):
                if searching[spectrum]:
                    searching[spectrum] = _ask_for_costs(search, spectrum, steps.node_prior, turn)
                    busy |= searching[spectrum]
            _compute_costs(projected, batch, tables, search, scratch)
            turn += 1
        for spectrum, row in enumerate(batch):
            kind, node = _sum_up(search, spectrum, tables, steps, curves, mass, figures[:, row])
            _read_out(projected, row, tables.readouts[kind, node], readouts)


@inlined
def _ask(search: _Search, spectrum: int, kind: int, node: int) -> None:
    search.queues[kind, node, search.waiting[kind, node]] = spectrum
    search.waiting[kind, node] += 1


@inlined
def _ask_for_costs(search: _Search, spectrum: int, prior: Array, turn: int) -> bool:
    """Queue the costs that a spectrum needs next, and say whether there were any."""
    kinds, nodes = search.lowest.shape[1], len(prior)
    if turn == 0:
        for node in range(1, nodes, PILOT_STRIDE):
            _ask(search, spectrum, kinds, node)
    elif turn == 1:
        node = _pilots_node(search.costs[spectrum * (kinds + 1) + kinds], prior)
        for kind in range(kinds):
            search.windows[spectrum, kind, NEAREST] = search.windows[spectrum, kind, FURTHEST] = node
            search.lowest[spectrum, kind] = np.inf
            _ask(search, spectrum, kind, node)
    else:
        return _widen(search, spectrum, prior, FIRST_MARGIN if turn == 2 else MARGIN)
    return True


@inlined
def _pilots_node(costs: Array, prior: Array) -> int:
    """The node nearest to the lowest point of a parabola through the pilot's best three costs."""
    best = 1
    for node in range(1, len(prior), PILOT_STRIDE):
        costs[node] += prior[node]
        if costs[node] < costs[best]:
            best = node
    if best < PILOT_STRIDE or best + PILOT_STRIDE >= len(prior):
        return best
    rise_before, rise_after = costs[best - PILOT_STRIDE] - costs[best], costs[best + PILOT_STRIDE] - costs[best]
    if rise_before > 2 * rise_after:
        return best + 1
    return best - 1 if rise_after > 2 * rise_before else best


@inlined
def _widen(search: _Search, spectrum: int, prior: Array, margin: float) -> bool:
    """Try each likely kind one node further out, at each end where its cost still falls or is still low."""
    windows, lowest = search.windows[spectrum], search.lowest[spectrum]
    kinds, last = len(lowest), len(prior) - 1
    best = np.float32(np.inf)
    for kind in range(kinds):
        costs = search.costs[spectrum * (kinds + 1) + kind]
        for end in (NEAREST, FURTHEST):
            node = windows[kind, end]
            if not costs[node] + prior[node] >= lowest[kind]:
                lowest[kind], windows[kind, BEST] = costs[node] + prior[node], node
        best = min(best, lowest[kind])

    asked = False
    for kind in range(kinds):
        near, far, middle = windows[kind, NEAREST], windows[kind, FURTHEST], windows[kind, BEST]
        falling = near < far and middle in (near, far)
        if not lowest[kind] < best + (FIRST_MARGIN if falling else margin):
            continue
        costs, short = search.costs[spectrum * (kinds + 1) + kind], far - near + 1 < STENCIL
        if near > 0 and (short or middle == near or costs[near] + prior[near] < best + TAIL):
            windows[kind, NEAREST], asked = near - 1, True
            _ask(search, spectrum, kind, near - 1)
        if far < last and (short or middle == far or costs[far] + prior[far] < best + TAIL):
            windows[kind, FURTHEST], asked = far + 1, True
            _ask(search, spectrum, kind, far + 1)
    return asked


@inlined
def _compute_costs(projected: Array, batch: Array, tables: Tables, search: _Search, scratch: Any) -> None:
    """Empty the queues, eight spectra at a time."""
    rows, squares = scratch
    kinds, nodes = search.waiting.shape
    for kind in range(kinds):
        for node in range(nodes):
            queue, count = search.queues[kind, node], search.waiting[kind, node]
            if count == 0:
                continue
            for place in range(count + TILE):
                rows[place] = batch[queue[min(place, count - 1)]]
            whitener = tables.whiteners[kind, node]
            for start in range(0, count, TILE):
                for row in range(TILE):
                    store(squares, row, 0, splat(0.0))
                for column in range(0, len(whitener), LANES):
                    whitened = tile_product(projected, rows, start, whitener, column, column + LANES)
                    for row in range(TILE):
                        store(squares, row, 0, fma(whitened[row], whitened[row], load(squares, row, 0)))
                for row in range(min(TILE, count - start)):
                    cost = total(load(squares, row, 0)) + tables.offsets[kind, node]
                    search.costs[queue[start + row] * kinds + kind, node] = cost
            search.waiting[kind, node] = 0


@inlined
def _sum_up(
    search: _Search, spectrum: int, tables: Tables, steps: Steps, curves: Array, mass: Array, figures: Array
) -> tuple[int, int]:
    """Write one spectrum's figures. Returns the likeliest kind and its best node."""
    windows, kinds, nodes = search.windows[spectrum], search.lowest.shape[1], len(mass)
    best_kind, floor, first, last = 0, np.float32(np.inf), nodes, 0
    for kind in range(kinds):
        near, far = windows[kind, NEAREST], windows[kind, FURTHEST]
        if far - near + 1 >= STENCIL:
            own_floor = _interpolate(
                search.costs, spectrum * (kinds + 1) + kind, near, far, steps, curves, kind * nodes
            )
            first, last = min(first, near), max(last, far)
            if own_floor < floor:
                best_kind, floor = kind, own_floor
    if not np.isfinite(floor):
        figures[:KIND], figures[KIND:] = np.nan, 0
        return 0, 0

    mass[first:last] = 0
    beyond = np.float32(0)
    for kind in range(kinds):
        near, far = windows[kind, NEAREST], windows[kind, FURTHEST]
        if far - near + 1 >= STENCIL:
            for interval in range(near, far):
                for lane in range(LANES):
                    mass[interval, lane] += _exp_half(curves[kind * nodes + interval, lane] - floor)
            if far == nodes - 1:
                cost = search.costs[spectrum * (kinds + 1) + kind, far] + steps.tail_prior
                beyond += np.exp(min((floor - cost) / 2, np.float32(30)))

    whole = beyond
    for interval in range(first, last):
        whole += total(load(mass, interval, 0))
    median = _median(mass, first, last, whole, steps.edges)
    half_width = _half_width(mass, first, last, whole * np.float32(OUTSIDE) - beyond, median, steps.edges)

    node = windows[best_kind, BEST]
    figures[DISTANCE], figures[SPREAD] = median, half_width / np.float32(DEVIATIONS)
    figures[PAST_REACH], figures[COST] = beyond / whole, floor - 2 * np.log(whole)
    figures[MISFIT] = floor - steps.node_prior[node] - tables.offsets[best_kind, node]
    figures[KIND], figures[NODE] = best_kind, node
    return best_kind, node


@inlined
def _interpolate(costs: Array, row: int, near: int, far: int, steps: Steps, curves: Array, out: int) -> Any:
    """One kind's cost, with the prior's, at every step between two nodes. Returns the lowest."""
    floor = splat(np.inf)
    for interval in range(near, far):
        first = min(max(interval - 1, near), far + 1 - STENCIL)
        curve = load(steps.prior, interval, 0)
        for node in range(STENCIL):
            weights = load(steps.cubics, (interval - first) * STENCIL + node, 0)
            curve = fma(spread(costs, row, first + node), weights, curve)
        store(curves, out + interval, 0, curve)
        floor = lower(floor, curve)
    return least(floor)


@inlined
def _median(mass: Array, first: int, last: int, whole: Any, edges: Array) -> Any:
    """The distance that halves the mass, or the reach if most lies beyond."""
    wanted = whole / 2
    for interval in range(first, last):
        held = total(load(mass, interval, 0))
        if held < wanted:
            wanted -= held
            continue
        lane = 0
        while lane < LANES - 1 and mass[interval, lane] < wanted:
            wanted -= mass[interval, lane]
            lane += 1
        start = edges[interval * LANES + lane]
        stride = edges[interval * LANES + lane + 1] - start
        return start + stride * min(wanted / mass[interval, lane], 1)
    return edges[-1]


@inlined
def _half_width(mass: Array, first: int, last: int, outside: Any, median: Any, edges: Array) -> Any:
    """Of the interval about the median that leaves the mass `outside`. Steps are dropped from its further end."""
    if outside <= 0:
        return np.float32(BEYOND) * edges[-1] - median
    near, far = first * LANES, last * LANES - 1
    while True:
        below, above = median - edges[near], edges[far + 1] - median
        step = far if above > below else near
        held = mass[step // LANES, step % LANES]
        if held >= outside or near == far:
            length = edges[step + 1] - edges[step]
            return max(max(below, above) - length * min(outside / held, 1), length / 2)
        outside -= held
        if above > below:
            far -= 1
        else:
            near += 1


@inlined
def _exp_half(cost: Any) -> Any:
    """exp(−cost / 2) for cost ≥ 0, as the 64th power of a short series, which vectorises."""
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
