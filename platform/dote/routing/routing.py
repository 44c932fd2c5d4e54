"""A routing: a split for each tunnel and, under the flow objectives, a cap."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from dote.core.arrays import Bools, Floats, checked_array, starts_of
from dote.core.display import as_html
from dote.core.errors import InputError
from dote.network.topology import Link
from dote.network.tunnels import Tunnels, links_of_path
from dote.routing.suspects import Suspect

_MOST_FILL_ROUNDS = 100
_ROWS_SHOWN = 20


@dataclass(frozen=True)
class ExtraPath:
    """A path that carries some of a pair's traffic, and is not one of the routing's tunnels."""

    nodes: tuple[str, ...]
    split: float
    cap_bps: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Routing:
    """How each pair's traffic is split over its tunnels: one routing, or a batch of them.

    Attributes:
        tunnels: The tunnels, which are ordered by pair.
        split: [batch ×] tunnels: the share of its pair's demand that each tunnel is offered. A pair's splits sum
            to 1, or to 0 where all its tunnels are down.
        cap_bps: [batch ×] tunnels: the most that each tunnel may carry, in bit/s. Together the caps fit every link.
            None under the objective `mlu`.
        extra: The paths that `Policy.route(fallback=True)` gave to pairs whose tunnels are all down. None if they
            were not asked for.
        suspects: The readings that looked false to `Policy.route`, and whether they were replaced.
        age_s: The seconds from the last matrix's time to the decision, if `Policy.route` was given that time.

    Examples:
        >>> import dote, numpy as np
        >>> policy = dote.train(dote.example(), model="mlp", training={"steps": 0})
        >>> even = Routing.from_weights(policy.tunnels, np.ones(len(policy.tunnels)))
        >>> even.to_arrow().column_names, even.unroutable
        (['source', 'target', 'path', 'split'], [])
    """

    tunnels: Tunnels
    split: Floats
    cap_bps: Floats | None = None
    extra: tuple[ExtraPath, ...] | None = None
    suspects: tuple[Suspect, ...] = ()
    age_s: int | None = None

    @classmethod
    def from_weights(cls, tunnels: Tunnels, weights: Floats, capacity_bps: Floats | None = None) -> Routing:
        """Split each pair in proportion to the weights of its live tunnels, or evenly where those are all 0.

        Args:
            tunnels: The tunnels to route over.
            weights: [batch ×] tunnels, 0 or more.
            capacity_bps: Each link's capacity, 0 if it has failed. By default all links are up.
        """
        alive = None if capacity_bps is None else tunnels.alive(capacity_bps)
        return cls(tunnels, _shares(tunnels, weights, alive))

    @classmethod
    def from_caps(cls, tunnels: Tunnels, cap_bps: Floats, capacity_bps: Floats | None = None) -> Routing:
        """Shrink the caps where they would overflow a link, and split in proportion to them.

        Args:
            tunnels: The tunnels to route over.
            cap_bps: [batch ×] tunnels, in bit/s.
            capacity_bps: Each link's capacity, 0 if it has failed. By default, the topology's.
        """
        limit_bps = tunnels.topology.capacity_bps if capacity_bps is None else capacity_bps
        alive = tunnels.alive(limit_bps)
        cap_bps = np.where(alive, cap_bps, 0)
        cap_bps = cap_bps / np.maximum(_fullest_link(tunnels, cap_bps, limit_bps), 1)
        return cls(tunnels, _shares(tunnels, cap_bps, alive), cap_bps)

    def after_failure(
        self, capacity_bps: Floats, demand_bps: Floats | None = None, pinned_share: Floats | None = None
    ) -> Routing:
        """Return this routing with the traffic of failed tunnels moved to their pairs' live ones, in proportion.

        This is the rule by which training and evaluation rescale a routing.

        Args:
            capacity_bps: Each link's capacity in bit/s, 0 if it has failed.
            demand_bps: [batch ×] pairs. Caps need it to move too: they become what each tunnel carries once links
                overflow. Without it, the live tunnels keep their caps.
            pinned_share: For each pair, the share that moves whole to its shortest live tunnel.
        """
        from dote.routing.rescale import rescale

        return rescale(self.joined(), capacity_bps, pinned_share, demand_bps)

    def joined(self, paths: Iterable[tuple[str, ...]] = ()) -> Routing:
        """Return the same routing with its extra paths as tunnels, each after those of its pair.

        Args:
            paths: More paths to add as tunnels, with no traffic.
        """
        added = {nodes: ExtraPath(nodes, 0.0) for nodes in paths} | {path.nodes: path for path in self.extra or ()}
        if not added:
            return self
        own, topology = self.tunnels, self.tunnels.topology
        pair_of = {pair: place for place, pair in enumerate(topology.named(own.pairs))}
        after, _, extra = zip(
            *sorted((own.pair_start[pair_of[nodes[0], nodes[-1]] + 1], nodes, path) for nodes, path in added.items()),
            strict=True,
        )
        hops = [len(path.nodes) - 1 for path in extra]
        links = [link for path in extra for link in links_of_path(topology, path.nodes)]
        tunnels = replace(
            own,
            links=np.insert(own.links, np.repeat(own.link_start[list(after)], hops), links),
            link_start=starts_of(np.insert(own.hops, after, hops)),
        )
        caps = None if self.cap_bps is None else np.insert(self.cap_bps, after, [path.cap_bps or 0 for path in extra])
        return Routing(tunnels, np.insert(self.split, after, [path.split for path in extra]), caps)

    @property
    def unroutable(self) -> list[Link]:
        """The pairs that have no live tunnel and no extra path, as (source, target)."""
        joined = self.joined()
        total = joined.tunnels.pair_sum(joined.split).reshape(-1, len(self.tunnels.pairs))
        return self.tunnels.topology.named(self.tunnels.pairs[(total == 0).any(axis=0)])

    def to_arrow(self) -> pa.Table:
        """Return one routing as a table of source, target, path, split and, if it has caps, cap_bps.

        There is a row for every tunnel, even with split 0, and always in the same order. A path reads `A>C>B`.
        If fallback paths were asked for, their rows come last, and the column `fallback` marks them.
        """
        table = self.tunnels.labels.append_column("split", pa.array(self.split))
        if self.cap_bps is not None:
            table = table.append_column("cap_bps", pa.array(self.cap_bps))
        if self.extra is None:
            return table
        table = table.append_column("fallback", pa.array(np.zeros(len(table), dtype=bool)))
        rows = [
            {"source": path.nodes[0], "target": path.nodes[-1], "path": ">".join(path.nodes), "fallback": True}
            | vars(path)
            for path in self.extra
        ]
        return pa.concat_tables([table, pa.Table.from_pylist(rows, table.schema)]).combine_chunks()

    def to_networkx(self, demand_bps: ArrayLike | None = None) -> Any:
        """Return the network as a `networkx.DiGraph`, with this routing on its edges.

        An edge has `capacity` in bit/s, and `splits`: the path and split of each tunnel in use that crosses it.

        Args:
            demand_bps: A demand for each pair. With it, an edge also has `load` in bit/s, and `utilisation`.

        Raises:
            InputError: This is a batch of routings, or `demand_bps` does not have a valid demand for each pair.
        """
        from dote.routing.scores import tunnel_flows

        if self.split.ndim != 1:
            raise InputError("to_networkx takes one routing, and this is a batch of them")
        if self.extra:
            return self.joined().to_networkx(demand_bps)
        topology = self.tunnels.topology
        graph = topology.to_networkx()
        edges = [graph.edges[link] for link in topology.link_index]
        for edge in edges:
            edge["splits"] = {}
        paths, start = self.tunnels.labels["path"].to_pylist(), self.tunnels.link_start
        for tunnel in np.flatnonzero(self.split):
            for link in self.tunnels.links[start[tunnel] : start[tunnel + 1]]:
                edges[link]["splits"][paths[tunnel]] = float(self.split[tunnel])
        if demand_bps is not None:
            flow_bps = tunnel_flows(self, checked_array("demand_bps", demand_bps, len(self.tunnels.pairs)))
            for edge, load_bps in zip(edges, self.tunnels.link_sum(flow_bps).tolist(), strict=True):
                edge.update(load=load_bps, utilisation=load_bps / edge["capacity"])
        return graph

    def __repr__(self) -> str:
        batch = f"a batch of {len(self.split):,}, " if self.split.ndim > 1 else ""
        return f"<Routing: {batch}{len(self.tunnels.pairs):,} pairs, {len(self.tunnels):,} tunnels>"

    def _repr_html_(self) -> str | None:
        if self.split.ndim != 1:
            return None
        table = self.to_arrow()
        rows = table.slice(0, _ROWS_SHOWN).to_pylist()
        return as_html({"tunnels": rows, "not_shown": len(table) - len(rows) or None})


def stacked(routings: Sequence[Routing]) -> Routing:
    """Join routings, or batches of them, into one batch."""
    caps_bps = [routing.cap_bps for routing in routings if routing.cap_bps is not None]
    splits = np.vstack([routing.split for routing in routings])
    return Routing(routings[0].tunnels, splits, np.vstack(caps_bps) if caps_bps else None)


def with_weights(table: pa.Table, weights: int | None) -> pa.Table:
    """Add the column `weight` to the table of a routing whose splits are whole shares of `weights`, if that is set."""
    if weights is None:
        return table
    return table.append_column("weight", pa.array(np.round(table["split"].to_numpy() * weights).astype(np.int64)))


def fill_spare_capacity(tunnels: Tunnels, cap_bps: Floats, capacity_bps: Floats | None = None) -> Floats:
    """Divide each cap by the utilisation of the fullest link on its path, until nothing grows."""
    limit_bps = tunnels.topology.capacity_bps if capacity_bps is None else capacity_bps
    cap_bps = np.where(tunnels.alive(limit_bps), cap_bps, 0)
    for _ in range(_MOST_FILL_ROUNDS):
        fullest = np.where(cap_bps > 0, _fullest_link(tunnels, cap_bps, limit_bps), 1)
        cap_bps = cap_bps / fullest
        if fullest.min() > 1 - 1e-4 and fullest.max() < 1 + 1e-9:
            break
    return cap_bps


def fitted_caps(tunnels: Tunnels, wanted_bps: Floats, capacity_bps: Floats | None) -> Floats:
    """Shrink or grow the wanted caps until they just fit the links."""
    filled = Routing.from_caps(tunnels, fill_spare_capacity(tunnels, wanted_bps, capacity_bps), capacity_bps)
    return np.asarray(filled.cap_bps)


def _fullest_link(tunnels: Tunnels, cap_bps: Floats, limit_bps: Floats) -> Floats:
    return tunnels.path_max(tunnels.link_sum(cap_bps) / np.where(limit_bps > 0, limit_bps, 1))


def _shares(tunnels: Tunnels, weights: Floats, alive: Bools | None) -> Floats:
    weights = weights.astype(np.float64, copy=False) if alive is None else np.where(alive, weights, np.float64(0))
    total = tunnels.pair_sum(weights)
    if not total.all():
        weights = np.where((total == 0)[..., tunnels.pair_of], True if alive is None else alive, weights)
        total = tunnels.pair_sum(weights)
        total[total == 0] = 1
    return np.asarray(weights / total.take(tunnels.pair_of, axis=-1))
