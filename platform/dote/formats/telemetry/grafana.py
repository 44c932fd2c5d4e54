"""Grafana's data frames, as /api/ds/query gives them: labelled series, or plain tables."""

from __future__ import annotations

from typing import Any

import numpy as np

from dote.core.errors import InputError, first_few
from dote.formats.files.answers import check_answer, refuse_failure
from dote.formats.files.text import shown
from dote.formats.reading import note_format, note_left_out
from dote.formats.settings import ReadSettings
from dote.formats.tabular.json_cells import flattened, unused_name
from dote.formats.tabular.json_rows import Object
from dote.formats.tabular.key_use import table_names, table_used
from dote.formats.tabular.table import Layout, Table
from dote.formats.telemetry.series import Series, series_table

# Grafana's names for units of rate, some of which look like volumes.
_UNITS = {
    "binbps": "bit/s",
    "binBps": "bytes/s",
    "decbytes": "bytes",
    "decbits": "bits",
    **{f"{size}{binary}bits": f"{size}{binary}bit/s" for size in "KMGT" for binary in ("", "i")},
    **{f"{size}{binary}Bs": f"{size}{binary}B/s" for size in "KMGT" for binary in ("", "i")},
    **dict.fromkeys(["short", "none", "sishort", "locale", "string"], ""),
}


def is_answer(content: Any) -> bool:
    frames = [frame for query in _queries(content).values() for frame in query["frames"] if _fields(frame)]
    return bool(frames) and all(map(_is_series, frames))


def answer_table(file: str, content: Any, layout: Layout, options: ReadSettings) -> Table:
    """Read the series of one query. Those that came from Prometheus are stamped at the end of their window."""
    queries = _queries(content)
    name = _chosen(file, list(queries), options)
    frames = [frame for frame in queries[name]["frames"] if _fields(frame)]
    if not frames:
        refuse_failure(file, queries[name])
    check_answer(file, [queries[name], *(frame["schema"] for frame in frames)])
    series = [each for frame in frames for each in _series(file, frame)]
    stated = [flattened(file, frame["schema"]) for frame in frames[:1]]
    is_prometheus = any(
        "meta.custom.resultType" in schema or schema.get("meta.executedQueryString", "").startswith("Expr:")
        for schema in stated
    )
    table = series_table(file, series, layout, options, "end" if is_prometheus else None, "labels")
    note_format(file, "Grafana data frames")
    return table


def with_plain_frames(content: Any) -> Any:
    """Give frames that are tables a list for each column, by its name. Other content stays as it is."""
    queries: dict[str, Object] = {
        name: query | {"frames": list(map(_plain, query["frames"]))} for name, query in _queries(content).items()
    }
    return {"results": queries} if queries else content


def _queries(content: Any) -> dict[str, Object]:
    """Return each query's result by its name. The query inspector wraps the answer in `response`."""
    answer = content.get("response", content) if isinstance(content, dict) else None
    results = answer.get("results") if isinstance(answer, dict) else None
    if not isinstance(results, dict):
        return {}
    queries: dict[str, Object] = {}
    for name, query in results.items():
        if isinstance(query, dict):
            frames = query.get("frames")
            queries[name] = {**query, "frames": frames if isinstance(frames, list) else []}
    return queries if any(_fields(frame) for query in queries.values() for frame in query["frames"]) else {}


def _chosen(file: str, names: list[str], options: ReadSettings) -> str:
    wanted = set(table_names(options))
    matches = {name: wanted & {name.casefold(), str(number), "all"} for number, name in enumerate(names, 1)}
    table_used(set().union(*matches.values()))
    named = [name for name in names if len(names) == 1 or matches[name]]
    if len(named) != 1:
        cause = f"holds the answers to several queries: {first_few(map(shown, names))}. Set table= to one of them"
        raise InputError.at(file, None, cause)
    if others := [shown(name) for name in names if name != named[0]]:
        note_left_out(file, f"the queries {first_few(others)}")
    return named[0]


def _fields(frame: Any) -> list[tuple[Object, Any]]:
    """Return each field with its values, or none if this is no frame."""
    match frame:
        case {"schema": {"fields": list(fields)}, "data": {"values": list(values)}} if len(fields) == len(values):
            if all(isinstance(field, dict) for field in fields):
                return list(zip(fields, values, strict=True))
    return []


def _is_series(frame: Object) -> bool:
    first, *others = (field for field, _ in _fields(frame))
    are_numbers = first.get("type") == "time" and all(field.get("type") == "number" for field in others)
    return are_numbers and (len(others) == 1 or any(field.get("labels") for field in others))


def _series(file: str, frame: Object) -> list[Series]:
    (_, times_ms), *fields = _fields(frame)
    found = []
    for field, cells in fields:
        stated = flattened(file, field)
        try:
            times_s, values = np.array([times_ms, cells], dtype=np.float64).reshape(2, len(cells)) / [[1000], [1]]
        except (ValueError, TypeError, OverflowError):
            raise InputError.at(file, f"field {shown(stated.get('name'))}", "has no number for each time") from None
        labels = {name.removeprefix("labels."): text for name, text in stated.items() if name.startswith("labels.")}
        name = stated.get("name", "Value")
        if not labels:  # its legend is all that can name the pair
            own = str(frame["schema"].get("name", name)) if name.lower() == "value" else name
            labels = {"pair": stated.get("config.displayNameFromDS", own)}
        elif name.lower() != "value":
            labels = {"__name__": name} | labels
        found.append(Series(labels, times_s, values, _unit(field)))
    return found


def _unit(field: Object) -> str | None:
    unit = field["config"].get("unit") if isinstance(field.get("config"), dict) else None
    return (_UNITS.get(unit, unit) or None) if isinstance(unit, str) and field.get("type") == "number" else None


def _plain(frame: Any) -> Object:
    columns: Object = {}
    for field, cells in _fields(frame):
        name, unit = str(field.get("name")), _unit(field)
        columns[unused_name(f"{name} ({unit})" if unit else name, columns)] = cells
    meta = frame["schema"].get("meta") if columns else None
    return {"data": columns, "notices": meta.get("notices", []) if isinstance(meta, dict) else []}
