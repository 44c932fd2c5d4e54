"""How old a window's last matrix is, and whether that is too old to route from."""

from __future__ import annotations

import logging
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import cast

import numpy as np

from dote.core.arrays import iso
from dote.core.errors import InputError
from dote.formats.tabular.units import duration_option

log = logging.getLogger(__name__)
# A matrix bears the start of its interval, so the routed interval is over after two. A third is the collector's.
_STALE_INTERVALS = 3

Time = str | datetime | np.datetime64
Duration = str | float | timedelta


def checked_age_s(
    where: str, last: np.datetime64 | None, max_age: Duration | None, interval_s: int, delay: int
) -> int | None:
    """Return the seconds since the last matrix's time, or None if that is unknown. Warn if the data is stale.

    Raises:
        InputError: It is older than `max_age`, or there is a `max_age` and the age cannot be told.
    """
    most_s = _seconds(max_age)
    if last is None:
        if most_s is not None:
            raise InputError.at(where, None, f"max_age={max_age} needs the time of the last matrix, which is not given")
        return None
    age_s = int(time.time()) - int(last.astype(np.int64))
    found = f"its last matrix, of {iso(last)}, is {_in_words(abs(age_s))}"
    if age_s < -interval_s:
        cause = f"{found} in the future. Check the clocks and the time zone"
        if most_s is not None:
            raise InputError.at(where, None, f"{cause}, since max_age cannot be checked")
        log.warning("%s: %s", where, cause)
    elif most_s is not None and age_s > most_s:
        raise InputError.at(where, None, f"{found} old, which is more than max_age={max_age}")
    elif age_s > (_STALE_INTERVALS + delay) * interval_s:
        advice = "" if most_s else ". max_age= refuses stale data"
        log.warning("%s: is stale: %s old, so the interval that it routes has passed%s", where, found, advice)
    return age_s


def _seconds(max_age: Duration | None) -> int | None:
    if isinstance(max_age, timedelta):
        max_age = max_age.total_seconds()
    return None if max_age is None else duration_option("max_age", str(max_age))


def as_time(value: Time) -> np.datetime64:
    """Convert to whole seconds in UTC. A time with no zone is UTC."""
    with suppress(TypeError, ValueError, OverflowError):
        given: object = datetime.fromisoformat(value) if isinstance(value, str) else value
        if isinstance(given, datetime) and given.tzinfo:
            given = given.astimezone(UTC).replace(tzinfo=None)
        if isinstance(given, datetime):
            given = np.datetime64(given, "s")
        if isinstance(given, np.datetime64) and not np.isnat(given):
            return cast(np.datetime64, given.astype("datetime64[s]"))
    raise InputError(f"last_time={value!r} is not a time such as 2024-01-31T12:00:00Z")


def _in_words(seconds: int) -> str:
    for unit, size in ("days", 86400), ("h", 3600), ("min", 60):
        if seconds >= 2 * size:
            return f"{round(seconds / size, 1):,g} {unit}"
    return f"{seconds} s"
