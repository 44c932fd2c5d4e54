"""`node_map=`: a table that says which node each address, prefix or interface name belongs to."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from ipaddress import IPv6Address, ip_network

import numpy as np
import pyarrow as pa

from dote.core.arrays import Ints
from dote.core.errors import InputError, first_few
from dote.formats.files.documents import parse_json
from dote.formats.files.search import read_one
from dote.formats.files.sources import Source
from dote.formats.files.text import shown
from dote.formats.reading import note, note_left_out
from dote.formats.recognise import built_in_format
from dote.formats.settings import ReadSettings, TableSettings
from dote.formats.tabular import key_use
from dote.formats.tabular.headers import columns_named
from dote.formats.tabular.names import NodeNames, clean_name, loose_name
from dote.formats.tabular.row_filter import rows_of
from dote.formats.tabular.table import Layout, Table
from dote.formats.tabular.tables import read_table
from dote.network.topology import Topology

_NAME_COLUMN = "address|ip|ip address|addr|prefix|cidr|subnet|network|loopback|exporter|interface|ifname|port|alias"
_NODE_COLUMN = "node|pop|site|router|device|hostname|host|name"
_LAYOUT = Layout("two columns: an address, prefix or name, and its node", lambda names: _may_be_header(names))
Prefix = tuple[int, int, int]  # the bits of an address, how many of them count, and their value


class LeftOut(InputError):
    """The map gives the name no node, so that its rows are not read."""


class NodeMap:
    """Finds the node of a name, or of the longest prefix that holds an address. An empty node means "leave out"."""

    def __init__(self, path: str, options: TableSettings) -> None:
        self.path = path
        self._nodes: dict[str | Prefix, str] = {}
        plain = ReadSettings(encoding=options.encoding)
        for place, name, node in read_one(path, "a map of nodes", lambda source: list(_entries(source, plain))):
            if "/" in name and _prefix(name.partition("/")[0]) and not _prefix(name):
                raise InputError.at(path, place, f"{shown(name)} is not a prefix such as 192.0.2.0/24")
            earlier = self._nodes.setdefault(_key(name), clean_name(node))
            if loose_name(earlier) != loose_name(node):
                raise InputError.at(path, place, f"{shown(name)} is given to both {shown(earlier)} and {shown(node)}")
        self._lengths = sorted({key[1] for key in self._nodes if isinstance(key, tuple)}, reverse=True)
        self.nodes = {loose_name(node) for node in self._nodes.values()}

    def listed(self, name: str) -> str | None:
        """Return the node of a name that has an entry of its own."""
        return self._nodes.get(_key(name))

    def holding(self, name: str) -> str | None:
        """Return the node of the longest prefix that holds this address or prefix."""
        if not self._lengths or not (prefix := _prefix(name)):
            return None
        bits, own, value = prefix
        keys = ((bits, length, value >> (own - length)) for length in self._lengths if length <= own)
        return next((self._nodes[key] for key in keys if key in self._nodes), None)


class MappedNames(NodeNames):
    """Finds a topology's nodes by their own names, and through a map."""

    def __init__(self, topology: Topology, node_map: NodeMap) -> None:
        super().__init__(topology)
        self.map = node_map
        self._codes: dict[str | Prefix, int] = {}

    def _mapped(self, text: str) -> str | None:
        if (node := self.map.listed(text)) is not None or super().find(text) is not None:
            return node
        return self.map.holding(text)

    def find(self, text: str) -> int | None:
        key_use.used("node_map")
        node = self._mapped(text)
        return super().find(text if node is None else node)

    def node(self, text: str) -> int:
        if (index := self.find(text)) is not None:
            return index
        node, where = self._mapped(text), f"node_map={self.map.path}"
        if node is None:
            if not text.strip():
                raise InputError(f"the node's name is empty. The entry for 0.0.0.0 in {where} would apply to it")
            raise InputError(f"the topology has no node {shown(text)}, and {where} does not list it")
        if not node:
            raise LeftOut(f"{where} gives {shown(text)} no node")
        raise InputError(f"{where} gives {shown(text)} the node {shown(node)}, which the topology does not have")

    def codes(self, texts: Sequence[str]) -> Ints:
        """Number the names as they are written, alike in all files, so that those of one node can be told apart."""
        return np.array([self._codes.setdefault(_key(text), len(self._codes)) for text in texts], dtype=np.int64)


def series_of(first: Ints, second: Ints | None = None) -> Ints:
    """Number the rows by the `MappedNames.codes` of their pair, or of their source and target."""
    return first if second is None else ((first + 1) << 31) + second


def node_names(topology: Topology, options: TableSettings | None) -> NodeNames:
    """Return what finds the topology's nodes in text, through `node_map` if that is set."""
    if options and options.node_map:
        return MappedNames(topology, NodeMap(options.node_map, options))
    return NodeNames(topology)


def with_mapped_ends(table: Table, options: TableSettings) -> Table:
    """Put the nodes in place of the names in a table of links. One that uses none of the map's names stays as it is."""
    if not options.node_map:
        return table
    node_map = NodeMap(options.node_map, options)
    key_use.used("node_map")
    cells, kept, unlisted, is_used = list(table.columns), np.ones(len(table), dtype=bool), [], False
    for column in table.require("source"), table.require("target"):
        texts, codes = table.distinct(column)
        nodes = []
        for code, text in enumerate(texts):
            node = node_map.listed(text)
            if node is None and loose_name(text) not in node_map.nodes and (node := node_map.holding(text)) is None:
                unlisted.append((column, text, codes, code))
            is_used |= node is not None and loose_name(node) != loose_name(text)
            nodes.append(node)
        kept &= np.array([node != "" for node in nodes], dtype=bool)[codes]
        names = [node or text for node, text in zip(nodes, texts, strict=True)]
        cells[column] = pa.chunked_array([pa.array(names, pa.string()).take(codes)])
    if not is_used:
        return table
    for column, text, codes, code in unlisted:
        if (rows := kept & (codes == code)).any():
            cause = f"node_map={node_map.path} lists other ends of these links, but not {shown(text)}"
            raise table.error(int(rows.argmax()), column, cause)
    note_mapping(table.file, node_map, leaves_out=not kept.all())
    return rows_of(replace(table, columns=cells), kept)


def note_mapping(file: str, node_map: NodeMap, leaves_out: bool) -> None:
    note(file, f"its nodes are found through node_map={node_map.path}")
    if leaves_out:
        note_left_out(file, "the names to which node_map gives no node")


def _key(name: str) -> str | Prefix:
    return _prefix(name) or loose_name(name)


def _prefix(text: str) -> Prefix | None:
    """Parse an address or a prefix. Collectors write an unknown address as 0.0.0.0 or as nothing, so both are one."""
    text = text.strip() or "0.0.0.0"
    if not (text.count(".") == 3 or text.count(":") > 1):
        return None
    try:
        network = ip_network(text, strict=False)
    except ValueError:
        return None
    address, bits, length = network.network_address, network.max_prefixlen, network.prefixlen
    if isinstance(address, IPv6Address) and address.ipv4_mapped is not None:  # as ClickHouse writes IPv4
        address, bits, length = address.ipv4_mapped, 32, length - 96
    return bits, length, int(address) >> (bits - length)


def _may_be_header(names: Sequence[str]) -> bool:
    return len(names) > 1 and (not names[0].startswith("#") or bool(columns_named(names, _NODE_COLUMN)))


def _entries(source: Source, options: ReadSettings) -> Iterator[tuple[str, str, str]]:
    """Yield the place, the name and the node of each entry. The header is optional."""
    content = parse_json(source, options) if built_in_format(source).name == "json" else None
    if isinstance(content, dict) and content and all(isinstance(node, str) for node in content.values()):
        yield from ((f"entry {shown(name)}", name, node) for name, node in content.items())
        return
    table = read_table(source, _LAYOUT, options)
    headers = table.headers
    named = columns_named(headers, _NAME_COLUMN)
    nodes = [column for column in columns_named(headers, _NODE_COLUMN) if column not in named]
    if len(headers) == 2:
        name, node = (1, 0) if named == [1] or (not named and headers[0].lower() == "node") else (0, 1)
    elif len(named) == len(nodes) == 1:
        [name], [node] = named, nodes
    else:
        cause = f"needs two columns, or two that are named address and node. It has {first_few(map(shown, headers))}"
        raise source.error(None, cause)
    if not (named or nodes):  # the first row is an entry, and so is one above it that has no node
        yield from (("the first lines", line.strip(",;\t| "), "") for line in table.title.splitlines() if line.strip())
        yield "the first row", headers[name], headers[node]
    rows = zip(table.text(name).to_pylist(), table.text(node).to_pylist(), strict=True)
    yield from ((table.place(row), *cells) for row, cells in enumerate(rows))
