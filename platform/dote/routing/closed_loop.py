"""Running a scheme in closed loop: each of its routings is the next one's `previous`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dote.core.arrays import Floats, Ints
from dote.routing.limits import churn, rewritten, stretch
from dote.routing.objective import Objective
from dote.routing.routing import Routing
from dote.routing.scores import score
from dote.traffic.trace import Trace


class LoopScheme(Protocol):
    """A scheme that can be told the routing in service. It keeps no state of its own between decisions."""

    @property
    def history(self) -> int:
        """The number of past matrices that it reads."""

    @property
    def reads_previous(self) -> bool:
        """Whether `previous` changes its decisions."""

    def decide(
        self, windows_bps: Floats, capacity_bps: Floats | None = None, previous: Routing | None = None
    ) -> Routing:
        """Decide as any scheme does. `previous` holds a routing for each window, or one for all."""


@dataclass(frozen=True, eq=False)
class LoopFigures:
    """A scheme's figures at each time of a closed loop. Churn and rewritten are NaN at a first decision."""

    score: Floats
    stretch: Floats
    churn: Floats
    rewritten: Floats


def run_closed_loop(
    scheme: LoopScheme,
    objective: Objective,
    trace: Trace,
    targets: Ints,
    delay: int = 0,
    capacity_bps: Floats | None = None,
    previous: Routing | None = None,
) -> LoopFigures:
    """Decide for each target in turn. Each must follow `history + delay` matrices with no gap.

    The routing stays in service between targets that are not neighbours.
    """
    rows = []
    for block in trace.blocks(targets, scheme.history + delay + 1):
        for matrices_bps in trace.windows(block + 1, scheme.history + delay + 1):
            window_bps, demand_bps = matrices_bps[: scheme.history], matrices_bps[-1]
            routing = scheme.decide(window_bps[None], capacity_bps, previous)
            moved = (
                (np.nan, np.nan)
                if previous is None
                else (churn(routing, previous, window_bps[-1]).item(), rewritten(routing, previous).item())
            )
            scored = score(objective, routing, demand_bps, capacity_bps).item(), stretch(routing, demand_bps).item()
            rows.append((*scored, *moved))
            previous = routing
    return LoopFigures(*np.array(rows).reshape(-1, 4).T)
