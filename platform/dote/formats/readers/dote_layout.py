"""The files of the DOTE and FIGRET repositories: .hist matrices, .nnet links, capacity matrices and tunnels.txt."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from dote.core.arrays import Floats
from dote.formats.assembly.file_demands import FileDemands, ReadContext, square_matrices
from dote.formats.assembly.graph import Graph
from dote.formats.files import limits
from dote.formats.files.signatures import COMMENTS, starts_with
from dote.formats.files.sources import Source
from dote.formats.files.text import lines_of, shown
from dote.formats.kind import FileFormat
from dote.formats.readers import zhang
from dote.formats.settings import ReadSettings

_TUNNEL_LINE = re.compile(r"([0-9]+)\s+([0-9]+)\s*:(.*)")


def number_rows(source: Source, options: ReadSettings, separator: str | None = None) -> tuple[list[str], Floats]:
    """The place of each line, and lines × values."""
    numbered = [(place, line) for place, line in lines_of(source, options) if line.strip(separator)]
    places, lines = [place for place, _ in numbered], [line.rstrip(separator) for _, line in numbered]
    try:
        if lines:
            return places, np.loadtxt(lines, delimiter=separator, ndmin=2, comments=None)
    except ValueError:
        pass
    width = len(lines[0].split(separator)) if lines else 0
    for place, line in zip(places, lines, strict=True):
        fields = line.split(separator)
        if len(fields) != width:
            raise source.error(place, f"has {len(fields)} values, and the first line has {width}. Is it cut short?")
        if bad := [field for field in fields if not _is_number(field)]:
            raise source.error(place, f"{shown(bad[0])} is not a number")
    raise source.error(None, "is not rows of numbers")


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return text.isascii() and "_" not in text


def hist_part(source: Source, places: list[str], values: Floats, context: ReadContext) -> FileDemands:
    nodes = len(context.topology.nodes)
    if values.shape[1] != nodes**2:
        cause = f"has {values.shape[1]} values, and a matrix of the topology's {nodes} nodes has {nodes**2}"
        raise source.error(places[0], cause)
    with np.errstate(over="ignore"):
        values *= context.bare_bps(source.name, None)
    return square_matrices(source.name, values, nodes, places.__getitem__)


def read_graph(source: Source, options: ReadSettings) -> Graph:
    """Read a capacity matrix, or lines of source, target and capacity."""
    places, values = number_rows(source, options, ",")
    # Three links are no matrix: the last one's capacity would be on the diagonal.
    is_matrix = len(values) == values.shape[1] and (len(values) > 3 or not values.diagonal().any())
    graph = Graph(source.name, options, mirrors=not is_matrix)
    if is_matrix:
        nodes = len(values)
        links = [(places[row], row, column, values[row, column]) for row, column in np.argwhere(values != 0)]
    elif values.shape[1] == 3 and all(end.is_integer() and end >= 0 for end in values[:, :2].ravel().tolist()):
        nodes = int(values[:, :2].max()) + 1
        links = [(place, int(row[0]), int(row[1]), row[2]) for place, row in zip(places, values, strict=True)]
    else:
        raise source.other("is rows of numbers, but neither a square matrix nor lines of source, target and capacity")
    limits.check_count(source.name, nodes, limits.MAX_NODES, "nodes")
    for node in range(nodes) if is_matrix else sorted({end for link in links for end in link[1:3]}):
        graph.add_node(places[0], str(node))
    for place, start, end, capacity in links:
        graph.add_edge(place, str(start), str(end), graph.rate_bps(place, repr(float(capacity))), is_directed=True)
    return graph


def tunnel_rows(source: Source, options: ReadSettings) -> Iterator[tuple[str, str, str, list[str]]]:
    """The place, source, target and nodes of each tunnel, from lines like "0 2:0-2,0-1-2"."""
    limits.check_count(source.name, source.data.count(b",") + source.data.count(b":"), limits.MAX_TUNNELS, "tunnels")
    for place, line in lines_of(source, options):
        if not (match := _TUNNEL_LINE.fullmatch(line)):
            raise source.error(place, f"{shown(line)} is not of the form '0 2:0-2,0-1-2'")
        for path in filter(str.strip, match[3].split(",")):
            yield place, match[1], match[2], path.split("-")


def _read_matrices(source: Source, context: ReadContext) -> FileDemands:
    """Read a .hist file or one of Zhang's weeks. Only the length of a row tells them apart."""
    places, values = number_rows(source, context.options)
    is_zhangs = values.shape[1] == zhang.VALUES_PER_PAIR * len(context.topology.nodes) ** 2
    return (zhang.week_part if is_zhangs else hist_part)(source, places, values, context)


def _read_comma_matrices(source: Source, context: ReadContext) -> FileDemands:
    """Read a matrix from each line. Lines of another length are links or capacities, which may lie beside demands."""
    nodes = len(context.topology.nodes)
    width = next(lines_of(source, context.options), ("", ""))[1].strip(", \t").count(",") + 1
    if width != nodes**2:
        cause = (
            f"is rows of {width} numbers with no header, and a matrix of the topology's {nodes} nodes has {nodes**2}"
        )
        advice = ". If it is one matrix of demands, name the nodes in a first row and column" if width == nodes else ""
        raise source.other(cause + advice)
    return hist_part(source, *number_rows(source, context.options, ","), context)


_NUMBER = r"(?:[-+]?[0-9.][-+0-9.e]*+|nan|-?inf)"
_is_tunnels = starts_with(COMMENTS + r"[0-9]+[ \t]+[0-9]+[ \t]*:[ \t]*(?:[0-9]+-|\n)")
_is_comma_numbers = starts_with(COMMENTS + rf"{_NUMBER}(?:[ \t]*,[ \t]*{_NUMBER}){{2,}}[ \t,]*[-+]?(?:\n|\Z)")
_is_number_rows = starts_with(COMMENTS + rf"{_NUMBER}(?:[ \t]+{_NUMBER}){{3,}}[ \t]*[-+]?(?:\n|\Z)")

DOTE_TUNNELS = FileFormat("dote_tunnels", "a list of tunnels", _is_tunnels)
COMMA_NUMBERS = FileFormat(
    "comma_numbers", "rows of numbers with no header", _is_comma_numbers, read_graph, _read_comma_matrices
)
NUMBER_ROWS = FileFormat("number_rows", "rows of numbers", _is_number_rows, read_demands=_read_matrices)
