"""A column of sampling rates, by which the counts of a flow collector may have to be multiplied."""

from __future__ import annotations

import logging
import math
import re

import numpy as np

from dote.core.arrays import Bools, Floats
from dote.core.errors import InputError
from dote.formats.files.text import shown
from dote.formats.reading import note
from dote.formats.settings import ReadSettings
from dote.formats.tabular.headers import is_chosen
from dote.formats.tabular.numbers import Numbers, number_and_unit
from dote.formats.tabular.table import Table

log = logging.getLogger(__name__)
_ONE_IN = re.compile(r"^1\s*(?::|/|-?in-?|out of)\s*")


def sampling_factors(table: Table, options: ReadSettings) -> tuple[int | None, Floats | None]:
    """Return the column of sampling rates, and what each row's demands are multiplied by, if anything.

    Some collectors have multiplied their counts already, and still list the rate. So only a key can apply it.
    """
    if (column := table.find("sampling_rate")) is None:
        return None, None
    header, (texts, codes) = table.headers[column], table.distinct(column)
    mark = Numbers(table, [column], options).mark
    rates = np.array([_rate(text, mark) for text in texts])
    is_sampled = (rates > 0) & (rates != 1)

    def error(is_at_fault: Bools, cause: str) -> InputError:
        row = int(is_at_fault[codes].argmax())
        return table.error(row, column, f"{shown(texts[codes[row]])} {cause}")

    if not is_chosen(table.headers, "sampling_rate"):
        if is_sampled.any():
            advice = f"Set columns.sampling_rate={header} to multiply the demands by it, or columns.sampling_rate=none"
            raise error(is_sampled, f"is a sampling rate. {advice} if they are scaled up already")
        return (None if np.isnan(rates).any() else column), None
    if (is_bad := ~((rates == 0) | ((rates >= 1) & (rates < np.inf)))).any():
        raise error(is_bad, "is not a sampling rate such as 1000 or 1:1000")
    if (is_unknown := rates == 0).any():
        if is_sampled.any():
            advice = f"Fill it in, or list the rates to keep with where.{header}="
            raise error(is_unknown, f"leaves the sampling rate unknown, and other rows are sampled. {advice}")
        log.warning("%s: rows whose %s is 0 or empty are read as not sampled", table.file, shown(header))
    if not is_sampled.any():
        return column, None
    note(table.file, f"each demand is multiplied by its {header}")
    return column, rates[codes]


def _rate(text: str, mark: str) -> float:
    """Read the N of "one packet in N". Return 0 where the collector did not know it, and NaN for other text."""
    split = number_and_unit(_ONE_IN.sub("", text), mark)
    if split is None or split[1]:
        return math.nan
    return 0.0 if math.isnan(split[0]) else split[0]
