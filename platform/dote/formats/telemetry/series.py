"""Labelled time series as a long table, in which an absent point is an empty cell."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa

from dote.core.arrays import Floats, starts_of
from dote.core.errors import InputError, first_few
from dote.formats.files import limits
from dote.formats.files.text import shown
from dote.formats.reading import note
from dote.formats.settings import ReadSettings
from dote.formats.tabular.json_cells import MAX_CELLS
from dote.formats.tabular.json_context import asked_for
from dote.formats.tabular.table import Layout, Table
from dote.formats.tabular.times import LAST_S
from dote.formats.tabular.units import unit_bps
from dote.formats.telemetry.absent import absent_times, holes

log = logging.getLogger(__name__)
NAME = "__name__"
_UNIT_IN_NAME = re.compile(
    r"(?:^|[_:])(?:([kmgt]?bps)|((?:[kmgt]i?|kilo|mega|giga)?(?:bits?|bytes|octets))(?:_total)?"
    r"(_?(?:per_?)?(?:s|sec|second)|(?:[_:][a-z]+)*?[_:]i?rate(?:_?[0-9]+[smh])?|_per_(?:minute|hour))?)(?=$|[_:])",
    re.IGNORECASE,
)
_SNMP_OCTETS = re.compile(r"[a-z]+\w*(?:In|Out)Octets")
_COUNTER_RISES = 8  # fewer in a row are common in real traffic
_COUNTER_ADVICE = "Query its rate, as in 8 * rate(NAME[5m]) with a step of 5m"


@dataclass(frozen=True, eq=False)
class Series:
    """One series. Its name is the label `NAME`, and `unit` is one that the server states apart from that."""

    labels: Mapping[str, str]
    times_s: Floats
    values: Floats
    unit: str | None = None

    def __str__(self) -> str:
        labels = first_few([f"{name}={shown(value)}" for name, value in self.labels.items() if name != NAME], 6)
        return f"{shown(self.labels[NAME]) if NAME in self.labels else ''}{{{labels}}}"


@dataclass(frozen=True, eq=False)
class _SeriesTable(Table):
    point: Callable[[int], str] = str

    def place(self, row: int, column: int | None = None) -> str:
        return self.point(int(self.row_numbers[row]))


def series_table(
    file: str,
    series: Iterable[Series],
    layout: Layout,
    options: ReadSettings,
    stamped: Literal["start", "end"] | None,
    prefix: str,
) -> Table:
    """Make a table of time, value and a column PREFIX.LABEL for each label."""
    whole = _joined(file, series)
    units = [each.unit or unit_of(each.labels) for each in whole]
    labels = _label_columns(file, whole, options, prefix)
    is_one_unit = len(set(units)) == 1
    labels |= {} if is_one_unit else {"unit": units}
    headers = ["time", f"value ({units[0]})" if is_one_unit and units[0] else "value", *labels]
    if not layout.fits(headers):
        raise layout.refusal(file, headers)
    if layout.kind == "demands":
        _check_counters(file, whole, options)
    absent = absent_times(file, [each.times_s for each in whole])
    if not options.resample and (stretches := len(holes([each.times_s for each in whole]))):
        log.warning("%s: in %d stretches no series has a point. Those are gaps, not zeros", file, stretches)
    times_s = np.concatenate(
        [part for each, lacks in zip(whole, absent, strict=True) for part in (each.times_s, lacks)]
    )
    sizes = np.array([len(each.times_s) + len(lacks) for each, lacks in zip(whole, absent, strict=True)])
    limits.check_count(file, int(sizes.sum()) * len(headers), MAX_CELLS * 4, "cells")
    owners, starts = np.repeat(np.arange(len(whole)), sizes), starts_of(sizes)
    values = np.full(len(times_s), np.nan)
    for each, start in zip(whole, starts, strict=False):
        values[start : start + len(each.values)] = np.where(np.isinf(each.values), np.nan, each.values)

    def point(row: int) -> str:
        each, index = whole[owners[row]], row - starts[owners[row]]
        held = f"is {each.values[index]:g}" if index < len(each.values) else "has no point"
        return f"series {each}, which {held} at {np.datetime64(round(times_s[row]), 's')}Z"

    columns = [pa.array(np.round(times_s).astype(np.int64), pa.timestamp("s", "UTC")), pa.array(values)]
    columns += [pa.array(cells, pa.string()).take(owners) for cells in labels.values()]
    chunked = [pa.chunked_array([column]) for column in columns]
    return _SeriesTable(file, headers, chunked, np.arange(len(values)), stamped=stamped, are_series=True, point=point)


def _joined(file: str, series: Iterable[Series]) -> list[Series]:
    """Join the pieces of each series. Pieces may overlap, and a point that two of them hold counts once."""
    pieces: dict[object, list[Series]] = {}
    for each in series:
        if not ((each.times_s >= 0) & (each.times_s < LAST_S)).all():
            raise InputError.at(file, f"series {each}", "a time is empty, or not between 1970 and 2200")
        if len(each.times_s):
            pieces.setdefault((frozenset(each.labels.items()), each.unit), []).append(each)
    if not pieces:
        raise InputError.at(file, None, "holds no series: the query matched nothing. Check its labels and its times")
    whole = []
    for alike in pieces.values():
        times_s, values = np.concatenate([p.times_s for p in alike]), np.concatenate([p.values for p in alike])
        order = np.argsort(times_s, kind="stable")
        times_s, values = times_s[order], values[order]
        is_new = np.append(True, (times_s[1:] != times_s[:-1]) | (values[1:] != values[:-1]))
        whole.append(Series(alike[0].labels, times_s[is_new], values[is_new], alike[0].unit))
    return whole


def _label_columns(file: str, whole: list[Series], options: ReadSettings, prefix: str) -> dict[str, list[str | None]]:
    names = dict.fromkeys(name for each in whole for name in each.labels)
    limits.check_count(file, len(names) * len(whole), MAX_CELLS, "labels")
    columns = {f"{prefix}.{name}": [each.labels.get(name) for each in whole] for name in names}
    metrics = dict.fromkeys(columns.get(f"{prefix}.{NAME}", []))
    if len(metrics) == 1 and not asked_for([f"{prefix}.{NAME}"], options):
        note(file, f"the metric is {shown(columns.pop(f'{prefix}.{NAME}')[0])}")
    elif len(metrics) > 1 and not options.where:
        message = "%s: holds several metrics, which are all read: %s. where.%s= picks one"
        log.warning(message, file, first_few(map(shown, metrics)), NAME)
    return columns


def unit_of(labels: Mapping[str, str]) -> str | None:
    """Return the unit in a label `unit` or in the metric's name. "bytes" alone is no rate, and needs unit=."""
    if (label := labels.get("unit", "")) and unit_bps(label):
        return label
    name = re.sub(r"[.(),;]", "_", labels.get(NAME, "")[:200])
    if not (found := list(_UNIT_IN_NAME.finditer(name))):
        return "octets" if _SNMP_OCTETS.fullmatch(name) else None
    short, amount, per = found[-1].groups()
    if short:
        return str(short[:-3].upper() + short[-3:])
    period = per.rpartition("_")[2] if per and per.endswith(("minute", "hour")) else "s"
    amount = re.sub("^[mgt](?=i?[bo])", lambda letter: letter[0].upper(), amount.lower())
    return f"{amount}/{period}" if per else amount


def _check_counters(file: str, whole: list[Series], options: ReadSettings) -> None:
    """Refuse series that are named as counters and only grow. Warn where there is just one of these signs."""
    names = {each.labels.get(NAME, "") for each in whole}
    for name in sorted(names)[:100]:
        values = [each.values[np.isfinite(each.values)] for each in whole if each.labels.get(NAME, "") == name]
        steps = np.concatenate([np.diff(some) for some in values])
        rises, falls = (steps > 0).sum(), (steps < 0).sum()
        grows = falls <= rises // 20  # a counter falls when it is reset
        is_named = bool((name.endswith("_total") and ":" not in name) or _SNMP_OCTETS.fullmatch(name))
        is_volume = (unit := unit_of({NAME: name})) is not None and not unit_bps(unit)
        if is_named and grows and len(names) == 1 and not (unit and unit_bps(unit)):
            raise InputError.at(file, None, f"{shown(name)} is a counter, not a rate. {_COUNTER_ADVICE}")
        if is_named or (grows and rises >= (1 if is_volume else _COUNTER_RISES)):
            sign = "is named like a counter" if is_named else "only grows, as a counter does"
            text = f"{shown(name) if name else 'each series'} {sign}, and is read as a rate"
            log.warning("%s: %s. If it is a counter: %s", file, text, _COUNTER_ADVICE)
            note(file, text)
