"""The columns of a wide table that name pairs, as A>B and "A to B" do."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from dote.formats.tabular.headers import has, parse_header, unclaimed
from dote.formats.tabular.names import ARROWS, PAIR_MARKS, NodeNames

_WORD_MARKS = " to ", "_to_"
_MARKS_OF_NAMES = "_", "-", " ", "/", ","  # which the names of other columns have too
_HEADERS_SAMPLED = 20


def is_wide(headers: Sequence[str], names: NodeNames) -> bool:
    """Check whether the first columns name pairs. A row of tunnels, which names nodes too, does not count."""
    first = headers[:_HEADERS_SAMPLED]
    pairs = sum(_is_pair(header, names) for header in first)
    nodes = sum(names.find(header) is not None for header in first)
    if not pairs or nodes > 1:
        return False
    return has(headers, "time") or (pairs >= len(first) / 2 and any(_names_nodes(header, names) for header in first))


def pair_columns(headers: Sequence[str], names: NodeNames) -> list[int]:
    """Find the pair columns. One that is written like them counts too, so that its unknown node is reported."""
    is_pair = {column: _is_pair(headers[column], names) for column in unclaimed(headers)}
    pairs = [headers[column] for column, is_one in is_pair.items() if is_one]
    if any(map(_has_arrow, pairs)):
        return [column for column, is_one in is_pair.items() if is_one]
    marks = {next(mark for mark in PAIR_MARKS if mark in header) for header in pairs[:_HEADERS_SAMPLED]}

    def is_alike(header: str) -> bool:
        name = parse_header(header).name
        if any(mark in name for mark in marks.difference(_MARKS_OF_NAMES)):
            return True
        words = re.split("[_-]", name)
        return _has_known_end(name, marks, names) or (len(words) > 1 and any(names.find(w) is not None for w in words))

    return [column for column, is_one in is_pair.items() if is_one or is_alike(headers[column])]


def _has_arrow(header: str) -> bool:
    return any(arrow in header for arrow in ARROWS)


def _is_pair(header: str, names: NodeNames) -> bool:
    if _has_arrow(header) or _names_nodes(header, names):
        return True
    return _has_known_end(parse_header(header).name, _WORD_MARKS, names)


def _names_nodes(header: str, names: NodeNames) -> bool:
    return bool(names.pair_readings(header) or names.pair_readings(parse_header(header).name))


def _has_known_end(name: str, marks: Iterable[str], names: NodeNames) -> bool:
    cuts = [cut(mark)[::2] for mark in marks if mark in name for cut in (name.partition, name.rpartition)]
    return any(end and names.find(end) is not None for ends in cuts for end in ends)
