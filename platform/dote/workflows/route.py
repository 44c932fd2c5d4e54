"""`dote route`: the next interval's splits, from the latest matrices."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field, replace

import numpy as np

from dote.config.route import RouteConfig
from dote.core.arrays import Floats, from_iso, iso
from dote.core.errors import InputError, first_few
from dote.core.settings import narrowed
from dote.core.storage import Location
from dote.formats.read import read_capacities, read_demands, read_topology
from dote.formats.tabular.key_use import keys_checked
from dote.formats.tabular.names import NodeNames, located
from dote.formats.tabular.times import DEFAULT_START
from dote.formats.write import check_table_path, write_table
from dote.network.failures import link_capacities
from dote.policy.policy import Policy
from dote.routing.limits import restrict, stretch
from dote.routing.previous import change, read_previous
from dote.routing.routing import with_weights
from dote.routing.scores import utilisation
from dote.routing.settings import OperableSettings
from dote.routing.stranded import with_fallback
from dote.routing.suspects import Suspect
from dote.traffic.trace import Matrices, Trace, summarise
from dote.workflows.inspect import warn_if_implausible
from dote.workspace.policies import open_policy

log = logging.getLogger(__name__)
_ROUNDING = 1e-5


@dataclass(frozen=True)
class RouteResult:
    """A summary of the routing that `dote route` wrote to `out`."""

    time: str  # of the interval that the routing is for
    tunnels: int
    unroutable: int  # pairs with no live tunnel and no fallback path
    unroutable_pairs: list[tuple[str, str]]
    stretch: float
    churn: float | None
    out: str
    mlu: float | None = None  # of the last matrix, under this routing
    rewritten: float | None = None  # the share of pairs whose splits differ from `previous`
    fallback_pairs: list[tuple[str, str]] = field(default_factory=list)
    age_s: int | None = None  # of the last matrix; None if the demands have no times
    suspects: list[Suspect] = field(default_factory=list)


def route(config: RouteConfig) -> RouteResult:
    check_table_path(config.out, [config.demands, config.topology, config.capacities])
    policy = _overridden(open_policy(config.policy, config), config)
    with keys_checked(config):
        if config.topology:
            policy.require_network(read_topology(config.topology, config), config.topology)
        matrices = read_demands(config.demands, policy.topology, config)
        with located("failed=", None):
            failed = list(map(NodeNames(policy.topology).link, config.failed))
        capacities = read_capacities(config.capacities, policy.topology, config) if config.capacities else None
        previous = read_previous(config.previous, policy.tunnels, config) if config.previous else None
    window_bps = _latest_window(policy, matrices, config)
    if previous is None and policy.reads_previous:
        log.warning("this policy weighs the routing in service. With no previous=FILE, any traffic may move")
    capacity_bps = link_capacities(policy.topology, failed, capacities)
    # The readers count the matrices of a file with no times from a made-up start.
    last_time = matrices.times[-1] if config.start or matrices.times[0] > from_iso(DEFAULT_START) else None
    decided = policy.route(
        window_bps, failed, capacities, previous, last_time=last_time, max_age=config.max_age, name=config.demands
    )
    routing, limits = decided, policy.decision.operable
    window_bps, _ = policy.screened(window_bps)
    if not limits.is_set:
        limits = narrowed(config, OperableSettings)
        routing = restrict(routing, limits, window_bps[-1], previous, capacity_bps, policy.pinned_share)
    if config.fallback:
        routing = with_fallback(routing, window_bps, capacity_bps)
    write_table(with_weights(routing.to_arrow(), limits.weights), config.out)
    moved, rewritten = (None, None) if previous is None else change(routing, previous, window_bps[-1])
    if moved and limits.max_churn is not None and moved > limits.max_churn + 1e-9:
        log.warning("%.3g of the traffic moves, more than max_churn: failures or the other limits force it to", moved)
    fallback_pairs = [(path.nodes[0], path.nodes[-1]) for path in routing.extra or ()]
    if fallback_pairs:
        log.warning("no tunnel is left for %s, and fallback paths are added", first_few(map(">".join, fallback_pairs)))
    unroutable = routing.unroutable
    if unroutable:
        log.warning(
            "no %s is left for %s", "path" if config.fallback else "tunnel", first_few(map(">".join, unroutable))
        )
    used = utilisation(routing, window_bps[-1], capacity_bps)
    if used.max() > 1 + _ROUNDING:
        link = ">".join(policy.topology.named(policy.topology.links[[used.argmax()]])[0])
        log.warning("under this routing, the last matrix would load %s to %.0f%%", link, 100 * used.max())
    return RouteResult(
        time=iso(matrices.times[-1] + (1 + policy.decision.delay) * policy.lineage.interval_s),
        tunnels=len(policy.tunnels),
        unroutable=len(unroutable),
        unroutable_pairs=unroutable,
        stretch=float(stretch(routing.joined(), window_bps[-1])),
        churn=moved,
        out=str(Location.of(config.out)),
        mlu=float(used.max()),
        rewritten=rewritten,
        fallback_pairs=fallback_pairs,
        age_s=decided.age_s,
        suspects=list(decided.suspects),
    )


def _overridden(policy: Policy, config: RouteConfig) -> Policy:
    """Put the command's keys in the place of the policy's own."""
    own = policy.decision
    operable = config.operable.over(own.operable, config)
    return replace(policy, decision=replace(own, operable=operable, screen=config.screen or own.screen))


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
    return trace.on(policy.tunnels, config.scale).take(np.arange(history))
