"""Time zones, and the hour that local time has twice when summer time ends."""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from dote.core.arrays import Ints
from dote.core.errors import InputError
from dote.formats.files.text import shown
from dote.formats.reading import note_timezone
from dote.formats.settings import ReadSettings
from dote.formats.tabular.headers import ZONE_ABBREVIATION, parse_header

_OFFSET = re.compile(r"(?:UTC|GMT)?([-+])(\d\d?)(?::?([0-5]\d))?")
_EXACT_ZONE = re.compile(r"(?i:UTC|GMT)|(?:UTC|GMT)[-+].*|[-+]\d\d:\d\d|[A-Z][a-z]+/[A-Z][\w/-]+")
_VAGUE_ZONE = re.compile(rf"[A-Z]{{1,4}}T|(?i:{ZONE_ABBREVIATION}|local.*)")
_LEAST_TURN_S = 600  # more than any jitter
_MOST_STEP_S = 3 * 3600


def zone_of(options: ReadSettings) -> tzinfo:
    if options.timezone is None or options.timezone.upper() in ("UTC", "GMT", "Z"):
        return UTC
    try:
        if offset := _OFFSET.fullmatch(options.timezone):
            size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
            return timezone(-size if offset[1] == "-" else size)
        return ZoneInfo(options.timezone)
    except (KeyError, ValueError, OSError):
        raise InputError(f"timezone={options.timezone}: is not a zone such as Europe/Paris or +01:00") from None


def note_key_zone(file: str, options: ReadSettings, origin: str | None = None, remark: str = "") -> None:
    """Record that a file's times are read in the zone of the options. `origin` is where that came from, if no key."""
    origin = origin or ("timezone=" if options.timezone else "the default")
    note_timezone(file, (options.timezone or "UTC") + remark, origin)


def with_zone_of_header(file: str, header: str, options: ReadSettings) -> ReadSettings:
    """Return the options with the zone in the column's name. An ambiguous one, such as CST, needs `timezone=`."""
    note = parse_header(header).note
    if _EXACT_ZONE.fullmatch(note):
        try:
            zone_of(stated := replace(options, timezone=note))
            return stated
        except InputError:
            pass
    elif not _VAGUE_ZONE.fullmatch(note):
        return options
    if not options.timezone:
        cause = "its times are not in UTC. Set timezone=, such as Europe/Paris or +01:00"
        raise InputError.at(file, f"column {shown(header)}", cause)
    return options


def in_order_of_rows(first_s: Ints, second_s: Ints, series: Ints) -> Ints:
    """Choose between the two readings of each local time. Rows in time order show where the clock was turned back.

    `series` tells the pairs of a long table apart. Rows in no order keep the first reading.
    """
    if first_s[0] > first_s[-1]:
        return -_rising(-second_s, -first_s, series, -first_s)
    return _rising(first_s, second_s, series, first_s)


def _rising(first_s: Ints, second_s: Ints, series: Ints, usual_s: Ints) -> Ints:
    times_s = usual_s.copy()
    edges = np.flatnonzero(np.diff(first_s < second_s, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2).tolist():
        if turn := _turn(first_s[start:stop], series[start:stop]):
            settled_s = np.concatenate([first_s[start : start + turn], second_s[start + turn : stop]])
            steps_s = np.diff(np.concatenate([usual_s[max(start - 1, 0) : start], settled_s, usual_s[stop : stop + 1]]))
            if steps_s.min() > -_LEAST_TURN_S and steps_s.max() <= _MOST_STEP_S:
                times_s[start:stop] = settled_s
    return times_s


def _turn(times_s: Ints, series: Ints) -> int:
    """The first row of the second pass through the hour, or 0. An hourly table shows it only by a pair's return."""
    if np.ptp(times_s) > _LEAST_TURN_S:
        turns = np.flatnonzero(np.diff(times_s) < -_LEAST_TURN_S) + 1
        return int(turns[0]) if len(turns) else 0
    returns = np.setdiff1d(np.arange(len(series)), np.unique(series, return_index=True)[1])
    turn = int(returns[0]) if len(returns) else 0
    return turn if len(np.unique(series[turn:])) == len(series) - turn else 0
