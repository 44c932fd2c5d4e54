"""Nested JSON objects as flat columns of text with dotted names, such as status.value and ends.0.device."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from dote.formats.files import limits

Columns = dict[str, list[Any]]
MAX_CELLS = limits.MAX_VALUES // 20  # each is a Python object
_SHORT_LIST = 8
_NOTHING: dict[str, Any] = {}


def flattened(file: str, value: Mapping[str, Any]) -> dict[str, str]:
    """Return one object's values by their dotted names, without the nulls.

    Examples:
        >>> flattened("f", {"status": {"value": "up"}, "ends": [{"site": "A"}], "path": ["A", "B"], "note": None})
        {'status.value': 'up', 'ends.0.site': 'A', 'path': 'A>B'}
    """
    return {name: cell for name, [cell] in columns_of(file, [value]).items() if cell is not None}


def columns_of(file: str, rows: Sequence[Mapping[str, Any]], with_lists: bool = True) -> Columns:
    """Return a column of texts and Nones for each dotted name that a row has."""
    columns: Columns = {}
    for name, cells in _columns(file, rows, "", with_lists):
        columns[unused_name(name, columns)] = cells
        limits.check_count(file, len(columns) * len(rows), MAX_CELLS, "cells or more")
    return columns


def unused_name(name: str, taken: Mapping[str, Any]) -> str:
    """Tell apart two columns of one name by spaces, so that a reader that wants it finds both and says so."""
    while name in taken:
        name += " "
    return name


def _columns(
    file: str, rows: Sequence[Mapping[str, Any]], prefix: str, with_lists: bool
) -> Iterator[tuple[str, list[Any]]]:
    keys = dict.fromkeys(key for row in rows for key in row)
    limits.check_count(file, len(keys) * len(rows), MAX_CELLS, "cells or more")
    for key in keys:
        cells = [row.get(key) for row in rows]
        if set(map(type, cells)) <= {str, type(None)}:
            yield f"{prefix}{key}", cells
            continue
        if not with_lists:
            cells = [None if isinstance(cell, list) else cell for cell in cells]
        inner = list(map(_members, cells))
        texts = [None if members else _text(cell) for cell, members in zip(cells, inner, strict=True)]
        if any(texts) or (with_lists and not any(inner)):
            yield f"{prefix}{key}", texts
        yield from _columns(file, inner, f"{prefix}{key}.", with_lists)


def _members(cell: Any) -> Mapping[str, Any]:
    if isinstance(cell, list) and 0 < len(cell) <= _SHORT_LIST and all(isinstance(item, dict) for item in cell):
        return {str(i): item for i, item in enumerate(cell)}
    return cell if isinstance(cell, dict) else _NOTHING


def _text(cell: Any) -> str | None:
    if isinstance(cell, list):
        return ">".join(cell) if all(isinstance(node, str) for node in cell) else f"[a list of {len(cell)}]"
    return cell if cell is None or isinstance(cell, str) else json.dumps(cell, default=str)
