"""Columns from CSV, JSON or Parquet, which remember where each row came from."""

from __future__ import annotations

import logging
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import pyarrow as pa
import pyarrow.compute as pc

from dote.core.arrays import Ints
from dote.core.errors import InputError, first_few
from dote.formats.files.sources import OtherContent, Unrecognised
from dote.formats.files.text import shown
from dote.formats.reading import note_column, note_left_out
from dote.formats.settings import COLUMN_KEYS
from dote.formats.tabular.headers import columns_for, filtered_columns, has

log = logging.getLogger(__name__)
_ROWS_SAMPLED = 1000


@dataclass(frozen=True)
class Layout:
    """The header that a reader looks for."""

    description: str
    fits: Callable[[Sequence[str]], bool]
    may_lie_beside: Callable[[Sequence[str]], bool] = lambda _: True  # if not, a folder's table draws a warning
    kind: str = ""  # "links" or "demands", or empty for a side table
    lacks: Callable[[Sequence[str]], str] = lambda _: ""  # says what a header that does not fit is missing
    suits_row: Callable[[Sequence[str], Sequence[str]], bool] = lambda _, __: (
        True
    )  # a header that fits, and a first row
    is_node: Callable[[str], bool] | None = None  # where the topology is known

    def refusal(self, file: str, headers: Sequence[str]) -> InputError:
        kind = OtherContent if self.may_lie_beside(headers) else Unrecognised
        return kind.at(file, None, self.missing_from(headers))

    def missing_from(self, headers: Sequence[str]) -> str:
        columns = f"Its columns are {first_few(map(shown, headers), 12)}"
        return ". ".join(filter(None, [f"has no header with {self.description}", columns, self.lacks(headers)]))


def lacking(headers: Sequence[str], *roles: str) -> str:
    """Say which of the roles no column gives, and which keys name their columns."""
    absent = [role for role in roles if not has(headers, role)]
    keys = " and ".join(f"columns.{role}=" for role in absent if role in COLUMN_KEYS)
    advice = f". Name {'it' if len(absent) == 1 else 'them'} with {keys}" if keys else ""
    return f"None is known as the {' or the '.join(absent)}{advice}" if absent else ""


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns, with each row's number in its file for messages."""

    file: str
    headers: list[str]
    columns: list[pa.ChunkedArray]  # text, except from Parquet
    row_numbers: Ints
    row_word: str = "row"
    separator: str | None = None  # of a CSV file
    title: str = ""  # the lines above the header
    units: Mapping[int, str] = field(default_factory=dict)  # by column: those of lengths, in a row below the header
    stamped: Literal["start", "end"] | None = None  # which end of its interval a time marks, where the format says
    are_series: bool = False  # a pair that has no row at some time is unknown there, not zero
    is_beside_links: bool = False  # in a topology's own file

    def __len__(self) -> int:
        return len(self.row_numbers)

    def place(self, row: int, column: int | None = None) -> str:
        where = f"{self.row_word} {self.row_numbers[row]}"
        return where if column is None else f"{where}, column {shown(self.headers[column])}"

    def error(self, row: int, column: int | None, cause: str) -> InputError:
        return InputError.at(self.file, self.place(row, column), cause)

    def find(self, role: str) -> int | None:
        found = columns_for(self.headers, role)
        if len(found) > 1:
            names = " and ".join(shown(self.headers[column]) for column in found[:2])
            advice = f"Keep one, or name it with columns.{role}=" if role in COLUMN_KEYS else "Keep one"
            raise InputError.at(self.file, "header", f"the columns {names} both give the {role}. {advice}")
        return found[0] if found else None

    def require(self, role: str) -> int:
        column = self.find(role)
        if column is None:
            raise InputError.at(self.file, "header", f"there is no column {role!r}")
        return column

    def text(self, column: int, rows: int | None = None) -> pa.ChunkedArray:
        """Return the column, or its first rows, as trimmed text, which is empty where there is no value."""
        try:
            return pc.utf8_trim_whitespace(self.columns[column].slice(0, rows).cast(pa.string())).fill_null("")
        except pa.ArrowException:
            cause = f"holds {self.columns[column].type}, where single values are needed"
            raise InputError.at(self.file, f"column {shown(self.headers[column])}", cause) from None

    def first_text(self, column: int) -> str:
        """Return the first value near the top as text, or "". It never fails, so it suits a guess at the column."""
        try:
            cells = self.columns[column].slice(0, _ROWS_SAMPLED).cast(pa.string()).drop_null()
        except pa.ArrowException:
            return ""
        return next(filter(None, (cell.as_py().strip() for cell in cells)), "")

    def distinct(self, column: int) -> tuple[list[str], Ints]:
        """The column's different texts, and each row's index into them."""
        cells = self.columns[column]
        if cells.type == pa.string() and not cells.null_count:  # most often nothing needs trimming, which is slow
            texts, codes = distinct_texts(cells)
            if pc.utf8_trim_whitespace(pa.array(texts, pa.string())).to_pylist() == texts:
                return texts, codes
        return distinct_texts(self.text(column))

    def note_columns(self, **columns: int | None) -> None:
        """Record which column gave each role."""
        for role, column in columns.items():
            if column is not None:
                note_column(self.file, role, self.headers[column])

    def report_unused(self, used: Collection[int | None]) -> None:
        used = {*used, *filtered_columns(self.headers)}
        if unused := [shown(header) for i, header in enumerate(self.headers) if i not in used and header]:
            note_left_out(self.file, f"the columns {first_few(unused, 12)}")
            log.warning("%s: these columns are not read: %s", self.file, first_few(unused))


def distinct_texts(texts: pa.ChunkedArray) -> tuple[list[str], Ints]:
    values = pc.unique(texts)
    return values.to_pylist(), pc.index_in(texts, values).to_numpy()
