"""A network as the oracle's LPs see it: only the live tunnels, grouped by the traffic that may use them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from dote.core.arrays import Floats, Ints, starts_of
from dote.network.tunnels import Tunnels

# The widest relative gap between a value and its bound that counts as an optimum.
CERTIFIED_GAP = 1e-6


@dataclass(frozen=True, eq=False)
class Answer:
    """A solution: `value` is a real routing's score, and link prices prove that none is better than `bound`."""

    value: float
    bound: float
    shares: Callable[[], Floats]  # options: the part of its commodity's demand that each carries

    @property
    def gap(self) -> float:
        return abs(self.value - self.bound) / (max(self.value, self.bound) or np.nan)


@dataclass(frozen=True, eq=False)
class Commodities:
    """The live tunnels of a network, grouped by the traffic that may use them.

    A commodity is a pair's free traffic, or its pinned traffic. An option is a tunnel that a commodity may use.

    Commodities are in the order of their pairs, and each one's options run from shortest to longest.
    """

    tunnels: Tunnels
    capacity_bps: Floats  # links; infinite where a link has failed, since no option crosses it
    tunnel: Ints  # options
    option_start: Ints  # commodities + 1
    pair: Ints  # commodities
    portion: Floats  # commodities: the share of its pair's demand

    @classmethod
    def of(cls, tunnels: Tunnels, capacity_bps: Floats, pinned_share: Floats | None = None) -> Commodities:
        live = np.flatnonzero(tunnels.alive(capacity_bps))
        live = live[np.lexsort((tunnels.lengths[live], tunnels.pair_of[live]))]
        pair, first, counts = np.unique(tunnels.pair_of[live], return_index=True, return_counts=True)
        portion = np.ones(len(pair))
        if pinned_share is not None:
            share = pinned_share[pair]
            pinned = np.flatnonzero(share > 0)
            live = np.insert(live, first[pinned], live[first[pinned]])
            pair, counts = np.insert(pair, pinned, pair[pinned]), np.insert(counts, pinned, 1)
            portion = np.insert(1 - share, pinned, share[pinned])
        return cls(tunnels, np.where(capacity_bps > 0, capacity_bps, np.inf), live, starts_of(counts), pair, portion)

    def __len__(self) -> int:
        return len(self.pair)

    @cached_property
    def commodity_of(self) -> Ints:
        """options: the commodity that each belongs to."""
        return np.repeat(np.arange(len(self)), np.diff(self.option_start))

    @cached_property
    def most_bps(self) -> Floats:
        """commodities: no more than this fits through the narrowest links of its options."""
        tunnels = self.tunnels
        narrowest_bps = np.minimum.reduceat(self.capacity_bps[tunnels.links], tunnels.link_start[:-1])
        return self.total(narrowest_bps[self.tunnel])

    def total(self, per_option: Floats) -> Floats:
        """Sum values of the options for each commodity."""
        return np.add.reduceat(per_option, self.option_start[:-1])

    def per_tunnel(self, per_option: Floats) -> Floats:
        """Sum values of the options for each tunnel."""
        return np.bincount(self.tunnel, per_option, len(self.tunnels)).astype(np.float64, copy=False)

    def cheapest(self, cost: Floats) -> Ints:
        """commodities: the option whose cost is least. Of equal ones, the first and so the shortest wins."""
        first = self.option_start[:-1]
        is_least = cost == np.minimum.reduceat(cost, first)[self.commodity_of]
        return np.minimum.reduceat(np.where(is_least, np.arange(len(cost)), len(cost)), first)

    @cached_property
    def fills(self) -> csr_array:
        """options × links: the utilisation that one bit/s on an option adds to a link."""
        fills = self.tunnels.incidence[self.tunnel]
        fills.data /= self.capacity_bps[fills.indices]
        return fills

    def fills_by(self, group: Ints) -> csr_array:
        """options × (groups · links): `fills`, with columns of its own for each group of commodities."""
        fills, links = self.fills, len(self.capacity_bps)
        columns = fills.indices + links * np.repeat(group[self.commodity_of], np.diff(fills.indptr))
        return csr_array((fills.data, columns, fills.indptr), shape=(len(self.tunnel), links * (group.max() + 1)))
