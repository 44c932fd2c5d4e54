"""The routing in service, as a caller hands it back, and how far a new routing is from it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from dote.core.arrays import Floats, checked_array
from dote.core.errors import InputError
from dote.formats.settings import TableSettings
from dote.network.tunnels import Tunnels
from dote.routing.limits import churn, rewritten
from dote.routing.routing import ExtraPath, Routing
from dote.routing.settings import OperableSettings

_SUM_TOLERANCE = 1e-4


def checked_previous(previous: object, tunnels: Tunnels) -> Routing:
    """Return a `Routing`, or the table of one, as one routing of these very tunnels. Raise InputError if it is none."""
    if not isinstance(previous, Routing):
        from dote.formats.objects.frames import is_frame

        if not is_frame(previous):
            wanted = "a Routing, the table of its to_arrow(), or a data frame of that"
            raise InputError(f"previous is a {type(previous).__name__}; it must be {wanted}")
        return read_previous(previous, tunnels)
    if previous.tunnels is not tunnels and not previous.tunnels.labels.equals(tunnels.labels):
        advice = "To go on from another policy's routing of this network, give previous.to_arrow()"
        raise InputError(f"previous is a routing of other tunnels. {advice}")
    split = checked_array("previous.split", previous.split, len(tunnels), most=1 + _SUM_TOLERANCE)
    routing = Routing(tunnels, split, previous.cap_bps, previous.extra)
    joined = routing.joined()
    total = joined.tunnels.pair_sum(joined.split)
    if len(wrong := np.flatnonzero((total > 0) & (abs(total - 1) > _SUM_TOLERANCE))):
        (pair,) = tunnels.topology.named(tunnels.pairs[wrong[:1]])
        raise InputError.at(
            "previous", f"pair {'>'.join(pair)}", f"its splits add up to {total[wrong[0]]:.4g}, not to 1"
        )
    return routing


def read_previous(source: Any, tunnels: Tunnels, options: TableSettings | None = None) -> Routing:
    """Read a routing from a file or a frame. Its paths that are not among the tunnels become extra paths."""
    from dote.formats.readers.routing_table import read_routing

    split, others = read_routing(source, tunnels, options)
    return Routing(tunnels, split, extra=tuple(ExtraPath(*item) for item in others.items()) or None)


def on_own_tunnels(previous: Routing) -> Routing:
    """Move the traffic of extra paths to the pair's tunnels in use, as if those paths had failed.

    A pair that uses none of its tunnels has splits of 0, so it is decided afresh.
    """
    if not previous.extra:
        return previous
    tunnels = previous.tunnels
    total = tunnels.pair_sum(previous.split)
    return Routing(tunnels, previous.split / np.where(total > 0, total, 1)[tunnels.pair_of], previous.cap_bps)


def less_forced_churn(operable: OperableSettings, previous: Routing, demand_bps: Floats) -> OperableSettings:
    """Take from `max_churn` what `on_own_tunnels` has already moved."""
    if operable.max_churn is None or not previous.extra:
        return operable
    forced = float(churn(on_own_tunnels(previous), previous, demand_bps))
    return replace(operable, max_churn=max(operable.max_churn - forced, 0))


def change(routing: Routing, previous: Routing, demand_bps: Floats) -> tuple[float, float]:
    """Return the churn and the share of pairs rewritten, with the extra paths of both routings counted."""
    paths = {path.nodes for each in (routing, previous) for path in each.extra or ()}
    after, before = routing.joined(paths), previous.joined(paths)
    return float(churn(after, before, demand_bps)), float(rewritten(after, before))
