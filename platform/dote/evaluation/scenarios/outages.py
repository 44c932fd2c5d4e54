"""Which links fail in each case of the failure scenario. A link always fails in both directions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dote.core.arrays import Bools, Floats
from dote.core.errors import InputError
from dote.evaluation.settings import FailureSettings
from dote.formats.settings import TableSettings
from dote.formats.tabular.names import NodeNames, located
from dote.formats.tabular.node_map import node_names
from dote.formats.tabular.records import read_records
from dote.network.failures import link_capacities
from dote.network.topology import Link, Topology

_DRAWS_PER_CASE = 20


@dataclass(frozen=True, eq=False)
class Outage:
    """One failure case, as the links' capacities with 0 for those that are down."""

    kind: str  # single, random_N, links, nodes or groups
    name: str
    capacity_bps: Floats  # links

    @property
    def is_random(self) -> bool:
        return self.kind.startswith("random")


def outages_of(
    topology: Topology, options: FailureSettings, seed: int, reading: TableSettings | None = None
) -> list[Outage]:
    names, outages = NodeNames(topology), []
    with located("failures.links=", None):
        links = list(map(names.link, options.links))
    with located("failures.nodes=", None):
        nodes = dict.fromkeys(map(names.name, options.nodes))
    if options.single or (options.single is None and not options.has_other_cases):
        outages += [_of_links(topology, "single", [link]) for link in _cables(topology)]
    for count in dict.fromkeys(options.random):
        outages += _random(topology, count, options.cases, np.random.default_rng([seed, count]))
    if links:
        outages.append(_of_links(topology, "links", links))
    for node in nodes:
        touches = (topology.links == topology.node(node)).any(axis=1)
        outages.append(Outage("nodes", node, np.where(touches, 0, topology.capacity_bps)))
    if options.groups:
        outages += _groups(topology, options.groups, reading)
    return outages


def _of_links(topology: Topology, kind: str, links: list[Link]) -> Outage:
    return Outage(kind, ", ".join(":".join(link) for link in links), link_capacities(topology, links))


def _cables(topology: Topology) -> list[Link]:
    """One direction of each link, in the order of `cable_of`."""
    return topology.named(topology.links[np.unique(topology.cable_of, return_index=True)[1]])


def _random(topology: Topology, count: int, cases: int, rng: np.random.Generator) -> list[Outage]:
    """Draw distinct cases of `count` failed links. They are fewer than `cases` if the network has no more."""
    cables = _cables(topology)
    drawn: dict[tuple[int, ...], None] = {}
    fruitless = 0
    while len(drawn) < cases and fruitless < _DRAWS_PER_CASE * min(len(drawn) + 1, len(cables)):
        failed = tuple(sorted(_spare_cables(topology, count, rng)))
        fruitless += 1
        if len(failed) == count and failed not in drawn:
            drawn[failed], fruitless = None, 0
    if not drawn:
        raise InputError(f"failures.random: found no {count} links that can fail and leave the network connected")
    return [_of_links(topology, f"random_{count}", [cables[cable] for cable in failed]) for failed in drawn]


def _spare_cables(topology: Topology, count: int, rng: np.random.Generator) -> Iterator[int]:
    """Draw up to `count` cables in turn, each from those whose loss would disconnect no pair of nodes."""
    alive = np.ones(len(topology.links), dtype=bool)
    for cable in rng.permutation(int(topology.cable_of.max()) + 1).tolist():
        fails = topology.cable_of == cable
        if all(_is_reachable(topology, alive & ~fails, *ends) for ends in topology.links[fails].tolist()):
            alive &= ~fails
            count -= 1
            yield cable
        if not count:
            return


def _is_reachable(topology: Topology, alive: Bools, source: int, target: int) -> bool:
    links, reached = topology.links[alive], np.arange(len(topology.nodes)) == source
    while not reached[target]:
        frontier = reached[links[:, 0]] & ~reached[links[:, 1]]
        if not frontier.any():
            return False
        reached[links[frontier, 1]] = True
    return True


def _groups(topology: Topology, path: str, reading: TableSettings | None) -> list[Outage]:
    records = read_records(path, {"group": str, "source": str, "target": str}, options=reading)
    names = node_names(topology, reading)
    states: dict[str, Floats] = {}
    for row, group in enumerate(records["group"]):
        with located(records.file, records.place(row)):
            link = names.name(records["source"][row]), names.name(records["target"][row])
            capacity_bps = link_capacities(topology, [link])
        states[group] = np.minimum(states.get(group, capacity_bps), capacity_bps)
    return [Outage("groups", group, capacity_bps) for group, capacity_bps in states.items()]
