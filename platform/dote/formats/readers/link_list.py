"""A table of directed links: source, target and capacity."""

from __future__ import annotations

import math
from collections.abc import Sequence

from dote.formats.assembly.graph import Graph
from dote.formats.files import limits
from dote.formats.settings import ReadSettings
from dote.formats.tabular.headers import columns_for, has, stated_unit_bps
from dote.formats.tabular.numbers import Numbers, column_of_units, title_unit_bps, with_units
from dote.formats.tabular.table import Layout, Table
from dote.formats.tabular.units import rate_option


def _is_link_list(headers: Sequence[str]) -> bool:
    is_other_table = has(headers, "time") or has(headers, "demand") or has(headers, "path")
    has_capacity = columns_for(headers, "capacity") not in ([], columns_for(headers, "rate"))
    is_routing = has(headers, "path", "split")
    is_data = any(header[:1].isdigit() for header in headers[:3])  # as in node1,node2,10G
    return has(headers, "source", "target") and (has_capacity or not is_other_table) and not (is_routing or is_data)


LAYOUT = Layout("the columns source, target and capacity", _is_link_list)


def graph_of(table: Table, options: ReadSettings) -> Graph:
    limits.check_count(table.file, len(table), limits.MAX_LINKS, "links")
    source, target, capacity = table.require("source"), table.require("target"), table.find("capacity")
    unit = column_of_units(table)
    table.report_unused({source, target, capacity, unit})
    capacities_bps = [math.nan] * len(table)
    if capacity is not None:
        option_bps = rate_option("capacity_unit", options.capacity_unit)
        bare_bps = stated_unit_bps(table.file, table.headers[capacity], "capacity_unit", option_bps) or option_bps
        bare_bps = bare_bps or title_unit_bps(table, "capacity_unit")
        table = table if unit is None else with_units(table, [capacity], unit)
        capacities_bps = Numbers(table, [capacity], options).rates_bps(capacity, bare_bps or 1.0).tolist()
    graph = Graph(table.file, options, lists_nodes=False)
    rows = zip(table.text(source).to_pylist(), table.text(target).to_pylist(), capacities_bps, strict=True)
    for row, (start, end, bps) in enumerate(rows):
        graph.add_edge(table.place(row), start, end, None if math.isnan(bps) else bps, is_directed=True)
    return graph
