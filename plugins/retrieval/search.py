"""Finds the costs that matter to a spectrum, among those of all mixture component at all nodes of distance.

Every component is tried at one node. Each that may matter then fans out to nearer and further nodes until its cost has
risen. Sixteen spectra go together, one to a lane, and a cost is computed if any of them wants it. A lane takes only
the costs that it wanted, so its result does not depend on its company.
"""

from typing import Any, NamedTuple

import numpy as np

from ader_stream.toolkit import Array, inlined
from ader_stream.toolkit.lanes import choose, higher, load, lower, splat, spread, store, total

from .chi_square import chi2

STENCIL = 4  # nodes that a cubic passes through
# In cost, above the best: a weight of exp(−cost / 2).
FIRST_MARGIN = 16.0  # for a component whose best node may be still to come
MARGIN = 8.0  # for a component whose best node is known: under 2% of the weight
TAIL = 10.0  # for a node: under 1%


class Tables(NamedTuple):
    whiteners: Array  # packed, for each component and node
    offsets: Array  # (component, node): log det C − 2 log share
    node_prior: Array  # (1, node): −2 log of the prior probability of a step at each node


class Search(NamedTuple):
    """The last axis of each is the lane."""

    tile: Array  # (direction,): the spectra
    costs: Array  # (component × (node + 2),): with room for one node before the first and one after the last
    nearest: Array  # (component,): of the nodes tried
    furthest: Array
    best: Array
    lowest: Array  # (component,): the cost at the best one, with the prior's


@inlined
def cost_row(tables: Tables, component: int, node: int) -> int:
    return int(component * (tables.offsets.shape[1] + 2) + node + 1)


@inlined
def fan_out(search: Search, tables: Tables, start: int) -> None:
    """Fill `search` for its tile, from the node `start`."""
    components, nodes = tables.offsets.shape
    for component in range(components):
        store(search.lowest, component, 0, splat(np.inf))
        for ends in (search.nearest, search.furthest, search.best):
            store(ends, component, 0, splat(start))

    best = splat(np.inf)
    for turn in range(nodes):
        tried = False
        for component in range(components):
            nearer, further = _wanted(search, tables, component, start, turn, best)
            for node, wanted in ((start - turn, nearer), (start + turn, further)):
                if 0 <= node < nodes and total(wanted) > 0:
                    _try(search, tables, component, node, wanted)
                    tried = True
        if not tried:
            return
        for component in range(components):
            best = lower(load(search.lowest, component, 0), best)


@inlined
def _wanted(search: Search, tables: Tables, component: int, start: int, turn: int, best: Any) -> tuple[Any, Any]:
    """The lanes in which a likely component goes on to a nearer node, and to a further: where its cost is low."""
    if turn == 0:
        return splat(1.0), splat(0.0)
    nearest, furthest, middle = (
        load(search.nearest, component, 0),
        load(search.furthest, component, 0),
        load(search.best, component, 0),
    )
    falling = higher(middle == nearest, middle == furthest)
    likely = load(search.lowest, component, 0) < best + choose(falling, splat(FIRST_MARGIN), splat(MARGIN))
    short = furthest - nearest < splat(STENCIL - 1)

    near, far = max(start - turn + 1, 0), min(start + turn - 1, tables.offsets.shape[1] - 1)
    near_is_low = _with_prior(search, tables, component, near) < best + splat(TAIL)
    far_is_low = _with_prior(search, tables, component, far) < best + splat(TAIL)
    nearer = (nearest == splat(near)) * higher(higher(short, near_is_low), middle == nearest)
    further = (furthest == splat(far)) * higher(higher(short, far_is_low), middle == furthest)
    return likely * nearer, likely * further


@inlined
def _with_prior(search: Search, tables: Tables, component: int, node: int) -> Any:
    return load(search.costs, cost_row(tables, component, node), 0) + spread(tables.node_prior, 0, node)


@inlined
def _try(search: Search, tables: Tables, component: int, node: int, wanted: Any) -> None:
    cost = chi2(search.tile, tables.whiteners, component * tables.offsets.shape[1] + node)
    store(search.costs, cost_row(tables, component, node), 0, cost + spread(tables.offsets, component, node))

    here, nearest, furthest = splat(node), load(search.nearest, component, 0), load(search.furthest, component, 0)
    store(search.nearest, component, 0, choose(wanted, lower(here, nearest), nearest))
    store(search.furthest, component, 0, choose(wanted, higher(here, furthest), furthest))
    cost, lowest = _with_prior(search, tables, component, node), load(search.lowest, component, 0)
    better = wanted * (cost < lowest)
    store(search.lowest, component, 0, choose(better, cost, lowest))
    store(search.best, component, 0, choose(better, here, load(search.best, component, 0)))
