"""Released functions and constants whose successors take or are something else. `table.RENAMED` points here."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from dote.routing.objective import Objective

if TYPE_CHECKING:
    from dote.core.arrays import Floats
    from dote.routing.routing import Routing

ObjectiveName = Literal["mlu", "flow", "concurrent"]


def lower_is_better(objective: str) -> bool:
    return Objective(objective).lower_is_better


def rescaled(routing: Routing, capacity_bps: Floats, demand_bps: Floats, pinned_share: Floats | None = None) -> Routing:
    from dote.routing.rescale import rescale

    return rescale(routing, capacity_bps, pinned_share, demand_bps)
