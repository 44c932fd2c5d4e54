"""A warning for flow records that outlast the interval in which all their bytes are counted."""

from __future__ import annotations

import logging

import numpy as np
import pyarrow as pa

from dote.core.arrays import Floats
from dote.formats.files.text import shown
from dote.formats.reading import note
from dote.formats.tabular.headers import columns_named
from dote.formats.tabular.table import Table

log = logging.getLogger(__name__)
_SECONDS = "td|duration"
_END = "te|last|lastSeen|t_last"
_LEAST_SHARE = 0.01


def warn_of_long_flows(table: Table, time: int, volumes: Floats, interval_s: int) -> None:
    """Warn if flows longer than the interval hold a share of the volume that matters."""
    if (lengths_s := _lengths_s(table, time)) is None:
        return
    is_long = lengths_s > interval_s
    long, total = np.nansum(volumes[is_long]), np.nansum(volumes)
    if 0 < _LEAST_SHARE * total < long < np.inf:
        message = (
            "%s: %.0f%% of its traffic is in flows that last up to %.0f s, and each counts in one interval of %d s. "
            "Raise interval=, or export shorter flows"
        )
        log.warning(message, table.file, 100 * long / total, lengths_s[is_long].max(), interval_s)
        note(table.file, f"flows that outlast the interval count wholly at their {shown(table.headers[time])}")


def _lengths_s(table: Table, time: int) -> Floats | None:
    """Read each flow's length from its two ends, or else from a column of seconds. None if the table has neither."""
    ends = [column for column in columns_named(table.headers, _END) if column != time]
    try:
        if ends:
            first, last = (table.text(column).cast(pa.timestamp("us")).to_numpy() for column in (time, ends[0]))
            return np.asarray((last - first) / np.timedelta64(1, "s"))
        if seconds := columns_named(table.headers, _SECONDS):
            return np.asarray(table.text(seconds[0]).cast(pa.float64()).to_numpy())
    except pa.ArrowInvalid:
        pass  # these columns are not needed, so text of another form is no fault
    return None
