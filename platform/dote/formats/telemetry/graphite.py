"""The series of Graphite's /render and OpenTSDB's /api/query, which stamp a point with the start of its step."""

from __future__ import annotations

from typing import Any

import numpy as np

from dote.core.errors import InputError
from dote.formats.reading import note_format
from dote.formats.settings import ReadSettings
from dote.formats.tabular.json_cells import flattened
from dote.formats.tabular.table import Layout, Table
from dote.formats.tabular.times import LAST_S
from dote.formats.telemetry.series import NAME, Series, series_table, unit_of

_MOST_PARTS = 16


def is_answer(content: Any) -> bool:
    return isinstance(content, list) and bool(content) and all(map(_server, content))


def answer_table(file: str, content: list[dict[str, Any]], layout: Layout, options: ReadSettings) -> Table:
    """Make a table whose nodes come from the tags, or else from the name of a Graphite series."""
    series = [_series(file, number, item) for number, item in enumerate(content, 1)]
    table = series_table(file, series, layout, options, "start", "tags")
    note_format(file, f"an answer of {_server(content[0])}")
    return table


def _server(item: Any) -> str | None:
    match item:
        case {"target": str(), "datapoints": list()} if "source" not in item and "src" not in item:
            return "Graphite"
        case {"metric": str(), "dps": dict() | list()}:
            return "OpenTSDB"
    return None


def _series(file: str, number: int, item: dict[str, Any]) -> Series:
    labels = flattened(file, item["tags"]) if isinstance(item.get("tags"), dict) else {}
    if is_graphite := _server(item) == "Graphite":
        labels, points = _graphite_labels(item["target"], labels), item["datapoints"]
    else:
        labels[NAME], points = item["metric"], item["dps"]
    name = labels.get(NAME) or labels.get("pair", "")
    try:
        pairs = np.array(list(points.items()) if isinstance(points, dict) else points, dtype=np.float64)
        times_s, values = pairs.reshape(len(points), 2).T[:: -1 if is_graphite else 1]
    except (ValueError, TypeError, OverflowError):
        raise InputError.at(file, f"series {number}", "its points are not pairs of a time and a number") from None
    return Series(labels, np.where(times_s > LAST_S, times_s / 1000, times_s), values, unit_of({NAME: name}))


def _graphite_labels(target: str, tags: dict[str, str]) -> dict[str, str]:
    """Add the legend as the pair, and the parts of a dotted one, which keys may name."""
    name = tags.pop("name", "")
    if ";" in target:
        return tags | {NAME: name or target.partition(";")[0]}
    parts = target.split(".")[:_MOST_PARTS] if "." in target else []
    return tags | {"pair": target} | {f"part{i}": part for i, part in enumerate(parts)}
