"""CSV, Parquet, Excel and JSON files, which hold a table of links or of demands. JSON may also be a graph."""

from __future__ import annotations

from dote.formats.assembly.graph import Graph
from dote.formats.files.documents import parse_json
from dote.formats.files.input_file import InputFile
from dote.formats.files.signatures import starts_with
from dote.formats.files.sources import Source
from dote.formats.kind import FileFormat
from dote.formats.readers import link_list, node_link
from dote.formats.readers.demand_table import read_part
from dote.formats.settings import ReadSettings
from dote.formats.tabular.json_table import json_table
from dote.formats.tabular.mapping import read_mapped
from dote.formats.tabular.tables import read_table


def _table_graph(source: Source, options: ReadSettings) -> Graph:
    return link_list.graph_of(read_table(source, link_list.LAYOUT, options), options)


def _json_graph(source: Source, options: ReadSettings) -> Graph:
    content = parse_json(source, options)
    if node_link.is_node_link(content):
        return node_link.graph_of(source, content, options)
    table = read_mapped(lambda layout: json_table(source, content, layout, options), link_list.LAYOUT, options)
    return link_list.graph_of(table, options)


def _is_parquet(file: InputFile) -> bool:
    return file.data.startswith(b"PAR1") and not file.data[4:5].isalnum()


def _is_workbook(file: InputFile) -> bool:
    return file.data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in file.data


_is_json = starts_with(r'(?:(?://|```)[^\n]*\n\s*)*+(?:\{\s*["}]|\[\s*(?:[\[\]{"]|\Z))')

CSV = FileFormat("csv", "a table", lambda _: True, _table_graph, read_part)
PARQUET = FileFormat("parquet", "a Parquet table", _is_parquet, _table_graph, read_part, is_binary=True)
XLSX = FileFormat("xlsx", "an Excel workbook", _is_workbook, _table_graph, read_part, is_binary=True)
JSON = FileFormat("json", "JSON", _is_json, _json_graph, read_part)
