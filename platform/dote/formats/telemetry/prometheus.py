"""Answers to Prometheus queries, as Thanos, Mimir, VictoriaMetrics and Loki also give them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from dote.core.errors import InputError
from dote.formats.files.answers import check_answer
from dote.formats.files.text import shown
from dote.formats.reading import note_format
from dote.formats.settings import ReadSettings
from dote.formats.tabular.headers import has
from dote.formats.tabular.table import Layout, Table
from dote.formats.telemetry.series import Series, series_table


def is_answer(content: Any) -> bool:
    """Whether this is an answer, its `data`, its list of series, or a list of any of these."""
    parts = content[:1] + content[-1:] if isinstance(content, list) else [content]
    return any(_is_series(part) or _data(part) is not None for part in parts)


def answer_table(file: str, content: Any, layout: Layout, options: ReadSettings) -> Table:
    """Make a table from parsed JSON, whose numbers may be text. A point's time is the end of its window.

    Args:
        file: What messages call the answer: its file, or the server that gave it.
        content: One answer, or a list of answers or of series.
        layout: The header that the table must fit.
        options: The keys, of which those that name labels matter here.
    """
    parts = content if isinstance(content, list) else [content]
    check_answer(file, [part for part in parts if isinstance(part, dict) and not _is_series(part)], ("data", "result"))
    series = [each for part in parts for each in _series_in(file, part)]
    table = series_table(file, series, layout, options, "end", "metric")
    note_format(file, "a Prometheus answer")
    return table


def _data(part: Any) -> dict[str, Any] | None:
    data = part.get("data", part) if isinstance(part, dict) else None
    return data if isinstance(data, dict) and "resultType" in data and "result" in data else None


def _is_series(part: Any) -> bool:
    if not isinstance(part, dict) or not isinstance(part.get("metric"), dict) or has(list(part), "source"):
        return False
    return any(isinstance(part.get(key), list) for key in ("values", "value", "histograms", "histogram"))


def _series_in(file: str, part: Any) -> Iterator[Series]:
    data = _data(part) or {"resultType": "matrix", "result": [part]}
    if data["resultType"] not in ("matrix", "vector"):
        cause = f"is an answer of the type {shown(data['resultType'])}, where a matrix or a vector of series is needed"
        raise InputError.at(file, None, cause)
    unit = next((each["unit"] for each in (data, part) if isinstance(each, dict) and "unit" in each), None)
    result = data["result"] if isinstance(data["result"], list) else filter(None, [data["result"]])
    for number, item in enumerate(result, 1):
        if not _is_series(item):
            raise InputError.at(file, f"series {number}", "is not an object with 'metric', and 'values' or 'value'")
        if "histograms" in item or "histogram" in item:
            raise InputError.at(file, f"series {number}", "is a histogram, where a rate is needed")
        try:
            if "timestamps" in item:  # VictoriaMetrics' export, in milliseconds
                points = np.array([item["timestamps"], item["values"]], dtype=np.float64).T / [1000, 1]
            else:
                points = np.array(item["values"] if "values" in item else [item["value"]], dtype=np.float64)
            times_s, values = points.T if len(points) else np.empty((2, 0))
            if times_s.ndim != 1:
                raise ValueError
        except (ValueError, TypeError, KeyError, OverflowError):
            raise InputError.at(file, f"series {number}", "its points are not pairs of a time and a number") from None
        labels = {str(name): str(value) for name, value in item["metric"].items()}
        yield Series(labels, times_s, values, unit if isinstance(unit, str) else None)
