"""The places in a JSON document that hold rows. Each way of writing rows becomes a list of objects."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, product
from typing import Any

from dote.core.errors import InputError
from dote.formats.tabular.headers import has
from dote.formats.tabular.json_cells import Columns, columns_of, unused_name

Object = dict[str, Any]
Keys = tuple[str, ...]
_HEADERS = "columns", "meta", "fields", "header", "headers", "column_names", "columnNames", "cols", "names"
_BODIES = "data", "values", "rows", "results", "records"
_POINTS = "values", "points", "samples", "data", "series", "datapoints"
_MATRICES = "matrix", "demands", "demand", "traffic", "traffic_matrix", "tm"
_CLICKHOUSE_TYPE = re.compile(r"(U?Int|Float|Decimal|Date|(Fixed)?String|IPv|Enum|Nullable|LowCard|Array|Bool|UUID).*")
_MOST_PLACES = 200  # more are the members of a mapping, not tables
SLOT = "slot"  # the column that numbers the values of a series without times


@dataclass(eq=False)
class Rows:
    """Objects that lie at one path. Those in the lists of several parents, such as pages, are joined.

    Attributes:
        keys: The way to them from a parent.
        owners: Each object's index among the parents.
    """

    file: str
    objects: list[Object]
    keys: Keys = ()
    parents: Rows | None = None
    owners: list[int] = field(default_factory=list)

    @property
    def path(self) -> Keys:
        return (*(self.parents.path if self.parents else ()), *self.keys)

    @cached_property
    def single_values(self) -> Columns:
        return columns_of(self.file, self.objects, with_lists=False)

    def inner(self) -> list[Rows]:
        """Return the rows that lie within these."""
        places: dict[Keys, Rows] = {}
        for owner, parent in enumerate(self.objects):
            for keys, objects in lists_in(self.file, parent):
                rows = places.setdefault(keys, Rows(self.file, [], keys, self))
                rows.objects += objects
                rows.owners += [owner] * len(objects)
            if len(places) > _MOST_PLACES:
                return []
        return list(places.values())

    def keyed(self) -> list[Rows]:
        """Read an object of objects both ways: as columns by row, which pandas writes, and as rows by name."""
        outer = [((), self.objects[0]), *(((key,), value) for key, value in self.objects[0].items())]
        found = []
        for keys, value in outer[:_MOST_PLACES]:
            if isinstance(value, dict) and value and all(isinstance(member, dict) for member in value.values()):
                index = next(iter(value.values())).keys()
                if index and all(column.keys() == index for column in value.values()):
                    found.append((keys, _indexed(list(index), [{n: c[i] for n, c in value.items()} for i in index])))
                found.append((keys, _indexed(list(value), list(value.values()))))
        return [Rows(self.file, objects, keys, self, [0] * len(objects)) for keys, objects in found]


def outermost(file: str, content: Any) -> tuple[Rows, bool] | None:
    """Return the document's own objects, and whether it is a list of them. None if it has none."""
    if isinstance(content, dict):
        return Rows(file, [content]), False
    if _all(content, list):
        return (Rows(file, objects), True) if (objects := _under_first_row(file, content)) else None
    if not _all(content, dict):
        return None
    if any("meta" in line for line in content[:10]) and all(len(line) == 1 for line in content):
        # ClickHouse's formats "WithProgress" give each part of an answer a line.
        whole = {key: value for line in content for key, value in line.items() if key != "row"}
        return Rows(file, [whole | {"data": [line["row"] for line in content if "row" in line]}]), False
    return Rows(file, content), True


def lists_in(file: str, parent: Object, keys: Keys = ()) -> Iterator[tuple[Keys, list[Object]]]:
    """Yield the rows in an object and in its objects, with the keys that lead to them."""
    if compact := compact_rows(file, parent):
        yield (*keys, *compact[0]), compact[1]
    times = next(({"time": value} for key, value in parent.items() if _all(value, str) and _is_time(key)), {})
    for key, value in parent.items():
        if isinstance(value, dict):
            yield from lists_in(file, value, (*keys, key))
        elif _all(value, dict):
            share_times = times and any(map(is_series, value[0].items())) and not any(map(_is_time, value[0]))
            yield (*keys, key), [times | row for row in value] if share_times else value
        elif _all(value, list) and not compact and (objects := _under_first_row(file, value)):
            yield (*keys, key), objects


def compact_rows(file: str, parent: Object) -> tuple[Keys, list[Object]] | None:
    """Read rows that do not repeat their names: lists under a header, points of a series, or a list for each column."""
    lists = {key: value for key, value in parent.items() if isinstance(value, list) and value}
    if cells := _matrix(lists):
        return cells
    names = next(filter(None, (_names(lists.get(key)) for key in _HEADERS)), None)
    if names and (body := next((key for key in _BODIES if _all(lists.get(key), list)), None)):
        objects = _named(file, names, lists[body])
        index = lists.get("index", [])
        return (body,), _indexed(index, objects) if len(index) == len(objects) else objects
    for key in _POINTS:
        if _are_points(points := lists.get(key, [])):
            return (key,), _named(file, ["value", "time"] if key == "datapoints" else ["time", "value"], points)
    columns = {key: cells for key, cells in lists.items() if not isinstance(cells[0], dict)}
    others = [key for key in columns if not _is_time(key)]
    if len(others) == 1 and len(columns) <= 2 and is_series((key := others[0], columns[key])):
        times = next((cells for name, cells in columns.items() if name != key), None)
        if times is not None or not has(list(parent), "time"):
            return (key,), _points(file, times, "value" if key == "values" else key, columns[key])
    if columns and len(columns) >= min(2, len(parent)) and len({len(cells) for cells in columns.values()}) == 1:
        return (), _named(file, list(columns), list(zip(*columns.values(), strict=True)))
    return None


def is_series(member: tuple[str, Any]) -> bool:
    """Whether an object's member is a list of demands."""
    key, value = member
    is_list = isinstance(value, list) and bool(value) and not isinstance(value[0], dict | list)
    return is_list and (key == "values" or has([key], "demand") or has([key], "rate"))


def _matrix(lists: dict[str, list[Any]]) -> tuple[Keys, list[Object]] | None:
    """Read a square matrix beside the names of its nodes. A row is a source."""
    nodes = lists.get("nodes", lists.get("labels", []))
    for key in _MATRICES if _all(nodes, str) else ():
        if _all(rows := lists.get(key, []), list) and {len(rows), *map(len, rows)} == {len(nodes)}:
            cells = zip(product(nodes, nodes), chain.from_iterable(rows), strict=True)
            return (key,), [{"source": a, "target": b, "demand": value} for (a, b), value in cells]
    return None


def _are_points(rows: list[Any]) -> bool:
    are_pairs = _all(rows, list) and all(len(row) == 2 for row in rows)
    return are_pairs and not any(str(cell)[:1].isalpha() for cell in rows[0] if cell not in (None, "NaN"))


def _points(file: str, times: list[Any] | None, name: str, values: list[Any]) -> list[Object]:
    if times is None:
        return [{SLOT: str(slot), name: value} for slot, value in enumerate(values)]
    if len(times) != len(values):
        raise InputError.at(file, None, f"a series has {len(values)} values for {len(times)} times")
    return [{"time": time, name: value} for time, value in zip(times, values, strict=True)]


def _is_time(key: str) -> bool:
    return has([key], "time") or has([key.removesuffix("s")], "time")


def _all(value: Any, kind: type) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(item, kind) for item in value)


def _names(header: Any) -> list[str] | None:
    """Read a header of names, or of objects that describe the columns."""
    names: list[Any] = [item.get("name", item.get("text")) if isinstance(item, dict) else item for item in header or ()]
    return names if _all(names, str) else None


def _under_first_row(file: str, rows: list[list[Any]]) -> list[Object]:
    header, *body = rows
    if not _all(header, str) or any(len(row) != len(header) for row in body):
        return []
    has_types = bool(body) and all(isinstance(cell, str) and _CLICKHOUSE_TYPE.fullmatch(cell) for cell in body[0])
    return _named(file, header, body[has_types:])


def _named(file: str, names: list[str], rows: Sequence[Sequence[Any]]) -> list[Object]:
    distinct: Object = {}
    for name in names:
        distinct[unused_name(name, distinct)] = None
    for number, row in enumerate(rows, 1):
        if len(row) != len(names):
            raise InputError.at(file, f"row {number}", f"has {len(row)} values, and its header has {len(names)} names")
    return [dict(zip(distinct, row, strict=True)) for row in rows]


def _indexed(index: list[Any], objects: list[Object]) -> list[Object]:
    """Put an index first, where it may hold the times."""
    if has(list(objects[0]), "time"):
        return objects
    return [{"": label} | row for label, row in zip(index, objects, strict=True)]
