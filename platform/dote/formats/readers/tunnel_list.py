"""Tunnels from a table with a column of paths, or from tunnels.txt."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import pyarrow as pa

from dote.core.errors import InputError
from dote.formats.files import limits
from dote.formats.files.sources import Source
from dote.formats.readers import dote_layout
from dote.formats.recognise import built_in_format
from dote.formats.settings import ReadSettings
from dote.formats.tabular.headers import has
from dote.formats.tabular.names import NodeNames
from dote.formats.tabular.node_map import node_names
from dote.formats.tabular.table import Layout, Table, lacking
from dote.formats.tabular.tables import read_table
from dote.network.topology import Topology
from dote.network.tunnels import Tunnels, links_of_path

log = logging.getLogger(__name__)
Row = tuple[str, str | None, str | None, str | list[str]]  # place, source, target and path
_LAYOUT = Layout(
    "the columns source, target and path",
    lambda headers: has(headers, "source", "target", "path") or "path" in map(str.lower, headers),
    lacks=lambda headers: lacking(headers, "source", "target", "path"),
)


def read_tunnel_file(source: Source, topology: Topology, options: ReadSettings) -> Tunnels:
    is_dote_layout = built_in_format(source) is dote_layout.DOTE_TUNNELS
    rows = dote_layout.tunnel_rows(source, options) if is_dote_layout else _rows(read_table(source, _LAYOUT, options))
    paths = list(_checked_paths(source, rows, topology, node_names(topology, options)))
    if not paths:
        raise source.error(None, "has no tunnels")
    tunnels = Tunnels.from_paths(topology, paths)
    if len(tunnels) < len(paths):
        log.warning("%s: %d tunnels repeat another one, and count once", source.name, len(paths) - len(tunnels))
    return tunnels


def _rows(table: Table) -> Iterator[Row]:
    limits.check_count(table.file, len(table), limits.MAX_TUNNELS, "tunnels")
    columns = table.find("source"), table.find("target"), table.require("path")
    return zip(map(table.place, range(len(table))), *(_cells(table, column) for column in columns), strict=True)


def _cells(table: Table, column: int | None) -> list[Any]:
    if column is None:
        return [None] * len(table)
    if pa.types.is_list(table.columns[column].type) and column == table.find("path"):
        with suppress(pa.ArrowException):  # `text` refuses what is no list of names
            paths = table.columns[column].cast(pa.list_(pa.string())).to_pylist()
            return [list(map(str, nodes or [])) for nodes in paths]
    return list(table.text(column).to_pylist())


def _checked_paths(source: Source, rows: Iterable[Row], topology: Topology, names: NodeNames) -> Iterator[list[str]]:
    for place, start, end, written in rows:
        try:
            is_text = isinstance(written, str)
            path = names.path(str(written), start, end) if is_text else list(map(names.name, written))
            links_of_path(topology, path)
            for word, stated, actual in ("starts", start, path[0]), ("ends", end, path[-1]):
                if stated is not None and names.name(stated) != actual:
                    raise InputError(f"the path {word} at {actual!r}, and not at {stated!r}")
        except InputError as error:
            raise source.error(place, str(error)) from None
        yield path
