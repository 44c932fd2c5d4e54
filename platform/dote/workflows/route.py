"""`dote route`: the next interval's splits, from the latest matrices."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dote.config.route import RouteConfig
from dote.core.arrays import Floats, iso
from dote.core.errors import InputError, first_few
from dote.core.storage import Location
from dote.formats.read import read_capacities, read_demands, read_topology
from dote.formats.tabular.names import NodeNames, located
from dote.formats.write import check_table_path, write_table
from dote.network.failures import link_capacities
from dote.policy.policy import Policy
from dote.routing.limits import churn, restrict, stretch
from dote.routing.scores import utilisation
from dote.traffic.trace import Matrices, Trace, summarise
from dote.workflows.inspect import warn_if_implausible
from dote.workspace.policies import open_policy, previous_routing

log = logging.getLogger(__name__)
_MOST_VANISHED_SHARE = 0.25  # of the traffic
_ROUNDING = 1e-5


@dataclass(frozen=True)
class RouteResult:
    """A summary of the routing that `dote route` wrote to `out`."""

    time: str  # of the interval that the routing is for
    tunnels: int
    unroutable: int  # pairs with no live tunnel
    unroutable_pairs: list[tuple[str, str]]
    stretch: float
    churn: float | None
    out: str
    mlu: float | None = None  # of the last matrix, under this routing


def route(config: RouteConfig) -> RouteResult:
    check_table_path(config.out, [config.demands, config.topology, config.capacities])
    policy = open_policy(config.policy, config)
    if config.topology:
        policy.require_network(read_topology(config.topology, config), config.topology)
    matrices = read_demands(config.demands, policy.topology, config)
    with located("failed=", None):
        failed = list(map(NodeNames(policy.topology).link, config.failed))
    capacities = read_capacities(config.capacities, policy.topology, config) if config.capacities else None
    previous = previous_routing(config.previous, policy)
    window_bps = _latest_window(policy, matrices, config)
    capacity_bps = link_capacities(policy.topology, failed, capacities)
    free = policy.route(window_bps, failed, capacities)
    routing = restrict(free, config, window_bps[-1], previous, capacity_bps, policy.pinned_share)
    table = routing.to_arrow()
    if config.weights:
        table = table.append_column("weight", pa.array(np.round(routing.split * config.weights).astype(np.int64)))
    write_table(table, config.out)
    moved = None if previous is None else float(churn(routing, previous, window_bps[-1]))
    if moved and config.max_churn is not None and moved > config.max_churn + 1e-9:
        log.warning("%.3g of the traffic moves, more than max_churn: failures or the other limits force it to", moved)
    unroutable = routing.unroutable
    if unroutable:
        log.warning("no tunnel is left for %s", first_few(">".join(pair) for pair in unroutable))
    used = utilisation(routing, window_bps[-1], capacity_bps)
    if used.max() > 1 + _ROUNDING:
        link = ">".join(policy.topology.named(policy.topology.links[[used.argmax()]])[0])
        log.warning("under this routing, the last matrix would load %s to %.0f%%", link, 100 * used.max())
    time = iso(matrices.times[-1] + policy.lineage.interval_s)
    return RouteResult(
        time=time,
        tunnels=len(policy.tunnels),
        unroutable=len(unroutable),
        unroutable_pairs=unroutable,
        stretch=float(stretch(routing, window_bps[-1])),
        churn=moved,
        out=str(Location.of(config.out)),
        mlu=float(used.max()),
    )


def _latest_window(policy: Policy, matrices: Matrices, config: RouteConfig) -> Floats:
    history = policy.history
    times, demand_bps = matrices.times[-history:], matrices.demand_bps[-history:]
    if len(times) < history:
        raise InputError.at(
            config.demands, None, f"it holds {len(times)} matrices, and the policy needs history={history}"
        )
    total_bps, digests = summarise(demand_bps)
    steps_s = np.diff(times).astype(np.int64)
    # Evenly spaced matrices have no gap, whatever their interval.
    interval_s = int(steps_s.min()) if history > 1 else 0
    gaps = np.flatnonzero((total_bps == 0) | np.concatenate([[False], steps_s > interval_s]))
    if len(gaps):
        what = "this matrix is all zero" if total_bps[gaps[-1]] == 0 else "the matrix before this one is missing"
        cause = f"{what}, so the latest {history} span a gap"
        if not config.allow_gaps:
            raise InputError.at(
                config.demands, f"time {iso(times[gaps[-1]])}", f"{cause}. allow_gaps=true routes anyway"
            )
        log.warning("%s, time %s: %s", config.demands, iso(times[gaps[-1]]), cause)
    policy.warn_of_other_interval(interval_s, config.demands)
    trace = Trace(config.demands, policy.topology, times, interval_s, demand_bps, total_bps, digests)
    if total_bps.all():
        warn_if_implausible(trace)
        _warn_if_cut_short(trace, demand_bps)
    return trace.on(policy.tunnels, config.scale).take(np.arange(history))


def _warn_if_cut_short(trace: Trace, demand_bps: Floats) -> None:
    """Warn if many pairs vanish in the last matrix. A half-written file would read as valid, with them at zero."""
    earlier_bps = demand_bps[:-1]
    vanished = (demand_bps[-1] == 0) & earlier_bps.all(axis=0)
    if earlier_bps[:, vanished].sum() > _MOST_VANISHED_SHARE * earlier_bps.sum():
        pairs = first_few(map(">".join, trace.topology.named(trace.topology.pairs[vanished])))
        message = "%s, time %s: the latest matrix may be incomplete. It has nothing for %s, unlike all before it"
        log.warning(message, trace.name, iso(trace.times[-1]), pairs)
