"""The posterior over distance. Cubics carry the costs at the nodes to finer steps, on which all components are summed.

As in the search, each lane of a vector is one spectrum.
"""

from typing import Any, NamedTuple

import numpy as np

from ader_stream.toolkit import Array, as_input, inlined, kernel
from ader_stream.toolkit.lanes import (
    LANES,
    aligned,
    choose,
    fma,
    higher,
    least,
    load,
    lower,
    splat,
    spread,
    store,
    total,
)

from .chi_square import gather, whole_groups
from .search import STENCIL, Search, Tables, cost_row, fan_out

STEPS = 12  # between two nodes: each is 2% of a distance, about the narrowest posterior
NEGLIGIBLE = 20.0  # in cost, above the lowest
BEYOND = 2.0  # times the reach: where a surface past it counts as lying, for the standard deviation
# The posterior is skewed, so its standard deviation is taken as that of a normal curve which leaves as much outside
# the same interval.
OUTSIDE, DEVIATIONS = 0.05, 1.96
# The interval is found by bisection, in these factors. They span 1 to 65,000 and end within 1%.
WIDENINGS = tuple(2 ** (8 / 2**halving) for halving in range(9))
DISTANCE, STD, PAST_REACH, COST, CHI2, COMPONENT, NODE = range(FIGURES := 7)


class Steps(NamedTuple):
    starts: Array  # (interval, step), m
    lengths: Array  # (interval, step), m
    per_metre: Array  # 1 / lengths
    prior: Array  # (interval, step): −2 log of each step's prior probability
    tail_prior: Any  # the same for all that lies past the reach
    reach: Any  # m
    cubic: Array  # (step, STENCIL): carries the costs at four nodes to the steps between the middle two
    onward: Array  # (2, STENCIL): and to the node before the first, and the one after the last


class _Sums(NamedTuple):
    """The last axis of each is the lane."""

    lows: Array  # as the search's costs: the lowest on the way to the next node, or infinity if that was not tried
    mass: Array  # (interval × step,)
    figures: Array  # (FIGURES,)


def posterior(
    projected: Array, rank: int, rows: Array, starts: Array, tables: Tables, steps: Steps, out: Array
) -> None:
    """Fill those `rows` of `out` (figure, spectrum). Each is searched from its node in `starts`, which ascend."""
    components, nodes = tables.offsets.shape
    costs, lows = aligned(2, components * (nodes + 2), LANES)
    costs[:] = 0  # Lanes that want nothing compute on these too, and stray bits could be slow subnormal numbers.
    search = Search(aligned(whole_groups(rank), LANES), costs, *aligned(4, components, LANES))
    sums = _Sums(lows, aligned(nodes * STEPS, LANES), aligned(FIGURES, LANES))
    _posterior(as_input(projected), rows, starts, tables, steps, search, sums, out)


@kernel
def _posterior(
    projected: Array, rows: Array, starts: Array, tables: Tables, steps: Steps, search: Search, sums: _Sums, out: Array
) -> None:
    first = 0
    while first < len(rows):
        end = first + 1
        while end < min(first + LANES, len(rows)) and starts[end] == starts[first]:
            end += 1
        gather(projected, rows, first, end, search.tile)
        fan_out(search, tables, starts[first])
        floor = _find_lowest(search, tables, steps, sums)
        _sum_up(search, tables, steps, sums, floor)
        for figure in range(FIGURES):
            for lane in range(end - first):
                out[figure, rows[first + lane]] = sums.figures[figure, lane]
        first = end


@inlined
def _span(search: Search, component: int) -> tuple[int, int]:
    """The nearest and the furthest node at which any lane has tried a component."""
    return int(least(load(search.nearest, component, 0))), int(-least(splat(0.0) - load(search.furthest, component, 0)))


@inlined
def _cubic(costs: Array, row: int, weights: Array, place: int, curve: Any) -> Any:
    for node in range(STENCIL):
        curve = fma(load(costs, row + node, 0), spread(weights, place, node), curve)
    return curve


@inlined
def _extend(search: Search, tables: Tables, steps: Steps, component: int) -> None:
    """Give each lane a cost just outside both ends of what it tried, on the cubic through the last four."""
    near, far = _span(search, component)
    for node in range(near, far - STENCIL + 2):
        row = cost_row(tables, component, node)
        begins = load(search.nearest, component, 0) == splat(node)
        ends = load(search.furthest, component, 0) == splat(node + STENCIL - 1)
        for side, (outside, wanted) in enumerate(((row - 1, begins), (row + STENCIL, ends))):
            onward = _cubic(search.costs, row, steps.onward, side, splat(0.0))
            store(search.costs, outside, 0, choose(wanted, onward, load(search.costs, outside, 0)))


@inlined
def _find_lowest(search: Search, tables: Tables, steps: Steps, sums: _Sums) -> Any:
    """Returns the lowest cost of any step. Writes the `lows`, and the figures of the likeliest component."""
    floor, best_component, best_node, constant = splat(np.inf), splat(0.0), splat(0.0), splat(0.0)
    for component in range(len(search.lowest)):
        _extend(search, tables, steps, component)
        nearest, furthest, best = (
            load(search.nearest, component, 0),
            load(search.furthest, component, 0),
            load(search.best, component, 0),
        )
        enough = furthest - nearest >= splat(STENCIL - 1)
        own_floor, own_constant = splat(np.inf), splat(0.0)
        near, far = _span(search, component)
        for node in range(near, far + 1):
            here = spread(tables.node_prior, 0, node) + spread(tables.offsets, component, node)
            own_constant = choose(best == splat(node), here, own_constant)
            row, low = cost_row(tables, component, node), splat(np.inf)
            tried = enough * (nearest <= splat(node)) * (splat(node) < furthest)
            if total(tried) > 0:
                for step in range(STEPS):
                    low = lower(_cubic(search.costs, row - 1, steps.cubic, step, spread(steps.prior, node, step)), low)
            low = choose(tried, low, splat(np.inf))
            store(sums.lows, row, 0, low)
            own_floor = lower(low, own_floor)
        better = own_floor < floor
        floor, constant = choose(better, own_floor, floor), choose(better, own_constant, constant)
        best_component, best_node = choose(better, splat(component), best_component), choose(better, best, best_node)
    store(sums.figures, COMPONENT, 0, best_component)
    store(sums.figures, NODE, 0, best_node)
    store(sums.figures, CHI2, 0, floor - constant)
    return floor


@inlined
def _sum_up(search: Search, tables: Tables, steps: Steps, sums: _Sums, floor: Any) -> None:
    """Write the rest of the figures."""
    first, last, beyond = _add_components(search, tables, steps, sums, floor)
    whole, one = beyond, splat(1.0)
    for place in range(first * STEPS, last * STEPS):
        whole = fma(load(sums.mass, place, 0), one, whole)
    median, length = _median(sums.mass, first, last, whole, steps)
    half_width = _half_width(sums.mass, first, last, whole * splat(OUTSIDE) - beyond, median, length, steps)

    store(sums.figures, DISTANCE, 0, median)
    store(sums.figures, STD, 0, half_width / splat(DEVIATIONS))
    store(sums.figures, PAST_REACH, 0, beyond / whole)
    store(sums.figures, COST, 0, whole)
    for lane in range(LANES):
        sums.figures[COST, lane] = np.log(sums.figures[COST, lane])
    store(sums.figures, COST, 0, fma(load(sums.figures, COST, 0), splat(-2.0), floor))
    for figure in range(COMPONENT):
        store(sums.figures, figure, 0, choose(floor < splat(np.inf), load(sums.figures, figure, 0), splat(np.nan)))


@inlined
def _add_components(search: Search, tables: Tables, steps: Steps, sums: _Sums, floor: Any) -> tuple[int, int, Any]:
    """Fill the mass. Returns the nodes between which there is any, and the mass past the reach."""
    components, nodes = tables.offsets.shape
    first, last, beyond = nodes, 0, splat(0.0)
    for place in range(len(sums.mass)):
        store(sums.mass, place, 0, splat(0.0))
    for component in range(components):
        near, far = _span(search, component)
        for node in range(near, far):
            row = cost_row(tables, component, node)
            counts = load(sums.lows, row, 0) < floor + splat(NEGLIGIBLE)
            if total(counts) == 0:
                continue
            first, last = min(first, node), max(last, node + 1)
            for step in range(STEPS):
                cost = _cubic(search.costs, row - 1, steps.cubic, step, spread(steps.prior, node, step))
                place = node * STEPS + step
                store(sums.mass, place, 0, fma(_weight(cost - floor), counts, load(sums.mass, place, 0)))
            if node == nodes - 2:
                cost = load(search.costs, row + 1, 0) + splat(steps.tail_prior)
                beyond = fma(_weight(cost - floor), counts, beyond)
    return first, last, beyond


@inlined
def _weight(cost: Any) -> Any:
    """exp(−cost / 2), as the 32nd power of a short series. It is finite whatever the cost."""
    x = higher(lower(cost, splat(50.0)), splat(-20.0)) * splat(-1 / 64)
    power = fma(fma(fma(x, splat(1 / 6), splat(1 / 2)), x, splat(1.0)), x, splat(1.0))
    for _ in range(5):
        power *= power
    return power


@inlined
def _median(mass: Array, first: int, last: int, whole: Any, steps: Steps) -> tuple[Any, Any]:
    """The distance that halves the mass, or the reach if most lies beyond; and the length of the step there."""
    wanted, start, length = whole * splat(0.5), splat(steps.reach), splat(steps.lengths[-1, -1])
    wanted_there, held_there = splat(0.0), splat(1.0)
    for node in range(first, last):
        for step in range(STEPS):
            held = load(mass, node * STEPS + step, 0)
            here = (wanted > splat(0.0)) * (wanted <= held)
            start = choose(here, spread(steps.starts, node, step), start)
            length = choose(here, spread(steps.lengths, node, step), length)
            wanted_there, held_there = choose(here, wanted, wanted_there), choose(here, held, held_there)
            wanted = fma(held, splat(-1.0), wanted)
    return fma(length, wanted_there / held_there, start), length


@inlined
def _half_width(mass: Array, first: int, last: int, outside: Any, median: Any, length: Any, steps: Steps) -> Any:
    """Of the interval about the median that leaves the mass `outside`. It is at least half a step."""
    too_narrow, zero, one = length * splat(0.5), splat(0.0), splat(1.0)
    for factor in WIDENINGS:
        trial = too_narrow * splat(factor)
        near_end, far_end, below, above = median - trial, median + trial, zero, zero
        for node in range(first, last):
            for step in range(STEPS):
                held, start = load(mass, node * STEPS + step, 0), spread(steps.starts, node, step)
                per_metre = spread(steps.per_metre, node, step)
                below = fma(higher(lower((near_end - start) * per_metre, one), zero), held, below)
                above = fma(higher(lower(fma(start - far_end, per_metre, one), one), zero), held, above)
        too_narrow = choose(below + above > outside, trial, too_narrow)
    within_reach = too_narrow * splat(WIDENINGS[-1] ** 0.5)
    return choose(outside > zero, within_reach, splat(BEYOND * steps.reach) - median)
