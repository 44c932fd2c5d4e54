"""Restricting a routing to what routers can install: few tunnels, integer weights and little change."""

from __future__ import annotations

import numpy as np

from dote.core.arrays import Floats, checked_array
from dote.core.errors import InputError
from dote.network.tunnels import Tunnels
from dote.routing.pinning import pinned_splits
from dote.routing.rescale import rescale
from dote.routing.routing import Routing, fitted_caps
from dote.routing.settings import RouterLimits

_BISECTIONS = 16


def restrict(
    routing: Routing,
    limits: RouterLimits,
    demand_bps: Floats,
    previous: Routing | None = None,
    capacity_bps: Floats | None = None,
    pinned_share: Floats | None = None,
) -> Routing:
    """Return one routing that is within all the limits at once.

    `demand_bps`, the last matrix seen, weighs churn and load. Traffic that has to move, because its tunnel failed or
    `previous` breaks the other limits, moves whatever the churn.
    """
    tunnels = routing.tunnels
    demand_bps = checked_array("demand_bps", demand_bps, len(tunnels.pairs))
    if previous and previous.tunnels is not tunnels and not previous.tunnels.labels.equals(tunnels.labels):
        raise InputError("previous is a routing of other tunnels")
    floor = np.zeros(len(tunnels)) if pinned_share is None else pinned_splits(tunnels, pinned_share, capacity_bps)
    limit_bps = tunnels.topology.capacity_bps if capacity_bps is None else capacity_bps

    def installable(split: Floats) -> Floats:
        most = limits.most_tunnels
        if most and most < tunnels.pair_sum((split > 0).astype(np.int64)).max():
            from dote.routing.merging import merged

            split = merged(tunnels, split, most, demand_bps, limit_bps, kept=floor > 0)
        return split if limits.weights is None else _rounded(tunnels, split, limits.weights, floor)

    split = installable(routing.split)
    if previous is not None and limits.max_churn is not None:
        has_survivor = tunnels.pair_sum(previous.split * tunnels.alive(limit_bps))[tunnels.pair_of] > 0
        rescaled = rescale(Routing(tunnels, previous.split), limit_bps, pinned_share)
        before = np.where(has_survivor, rescaled.split, routing.split)
        # Pairs move at slightly different paces, or with one tunnel each they would all switch together or not at all.
        pace = np.linspace(0.8, 1.25, len(tunnels.pairs))[tunnels.pair_of]
        if churn(Routing(tunnels, split), previous, demand_bps) > limits.max_churn:
            split, low, high = installable(before), 0.0, 1.0
            for _ in range(_BISECTIONS):
                part = (low + high) / 2
                trial = installable(before + part**pace * (routing.split - before))
                if churn(Routing(tunnels, trial), previous, demand_bps) <= limits.max_churn:
                    split, low = trial, part
                else:
                    high = part
    return with_splits(routing, split, capacity_bps)


def with_splits(routing: Routing, split: Floats, capacity_bps: Floats | None = None) -> Routing:
    """Give one routing other splits. Its caps move with them, and are made to fit the links again."""
    tunnels = routing.tunnels
    if routing.cap_bps is None:
        return Routing(tunnels, split)
    if np.array_equal(split, routing.split):
        return routing
    wanted_bps = split * tunnels.pair_sum(routing.cap_bps)[tunnels.pair_of]
    return Routing(tunnels, split, fitted_caps(tunnels, wanted_bps, capacity_bps))


def churn(routing: Routing, previous: Routing, demand_bps: Floats) -> Floats:
    """[batch]: the share of the traffic that moves onto another tunnel."""
    return _traffic_mean(routing.tunnels.pair_sum(np.maximum(routing.split - previous.split, 0)), demand_bps)


def rewritten(routing: Routing, previous: Routing) -> Floats:
    """[batch]: the share of the pairs whose splits change at all."""
    return np.asarray((routing.tunnels.pair_sum(abs(routing.split - previous.split)) > 1e-9).mean(axis=-1))


def stretch(routing: Routing, demand_bps: Floats) -> Floats:
    """[batch]: the length that the routed traffic takes, over that of its pairs' shortest tunnels."""
    tunnels = routing.tunnels
    offered_bps = routing.split * demand_bps[..., tunnels.pair_of]
    taken, least = offered_bps @ tunnels.lengths, offered_bps @ tunnels.least_lengths
    return np.asarray(np.divide(taken, least, out=np.ones_like(taken), where=least > 0))


def _traffic_mean(per_pair: Floats, demand_bps: Floats) -> Floats:
    """Average over the pairs, weighted by demand. With no traffic at all, pairs count equally."""
    weights = np.where(demand_bps.any(axis=-1, keepdims=True), demand_bps, 1)
    return np.asarray((per_pair * weights).sum(axis=-1) / weights.sum(axis=-1))


def _rounded(tunnels: Tunnels, split: Floats, weights: int, floor: Floats) -> Floats:
    """Round splits to integer weights by largest remainders. A pinned share is never rounded down."""
    exact = split * weights
    whole = np.floor(exact + 1e-9)
    missing = np.round(tunnels.pair_sum(exact - whole))
    priority = np.where(split > 0, exact - whole + (whole < floor * weights - 1e-9), -1)
    return np.asarray((whole + (tunnels.ranks(priority) < missing[tunnels.pair_of])) / weights)
