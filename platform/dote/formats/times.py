"""Times as collectors and spreadsheets write them, in seconds since 1970 UTC."""

from __future__ import annotations

import contextlib
import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dote.core.arrays import Ints
from dote.core.errors import InputError
from dote.formats.headers import parse_header
from dote.formats.settings import ReadSettings
from dote.formats.table import Table, distinct_texts
from dote.formats.text import shown
from dote.formats.units import duration_option

log = logging.getLogger(__name__)
DEFAULT_START = "2000-01-01T00:00:00Z"
DEFAULT_INTERVAL_S = 300
FIRST_S, LAST_S = -2_208_988_800, 7_258_118_400  # the years 1900 and 2200

Fault = Callable[[int, str], InputError]  # the error for the text at an index

_NUMBER = re.compile(r"[0-9]+(?:[.,][0-9]+)?(?:[eE]\+?[0-9]+)?")
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)(?:[-_T]?([0-2]\d[0-5]\d(?:[0-5]\d)?))?")
_YEAR_LAST = re.compile(r"(\d\d?)([/.-])(\d\d?)\2(\d{4}|\d\d)(?!\d),?(.*)")
_YEAR_FIRST = re.compile(r"(\d{4})[/.-](\d\d?)[/.-](\d\d?)(?!\d)(.*)")
_OFFSET = re.compile(r"(?:UTC|GMT)?([-+])(\d\d?)(?::?([0-5]\d))?")
_ZONE_NOTE = re.compile(r"[A-Z]{1,4}T|(?:UTC|GMT)[-+].*|[A-Z][a-z]+/[A-Z]\w+|(?i:local.*)")
_SPREADSHEET_DAYS_TO_1970 = 25569


def table_times(table: Table, column: int, options: ReadSettings, date_column: int | None = None) -> Ints:
    """The time of each row. `date_column` holds the date where `column` has only the clock."""
    cells = table.columns[column]
    header = parse_header(table.headers[column])
    if _ZONE_NOTE.fullmatch(header.note) and header.note != "GMT" and not options.timezone:
        cause = "its times are not in UTC. Set timezone=, such as Europe/Paris or +01:00"
        raise InputError.at(table.file, f"column {shown(table.headers[column])}", cause)
    if pa.types.is_timestamp(cells.type) and (cells.type.tz or not options.timezone):
        per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[cells.type.unit]
        ticks = cells.cast(pa.int64()).fill_null(-(2**63)).to_numpy()
        seconds: Ints = (ticks + per_second // 2) // per_second
        if (bad := (seconds < FIRST_S) | (seconds > LAST_S)).any():
            raise table.error(int(bad.argmax()), column, "the time is empty, or not between 1900 and 2200")
        return seconds
    cells = table.text(column)
    if date_column is not None and re.match(r"\d\d?:\d\d", cells[0].as_py()):
        cells = pc.binary_join_element_wise(table.text(date_column), cells, " ")
    texts, codes = distinct_texts(cells)

    def fault(i: int, cause: str) -> InputError:
        return table.error(int((codes == i).argmax()), column, cause)

    return parse_times(texts, options, fault, are_dates=header.key in ("date", "day", "datetime"))[codes]


def parse_time(text: str, options: ReadSettings, file: str, place: str | None) -> int:
    return int(parse_times([text.strip()], options, lambda _, cause: InputError.at(file, place, cause))[0])


def start_s(options: ReadSettings) -> int:
    """The time of the first matrix of a file without times."""
    return parse_time(options.start or DEFAULT_START, replace(options, start=None), f"start={options.start}", None)


def parse_times(texts: Sequence[str], options: ReadSettings, fault: Fault, are_dates: bool = False) -> Ints:
    """The texts are read together, because one 13/01/2024 settles the order of day and month for all."""
    zone = zone_of(options)
    if all(_NUMBER.fullmatch(text) for text in texts) and not all(_COMPACT.fullmatch(text) for text in texts):
        seconds = _from_numbers([float(text.replace(",", ".")) for text in texts], zone, options, are_dates)
    else:
        is_day_first = _is_day_first(texts, options, fault)
        seconds = [_from_text(text, zone, is_day_first) for text in texts]
    for i, second in enumerate(seconds):
        if second is None or not FIRST_S <= second <= LAST_S:
            form = "such as 2024-01-31T12:00:00Z, with any zone as an offset"
            raise fault(i, f"{shown(texts[i])} is not a time {form}" if texts[i] else "the time is empty")
    return np.floor(np.array(seconds, dtype=np.float64) + 0.5).astype(np.int64)


def zone_of(options: ReadSettings) -> tzinfo:
    if options.timezone is None or options.timezone.upper() in ("UTC", "Z"):
        return UTC
    try:
        if offset := _OFFSET.fullmatch(options.timezone):
            size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
            return timezone(-size if offset[1] == "-" else size)
        return ZoneInfo(options.timezone)
    except (KeyError, ValueError, OSError):
        raise InputError(f"timezone={options.timezone}: is not a zone such as Europe/Paris or +01:00") from None


def _from_numbers(numbers: list[float], zone: tzinfo, options: ReadSettings, are_dates: bool) -> list[float | None]:
    """Epoch times in any unit, a spreadsheet's days, or a count of intervals."""
    ordered = sorted(set(numbers))
    middle, is_whole = ordered[len(ordered) // 2], all(number.is_integer() for number in ordered)
    if ordered[0] > 30_000 and ordered[-1] < 80_000 and (are_dates or not is_whole):
        days = [timedelta(days=number - _SPREADSHEET_DAYS_TO_1970) for number in numbers]
        return [(datetime(1970, 1, 1, tzinfo=zone) + day).timestamp() for day in days]
    if ordered[-1] < 1e8:
        is_count = is_whole and len(ordered) > 1 and np.diff(ordered).min() == 1
        step_s = (duration_option("interval", options.interval) or DEFAULT_INTERVAL_S) if is_count else 1
        first_s = start_s(options) if is_count or options.start else 0
        if is_count and not (options.interval and options.start):
            message = "the times are read as a count of intervals of %d s (interval=) since %s (start=)"
            log.warning(message, step_s, options.start or DEFAULT_START)
        return [first_s + number * step_s for number in numbers]
    per_second = next((size for size in (1e9, 1e6, 1e3) if middle >= 1e8 * size), 1.0)
    return [number / per_second for number in numbers]


def _is_day_first(texts: Sequence[str], options: ReadSettings, fault: Fault) -> bool:
    if options.date_order:
        return options.date_order == "dmy"
    doubt = None
    for i, text in enumerate(texts):
        if date := _YEAR_LAST.fullmatch(text):
            first, second = int(date[1]), int(date[3])
            if first > 12 or second > 12:
                return first > 12
            if doubt is None and first != second:
                doubt = i
    if doubt is not None:
        cause = f"{shown(texts[doubt])} may have the day or the month first. Set date_order=dmy or date_order=mdy"
        raise fault(doubt, cause)
    return True


def _from_text(text: str, zone: tzinfo, is_day_first: bool) -> float | None:
    if compact := _COMPACT.fullmatch(text):
        text = f"{compact[1]}T{compact[2] or '00'}"
    elif date := _YEAR_LAST.fullmatch(text):
        day, month = (date[1], date[3]) if is_day_first else (date[3], date[1])
        year = date[4] if len(date[4]) == 4 else ("19" if date[4] >= "70" else "20") + date[4]
        text = f"{year}-{month:0>2}-{day:0>2}{date[5]}"
    elif date := _YEAR_FIRST.fullmatch(text):
        text = f"{date[1]}-{date[2]:0>2}-{date[3]:0>2}{date[4]}"
    elif not re.search(r"[A-Za-z]{3}", text):
        return None
    with contextlib.suppress(ValueError, ArithmeticError):
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            moment = _loosely(text)
        return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()
    return None


def _loosely(text: str) -> datetime:
    """Month names, AM and PM. The date must be whole, and a zone must be UTC or an offset."""
    from dateutil import parser

    def known_zone(name: str | None, offset_s: int | None) -> tzinfo | None:
        if name and offset_s is None:
            raise ValueError(f"{name} can mean several zones")
        return None if offset_s is None else timezone(timedelta(seconds=offset_s))

    text = re.sub(r"(?:UTC|GMT)(?=[-+]\d)", " ", text[:100])  # dateutil would reverse the sign
    one: datetime
    one, other = (parser.parse(text, default=datetime(2000 + n, n, n), tzinfos=known_zone) for n in (1, 3))
    if one != other or (_YEAR_FIRST.match(text) and not text.startswith(one.date().isoformat())):
        raise ValueError("the date is incomplete or impossible")
    return one
