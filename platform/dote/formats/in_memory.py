"""A topology and its demands from the arguments of the Python API: objects in memory, or paths."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

from dote.core.errors import InputError
from dote.formats.assembly.assemble import assemble
from dote.formats.assembly.file_demands import ReadContext
from dote.formats.objects import arrays, frames, graphs
from dote.formats.presets import using_preset
from dote.formats.read import read_matrices, read_topology
from dote.formats.settings import ReadSettings
from dote.formats.tabular.key_use import keys_checked
from dote.network.topology import Topology
from dote.traffic.trace import Matrices

_TOPOLOGY_TYPES = "a NetworkX graph, a path, an Arrow table or pandas frame of links, or a Topology"
_DEMAND_TYPES = "an array or nested lists of T × N × N numbers, a path, or an Arrow table or pandas frame"


def read_inputs(
    topology: Any, demands: Any, options: ReadSettings, *, times: Any = None, known: Topology | None = None
) -> tuple[Topology, Matrices | None]:
    """Read a topology and its demands by the same rules as files. The result shares no memory with the arguments.

    Args:
        topology: A NetworkX graph with `capacity` in bit/s, a path, an Arrow table or pandas frame of links, or a
            `Topology`. None stands for `known`.
        demands: T × N × N numbers, a path, a long or wide Arrow table or pandas frame, or None. Matrices that name no
            nodes follow `options.node_order`, or else the order of a NetworkX graph, or else the rule for files.
            T × pairs is read in the order of `Topology.pairs`, where no other order could be meant.
        options: Units, defaults and other things that the data leaves unsaid.
        times: The time of each matrix of an array. Without it, `options.start` and `options.interval` apply.
        known: The stored topology, when appending.

    Returns:
        The topology, and the matrices in time order, or None if `demands` is None.

    Raises:
        InputError: An argument has the wrong type or bad content. The message names it, the place and the cause.

    Examples:
        >>> import networkx as nx
        >>> graph = nx.Graph([("B", "A", {"capacity": "10G"})])
        >>> topology, matrices = read_inputs(graph, [[[0, 5], [7, 0]]], ReadSettings(), times=["2024-01-01"])
        >>> topology.named(topology.pairs), matrices.demand_bps.tolist()
        ([('A', 'B'), ('B', 'A')], [[7.0, 5.0]])
    """
    with keys_checked(options):
        return _inputs(topology, demands, options, times, known)


def _inputs(
    topology: Any, demands: Any, options: ReadSettings, times: Any, known: Topology | None
) -> tuple[Topology, Matrices | None]:
    given = known if topology is None else topology
    network, graph_order = _topology(given, options)
    context = ReadContext(network, options, graph_order=graph_order)
    if not frames.is_frame(demands) and arrays.is_array(demands):
        if topology is None and options.node_order is None:  # the order of the first graph is not stored
            cause = "its matrices do not say which row is which node. Give the topology again, or node_order="
            raise InputError.at("demands", None, cause)
        part = arrays.demands_of("demands", demands, times, context, has_own_pairs=isinstance(given, Topology))
    elif not (demands is None or _is_path(demands) or frames.is_frame(demands)):
        raise _wrong_type("demands", demands, _DEMAND_TYPES)
    elif times is not None:
        raise InputError.at("times", None, "applies only when demands is an array. A table or a file has its own")
    elif demands is None:
        return network, None
    elif _is_path(demands):
        return network, read_matrices(os.fsdecode(demands), context)
    else:
        with using_preset(options, "demands") as filled:
            context = replace(context, options=filled)
            return network, assemble("demands", [frames.demands_of("demands", demands, context)], context)
    return network, assemble("demands", [part], context)


def _topology(given: Any, options: ReadSettings) -> tuple[Topology, list[str] | None]:
    """Return the topology and, for a NetworkX graph, the names of its nodes in its own order."""
    if graphs.is_networkx(given):
        graph = graphs.graph_of("topology", given, options)
        return graph.topology(), list(graph.names().values())
    if frames.is_frame(given):
        with using_preset(options, "links") as filled:
            return frames.graph_of("topology", given, filled).topology(), None
    if _is_path(given):
        return read_topology(os.fsdecode(given), options), None
    if isinstance(given, Topology):
        copy = replace(given, links=given.links.copy(), capacity_bps=given.capacity_bps.copy())
        return copy.with_lengths(given.stated_lengths(), given.length_notes), None
    raise _wrong_type("topology", given, _TOPOLOGY_TYPES)


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _wrong_type(argument: str, value: object, accepted: str) -> InputError:
    return InputError.at(argument, None, f"must be {accepted}, not {'None' if value is None else type(value).__name__}")
