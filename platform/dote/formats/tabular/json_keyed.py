"""JSON objects whose keys are data: a series under each pair, or a matrix under each time."""

from __future__ import annotations

import re
from typing import Any

from dote.formats.tabular.names import ARROWS

_TIME = re.compile(r"[0-9]{4}-?[0-9]{2}-?[0-9]{2}")


def with_keys_as_fields(content: Any, depth: int = 2) -> Any:
    """Turn each such object into a list of objects that state their key.

    Examples:
        >>> with_keys_as_fields({"data": {"A>B": [[0, 5]]}})
        {'data': [{'pair': 'A>B', 'values': [[0, 5]]}]}
    """
    if not (isinstance(content, dict) and content):
        return content
    if all(map(_holds_rows, content.values())):
        if all(any(arrow in key for arrow in ARROWS) for key in content):
            return [{"pair": key, "values": rows} for key, rows in content.items()]
        if all(map(_TIME.match, content)):
            return [{"time": key, "values": rows} for key, rows in content.items()]
    return {key: with_keys_as_fields(value, depth - 1) for key, value in content.items()} if depth else content


def _holds_rows(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(row, dict | list) for row in value)
