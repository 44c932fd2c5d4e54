"""What a line of a text table is, by the look of its cells: a row, a header, a total or a remark."""

from __future__ import annotations

import re
from collections.abc import Sequence

from dote.formats.tabular.headers import has

TOTAL = r"(?:(?:grand|sub)[ _-]?)?totals?|total général|totale|totaal|gesamt(?:summe|ergebnis)?|summe|итого|合计|合計"
# These may be the name of a node too, as MIN is of Minneapolis.
STATISTIC = r"sum|all|overall|average|avg|mean|median|min|minimum|max|maximum|peak|count|summary"
SUMMARY = re.compile(r"(?i)\W{0,3}summary(?::.*|\W*)")
REMARK = re.compile(
    r"(?i)\(\d+ rows?(?: affected)?\)|\d+ rows? (?:in set|selected)\b.*|\[\d+ rows x \d+ columns\]"  # of SQL and pandas
    r"|--(?:START|END) \(\d+\)--"  # of pmacct
    rf"|(?:{TOTAL})\b(?:[: ].*)?"
)
ANNOTATION = "#(?:group|datatype|default)[,;\t]"  # of InfluxDB
_NUMBER = re.compile(r"[-+]?[.,]?[0-9][0-9,' ]*\.?[0-9,]*(?:[eE][-+]?[0-9]+)? ?[A-Za-z/%]*")
_NO_VALUE = {"", "-", "na", "n/a", "nan", "null", "none"}
_TIME = re.compile(
    r"(?<![\d.])(?:(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d? [A-Z][a-z]{2,8} \d{4})"
    r"(?:[T _-]\d\d?[:.h]?\d\d(?:[:.]?\d\d)?(?:\.\d+)?(?: ?[AP]M)?(?:Z| ?[-+]\d\d:?\d\d| (?:UTC|GMT|[A-Z]{1,3}T)\b)?)?"
    r"|(?:19|20)\d{6}[T _-]\d{4}(?:\d\d)?Z?)(?!\d)"
)


def look(cell: str) -> str:
    """Return "number", "digits" (as in a time or an address), "text", or "" for no value."""
    if cell.lower() in _NO_VALUE:
        return ""
    return "number" if _NUMBER.fullmatch(cell[:80]) else "digits" if cell[0].isdigit() else "text"


def has_values(cells: Sequence[str]) -> bool:
    return any(look(cell) in ("number", "digits") for cell in cells[:50])


def look_alike(cells: Sequence[str], row: Sequence[str]) -> bool:
    """Whether the cells could be another row of the table that has `row`."""
    looks = zip(map(look, cells[:50]), map(look, row), strict=False)
    return len(cells) == len(row) and all(one == other or not (one and other) for one, other in looks)


def known_names(cells: Sequence[str]) -> int:
    """Count the roles that the cells name as a header."""
    return sum(has(cells, role) for role in ("source", "target", "capacity", "demand", "path", "time", "name", "node"))


def time_in(text: str) -> str:
    """Return the date, with any time of day, that a caption such as "Matrix at 2024-01-13 00:05" holds, or ""."""
    found = _TIME.search(text[:200])
    return found[0] if found else ""
