"""The state of a network at one time: a capacity for each link, which is 0 where the link has failed."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

from dote.core.arrays import Floats
from dote.core.errors import InputError
from dote.network.topology import Link, Topology


def link_capacities(
    topology: Topology, failed: Iterable[Link] = (), capacities: Mapping[Link, float] | None = None
) -> Floats:
    """Return each link's capacity in bit/s. A failure takes down both directions; a capacity sets the one named."""
    capacity_bps = topology.capacity_bps.copy()
    for link, bps in (capacities or {}).items():
        source, target = _as_link(link)
        if isinstance(bps, bool | str) or not (math.isfinite(bps) and bps >= 0):
            raise InputError(
                f"the capacity of {source}>{target} is {bps}; it must be a finite number of bit/s, 0 or more"
            )
        capacity_bps[topology.link(source, target)] = bps
    for link in failed:
        one, other = _as_link(link)
        directions = [ends for ends in ((one, other), (other, one)) if ends in topology.link_index]
        for source, target in directions or [(one, other)]:
            capacity_bps[topology.link(source, target)] = 0
    return capacity_bps


def parse_link(topology: Topology, text: str) -> Link:
    """The ends of "A:B". Node names may hold colons too, as long as only one reading names two nodes."""
    readings = [(text[:i].strip(), text[i + 1 :].strip()) for i, letter in enumerate(text) if letter == ":"]
    known = [ends for ends in readings if all(node in topology.node_index for node in ends)]
    if len(known) > 1 or not readings:
        raise InputError(f"{text!r} does not name one link; write it as NODE:NODE")
    return (known or readings)[0]


def _as_link(link: Link) -> Link:
    if isinstance(link, str) or len(link) != 2:
        raise InputError(f"a link is a pair of node names, such as ('A', 'B'), not {link!r}")
    return link[0], link[1]
