"""Compiled searches for the k shortest paths, and for link-disjoint paths.

The libraries search one pair at a time, and are too slow for all pairs. For 8 paths a pair on Cogentco (197 nodes),
this takes 0.6 CPU seconds, `scipy.sparse.csgraph.yen` 21 and NetworkX 113. Disjoint paths take 0.1, and 6.8 with
NetworkX. `benchmarks/libraries.py paths` measures this, with the libraries' times scaled up from 200 pairs.

Everywhere here, `lengths` is a whole number for each link, or None to count hops. Numba compiles the two apart.
"""

from __future__ import annotations

import heapq
from typing import NamedTuple

import numpy as np

from dote.core.arrays import Ints
from dote.network.compiled import Search, as_index, kernel
from dote.network.topology import Topology

NO_PATH = 2**60  # as a length; the sum of a few still fits in int64
_NO_LIMIT = NO_PATH - 1


class _Graph(NamedTuple):
    out_start: Ints  # nodes + 1: node v is the source of the links out_start[v] up to out_start[v + 1]
    source: Ints  # links
    target: Ints  # links


class _Scratch(NamedTuple):
    """Working arrays. A mark holds the number of the search that set it, so marks never need clearing."""

    seen: Ints  # nodes: a mark
    banned: Ints  # links: a mark
    queue: Ints  # nodes
    via: Ints  # nodes: the link by which the search came
    depth: Ints  # nodes: the hops by which it came


class _Prefixes(NamedTuple):
    """The paths found for one pair, as a tree of their prefixes. Entry 0 is the empty prefix."""

    link: Ints  # the prefix's last link
    parent: Ints
    hops: Ints
    length: Ints
    child: Ints  # the newest prefix that extends this one, or -1
    sibling: Ints  # the parent's next older child, or -1
    bound: Ints  # no new path that leaves the tree here is shorter


def shortest_search(topology: Topology, hops_to: Ints, k: int, lengths: Ints | None = None) -> Search:
    """Build the search for the k shortest paths. `hops_to` is targets × nodes: the least length, or NO_PATH."""
    graph = _graph(topology)

    def search(source: int, targets: Ints, links: Ints, hops: Ints) -> tuple[int, int]:
        prefixes = _Prefixes(*np.empty((len(_Prefixes._fields), k * len(topology.nodes)), dtype=np.int64))
        return _k_shortest(graph, lengths, _scratch(topology), prefixes, hops_to, k, source, targets, links, hops)

    return search


def disjoint_search(topology: Topology, hops_to: Ints, k: int, lengths: Ints | None = None) -> Search:
    """Build the search for link-disjoint paths. A path uses up both directions of its links, as they fail together."""
    graph, index = _graph(topology), topology.link_index
    opposite = np.array([index.get((target, source), link) for (source, target), link in index.items()])

    def search(source: int, targets: Ints, links: Ints, hops: Ints) -> tuple[int, int]:
        return _disjoint(graph, lengths, _scratch(topology), opposite, hops_to, k, source, targets, links, hops)

    return search


def _graph(topology: Topology) -> _Graph:
    source, target = np.ascontiguousarray(topology.links.T, dtype=np.int64)
    return _Graph(np.searchsorted(source, np.arange(len(topology.nodes) + 1)), source, target)


def _scratch(topology: Topology) -> _Scratch:
    seen, queue, via, depth = np.zeros((4, len(topology.nodes)), dtype=np.int64)
    return _Scratch(seen, np.zeros(len(topology.links), dtype=np.int64), queue, via, depth)


@kernel
def _length_of(lengths: Ints | None, link: int) -> int:
    return 1 if lengths is None else lengths[link]


@kernel
def _shortest(
    graph: _Graph,
    lengths: Ints | None,
    scratch: _Scratch,
    left: Ints,
    start: int,
    goal: int,
    limit: int,
    mark: int,
    ban: int,
) -> int:
    """The length of the shortest path of at most `limit`, or NO_PATH. `scratch.via` leads back along it.

    It avoids nodes that hold `mark` and links that hold `ban`. `left` is each node's least length to the goal, so a
    tight limit confines the search to a narrow corridor.
    """
    if lengths is None:
        return _breadth_first(graph, scratch, left, start, goal, limit, mark, ban)
    return _best_first(graph, lengths, scratch, left, start, goal, limit, mark, ban)


@kernel
def _best_first(
    graph: _Graph, lengths: Ints, scratch: _Scratch, left: Ints, start: int, goal: int, limit: int, mark: int, ban: int
) -> int:
    """The A* search. Of paths that may be equally short, it follows the one with the fewest hops so far."""
    out_start, _, target = graph
    seen, banned, _, via, depth = scratch
    waiting = [(as_index(left[start]), as_index(0), as_index(-1))]  # the least length to the goal, hops, last link
    while waiting:
        least, hops, last = heapq.heappop(waiting)
        node = target[last] if hops else start
        if hops and seen[node] == mark:
            continue
        seen[node], via[node], depth[node] = mark, last, hops
        if node == goal:
            return least
        for link in range(out_start[node], out_start[node + 1]):
            onward = least - left[node] + lengths[link] + left[target[link]]
            if seen[target[link]] != mark and banned[link] != ban and onward <= limit:
                heapq.heappush(waiting, (onward, hops + 1, link))
    return NO_PATH


@kernel
def _breadth_first(
    graph: _Graph, scratch: _Scratch, hops_left: Ints, start: int, goal: int, limit: int, mark: int, ban: int
) -> int:
    out_start, _, target = graph
    seen, banned, queue, via, depth = scratch
    seen[start], depth[start], queue[0] = mark, 0, start
    head, tail = 0, 1
    while head < tail:
        node = queue[head]
        head += 1
        hops = depth[node] + 1
        for link in range(out_start[node], out_start[node + 1]):
            after = target[link]
            if seen[after] != mark and banned[link] != ban and hops + hops_left[after] <= limit:
                seen[after], via[after], depth[after], queue[tail] = mark, link, hops, after
                tail += 1
                if after == goal:
                    return int(hops)
    return NO_PATH


@kernel
def _disjoint(
    graph: _Graph,
    lengths: Ints | None,
    scratch: _Scratch,
    opposite: Ints,
    least_to: Ints,
    k: int,
    source: int,
    targets: Ints,
    links: Ints,
    hops: Ints,
) -> tuple[int, int]:
    tunnels = filled = mark = 0
    for done in range(len(targets)):
        if filled + k * len(least_to) > len(links):
            return done, tunnels
        goal, ban = as_index(targets[done]), done + 1
        limit = as_index(least_to[goal, source])
        for _ in range(k):
            mark += 1
            if _shortest(graph, lengths, scratch, least_to[goal], source, goal, limit, as_index(mark), ban) == NO_PATH:
                break
            node, count = goal, scratch.depth[goal]
            for place in range(count - 1, -1, -1):
                link = scratch.via[node]
                scratch.banned[link] = scratch.banned[opposite[link]] = ban
                links[filled + place], node = link, graph.source[link]
            hops[tunnels] = count
            tunnels, filled, limit = tunnels + 1, filled + count, as_index(_NO_LIMIT)
    return len(targets), tunnels


@kernel
def _k_shortest(
    graph: _Graph,
    lengths: Ints | None,
    scratch: _Scratch,
    prefixes: _Prefixes,
    least_to: Ints,
    k: int,
    source: int,
    targets: Ints,
    links: Ints,
    hops: Ints,
) -> tuple[int, int]:
    """Yen's algorithm, made lazy: a prefix is searched from only when its bound is the lowest of all."""
    tunnels = filled = 0
    mark = as_index(0)
    for done in range(len(targets)):
        if filled + k * len(least_to) > len(links):
            return done, tunnels
        goal = as_index(targets[done])
        left = least_to[goal]
        prefixes.hops[0], prefixes.length[0], prefixes.child[0], prefixes.bound[0] = 0, 0, -1, left[source]
        size, found = as_index(1), 0
        while found < k:
            best = _lowest(prefixes.bound, size)
            bound, so_far = prefixes.bound[best], prefixes.length[best]
            if bound >= NO_PATH:
                break
            mark += 1
            start = _block(graph, scratch, prefixes, best, source, mark)
            if _shortest(graph, lengths, scratch, left, start, goal, bound - so_far, mark, mark) == NO_PATH:
                mark += 1  # The bound was too low. Make it exact, and choose again.
                _block(graph, scratch, prefixes, best, source, mark)
                rest = _shortest(graph, lengths, scratch, left, start, goal, as_index(_NO_LIMIT), mark, mark)
                prefixes.bound[best] = so_far + rest
                continue
            size = _branch(graph, lengths, scratch, prefixes, left, best, size, goal, bound)
            prefix = size - 1
            while prefix:
                links[filled + prefixes.hops[prefix] - 1], prefix = prefixes.link[prefix], prefixes.parent[prefix]
            hops[tunnels] = prefixes.hops[size - 1]
            tunnels, filled, found = tunnels + 1, filled + prefixes.hops[size - 1], found + 1
    return len(targets), tunnels


@kernel
def _lowest(values: Ints, size: int) -> int:
    best, lowest = 0, values[0]
    for i in range(1, size):
        if values[i] < lowest:
            best, lowest = i, values[i]
    return best


@kernel
def _block(graph: _Graph, scratch: _Scratch, prefixes: _Prefixes, prefix: int, source: int, mark: int) -> int:
    """Mark the prefix's nodes, and the links by which known paths go on from it. Return its last node."""
    child = prefixes.child[prefix]
    while child >= 0:
        scratch.banned[prefixes.link[child]], child = mark, prefixes.sibling[child]
    last = graph.target[prefixes.link[prefix]] if prefix else source
    while prefix:
        scratch.seen[graph.source[prefixes.link[prefix]]], prefix = mark, prefixes.parent[prefix]
    return last


@kernel
def _branch(
    graph: _Graph,
    lengths: Ints | None,
    scratch: _Scratch,
    prefixes: _Prefixes,
    left: Ints,
    fork: int,
    size: int,
    goal: int,
    length: int,
) -> int:
    """Add the path just found, which has this `length` and leaves the tree at `fork`, and return the tree's new size.

    The fork keeps its bound, since another path of the same length may leave from there.
    """
    added = scratch.depth[goal]
    node, onward = goal, -1
    for step in range(added, 0, -1):
        prefix, link = size + step - 1, scratch.via[node]
        before, shortest = graph.source[link], NO_PATH
        for other in range(graph.out_start[node], graph.out_start[node + 1]):
            after = graph.target[other]
            if node != goal and other != onward and after != before:
                shortest = min(shortest, _length_of(lengths, other) + left[after])
        prefixes.link[prefix], prefixes.hops[prefix] = link, prefixes.hops[fork] + step
        prefixes.parent[prefix], prefixes.sibling[prefix] = prefix - 1, -1
        prefixes.child[prefix] = prefix + 1 if step < added else -1
        prefixes.length[prefix], prefixes.bound[prefix] = length, length + shortest
        node, onward, length = before, link, length - _length_of(lengths, link)
    prefixes.parent[size], prefixes.sibling[size], prefixes.child[fork] = fork, prefixes.child[fork], size
    return int(size + added)
