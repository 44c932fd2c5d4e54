"""A table from a file of any tabular format."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from dote.formats.files import limits
from dote.formats.files.documents import parse_json
from dote.formats.files.sources import Source
from dote.formats.recognise import built_in_format
from dote.formats.settings import ReadSettings
from dote.formats.tabular.csv_table import read_csv
from dote.formats.tabular.json_table import json_table
from dote.formats.tabular.mapping import read_mapped
from dote.formats.tabular.table import Layout, Table
from dote.formats.tabular.totals import without_totals
from dote.formats.tabular.workbook import read_workbook


def read_table(source: Source, layout: Layout, options: ReadSettings) -> Table:
    """Read a table of any format. Raise `OtherContent` for a file that is no table, or has another header."""
    table = read_mapped(lambda mapped: _plain_table(source, mapped, options), layout, options)
    return without_totals(table, layout)


def _plain_table(source: Source, layout: Layout, options: ReadSettings) -> Table:
    format = built_in_format(source)
    match format.name:
        case "csv":
            return read_csv(source, layout, options)
        case "json":
            return json_table(source, parse_json(source, options), layout, options)
        case "parquet":
            return _read_parquet(source, layout)
        case "xlsx":
            return read_workbook(source, layout, options)
        case _:
            raise source.other(f"is {format.description}, where a table with {layout.description} is needed")


def _read_parquet(source: Source, layout: Layout) -> Table:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(source.data))
        headers = file.schema_arrow.names
        cells = file.metadata.num_rows * len(headers)
        table = file.read() if layout.fits(headers) and cells <= limits.MAX_VALUES else None
        if table is not None:
            table.validate(full=True)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise source.error(None, f"is a Parquet file that is damaged or cut short ({error})") from None
    limits.check_count(source.name, cells, limits.MAX_VALUES, "cells")
    if table is None:
        raise layout.refusal(source.name, headers)
    return Table(source.name, headers, table.columns, np.arange(1, len(table) + 1))
