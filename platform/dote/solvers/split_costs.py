"""The costs of stretch and of churn, as an LP over commodities' shares sees them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dote.core.arrays import Bools, Floats
from dote.solvers.commodities import Commodities

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class SplitCosts:
    """A convex cost of shares: each option's length, and whatever share is above the previous one."""

    commodities: Commodities
    length: Floats  # options: for a share of 1
    moving: Floats  # options: for a share of 1 above `previous`; the same for all of a commodity's
    previous: Floats  # options: a commodity's add up to 1 or less
    is_allowed: Bools  # options; every commodity has one

    @classmethod
    def of(
        cls,
        commodities: Commodities,
        demand_bps: Floats,
        stretch_cost: float,
        churn_cost: float,
        previous: Floats | None = None,
    ) -> SplitCosts:
        """Cost stretch and churn under one matrix (pairs, not all zero). `previous` has a split for each tunnel.

        What has to move, as off a failed tunnel, costs the same wherever it goes, so nothing holds it back.
        """
        tunnels, tunnel, commodity_of = commodities.tunnels, commodities.tunnel, commodities.commodity_of
        portion = commodities.portion[commodity_of]
        offered_bps = demand_bps[tunnels.pair_of[tunnel]] * portion
        length = offered_bps * tunnels.lengths[tunnel] / (demand_bps @ tunnels.least_lengths[tunnels.pair_start[:-1]])
        moving, before = np.zeros(len(tunnel)), np.zeros(len(tunnel))
        if previous is not None:
            has_choice = np.diff(commodities.option_start)[commodity_of] > 1
            free = np.maximum(previous - commodities.per_tunnel(portion * ~has_choice), 0)[tunnel]
            before = np.divide(free, portion, out=np.ones(len(tunnel)), where=has_choice & (portion > 0))
            before /= np.maximum(commodities.total(before), 1)[commodity_of]
            moving = has_choice * offered_bps / demand_bps.sum()
        return cls(commodities, stretch_cost * length, churn_cost * moving, before, np.ones(len(tunnel), dtype=bool))

    def only_on(self, is_kept: Bools) -> SplitCosts:
        """Allow only these tunnels, which must leave every commodity an option."""
        return replace(self, is_allowed=is_kept[self.commodities.tunnel])

    def staying(self, weights: Floats) -> Floats:
        """options: the previous shares that are allowed, and the rest in proportion to the allowed options' weights."""
        commodities, shares, weights = self.commodities, self.previous * self.is_allowed, weights * self.is_allowed
        rest = (commodities.total(self.previous - shares) + self._unplaced) / commodities.total(weights)
        return np.asarray(shares + weights * rest[commodities.commodity_of])

    def paid(self, shares: Floats) -> Floats:
        """commodities: what each pays for these shares."""
        return self.commodities.total(self.length * shares + self.moving * np.maximum(shares - self.previous, 0))

    def cheapest(self, price: Floats) -> Floats:
        """options: the shares that cost least, if each also pays this price.

        A previous share stays unless the cheapest option saves more than moving costs. All the rest goes there.
        """
        commodities = self.commodities
        cost = np.where(self.is_allowed, price + self.length, np.inf)
        best = commodities.cheapest(cost)
        shares = self.previous * (cost <= cost[best][commodities.commodity_of] + self.moving)
        shares[best] += commodities.total(self.previous - shares) + self._unplaced
        return np.asarray(shares)

    @cached_property
    def _unplaced(self) -> Floats:
        """commodities: the share that had no live option."""
        share = 1 - self.commodities.total(self.previous)
        return np.where(share > _ROUNDING, share, 0)
