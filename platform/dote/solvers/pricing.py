"""Compiled passes over the options, held as a tree in which tunnels from one source share their prefixes.

A pass takes time in proportion to the tree's size, which is several times less than the tunnels' total length.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dote.core.arrays import Floats, Ints
from dote.network.compiled import kernel
from dote.solvers.commodities import Commodities

NOT_CARRIED = -1
# A longer option must be cheaper by more than rounding.
_CLEARLY_CHEAPER = 1 - 1e-12


class PrefixTree(NamedTuple):
    """The options as a tree. Each source has a run of commodities, and one of prefixes that starts with the root."""

    option_start: Ints  # commodities + 1
    commodity_start: Ints  # sources + 1
    prefix_start: Ints  # sources + 1
    parent: Ints  # prefixes: the prefix that is one link shorter, counted from the source's first
    last_link: Ints  # prefixes
    whole: Ints  # options: the prefix that is the whole tunnel, counted from the source's first


def prefix_tree(commodities: Commodities) -> PrefixTree:
    tunnels = commodities.tunnels
    first = np.unique(tunnels.pairs[commodities.pair, 0], return_index=True)[1]
    commodity_start = np.append(first, len(commodities))
    begin, end = tunnels.link_start[commodities.tunnel], tunnels.link_start[commodities.tunnel + 1]
    # Always read-only, as it is in an actor, so that one compiled version serves both.
    links = tunnels.links.view()
    links.flags.writeable = False
    arrays = _grow_tree(links, begin, end, commodities.option_start[commodity_start])
    return PrefixTree(commodities.option_start, commodity_start, *arrays)


@kernel
def _grow_tree(links: Ints, begin: Ints, end: Ints, source_start: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    most = (end - begin).sum() + len(source_start)  # pages that stay untouched take no memory
    parent, last_link = np.empty(most, np.uint32), np.empty(most, np.uint32)
    first_child, sibling = np.empty(most, np.int64), np.empty(most, np.int64)
    prefix_start, whole = np.zeros(len(source_start), np.int64), np.empty(len(begin), np.uint32)
    for source in range(len(source_start) - 1):
        root, size = prefix_start[source], 1
        parent[root] = last_link[root] = first_child[0] = 0
        for option in range(source_start[source], source_start[source + 1]):
            prefix = 0
            for link in links[begin[option] : end[option]]:
                child = first_child[prefix]
                while child and last_link[root + child] != link:
                    child = sibling[child]
                if not child:
                    child, size = size, size + 1
                    parent[root + child], last_link[root + child] = prefix, link
                    first_child[child], sibling[child] = 0, first_child[prefix]
                    first_child[prefix] = child
                prefix = child
            whole[option] = prefix
        prefix_start[source + 1] = root + size
    return prefix_start, parent[: prefix_start[-1]].copy(), last_link[: prefix_start[-1]].copy(), whole  # type: ignore[return-value]


@kernel
def cheapest(tree: PrefixTree, group_start: Ints, price: Floats, ceiling: float, demand: Floats, choice: Ints) -> float:
    """Give each commodity its cheapest option, or none if that costs `ceiling`, and return what all would pay.

    `group_start` cuts the sources into groups. `choice` is groups × commodities of the group, and receives each
    option's place among those of its commodity. Of equal options, the first and so the shortest wins.
    """
    cost = np.zeros(np.diff(tree.prefix_start).max())
    paid = 0.0
    for group in range(len(group_start) - 1):
        first = tree.commodity_start[group_start[group]]
        for source in range(group_start[group], group_start[group + 1]):
            prefixes = slice(tree.prefix_start[source], tree.prefix_start[source + 1])
            parent, last_link = tree.parent[prefixes], tree.last_link[prefixes]
            for prefix in range(1, len(parent)):
                cost[prefix] = cost[parent[prefix]] + price[last_link[prefix]]
            for commodity in range(tree.commodity_start[source], tree.commodity_start[source + 1]):
                start = tree.option_start[commodity]
                least, to_beat, chosen = ceiling, ceiling, NOT_CARRIED
                for place in range(tree.option_start[commodity + 1] - start):
                    offer = cost[tree.whole[np.uint64(start + place)]]
                    least = min(least, offer)
                    if offer < to_beat:
                        to_beat, chosen = offer * _CLEARLY_CHEAPER, place
                choice[group, commodity - first] = chosen
                paid += least * demand[commodity]
    return paid


@kernel
def loads(
    tree: PrefixTree, group_start: Ints, groups: Ints, choice: Ints, demand: Floats, links: int
) -> tuple[Floats, Floats]:
    """For each row of `choice`, which routes one of `groups`: the load on each link, and the demand carried."""
    load, carried = np.zeros((len(groups), links)), np.zeros(len(groups))
    through = np.zeros(np.diff(tree.prefix_start).max())
    for row, group in enumerate(groups):
        first, row_load = tree.commodity_start[group_start[group]], load[row]
        for source in range(group_start[group], group_start[group + 1]):
            for commodity in range(tree.commodity_start[source], tree.commodity_start[source + 1]):
                place = choice[row, commodity - first]
                if place != NOT_CARRIED:
                    through[tree.whole[tree.option_start[commodity] + place]] += demand[commodity]
            prefixes = slice(tree.prefix_start[source], tree.prefix_start[source + 1])
            parent, last_link = tree.parent[prefixes], tree.last_link[prefixes]
            for prefix in range(len(parent) - 1, 0, -1):
                amount, through[prefix] = through[prefix], 0
                through[parent[prefix]] += amount
                row_load[last_link[prefix]] += amount
            carried[row] += through[0]
            through[0] = 0
    return load, carried
