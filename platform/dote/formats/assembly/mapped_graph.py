"""`node_map=` for a graph of any format, whose routers or addresses may belong to fewer nodes."""

from __future__ import annotations

from dataclasses import replace

from dote.formats.assembly.edge_table import EdgeTable
from dote.formats.assembly.graph import Graph
from dote.formats.assembly.link_capacities import require_listed_ends
from dote.formats.files.text import shown
from dote.formats.tabular.node_map import with_mapped_ends


def with_mapped_nodes(graph: Graph) -> Graph:
    """Rename, join and leave out nodes as the map says. A graph that has none of the map's names stays as it is."""
    if graph.is_mapped or not graph.options.node_map or not graph.labels:
        return graph
    names = graph.names()
    # Each node stands as a link to itself, so that the rules are those for a table of links.
    rows = [(f"node {shown(name)}", {"source": name, "target": name}) for name in names.values()]
    table = with_mapped_ends(whole := EdgeTable.of(graph.file, rows), graph.options)
    if table is whole:
        return graph
    ids = list(names)
    nodes = {ids[row]: node for row, node in zip(table.row_numbers, table.text(0).to_pylist(), strict=True)}
    is_renamed = len(set(nodes.values())) == len(ids)
    mapped = replace(graph, labels={}, node_attributes={}, edges=[], numbers_nodes=graph.numbers_nodes and is_renamed)
    for id, node in nodes.items():
        if node not in mapped.labels:
            mapped.add_node(f"node {shown(names[id])}", node, attributes=graph.node_attributes[id])
    require_listed_ends(graph, names)
    for edge in graph.edges:
        if edge.source in nodes and edge.target in nodes:
            mapped.edges.append(replace(edge, source=nodes[edge.source], target=nodes[edge.target]))
    return mapped
