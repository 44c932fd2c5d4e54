"""Times as collectors and spreadsheets write them, in seconds since 1970 UTC."""

from __future__ import annotations

import contextlib
import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta, timezone, tzinfo
from pathlib import PurePosixPath
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dote.core.arrays import Floats, Ints
from dote.core.errors import InputError
from dote.formats.files.text import shown
from dote.formats.reading import note, note_timezone
from dote.formats.settings import ReadSettings
from dote.formats.tabular.headers import parse_header
from dote.formats.tabular.table import Table, distinct_texts
from dote.formats.tabular.units import duration_option, duration_s
from dote.formats.tabular.zones import in_order_of_rows, note_key_zone, with_zone_of_header
from dote.formats.tabular.zones import zone_of as zone_of

log = logging.getLogger(__name__)
DEFAULT_START = "2000-01-01T00:00:00Z"
DEFAULT_INTERVAL_S = 300
FIRST_S, LAST_S = -2_208_988_800, 7_258_118_400  # the years 1900 and 2200

Fault = Callable[[int, str], InputError]  # the error for the text at an index

_NUMBER = re.compile(r"[0-9]+(?:[.,][0-9]+)?(?:[eE]\+?[0-9]+)?")
_COMPACT = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)((?:[0-2]\d(?:[0-5]\d){0,2})?|[-_T ].*)")
_YEAR_LAST = re.compile(r"(\d\d?)([/.-])(\d\d?)\2(\d{4}|\d\d)(?!\d),?(.*)")
_YEAR_FIRST = re.compile(r"(\d{4})[/.-](\d\d?)[/.-](\d\d?)(?!\d)(.*)")
# After a date. Python would read the minutes of 00-05 as an offset, and those of 00.05 as a fraction of a second.
_CLOCK = re.compile(r"[-_T ]*(\d\d?)([-_.:h]?)(\d\d)(?:\2(\d\d))?(?!\d)(.*)")
_CLOCK_ALONE = re.compile(r"\d\d?[:h]\d\d.*|\d\d\.\d\d|\d{4}(?:\d\d)?|\d\d? ?[AP]M", re.IGNORECASE)
_PERIOD = re.compile(r"(.*?(\d\d?):(\d\d)(?::00)?) ?[-\u2013] ?(\d\d?):(\d\d)(?::00)?")
_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)([-_T ]?\d\d(?:[-_.:h]?\d\d){1,2})(?!\d)")
_SPREADSHEET_DAYS_TO_1970 = 25569


def table_times(
    table: Table, column: int, options: ReadSettings, date_column: int | None = None, series: Ints | None = None
) -> Ints:
    """The time of each row.

    `date_column` holds the date where `column` has only the clock. `series` numbers the pairs of a long table.
    """
    cells = table.columns[column]
    origin = None
    for named in [column] if date_column is None else [date_column, column]:
        if (stated := with_zone_of_header(table.file, table.headers[named], options)) is not options:
            options, origin = stated, "the column's name"
    if pa.types.is_timestamp(cells.type) and (cells.type.tz or not options.timezone):
        note_timezone(table.file, cells.type.tz or "UTC", "the times themselves" if cells.type.tz else "the default")
        per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[cells.type.unit]
        ticks = cells.cast(pa.int64()).fill_null(-(2**63)).to_numpy()
        seconds: Ints = (ticks + int(per_second * _rounding_s(options))) // per_second
        if (bad := (seconds < FIRST_S) | (seconds > LAST_S)).any():
            raise table.error(int(bad.argmax()), column, "the time is empty, or not between 1900 and 2200")
        return seconds
    texts, codes = table.distinct(column) if date_column is None else distinct_texts(_dated(table, column, date_column))

    def fault(i: int, cause: str) -> InputError:
        return table.error(int((codes == i).argmax()), column, cause)

    header = parse_header(table.headers[column])
    are_dates = header.key in ("date", "day", "datetime")
    unit_s = 1e-3 if header.note == "ms" else duration_s((header.note or header.key).removeprefix("in "))
    first_s = parse_times(texts, options, fault, are_dates, unit_s)[codes]
    note_zone_of(table.file, texts, options, origin, are_dates)
    if not isinstance(zone_of(options), ZoneInfo):
        return first_s
    second_s = np.maximum(first_s, parse_times(texts, options, fault, are_dates, unit_s, fold=1)[codes])
    return in_order_of_rows(first_s, second_s, np.zeros(len(table), np.int64) if series is None else series)


def _dated(table: Table, column: int, date_column: int) -> pa.ChunkedArray:
    texts, codes = table.distinct(column)
    need_dates = all(_NUMBER.fullmatch(text) and float(text.replace(",", ".")) < 30_000 for text in texts)
    if need_dates and (doubts := [i for i, text in enumerate(texts) if not _CLOCK_ALONE.fullmatch(text)]):
        cause = f"{shown(texts[doubts[0]])} is not a time of day such as 00:05, to go with the date"
        raise table.error(int((codes == doubts[0]).argmax()), column, cause)
    if not _CLOCK_ALONE.fullmatch(texts[0]):
        return table.text(column)
    # A spreadsheet may write a date with its midnight.
    dates = pc.replace_substring_regex(table.text(date_column), r"[T ]0?0:00(:00(\.0+)?)?$", "")
    return pc.binary_join_element_wise(dates, table.text(column), " ")


def time_in_name(file: str, options: ReadSettings) -> int | None:
    """Return the time in a name such as matrix-20240113-0005.csv, or None."""
    named = _IN_NAME.search(PurePosixPath(file).name)
    second = named and _from_text(f"{named[1]}-{named[3]}-{named[4]} {named[5]}", zone_of(options), True, 0)
    return None if second is None else round(second)


def parse_time(text: str, options: ReadSettings, file: str, place: str | None) -> int:
    time_s = int(parse_times([text.strip()], options, lambda _, cause: InputError.at(file, place, cause))[0])
    note_zone_of(file, [text.strip()], options)
    return time_s


def note_zone_of(
    file: str, texts: Sequence[str], options: ReadSettings, origin: str | None = None, are_dates: bool = False
) -> None:
    """Record the zone of times that have been parsed, as the first and the last of them show it."""
    ends = [texts[0], texts[-1]]
    if all(_NUMBER.fullmatch(text) and not _COMPACT.fullmatch(text) for text in ends):
        largest = max(float(text.replace(",", ".")) for text in ends)
        if largest >= 1e8:
            note_timezone(file, "UTC", "the times, which count from 1970")
            return
        if not (30_000 < largest < 80_000 and (are_dates or not all(map(str.isdigit, ends)))):
            note(file, f"its times count from {options.start or 'an arbitrary start'} (start=)")
            return
    is_stated = [_states_zone(text) for text in _starts_of_periods(ends)]
    if all(is_stated):
        note_timezone(file, "as written", "the times themselves")
    else:
        note_key_zone(file, options, origin, " where a time states none" if any(is_stated) else "")


def _states_zone(text: str) -> bool:
    """Whether the time is the same in whichever zone it is read."""
    for is_day_first in (True, False):
        one, other = (_from_text(text, timezone(timedelta(hours=hours)), is_day_first, 0) for hours in (1, 2))
        if one is not None:
            return one == other
    return False


def start_s(options: ReadSettings) -> int:
    """The time of the first matrix of a file without times."""
    texts, key = [(options.start or DEFAULT_START).strip()], f"start={options.start}"
    return int(parse_times(texts, replace(options, start=None), lambda _, cause: InputError.at(key, None, cause))[0])


def parse_times(
    texts: Sequence[str],
    options: ReadSettings,
    fault: Fault,
    are_dates: bool = False,
    unit_s: float | None = None,
    fold: int = 0,
) -> Ints:
    """Parse the texts together, because one 13/01/2024 settles the order of day and month for all.

    `unit_s` is that of small numbers. `fold=1` gives the later reading of a local time that occurs twice.
    """
    zone = zone_of(options)
    seconds: Sequence[float | None]
    if all(_NUMBER.fullmatch(text) for text in texts) and not all(_COMPACT.fullmatch(text) for text in texts):
        numbers = np.array([float(text.replace(",", ".")) for text in texts])
        if numbers.min() > 30_000 and numbers.max() < 80_000 and (are_dates or (not unit_s and (numbers % 1).any())):
            days = [timedelta(seconds=round((day - _SPREADSHEET_DAYS_TO_1970) * 86400)) for day in numbers.tolist()]
            seconds = [(datetime(1970, 1, 1) + day).replace(tzinfo=zone, fold=fold).timestamp() for day in days]
        elif numbers.max() < 1e8:
            seconds = _since_start(numbers, options, unit_s).tolist()
        else:
            seconds = (
                numbers / next((size for size in (1e9, 1e6, 1e3) if np.median(numbers) >= 1e8 * size), 1)
            ).tolist()
    else:
        is_day_first = _is_day_first(texts, options, fault)
        seconds = [_from_text(text, zone, is_day_first, fold) for text in _starts_of_periods(texts)]
    for i, second in enumerate(seconds):
        if second is None or not FIRST_S <= second <= LAST_S:
            form = "such as 2024-01-31T12:00:00Z, with any zone as an offset or as timezone= abbreviates it"
            raise fault(i, f"{shown(texts[i])} is not a time {form}" if texts[i] else "the time is empty")
    return np.floor(np.array(seconds, dtype=np.float64) + _rounding_s(options)).astype(np.int64)


def _rounding_s(options: ReadSettings) -> float:
    """What a time gains before it is cut to seconds. A flow at 00:04:59.7 must not be resampled into 00:05."""
    return 1e-4 if options.resample else 0.5


def _since_start(numbers: Floats, options: ReadSettings, unit_s: float | None) -> Floats:
    """Read numbers too small for epoch times: in their column's unit, or as a count of intervals, or as seconds."""
    steps = np.diff(np.unique(numbers))
    if not unit_s and len(steps) and steps.min() == 1 and not (numbers % 1).any():
        step_s = duration_option("interval", options.interval) or DEFAULT_INTERVAL_S
        if not (options.interval and options.start):
            message = "the times are read as a count of intervals of %d s (interval=) since %s (start=)"
            log.warning(message, step_s, options.start or DEFAULT_START)
        return start_s(options) + numbers * step_s
    if not unit_s and len(steps):
        log.warning("the times are small numbers, and are read as seconds. If not, name their column like 'time (min)'")
    return (start_s(options) if options.start or unit_s not in (None, 1) else 0) + numbers * (unit_s or 1)


def _starts_of_periods(texts: Sequence[str]) -> Sequence[str]:
    """Take the start of periods such as 00:00-01:00 and 01:00-02:00, whose ends look like zone offsets."""
    found = [period for text in texts if (period := _PERIOD.fullmatch(text))]
    lengths_min = {(60 * (int(p[4]) - int(p[2])) + int(p[5]) - int(p[3])) % 1440 for p in found}
    are_periods = len(found) == len(texts) and len(lengths_min) == 1 and len({p.group(4, 5) for p in found}) > 1
    return [period[1] for period in found] if are_periods else texts


def _is_day_first(texts: Sequence[str], options: ReadSettings, fault: Fault) -> bool:
    if options.date_order:
        return options.date_order == "dmy"
    dates = {i: date for i, text in enumerate(texts) if (date := _YEAR_LAST.fullmatch(text))}
    short = [date for date in dates.values() if len(date[4]) == 2]
    if len({date[4] for date in short}) > len({date.group(1, 3) for date in short}):
        i = next(iter(dates))
        raise fault(i, f"{shown(texts[i])} seems to have the year first. Write years in full, or set date_order=")
    doubt = None
    for i, date in dates.items():
        first, second = int(date[1]), int(date[3])
        if first > 12 or second > 12:
            return first > 12
        if doubt is None and first != second:
            doubt = i
    if doubt is not None:
        cause = f"{shown(texts[doubt])} may have the day or the month first. Set date_order=dmy or date_order=mdy"
        raise fault(doubt, cause)
    return True


def _from_text(text: str, zone: tzinfo, is_day_first: bool, fold: int) -> float | None:
    if date := _COMPACT.fullmatch(text) or _YEAR_FIRST.fullmatch(text):
        text = _as_iso(*date.groups())
    elif date := _YEAR_LAST.fullmatch(text):
        day, month = (date[1], date[3]) if is_day_first else (date[3], date[1])
        year = date[4] if len(date[4]) == 4 else ("19" if date[4] >= "70" else "20") + date[4]
        text = _as_iso(year, month, day, date[5])
    elif not re.search(r"[A-Za-z]{3}", text):
        return None
    text, days = re.subn(r"(?<= )24(?=:00(:00)?(?![:.\d]))", "00", text, count=1)
    with contextlib.suppress(ValueError, ArithmeticError):
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            moment = _loosely(text, zone)
        moment += timedelta(days=days)
        return (moment if moment.tzinfo else moment.replace(tzinfo=zone, fold=fold)).timestamp()
    return None


def _as_iso(year: str, month: str, day: str, rest: str) -> str:
    if clock := _CLOCK.fullmatch(rest):
        rest = f" {clock[1]:0>2}:{clock[3]}{':' + clock[4] if clock[4] else ''}{clock[5]}"
    elif hour := re.fullmatch(r"[-_T ]?(\d\d)", rest):
        rest = f" {hour[1]}:00"
    return f"{year}-{month:0>2}-{day:0>2}{rest}"


def _loosely(text: str, zone: tzinfo) -> datetime:
    """Parse month names, AM and PM. The date must be whole, and a zone must be UTC, an offset or a name of `zone`."""
    from dateutil import parser

    def known_zone(name: str | None, offset_s: int | None) -> tzinfo | None:
        if name and offset_s is None:
            local = parser.parse(text, ignoretz=True)
            readings = [local.replace(tzinfo=zone, fold=fold) for fold in (0, 1)]
            offsets = [context.utcoffset() for context in readings if context.tzname() == name]
            if not offsets or offsets[0] is None:
                raise ValueError(f"{name} can mean several zones")
            return timezone(offsets[0])
        return None if offset_s is None else timezone(timedelta(seconds=offset_s))

    text = re.sub(r"(?<=[-+]\d{4}) (?:[A-Z]{3,5}|\(.*\))$", "", text)  # a zone's name after its offset
    text = re.sub(r"(?:UTC|GMT)(?=[-+]\d)", " ", text[:100])  # dateutil would reverse the sign
    one: datetime
    one, other = (parser.parse(text, default=datetime(2000 + n, n, n), tzinfos=known_zone) for n in (1, 3))
    if one != other or (_YEAR_FIRST.match(text) and not text.startswith(one.date().isoformat())):
        raise ValueError("the date is incomplete or impossible")
    return one
