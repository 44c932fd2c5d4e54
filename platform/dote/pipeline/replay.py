"""Running a scheme on past traffic as it would have run in service: with its delay, and its own previous routing."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dote.core.arrays import Floats, Ints
from dote.core.progress import Advance
from dote.network.tunnels import Tunnels
from dote.routing.closed_loop import LoopScheme
from dote.routing.limits import churn, rewritten, stretch
from dote.routing.objective import Objective
from dote.routing.routing import Routing
from dote.routing.scores import score
from dote.traffic.trace import Trace
from dote.traffic.windows import routable

# In closed loop, the unscored decisions before a run of scored times, in which the routing catches up with the traffic.
LEAD_IN = 16
_MATRICES_PER_DECISION = 64  # deciding takes far more memory than the window itself


@dataclass(frozen=True)
class RoutingFigures:
    """What a scheme's routings ask of the network. Each figure is a mean over its decisions.

    Attributes:
        stretch: The length that the traffic takes, over that of its pairs' shortest tunnels.
        churn: The share of the traffic that moves to another tunnel. None if no decision came straight after another.
        rewritten: The share of the pairs whose splits change at all, or None likewise.
    """

    stretch: float
    churn: float | None
    rewritten: float | None


@dataclass(frozen=True, eq=False)
class Replay:
    """A scheme's score at each target, and the figures of its routings there."""

    scores: Floats
    figures: RoutingFigures
    in_service: Routing | None  # a batch: the routing that each noted target's decision replaced

    @classmethod
    def of(
        cls,
        scheme: LoopScheme,
        delay: int,
        objective: Objective,
        trace: Trace,
        targets: Ints,
        reference: Tunnels,
        noted: Ints | None = None,
        advance: Advance = lambda _: None,
    ) -> Replay:
        """Replay a scheme. Each target must follow `history + delay` matrices with no gap.

        Stretch is in the length of the `reference` tunnels and relative to their shortest, so that schemes compare.
        """
        lead_in = np.arange(1, (LEAD_IN if scheme.reads_previous else 1) + 1)
        possible = routable(trace, scheme.history + delay)
        decided = np.union1d(targets, np.intersect1d(targets[:, None] - lead_in, possible))
        followers = np.intersect1d(targets, decided + 1)
        measured: Tunnels | None = None
        rows, in_service = [], []
        for block, matrices_bps, routing, before in _decisions(scheme, delay, trace, decided):
            if measured is None:
                measured = replace(routing.tunnels, topology=reference.topology, length=reference.length)
            demand_bps, last_seen_bps = matrices_bps[:, -1], matrices_bps[:, scheme.history - 1]
            if (is_scored := np.isin(block, targets)).any():
                figures = (
                    score(objective, routing, demand_bps),
                    _stretch(Routing(measured, routing.split), demand_bps, reference),
                    churn(routing, before, last_seen_bps),
                    rewritten(routing, before),
                )
                rows.append(np.array(figures)[:, is_scored])
                advance(int(is_scored.sum()))
            if noted is not None and (is_noted := np.isin(block, noted)).any():
                in_service.append(before.split[is_noted])
        scores, stretches, *changes = np.concatenate(rows, axis=1)
        follows = np.isin(targets, followers)
        moved, changed = (float(each[follows].mean()) if follows.any() else None for each in changes)
        replaced = Routing(routing.tunnels, np.concatenate(in_service)) if in_service else None
        return cls(scores, RoutingFigures(float(stretches.mean()), moved, changed), replaced)


def _decisions(
    scheme: LoopScheme, delay: int, trace: Trace, times: Ints
) -> Iterator[tuple[Ints, Floats, Routing, Routing]]:
    """Yield batches of times, their matrices, their routings, and the routings before those. The first is its own."""
    span = scheme.history + delay + 1
    previous: Routing | None = None
    for block in times[:, None] if scheme.reads_previous else trace.blocks(times, max(span, _MATRICES_PER_DECISION)):
        matrices_bps = trace.windows(block + 1, span)
        routing = scheme.decide(matrices_bps[:, : scheme.history], None, previous if scheme.reads_previous else None)
        first = routing.split[:1] if previous is None else previous.split[-1:]
        yield block, matrices_bps, routing, Routing(routing.tunnels, np.concatenate([first, routing.split[:-1]]))
        previous = routing


def _stretch(routing: Routing, demand_bps: Floats, reference: Tunnels) -> Floats:
    own = stretch(routing, demand_bps)
    if not np.array_equal(routing.tunnels.pairs, reference.pairs):
        return own
    # A scheme's own shortest tunnels may be detours already.
    ours, least = (demand_bps @ each.least_lengths[each.pair_start[:-1]] for each in (routing.tunnels, reference))
    return np.asarray(own * np.divide(ours, least, out=np.ones_like(own), where=least > 0))
