"""A map of link utilisation, as shapes for the page to draw. Topologies hold no coordinates, so it is schematic."""

from __future__ import annotations

from dataclasses import dataclass

import matplotlib
import numpy as np
from matplotlib.colors import to_hex

from dote.core.arrays import Floats
from dote.network.topology import Topology

SIZE = 900, 480
_MARGIN = 60, 30
_HEAT = matplotlib.colormaps["magma_r"]
_MOST_LABELS = 60
_BUSIEST_NAMED = 8
_LAYOUT_WORK = 10**7  # rounds × nodes²
_LAYOUT_ROUNDS = 10, 200


@dataclass(frozen=True)
class LinkUse:
    """One link's utilisation over the test times, and its line on the map."""

    name: str
    line: list[float]  # x and y of its source, then of the point half-way to its target
    capacity_bps: float
    mean: float
    p95: float
    fullest_share: float  # the share of the times at which no link was fuller
    heat: float  # its p95 over the highest p95 of any link

    @property
    def colour(self) -> str:
        return heat_colour(self.heat)


@dataclass(frozen=True)
class LinkMap:
    """The positions of the nodes, and the utilisation of the links."""

    nodes: list[tuple[str, float, float]]
    links: list[LinkUse]  # the busiest last, so that they are drawn on top

    @classmethod
    def of(cls, topology: Topology, utilisation: Floats) -> LinkMap:
        """Lay out the topology, and summarise `utilisation`, which is times × links."""
        points = layout(topology)
        sources, targets = points[topology.links.T]
        lines = np.hstack([sources, (sources + targets) / 2]).round(1).tolist()
        p95 = np.quantile(utilisation, 0.95, axis=0)
        fullest = (utilisation >= (1 - 1e-4) * utilisation.max(axis=1, keepdims=True)).mean(axis=0)
        figures = np.stack([topology.capacity_bps, utilisation.mean(axis=0), p95, fullest, p95 / (p95.max() or 1)])
        links = [
            LinkUse(">".join(ends), line, *numbers)
            for ends, line, numbers in zip(topology.named(topology.links), lines, figures.T.tolist(), strict=True)
        ]
        nodes = [(name, x, y) for name, (x, y) in zip(topology.nodes, points.round(1).tolist(), strict=True)]
        return cls(nodes, sorted(links, key=lambda link: (link.p95, link.mean)))

    @property
    def busiest(self) -> list[LinkUse]:
        return self.links[::-1][:_BUSIEST_NAMED]

    @property
    def is_labelled(self) -> bool:
        return len(self.nodes) <= _MOST_LABELS

    @property
    def legend(self) -> list[str]:
        return [heat_colour(heat) for heat in np.linspace(0, 1, 8).tolist()]


def heat_colour(heat: float) -> str:
    return to_hex(_HEAT(0.1 + 0.7 * heat))


def layout(topology: Topology) -> Floats:
    """nodes × 2, within SIZE. Distances follow hop counts: classical scaling, then stress majorisation."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import shortest_path
    from scipy.spatial.distance import cdist

    count = len(topology.nodes)
    graph = csr_array((np.ones(len(topology.links)), tuple(topology.links.T)), shape=(count, count))
    hops = shortest_path(graph, directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    squared = hops**2
    values, vectors = np.linalg.eigh(
        (squared.mean(axis=0) + squared.mean(axis=1)[:, None] - squared - squared.mean()) / 2
    )
    # The jitter separates nodes that have the same neighbours.
    points = vectors[:, :-3:-1] * np.sqrt(values[:-3:-1].clip(0)) + np.random.default_rng(0).normal(0, 0.05, (count, 2))
    weights = np.divide(1, squared, out=np.zeros_like(squared), where=squared > 0)
    for _ in range(int(np.clip(_LAYOUT_WORK // count**2, *_LAYOUT_ROUNDS))):
        push = weights * hops / np.maximum(cdist(points, points), 1e-9)
        wanted = (weights - push) @ points + push.sum(axis=1, keepdims=True) * points
        points = (points + wanted / weights.sum(axis=1, keepdims=True)) / 2
    spans = np.maximum(np.ptp(points, axis=0), 1)
    centred = points - (points.min(axis=0) + points.max(axis=0)) / 2
    return np.asarray(np.array(SIZE) / 2 + centred / spans * (np.array(SIZE) - 2 * np.array(_MARGIN)))
