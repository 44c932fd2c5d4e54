"""NetworkX graphs."""

from __future__ import annotations

import sys
from typing import Any

from dote.core.errors import InputError
from dote.formats.assembly.edge_table import add_edges, context_of, dotted, edge_table
from dote.formats.assembly.graph import Graph
from dote.formats.assembly.mapped_graph import with_mapped_nodes
from dote.formats.settings import ReadSettings
from dote.formats.tabular.names import clean_name


def is_networkx(value: object) -> bool:
    """Check the type without importing NetworkX."""
    return "networkx" in sys.modules and isinstance(value, sys.modules["networkx"].Graph)


def node_name(node: object) -> str:
    """Spell a node as text. NumPy's numbers are spelled like Python's, inside a tuple too."""
    if isinstance(node, tuple):
        return f"({', '.join(map(node_name, node))})"
    return str(node)


def graph_of(argument: str, network: Any, options: ReadSettings) -> Graph:
    """Read a graph of any of the four classes. Nodes are named by their keys, unless `node_names` is "label"."""
    graph = Graph(argument, options, length_context=context_of(dotted(network.graph)))
    named: dict[str, object] = {}
    for node, values in network.nodes(data=True):
        name = clean_name(node_name(node))
        if name in named:
            cause = f"the nodes {named[name]!r} and {node!r} would both be named {name!r}. Rename one"
            raise InputError.at(argument, None, cause)
        named[name] = node
        label = values.get("label", values.get("name")) if options.node_names == "label" else None
        graph.add_node(f"node {node!r}", name, None if label is None else node_name(label), dotted(values))
    edges = [
        (f"edge ({source!r}, {target!r})", dotted(values) | {"source": node_name(source), "target": node_name(target)})
        for source, target, values in network.edges(data=True)
    ]
    add_edges(graph, edge_table(argument, edges, options), lambda _: network.is_directed())
    return with_mapped_nodes(graph)
