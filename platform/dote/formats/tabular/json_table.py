"""A table from parsed JSON, wherever in the document its rows lie."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pyarrow as pa

from dote.core.errors import InputError, first_few
from dote.formats.files.answers import check_answer, refuse_failure, refuse_message
from dote.formats.files.sources import Source
from dote.formats.files.text import shown
from dote.formats.reading import note, note_left_out
from dote.formats.settings import ReadSettings
from dote.formats.tabular.headers import columns_for, has
from dote.formats.tabular.json_cells import Columns, columns_of
from dote.formats.tabular.json_context import asked_for, title_of, ungrouped, with_context
from dote.formats.tabular.json_keyed import with_keys_as_fields
from dote.formats.tabular.json_roadef import with_roadef_names
from dote.formats.tabular.json_rows import SLOT, Rows, compact_rows, is_series, outermost
from dote.formats.tabular.key_use import table_names, table_used
from dote.formats.tabular.mapping import mapped_headers
from dote.formats.tabular.table import Layout, Table
from dote.formats.telemetry import grafana, graphite, prometheus

_IN_LIST = re.compile(r"\.[0-9]\.")
_GRAPH = "nodes", "links", "edges"


@dataclass(frozen=True, eq=False)
class _Candidate:
    rows: Rows
    columns: Columns
    own: int  # how many of the columns are the rows' own. The others come from the objects around them
    fits: bool

    @property
    def name(self) -> str:
        return ".".join(self.rows.path)


def json_table(source: Source, content: Any, layout: Layout, options: ReadSettings | None = None) -> Table:
    """Find the rows that fit the layout. Nested objects give dotted columns, and pages are joined."""
    file, options = source.name, options or ReadSettings()
    for server in prometheus, grafana, graphite:
        if server.is_answer(content):
            return cast(Table, server.answer_table(file, content, layout, options))
    content = grafana.with_plain_frames(with_roadef_names(source, content, layout.kind, options))
    if not (found := outermost(file, with_keys_as_fields(content))):
        raise source.other(f"is JSON, but not a list of objects with {layout.description}")
    top, is_list = found
    if is_list and len(top.objects[-1]) == 1:  # a stream that broke off
        refuse_failure(file, top.objects[-1])
    candidates = list(_candidates([top] if is_list else top.inner(), layout, options))
    if not is_list and not any(each.fits for each in candidates):
        others = [_candidate(rows, layout, options) for rows in [*top.keyed(), top]]
        _refuse_both_ways(file, [each for each in others[:-1] if each.fits])
        candidates += [each for each in others if each.fits][:1] or [others[0], others[-1]]
    if not (fitting := [each for each in candidates if each.fits]):
        raise _refusal(source, content, candidates, layout)
    chosen = _chosen(file, fitting, options)
    _check(chosen)
    if chosen.name:
        note(file, f"the rows are those of {shown(chosen.name)}")
    texts = [pa.chunked_array([cells], pa.string()) for cells in chosen.columns.values()]
    numbers = np.arange(1, len(chosen.rows.objects) + 1)
    is_beside_links = not is_list and _is_graph(top.objects[0])
    return Table(
        file,
        list(chosen.columns),
        texts,
        numbers,
        title=title_of(chosen.rows),
        is_beside_links=is_beside_links,
        are_series=_are_series(chosen, options),
    )


def _candidates(places: list[Rows], layout: Layout, options: ReadSettings) -> Iterator[_Candidate]:
    """Try each place, and look inside the rows that do not fit."""
    for rows in places:
        is_of_graph = rows.parents and rows.keys and rows.keys[-1] in _GRAPH and _is_graph(rows.parents.objects[0])
        if is_of_graph and layout.kind == "demands":
            continue
        yield (candidate := _candidate(rows, layout, options))
        if not candidate.fits:
            yield from _candidates(rows.inner(), layout, options)


def _candidate(rows: Rows, layout: Layout, options: ReadSettings) -> _Candidate:
    own = ungrouped(columns_of(rows.file, rows.objects), options)
    columns = with_context(rows, own, layout.kind, options)
    # What lies in a list may be rows of its own, so it makes these fit only where a key names it.
    first, asked = rows.objects[0], asked_for(list(columns), options)
    listed = {name for name in columns if _IN_LIST.search(name) and name not in asked}
    listed |= {key for key, _ in filter(is_series, first.items())}
    names = [name for name in columns if name not in listed]
    fits = bool(names) and layout.fits(names) and layout.fits(list(columns))
    if fits and layout.kind == "links" and (series := compact_rows(rows.file, first)):
        fits = layout.fits([*names, *series[1][0]])
    return _Candidate(rows, columns, len(own), fits)


def _is_graph(wrapper: dict[str, Any]) -> bool:
    nodes = wrapper.get("nodes")
    return (
        isinstance(nodes, list) and any(isinstance(node, dict) for node in nodes) and len(wrapper.keys() & _GRAPH) > 1
    )


def _refuse_both_ways(file: str, fitting: list[_Candidate]) -> None:
    if len(fitting) > 1 and fitting[0].name == fitting[1].name:
        cause = "its outer keys may be the sources or, as pandas writes them, the targets"
        raise InputError.at(file, None, f"{cause}. Write a list of objects with source, target and demand")


def _chosen(file: str, fitting: list[_Candidate], options: ReadSettings) -> _Candidate:
    def names_it(name: str, each: _Candidate, number: int) -> bool:
        return name in ("all", str(number)) or f".{name}." in f".{each.name.casefold()}."

    wanted, numbered = table_names(options), list(enumerate(fitting, 1))
    table_used(name for name in wanted if any(names_it(name, each, number) for number, each in numbered))
    if len(fitting) == 1:
        return fitting[0]
    named = [each for each in fitting if each.name.casefold() in wanted] or [
        each for number, each in numbered if any(names_it(name, each, number) for name in wanted)
    ]
    if len(named) != 1:
        names = first_few([shown(each.name) for each in fitting], 8)
        raise InputError.at(file, None, f"several of its lists could be meant: {names}. Set table= to one of them")
    note_left_out(file, f"the lists {first_few(shown(each.name) for each in fitting if each is not named[0])}")
    return named[0]


def _check(chosen: _Candidate) -> None:
    """Pass on what the objects around the rows say about them."""
    rows = chosen.rows
    if SLOT in chosen.columns and len(lengths := set(Counter(rows.owners).values())) > 1 and _has_slots(rows):
        cause = f"its series have no times, and from {min(lengths)} to {max(lengths)} values. Write null for no value"
        raise InputError.at(rows.file, None, cause)
    while rows.parents:
        is_counted = rows.parents.parents is None and not _has_slots(rows)
        if not _names_pair(list(rows.parents.objects[0])):  # whose status is that of the pair
            check_answer(rows.file, rows.parents.objects, rows.keys, len(rows.objects) if is_counted else None)
        rows = rows.parents


def _are_series(chosen: _Candidate, options: ReadSettings) -> bool:
    """Whether the rows are points whose pair an object around them names."""
    headers = mapped_headers(list(chosen.columns), "demands", options)
    ends = [column for role in ("source", "target", "pair") for column in columns_for(headers, role)]
    return bool(ends) and min(ends) >= chosen.own


def _names_pair(names: list[str]) -> bool:
    return has(names, "source", "target") or has(names, "pair")


def _has_slots(rows: Rows) -> bool:
    parent = rows.parents.objects[rows.owners[0]] if rows.parents else {}
    return SLOT in rows.objects[0] and len(rows.keys) == 1 and is_series((rows.keys[0], parent.get(rows.keys[0])))


def _refusal(source: Source, content: Any, candidates: list[_Candidate], layout: Layout) -> InputError:
    """Blame a server's error if there is one, and otherwise the likeliest rows."""
    if isinstance(content, dict) and _is_graph(content):
        return source.other(f"is a graph of nodes and links, where a table with {layout.description} is needed")

    def likelihood(each: _Candidate) -> tuple[int, int]:
        names = [name for name in each.columns if not _IN_LIST.search(name)]
        roles = sum(has(names, role) for role in ("source", "target", "time", "demand", "rate", "capacity"))
        return roles, len(each.rows.objects) * (each.name != "meta") + bool(each.name)

    best = max(candidates, key=likelihood)
    if likelihood(best)[0] < 2:
        refuse_failure(source.name, content)
        refuse_message(source.name, content)
        if isinstance(content, dict) and (empty := [key for key in content if content[key] == []]):
            return source.other(f"has no rows: its list {shown(empty[0])} is empty")
        if {name.rpartition(".")[2] for name in best.columns} & {"statement_id", "frames"}:
            return source.other("holds no series: the query matched nothing")
    return layout.refusal(source.name, list(best.columns))
