"""Loads and prices on the CPU, by walking each source's tunnels as a tree of shared prefixes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from dote.core.arrays import Floats, Ints, starts_of
from dote.models.price.kernels.simd import compiled, filled, load, store, total
from dote.network.tunnels import Tunnels


class TunnelTree(NamedTuple):
    """Each source's tunnels as a tree of shared prefixes.

    A branch is a link that extends a prefix. Each source numbers its own from 1, by depth; 0 is its root.

    Indices are unsigned, which spares Numba its check for negative ones.
    """

    branch_start: Any  # sources + 1
    parent: Any  # branches
    link: Any  # branches
    source_start: Any  # sources + 1: where each source's pairs start
    pair_start: Any  # pairs + 1
    leaf: Any  # tunnels: the branch on which each ends
    bare: Any  # the branches on which no tunnel ends
    bare_start: Any  # sources + 1
    most_branches: int  # of one source, with the root


def tree_of(tunnels: Tunnels) -> TunnelTree:
    source_start = starts_of(np.unique(tunnels.pairs[:, 0], return_counts=True)[1])
    branch_start, parent, link, leaf = _grow(tunnels.links, tunnels.link_start, tunnels.pair_start[source_start])
    is_bare = np.ones(len(link), dtype=bool)
    is_bare[np.repeat(branch_start[:-1], np.diff(tunnels.pair_start[source_start])) + leaf - 1] = False
    places = np.flatnonzero(is_bare)
    bare_start = np.searchsorted(places, branch_start)
    bare = places + 1 - np.repeat(branch_start[:-1], np.diff(bare_start))
    arrays = (branch_start, parent, link, source_start, tunnels.pair_start, leaf, bare, bare_start)
    return TunnelTree._make([*(array.astype(np.uint32) for array in arrays), int(np.diff(branch_start).max()) + 1])


@compiled
def _grow(links: Ints, link_start: Ints, tunnel_start: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    parent, link = np.empty(len(links), np.int32), np.empty(len(links), np.int32)
    branch_start = np.zeros(len(tunnel_start), np.int64)
    leaf = np.zeros(len(link_start) - 1, np.int32)
    for source in range(len(tunnel_start) - 1):
        first, last = tunnel_start[source], tunnel_start[source + 1]
        size = link_start[last] - link_start[first] + 1
        child, sibling = np.zeros(size, np.int32), np.zeros(size, np.int32)
        base, count, depth, growing = branch_start[source] - 1, 0, 0, True
        while growing:  # a level at a time, so that a walk seldom waits for the branch just before
            growing = False
            for tunnel in range(first, last):
                at = link_start[tunnel] + depth
                if at < link_start[tunnel + 1]:
                    growing = True
                    branch = child[leaf[tunnel]]
                    while branch and link[base + branch] != links[at]:
                        branch = sibling[branch]
                    if not branch:
                        branch = count = count + 1
                        parent[base + branch], link[base + branch] = leaf[tunnel], links[at]
                        sibling[branch], child[leaf[tunnel]] = child[leaf[tunnel]], branch
                    leaf[tunnel] = branch
            depth += 1
        branch_start[source + 1] = branch_start[source] + count
    return branch_start, parent[: branch_start[-1]], link[: branch_start[-1]], leaf


@compiled
def link_loads(tree: TunnelTree, share: Floats, demand: Floats, loads: Floats, scratch: Floats) -> None:
    """loads[link] = the sum of share[tunnel] × demand[its pair] over the tunnels that cross it."""
    for link in range(len(loads)):
        store(loads, link, filled(0))
    for source in range(len(tree.source_start) - 1):
        first, last = tree.branch_start[source], tree.branch_start[source + 1]
        parents, links = tree.parent[first:last], tree.link[first:last]
        store(scratch, 0, filled(0))
        for branch in tree.bare[tree.bare_start[source] : tree.bare_start[source + 1]]:
            store(scratch, branch, filled(0))
        for pair in range(tree.source_start[source], tree.source_start[source + 1]):
            wanted = load(demand, pair)
            for tunnel in range(tree.pair_start[pair], tree.pair_start[pair + 1]):
                store(scratch, tree.leaf[tunnel], wanted * share[tunnel])
        for branch in range(len(links), 0, -1):
            flow, parent, link = load(scratch, branch), parents[np.uint32(branch - 1)], links[np.uint32(branch - 1)]
            store(scratch, parent, load(scratch, parent) + flow)
            store(loads, link, load(loads, link) + flow)


@compiled
def tunnel_costs(tree: TunnelTree, prices: Floats, demand: Floats, costs: Floats, scratch: Floats) -> None:
    """costs[tunnel] = the prices along it × demand[its pair], summed over the scenarios."""
    for source in range(len(tree.source_start) - 1):
        _price_branches(tree, source, prices, scratch)
        for pair in range(tree.source_start[source], tree.source_start[source + 1]):
            wanted = load(demand, pair)
            for tunnel in range(tree.pair_start[pair], tree.pair_start[pair + 1]):
                costs[tunnel] = total(load(scratch, tree.leaf[tunnel]) * wanted)


@compiled
def add_pair_prices(tree: TunnelTree, prices: Floats, share: Floats, paid: Floats, scratch: Floats) -> None:
    """paid[pair] += the sum over its tunnels of share[tunnel] × the prices along it."""
    for source in range(len(tree.source_start) - 1):
        _price_branches(tree, source, prices, scratch)
        for pair in range(tree.source_start[source], tree.source_start[source + 1]):
            price = load(paid, pair)
            for tunnel in range(tree.pair_start[pair], tree.pair_start[pair + 1]):
                price = price + load(scratch, tree.leaf[tunnel]) * share[tunnel]
            store(paid, pair, price)


@compiled
def _price_branches(tree: TunnelTree, source: int, prices: Floats, scratch: Floats) -> None:
    first, last = tree.branch_start[source], tree.branch_start[source + 1]
    parents, links = tree.parent[first:last], tree.link[first:last]
    store(scratch, 0, filled(0))
    for branch in range(len(links)):
        store(scratch, branch + 1, load(scratch, parents[branch]) + load(prices, links[branch]))
