"""Turning the routings that a scheme wants into ones that a network can run."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dote.core.arrays import Bools, Floats
from dote.network.tunnels import Tunnels
from dote.routing.limits import restrict, with_splits
from dote.routing.pinning import pinned_splits
from dote.routing.routing import Routing, stacked
from dote.routing.settings import OperableSettings

_DECAY = 0.7  # how likely a matrix of the window is to recur, beside the one after it
_LEAST_DEMAND = 1e-3  # of the mean pair's, so that an idle pair still prefers a short and empty path
_FINEST_STEP = 1 / 64  # of a pair's demand
_ROUNDING = 1e-9


def within_limits(
    wanted: Routing,
    operable: OperableSettings,
    windows_bps: Floats,
    previous: Routing | None = None,
    capacity_bps: Floats | None = None,
    pinned_share: Floats | None = None,
    scenarios: Floats | None = None,
) -> Routing:
    """Return a routing for each window that keeps every limit, and changes only what is worth its cost.

    `wanted` and `previous` hold a routing for each window, or one for all. A change is judged on `scenarios`, which are
    batch × pairs × any number of equally likely matrices. Without them, it is judged on the window's matrices.
    """
    if not operable.is_set:
        return wanted
    tunnels, shape = wanted.tunnels, (len(windows_bps), len(wanted.tunnels))
    limits = _Limits.of(tunnels, operable, capacity_bps, pinned_share)
    splits = np.broadcast_to(wanted.split, shape)
    caps = None if wanted.cap_bps is None else np.broadcast_to(wanted.cap_bps, shape)
    before = np.broadcast_to(previous.split, shape) if previous and operable.reads_previous else None
    routings = []
    for row, window_bps in enumerate(windows_bps):
        free = Routing(tunnels, splits[row], None if caps is None else caps[row])
        in_service = None if before is None else Routing(tunnels, before[row])
        start = restrict(Routing(tunnels, free.split), operable, window_bps[-1], in_service, capacity_bps, pinned_share)
        demand, likelihood = _expected(free, window_bps, None if scenarios is None else scenarios[row])
        split = limits.improved(start.split, in_service, demand, likelihood, window_bps[-1])
        routings.append(with_splits(free, split, capacity_bps))
    return stacked(routings)


def _expected(wanted: Routing, window_bps: Floats, scenarios: Floats | None) -> tuple[Floats, Floats]:
    """Return the matrices that a change is judged on, as pairs × matrices, and a weight for each."""
    if scenarios is not None:
        return scenarios, np.ones(scenarios.shape[1])
    if wanted.cap_bps is not None:
        return wanted.tunnels.pair_sum(wanted.cap_bps)[:, None], np.ones(1)
    return window_bps.T, _DECAY ** np.arange(len(window_bps))[::-1]


@dataclass(frozen=True, eq=False)
class _Limits:
    """The limits on one state of the links."""

    tunnels: Tunnels
    operable: OperableSettings
    inverse_capacity: Floats
    is_alive: Bools
    floor: Floats

    @classmethod
    def of(
        cls, tunnels: Tunnels, operable: OperableSettings, capacity_bps: Floats | None, pinned_share: Floats | None
    ) -> _Limits:
        limit_bps = tunnels.topology.capacity_bps if capacity_bps is None else capacity_bps
        inverse = np.divide(limit_bps.max(), limit_bps, out=np.zeros(len(limit_bps)), where=limit_bps > 0)
        floor = np.zeros(len(tunnels)) if pinned_share is None else pinned_splits(tunnels, pinned_share, capacity_bps)
        if operable.weights:
            floor = np.ceil(floor * operable.weights - _ROUNDING).clip(0) / operable.weights
        is_alive = np.ones(len(tunnels), bool) if capacity_bps is None else tunnels.alive(capacity_bps)
        return cls(tunnels, operable, inverse, is_alive, floor)

    def are_kept(self, split: Floats) -> Bools:
        """pairs: whether a pair's splits keep every limit."""
        tunnels, weights = self.tunnels, self.operable.weights
        is_wrong = ((split > 0) & ~self.is_alive) | (split < self.floor - _ROUNDING)
        if weights:
            is_wrong |= abs(split - np.round(split * weights) / weights) > _ROUNDING
        wrong, in_use, total = tunnels.pair_sum(np.stack([is_wrong, split > 0, split]))
        return np.asarray((wrong == 0) & (in_use <= (self.operable.most_tunnels or np.inf)) & (abs(total - 1) < 1e-6))

    def improved(
        self, split: Floats, previous: Routing | None, demand: Floats, likelihood: Floats, latest_bps: Floats
    ) -> Floats:
        """Search from `split`, which keeps the limits. `demand` is pairs × scenarios, and `latest_bps` weighs churn."""
        from dote.routing.local_search import SearchInputs, search

        tunnels, operable, likelihood = self.tunnels, self.operable, likelihood / likelihood.sum()
        level = demand.mean(axis=0, dtype=np.float64)
        demand = demand / np.where(level > 0, level, 1) + _LEAST_DEMAND
        mean = demand @ likelihood
        used = np.flatnonzero(split)
        loads = tunnels.incidence[used].T @ (split[used, None] * demand[tunnels.pair_of[used]])
        peak = (loads * self.inverse_capacity[:, None]).max(axis=0)
        if not peak.all():  # every tunnel is down
            return split
        before = np.zeros(len(split)) if previous is None else np.array(previous.split)
        may_stay = self.are_kept(before)
        traffic = latest_bps.astype(np.float64) if latest_bps.any() else np.ones(len(mean))
        least_length = mean @ tunnels.least_lengths[tunnels.pair_start[:-1]]
        weights = operable.weights
        given = SearchInputs(
            pair_start=tunnels.pair_start,
            link_start=tunnels.link_start,
            links=tunnels.links,
            order=np.argsort(-mean, kind="stable"),
            demand=np.ascontiguousarray(demand / peak),
            likelihood=likelihood,
            inverse_capacity=self.inverse_capacity,
            is_alive=self.is_alive,
            floor=self.floor,
            previous=before,
            may_stay=may_stay,
            length_cost=operable.stretch_cost / least_length * mean[tunnels.pair_of] * tunnels.lengths,
            moving_cost=operable.churn_cost / mean.sum() * mean * may_stay,
            rewrite_cost=operable.rewrite_cost / len(mean),
            traffic_share=traffic / traffic.sum(),
            max_churn=2.0 if previous is None or operable.max_churn is None else float(operable.max_churn),
            most_tunnels=min(operable.most_tunnels or len(tunnels), int(np.diff(tunnels.pair_start).max())),
            step=np.ceil(_FINEST_STEP * weights) / weights if weights else _FINEST_STEP,
        )
        split = split.copy()
        search(given, split)
        return np.round(split * weights) / weights if weights else split
