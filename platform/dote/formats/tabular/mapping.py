"""Applying `columns.*` and `where.*` to a table of any format.

A source of tables knows nothing of these keys. It is given a layout that sees each header through them.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from dote.core.errors import InputError, first_few
from dote.formats.files.text import shown
from dote.formats.presets import apply_preset, for_headers, preset_lacks, with_fallbacks
from dote.formats.reading import note
from dote.formats.settings import ReadSettings
from dote.formats.tabular import key_use
from dote.formats.tabular.headers import Headers, columns_for, columns_named
from dote.formats.tabular.label_sets import long_headers, long_table, with_split_labels, with_units_of_names
from dote.formats.tabular.row_filter import filtered, where_columns
from dote.formats.tabular.table import Layout, Table, lacking

_ENDS = "source", "target"
_DEMANDS_ONLY = "time", "demand", "sampling_rate"
_OWN_ROLES = {"links": (*_ENDS, "capacity"), "demands": (*_ENDS, "pair", *_DEMANDS_ONLY)}
_MAY_BE_NONE = "time", "sampling_rate"


def read_mapped(read: Callable[[Layout], Table], layout: Layout, options: ReadSettings) -> Table:
    """Read a table with `read`, which picks a header that fits the layout it is given, and apply the keys to it."""

    def seen(names: Sequence[str]) -> Headers:
        return mapped_headers(long_headers(names) if layout.kind == "demands" else names, layout.kind, options)

    def lacks(names: Sequence[str]) -> str:
        headers = seen(names)
        absent = preset_lacks(options, names, layout.kind) or layout.lacks(headers)
        absent = absent or (lacking(headers, *_ENDS) if layout.kind == "links" else "")
        unmet = [f"columns.{role}={name}" for role, name in _unmet(headers, layout.kind, options).items()]
        return ". ".join(filter(None, [absent, f"None is named by {' or '.join(unmet)}" if unmet else ""]))

    mapped = replace(
        layout,
        fits=lambda names: layout.fits(seen(names)),
        may_lie_beside=lambda names: layout.may_lie_beside(seen(names)),
        lacks=lacks,
    )
    table = plain = read(mapped)
    if layout.kind == "demands":
        table, options = _with_label_columns(long_table(plain), options)
        if table is not plain and not mapped.fits(table.headers):
            raise mapped.refusal(table.file, table.headers)
    apply_preset(table.file, options, table.headers, layout.kind)
    table, headers = with_fallbacks(table, layout.kind), seen(table.headers)
    for role, name in _unmet(headers, layout.kind, options).items():
        if role in _DEMANDS_ONLY:
            cause = f"has no column for columns.{role}={name}. Its columns are {first_few(map(shown, headers), 12)}"
            raise InputError.at(table.file, None, cause)
    key_use.offered(table.file, headers)
    for role in _OWN_ROLES.get(layout.kind, _ENDS):
        if _columns(headers, role, getattr(options.columns, role) or "") is not None:  # and not just a preset's
            key_use.used(f"columns.{role}")
    for key in headers.filters:
        key_use.used(f"where.{key}")
    table = filtered(replace(table, headers=headers), headers.filters)
    return with_units_of_names(table) if layout.kind == "demands" else table


def _with_label_columns(table: Table, options: ReadSettings) -> tuple[Table, ReadSettings]:
    """Split a column of pairs that holds labels. `columns.pair` has then done its work."""
    pairs = columns_for(mapped_headers(table.headers, "demands", options), "pair")
    if len(pairs) != 1 or (split := with_split_labels(table, pairs[0])) is table:
        return table, options
    note(table.file, f"the labels are those in the column {shown(table.headers[pairs[0]])}")
    key_use.used("columns.pair")
    return split, replace(options, columns=replace(options.columns, pair=None))


def mapped_headers(names: Sequence[str], kind: str, options: ReadSettings) -> Headers:
    """Find the columns that the keys name, in a table of "links", of "demands" or of another kind.

    A key applies to each table that has its column. Other tables keep their usual names.

    Examples:
        >>> options = ReadSettings(columns={"source": "exporter"})
        >>> [columns_for(mapped_headers(names, "links", options), "source") for names in (["src", "exporter"], ["src"])]
        [[1], [0]]
    """
    options = for_headers(options, names, kind)
    own, asked = _OWN_ROLES.get(kind, _ENDS), _asked(options)
    found = {role: columns for role in asked if (columns := _columns(names, role, asked[role])) is not None}
    filters = {
        key: (columns, values) for key, values in options.where.items() if (columns := where_columns(names, key))
    }
    headers = Headers(names, {role: columns for role, columns in found.items() if role in own}, filters)
    # The keys of other tables tell those from this one in a folder, but take none of this one's columns.
    if others := {role: columns for role, columns in found.items() if role not in own and columns and kind}:
        needed = {column for role in own for column in columns_for(headers, role)}
        others = {role: columns for role, columns in others.items() if needed.isdisjoint(columns)}
        return Headers(names, {**headers.chosen, **others}, filters)
    return headers


def _asked(options: ReadSettings) -> Mapping[str, str]:
    roles = *_OWN_ROLES["demands"], "capacity"
    return {role: name for role in roles if (name := getattr(options.columns, role))}


def _columns(names: Sequence[str], role: str, name: str) -> list[int] | None:
    """Return the columns that a key names: none for `none`, and None if the table lacks them."""
    return [] if role in _MAY_BE_NONE and name.lower() == "none" else columns_named(names, name) or None


def _unmet(headers: Headers, kind: str, options: ReadSettings) -> dict[str, str]:
    """Return the keys that could apply to this kind of table, and name none of its columns."""
    own = _OWN_ROLES.get(kind, _ENDS)
    return {role: name for role, name in _asked(options).items() if role in own and role not in headers.chosen}
