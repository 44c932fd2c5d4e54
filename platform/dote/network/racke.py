"""Tunnels from Räcke's oblivious routing: a weighted mix of random trees that together keep every link's load low."""

from __future__ import annotations

import logging
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from dote.core.arrays import Floats, Ints
from dote.core.errors import InputError
from dote.network.compiled import Search, as_index, kernel
from dote.network.topology import Topology

log = logging.getLogger(__name__)

# Each tree keeps a nodes × nodes table of int16, so together these hold the trees to 1 GB.
MOST_NODES = 1000
MOST_TREES = 500
_LENGTH_GROWTH = 0.1


class DecompositionTree(NamedTuple):
    """Nested clusters of nodes. Traffic climbs through its source's centres, and comes down through its target's."""

    centres: Ints  # nodes × levels, int16: the centre of the node's cluster, from the whole network down to itself
    toward: Ints  # goals × nodes, int16: the next node on the shortest path to the goal, or -1


def racke_search(topology: Topology, k: int) -> Search:
    trees, weights = weighted_trees(topology)
    levels = max(tree.centres.shape[1] for tree in trees)
    centres = np.stack([np.pad(tree.centres, ((0, 0), (0, levels - tree.centres.shape[1])), "edge") for tree in trees])
    toward = np.stack([tree.toward for tree in trees])
    link_of = _link_table(topology)

    def search(source: int, targets: Ints, links: Ints, hops: Ints) -> tuple[int, int]:
        return _heaviest(centres, toward, weights, link_of, k, source, targets, links, hops)

    return search


def weighted_trees(topology: Topology) -> tuple[list[DecompositionTree], Floats]:
    """Draw trees until their weights sum to 1. Each avoids the links that the earlier ones loaded."""
    if len(topology.nodes) > MOST_NODES:
        raise InputError(
            f"tunnels=racke handles up to {MOST_NODES:,} nodes, and the topology has {len(topology.nodes):,}; "
            "use tunnels=disjoint or tunnels=ksp"
        )
    rng = np.random.default_rng(0)
    trees: list[DecompositionTree] = []
    weights: list[float] = []
    cumulative_load = np.zeros(len(topology.links))
    while (missing := 1 - sum(weights)) > 1e-9:
        if len(trees) == MOST_TREES:
            log.warning("tunnels=racke stopped at %d trees, whose weights sum to %.2f of 1", len(trees), sum(weights))
            break
        log_length = _LENGTH_GROWTH * cumulative_load - np.log(topology.capacity_bps)
        trees.append(random_tree(topology, np.exp(log_length - log_length.min()), rng))
        load = relative_load(topology, trees[-1])
        weights.append(min(1 / load.max(), missing))
        cumulative_load += weights[-1] * load
    return trees, np.array(weights)


def random_tree(topology: Topology, length: Floats, rng: np.random.Generator) -> DecompositionTree:
    """The tree of Fakcharoenphol, Rao and Talwar, for link lengths of 1 or more. Clusters ignore direction."""
    nodes = len(topology.nodes)
    backward = csr_array((length, tuple(topology.links.T[::-1])), shape=(nodes, nodes))
    toward = np.maximum(dijkstra(backward, return_predecessors=True)[1], -1)
    order = rng.permutation(nodes)
    distance = dijkstra(backward, directed=False)[:, order]
    top = int(np.ceil(np.log2(distance[np.isfinite(distance)].max())))
    radii = 2.0 ** (rng.random() + np.arange(top, -2, -1))  # from the diameter or more, to below the shortest link
    centres = np.stack([order[(distance <= radius).argmax(axis=1)] for radius in radii], axis=1)
    return DecompositionTree(centres.astype(np.int16), toward.astype(np.int16))


def relative_load(topology: Topology, tree: DecompositionTree) -> Floats:
    """links: load over capacity when each tree edge carries the capacity of the cut that it stands for."""
    load_bps = np.zeros(len(topology.links))
    # A link is in a tree edge's cut exactly when the tree's route between its ends takes that edge.
    _add_routes(*tree, _link_table(topology), topology.links, topology.capacity_bps, load_bps)
    return load_bps / topology.capacity_bps


def _link_table(topology: Topology) -> Ints:
    link_of = np.full((len(topology.nodes),) * 2, -1, dtype=np.int32)
    link_of[tuple(topology.links.T)] = np.arange(len(topology.links))
    return link_of


@kernel
def _waypoints(centres: Ints, toward: Ints, source: int, target: int, stops: Ints) -> int:
    """Write the centres on the tree's route, ending with the target, and return their number.

    Where links are one-way, a centre that cannot be reached, or that does not lead on to the target, is left out.
    """
    levels = centres.shape[1]
    shared = 0
    while centres[source, shared + 1] == centres[target, shared + 1]:
        shared += 1
    count, here = 0, source
    for step in range(shared - levels + 1, levels - shared):
        stop = centres[source, shared - step] if step < 0 else centres[target, shared + step]
        if toward[stop, here] >= 0 and (stop == target or toward[target, stop] >= 0):
            stops[count], here = stop, stop
            count += 1
    return count


@kernel
def _add_routes(centres: Ints, toward: Ints, link_of: Ints, ends: Ints, demand_bps: Floats, load_bps: Floats) -> None:
    stops = np.empty(2 * centres.shape[1], np.int64)
    for i in range(len(ends)):
        node = as_index(ends[i, 0])
        for stop in range(_waypoints(centres, toward, node, as_index(ends[i, 1]), stops)):
            while node != stops[stop]:
                after = toward[stops[stop], node]
                load_bps[link_of[node, after]] += demand_bps[i]
                node = after


@kernel
def _loop_free(toward: Ints, source: int, stops: Ints, count: int, path: Ints, place: Ints) -> int:
    """Write the nodes of the route through the stops, with its loops cut out, and return its hops."""
    hops, node = 0, source
    path[0], place[source] = source, 0
    for stop in range(count):
        while node != stops[stop]:
            node = toward[stops[stop], node]
            # `place` is never cleared, so an entry counts only if the path agrees with it.
            if 0 <= place[node] <= hops and path[place[node]] == node:
                hops = place[node]
            else:
                hops += 1
                path[hops], place[node] = node, hops
    return hops


@kernel
def _first_copy(paths: Ints, lengths: Ints, newest: int) -> int:
    for earlier in range(newest):
        if lengths[earlier] == lengths[newest]:
            place = lengths[newest]
            while place and paths[earlier, place] == paths[newest, place]:
                place -= 1
            if not place:
                return earlier
    return newest


@kernel
def _choose(weight: Floats, lengths: Ints, distinct: int, k: int, chosen: Ints) -> int:
    """Write the k heaviest paths' indices, shortest first, and return their number. Their weights are overwritten."""
    count = distinct if distinct < k else k
    for taken in range(count):
        best = 0
        for i in range(distinct):
            if weight[i] > weight[best]:
                best = i
        weight[best], place = -1, taken
        while place and lengths[chosen[place - 1]] > lengths[best]:
            chosen[place] = chosen[place - 1]
            place -= 1
        chosen[place] = best
    return count


@kernel
def _heaviest(
    centres: Ints,
    toward: Ints,
    tree_weight: Floats,
    link_of: Ints,
    k: int,
    source: int,
    targets: Ints,
    links: Ints,
    hops: Ints,
) -> tuple[int, int]:
    trees, nodes, levels = centres.shape
    stops, place, chosen = np.empty(2 * levels, np.int64), np.empty(nodes, np.int64), np.empty(k, np.int64)
    paths, lengths, weight = np.empty((trees, nodes), np.int64), np.empty(trees, np.int64), np.empty(trees, np.float64)
    tunnels = filled = 0
    for done in range(len(targets)):
        if filled + k * nodes > len(links):
            return done, tunnels
        distinct = as_index(0)
        for tree in range(trees):
            count = _waypoints(centres[tree], toward[tree], source, as_index(targets[done]), stops)
            lengths[distinct] = _loop_free(toward[tree], source, stops, count, paths[distinct], place)
            weight[distinct] = 0
            path = _first_copy(paths, lengths, distinct)
            weight[path] += tree_weight[tree]
            distinct += path == distinct
        for rank in range(_choose(weight, lengths, distinct, k, chosen)):
            path = chosen[rank]
            for hop in range(lengths[path]):
                links[filled + hop] = link_of[paths[path, hop], paths[path, hop + 1]]
            hops[tunnels] = lengths[path]
            tunnels, filled = tunnels + 1, filled + lengths[path]
    return len(targets), tunnels
