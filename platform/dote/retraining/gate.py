"""The checks that a challenger must pass to become champion. A figure that is not finite fails."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dote.config.registry import GateSettings
from dote.core.arrays import Floats
from dote.core.errors import DoteError
from dote.evaluation.bootstrap import resampled_means
from dote.evaluation.scoring import Summary
from dote.network.failures import link_capacities
from dote.network.topology import Link, Topology
from dote.pipeline.replay import RoutingFigures
from dote.policy.policy import Policy
from dote.routing.objective import Objective
from dote.routing.routing import Routing
from dote.routing.scores import score

_ROUNDING = 1e-5


@dataclass(frozen=True)
class GateCheck:
    """The result of one check of a challenger.

    Attributes:
        name: `validity`, `limits`, `mean`, `tail`, `failures`, `stretch`, `churn`, `rewritten` or `last`.
        passed: Whether the challenger passed it.
        figure: The gain in ratio; for `failures`, the relative loss; for `stretch`, `churn` and `rewritten`, the
            challenger's less the champion's. None if there is no finite one.
        detail: The finding, in words.
    """

    name: str
    passed: bool
    figure: float | None
    detail: str


@dataclass(frozen=True, eq=False)
class InService:
    """A policy at some times, with the routing that is then in service. Its windows end at the interval before."""

    policy: Policy
    routing: Routing | None

    @property
    def objective(self) -> Objective:
        return self.policy.objective

    @property
    def topology(self) -> Topology:
        return self.policy.topology

    @property
    def history(self) -> int:
        return self.policy.history + self.policy.decision.delay

    def decide(self, windows_bps: Floats, capacity_bps: Floats | None = None) -> Routing:
        return self.policy.decide(windows_bps[:, : self.policy.history], capacity_bps, self.routing)


def mean_check(
    objective: Objective, ours: Floats, theirs: Floats, margin: float, confidence: float, blocks: int
) -> GateCheck:
    """Check the gain in mean ratio, at the same times. The figure is the bootstrap's lower bound on the gain."""
    gain = _gain(objective, ours, theirs)
    least = float(np.quantile(resampled_means(gain, blocks), 1 - confidence))
    detail = (
        f"its mean ratio is {ours.mean():.4f} against the champion's {theirs.mean():.4f}; with {confidence:.0%} "
        f"confidence it gains {least:.4f}, and it must gain more than {margin:g}"
    )
    return _check("mean", least > margin, least, detail)


def new_limits_check(objective: Objective, ours: Floats, held: Floats, tolerance: float) -> GateCheck:
    """Check the mean ratio against that of the champion's model under the challenger's limits."""
    gain = float(_gain(objective, ours, held).mean())
    detail = (
        f"its mean ratio is {ours.mean():.4f} against {held.mean():.4f} for the champion under the same limits, and it "
        f"may be {tolerance:g} worse"
    )
    return _check("mean", gain >= -tolerance - _ROUNDING, gain, detail)


def routing_checks(
    ours: RoutingFigures, theirs: RoutingFigures, limits: GateSettings, counts_rewrites: bool, drift: float = 0
) -> list[GateCheck]:
    """Check that the challenger does not buy its ratio with much longer paths, or with much more change.

    Without a cost on it, a pair is rewritten by any change in the last digit, so that share is chance. `drift` is the
    ratio that the champion has lost since it was new: to win that back may take longer paths than its stale splits use.
    """
    bounds = [
        ("stretch", "stretch", limits.stretch_tolerance + drift, 0.0),
        ("churn", "churn", limits.churn_tolerance, limits.churn_floor),
    ]
    if counts_rewrites:
        bounds.append(("rewritten", "share of pairs rewritten", limits.churn_tolerance, limits.rewritten_floor))
    checks = []
    for name, label, tolerance, floor in bounds:
        our, their = getattr(ours, name), getattr(theirs, name)
        if our is not None and their is not None:
            most = max(their * (1 + tolerance), floor)
            detail = f"its {label} is {our:.4f} against the champion's {their:.4f}, and may be up to {most:.4f}"
            checks.append(_check(name, our <= most + _ROUNDING, our - their, detail))
    return checks


def tail_check(objective: Objective, ours: Floats, theirs: Floats, tolerance: float) -> GateCheck:
    our_tail, their_tail = (np.array(Summary.of(objective, ratio).p99) for ratio in (ours, theirs))
    gain = float(_gain(objective, our_tail, their_tail))
    detail = f"its 99th percentile is {our_tail:.4f} against the champion's {their_tail:.4f}"
    return _check("tail", gain >= -tolerance - _ROUNDING, gain, detail)


def last_check(objective: Objective, ours: Floats, last: Floats) -> GateCheck:
    gain = float(_gain(objective, ours, last).mean())
    detail = f"its mean ratio is {ours.mean():.4f} against {last.mean():.4f} for `last`, the LP on the last matrix"
    return _check("last", gain >= -_ROUNDING, gain, detail)


def validity_check(policy: Policy, windows_bps: Floats, failures: list[Link]) -> GateCheck:
    """Check that the policy's routings are valid, with all links up and with each of these down.

    The first decision is then in service, as `previous`.
    """
    first = None
    for link in [None, *[None] * policy.reads_previous, *failures]:
        capacity_bps = link_capacities(policy.topology, [link]) if link else None
        try:
            routing = policy.decide(windows_bps, capacity_bps, first)
            fault, first = routing_fault(routing, capacity_bps), first or routing
        except DoteError as error:
            fault = str(error)
        if fault:
            return GateCheck("validity", False, None, f"with {':'.join(link)} down, {fault}" if link else fault)
    return GateCheck("validity", True, None, f"its routings are valid, also under {len(failures)} link failures")


def routing_fault(routing: Routing, capacity_bps: Floats | None = None) -> str | None:
    tunnels = routing.tunnels
    limit_bps = tunnels.topology.capacity_bps if capacity_bps is None else capacity_bps
    alive = tunnels.alive(limit_bps)
    amounts = [routing.split] if routing.cap_bps is None else [routing.split, routing.cap_bps]
    if not all((np.isfinite(amount) & (amount >= 0)).all() for amount in amounts):
        return "a split or cap is negative or not finite"
    if any(amount[..., ~alive].any() for amount in amounts):
        return "traffic is sent into a failed link"
    if (abs(tunnels.pair_sum(routing.split) - (tunnels.pair_sum(alive.astype(float)) > 0)) > _ROUNDING).any():
        return "a pair's splits do not sum to 1"
    if routing.cap_bps is not None and (tunnels.link_sum(routing.cap_bps) > limit_bps * (1 + _ROUNDING)).any():
        return "the caps overflow a link"
    return None


def failure_check(
    challenger: InService, champion: InService, matrices_bps: Floats, failures: list[Link], tolerance: float
) -> GateCheck:
    """Check that the challenger is not much worse than the champion under these failures.

    `matrices_bps` is times × (the longer history + 1) × pairs. The figure is the challenger's relative loss.
    """
    objective, totals = challenger.objective, np.zeros(2)
    for link in failures:
        capacity_bps = link_capacities(challenger.topology, [link])
        routings = [
            scheme.decide(matrices_bps[:, -1 - scheme.history : -1], capacity_bps) for scheme in (challenger, champion)
        ]
        # Leaving a pair without a tunnel lowers the MLU, and must not count as a gain.
        if stranded := sorted(set(routings[0].unroutable) - set(routings[1].unroutable)):
            detail = f"with {':'.join(link)} down it has no tunnel for {'>'.join(stranded[0])}, and the champion has"
            return GateCheck("failures", False, None, detail)
        scores = np.array([score(objective, routing, matrices_bps[:, -1], capacity_bps) for routing in routings])
        both = scores.sum(axis=0)  # so that each case weighs the same, however heavy its traffic
        totals += np.divide(scores, both, out=np.full_like(scores, 0.5), where=both != 0).sum(axis=1)
    loss = float(-_gain(objective, totals[0], totals[1]) / max(totals[1], _ROUNDING))
    detail = (
        f"under {len(failures)} link failures it is {abs(loss):.1%} {'worse' if loss > 0 else 'better'} than the "
        f"champion, and may be {tolerance:.0%} worse"
    )
    return _check("failures", loss <= tolerance + _ROUNDING, loss, detail)


def links_to_fail(policy: Policy, most: int) -> list[Link]:
    """Sample links to fail: the same ones every time, with each two-way link once."""
    links = sorted({(min(link), max(link)) for link in policy.topology.link_index})
    return [links[place] for place in np.random.default_rng(0).permutation(len(links))[:most]]


def _gain(objective: Objective, ours: Floats, theirs: Floats) -> Floats:
    return Objective(objective).sign * (theirs - ours)


def _check(name: str, passed: bool, figure: float, detail: str) -> GateCheck:
    is_number = bool(np.isfinite(figure))
    return GateCheck(name, passed and is_number, figure if is_number else None, detail)
