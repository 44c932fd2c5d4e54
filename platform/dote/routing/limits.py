"""A routing made fit to install: few tunnels, integer weights, little change, and pinned traffic in its place."""

from __future__ import annotations

import numpy as np

from dote.core.arrays import Floats, checked_array
from dote.core.errors import InputError
from dote.network.tunnels import Tunnels
from dote.routing.routing import Routing, fill_spare_capacity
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
    """One routing, within all the limits at once. `demand_bps`, the last matrix seen, weighs churn and load.

    Traffic that has to move, because its tunnel failed or `previous` breaks the other limits, moves whatever the churn.
    """
    tunnels = routing.tunnels
    demand_bps = checked_array("demand_bps", demand_bps, len(tunnels.pairs))
    if previous and previous.tunnels is not tunnels and not previous.tunnels.labels.equals(tunnels.labels):
        raise InputError("previous is a routing of other tunnels")
    floor = np.zeros(len(tunnels)) if pinned_share is None else pinned_splits(tunnels, pinned_share, capacity_bps)
    limit_bps = tunnels.topology.capacity_bps if capacity_bps is None else capacity_bps

    def installable(split: Floats) -> Floats:
        most = min(limit or len(tunnels) for limit in (limits.max_tunnels, limits.weights))
        if most < np.diff(tunnels.pair_start).max():
            from dote.routing.merging import merged

            split = merged(tunnels, split, most, demand_bps, limit_bps, kept=floor > 0)
        return split if limits.weights is None else _rounded(tunnels, split, limits.weights, floor)

    split = installable(routing.split)
    if previous is not None and limits.max_churn is not None:
        surviving = previous.split * tunnels.alive(limit_bps)
        before = _normalised(tunnels, _or_else(tunnels, surviving, routing.split))
        before = keeping_pinned(Routing(tunnels, before), pinned_share, capacity_bps).split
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
    if routing.cap_bps is None:
        return Routing(tunnels, split)
    if np.array_equal(split, routing.split):
        return routing
    wanted_bps = split * tunnels.pair_sum(routing.cap_bps)[tunnels.pair_of]
    return Routing(tunnels, split, _fitted(tunnels, wanted_bps, capacity_bps))


def pinned(routing: Routing, share: Floats, capacity_bps: Floats | None = None) -> Routing:
    """With this share of each pair's demand on its shortest live tunnel, and the rest split as before."""
    tunnels = routing.tunnels
    floor = pinned_splits(tunnels, share, capacity_bps)
    split = floor + (1 - share)[tunnels.pair_of] * routing.split
    if routing.cap_bps is None:
        return Routing(tunnels, split)
    cap_bps = _fitted(tunnels, split * tunnels.pair_sum(routing.cap_bps)[..., tunnels.pair_of], capacity_bps)
    # Splits follow caps, so the other tunnels give up what would leave the shortest less than its share.
    shortest_bps, others_bps = tunnels.pair_sum(cap_bps * (floor > 0)), tunnels.pair_sum(cap_bps * (floor == 0))
    is_short = others_bps * share > shortest_bps * (1 - share)
    kept = np.divide(shortest_bps * (1 - share), others_bps * share, out=np.ones_like(others_bps), where=is_short)
    return Routing.from_caps(tunnels, np.where(floor > 0, cap_bps, cap_bps * kept[..., tunnels.pair_of]), capacity_bps)


def keeping_pinned(routing: Routing, share: Floats | None, capacity_bps: Floats | None = None) -> Routing:
    """For a routing that was made with its pinned traffic in it: only a split below the pinned share is raised."""
    if share is None:
        return routing
    tunnels = routing.tunnels
    floor = pinned_splits(tunnels, share, capacity_bps)
    rest = _normalised(tunnels, np.maximum(routing.split - floor, 0))
    return Routing(tunnels, floor + (1 - share)[tunnels.pair_of] * rest, routing.cap_bps)


def churn(routing: Routing, previous: Routing, demand_bps: Floats) -> Floats:
    """[batch]: the share of the traffic that moves onto another tunnel."""
    return _traffic_mean(routing.tunnels.pair_sum(np.maximum(routing.split - previous.split, 0)), demand_bps)


def stretch(routing: Routing, demand_bps: Floats) -> Floats:
    """[batch]: the hops that the routed traffic takes, over those of its pairs' shortest tunnels."""
    tunnels = routing.tunnels
    offered_bps = routing.split * demand_bps[..., tunnels.pair_of]
    taken, least = offered_bps @ tunnels.hops, offered_bps @ tunnels.least_hops
    return np.asarray(np.divide(taken, least, out=np.ones_like(taken), where=least > 0))


def _traffic_mean(per_pair: Floats, demand_bps: Floats) -> Floats:
    """With no traffic at all, pairs count equally."""
    weights = np.where(demand_bps.any(axis=-1, keepdims=True), demand_bps, 1)
    return np.asarray((per_pair * weights).sum(axis=-1) / weights.sum(axis=-1))


def pinned_splits(tunnels: Tunnels, share: Floats, capacity_bps: Floats | None = None) -> Floats:
    """tunnels: the split that pinned traffic alone gives each."""
    share = checked_array("pinned_share", share, len(tunnels.pairs), most=1)
    alive = tunnels.alive(tunnels.topology.capacity_bps if capacity_bps is None else capacity_bps)
    is_shortest = tunnels.ranks(np.where(alive, -tunnels.hops, -np.inf)) == 0
    return np.asarray((is_shortest & alive) * share[tunnels.pair_of])


def _or_else(tunnels: Tunnels, weights: Floats, otherwise: Floats) -> Floats:
    """`otherwise` for the pairs whose weights are all 0."""
    return np.where((tunnels.pair_sum(weights) > 0)[tunnels.pair_of], weights, otherwise)


def _rounded(tunnels: Tunnels, split: Floats, weights: int, floor: Floats) -> Floats:
    """By largest remainders, except that a pinned share is never rounded down."""
    exact = split * weights
    whole = np.floor(exact + 1e-9)
    missing = np.round(tunnels.pair_sum(exact - whole))
    priority = np.where(split > 0, exact - whole + (whole < floor * weights - 1e-9), -1)
    return np.asarray((whole + (tunnels.ranks(priority) < missing[tunnels.pair_of])) / weights)


def _normalised(tunnels: Tunnels, weights: Floats) -> Floats:
    total = tunnels.pair_sum(weights)
    return np.asarray(weights / np.where(total > 0, total, 1)[..., tunnels.pair_of])


def _fitted(tunnels: Tunnels, wanted_bps: Floats, capacity_bps: Floats | None) -> Floats:
    filled = Routing.from_caps(tunnels, fill_spare_capacity(tunnels, wanted_bps, capacity_bps), capacity_bps)
    return np.asarray(filled.cap_bps)
