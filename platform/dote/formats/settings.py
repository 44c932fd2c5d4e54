"""The keys that say how input is read."""

from collections.abc import Mapping
from typing import Annotated, Literal, cast

from pydantic import BeforeValidator

from dote.core.settings import key, narrowed, settings
from dote.core.shipped import shipped

PRESETS = {file.stem: file for file in sorted(shipped("conf/preset").glob("*.yaml"))}


@settings
class ColumnSettings:
    """The `columns.*` keys: which column or link attribute to read, where its name is unusual or ambiguous."""

    time: str | None = key("the column or JSON path with the times, or 'none' for one matrix", default=None)
    source: str | None = key("the column, label or JSON path with the source node", default=None)
    target: str | None = key("the column, label or JSON path with the target node", default=None)
    pair: str | None = key("the column or label that names both nodes, as in A>B", default=None)
    demand: str | None = key("the column or JSON path with the demand", default=None)
    sampling_rate: str | None = key("the column that each demand is multiplied by, or 'none'", default=None)
    capacity: str | None = key("the column, link attribute or JSON path with the capacity", default=None)
    latency: str | None = key("the column or link attribute with the latency", default=None)
    metric: str | None = key("the column or link attribute with the IGP metric", default=None)
    distance: str | None = key("the column or link attribute with the distance", default=None)


COLUMN_KEYS = tuple(ColumnSettings.__annotations__)


def _flat_filters(given: object, prefix: str = "") -> object:
    """Give `where` dotted keys and lists of texts. The command line makes a tree of where.status.value=active."""
    if not isinstance(given, Mapping):
        return given
    flat: dict[str, object] = {}
    for name, value in given.items():
        if isinstance(value, Mapping):
            flat |= cast(dict[str, object], _flat_filters(value, f"{prefix}{name}."))
        elif value is not None:
            values = value if isinstance(value, list | tuple | set | frozenset) else [value]
            flat[f"{prefix}{name}"] = [str(each) if isinstance(each, int | float) else each for each in values]
    return flat


def _listed(given: object) -> object:
    return () if given is None else (given,) if isinstance(given, str) else given


def _alternatives(given: object) -> object:
    if isinstance(given, list | tuple):
        return "|".join(map(str, given)) or None
    return str(given) if isinstance(given, int) else given


@settings
class TableSettings:
    """The keys that apply to every table, side files included."""

    columns: ColumnSettings = key("", default_factory=ColumnSettings)
    decimal: Literal["point", "comma"] | None = key("the decimal mark, where 1,234 leaves it open", default=None)
    encoding: str | None = key("encoding of text that is not Unicode, such as cp1251", default=None)
    table: Annotated[str | None, BeforeValidator(_alternatives)] = key(
        "which table or sheet to read in a file of several: a name, a number, a list of them, or 'all'", default=None
    )
    where: Annotated[dict[str, tuple[str, ...]], BeforeValidator(_flat_filters)] = key(
        "keep only the rows whose column KEY has this value, or one of [A,B]", default_factory=dict
    )
    node_map: str | None = key("a table of addresses, prefixes or interface names, and their nodes", default=None)


@settings
class ReadSettings(TableSettings):
    """Units, defaults and choices that the input does not state. An error about ambiguous input names its key."""

    preset: Annotated[tuple[str, ...], BeforeValidator(_listed)] = key(
        f"the tools that exported the files ({', '.join(PRESETS)}), or your own YAML files", default=()
    )
    unit: str | None = key("unit of bare demand numbers, such as Mbit/s or bytes/5min; default bit/s", default=None)
    capacity: str | None = key("capacity of the links that state none, such as 10G", default=None)
    capacity_unit: str | None = key("unit of a file's bare capacities, such as Gbit/s; default bit/s", default=None)
    latency_unit: str | None = key("unit of a file's bare latencies, such as us; default ms", default=None)
    distance_unit: str | None = key("unit of a file's bare distances, such as miles; default km", default=None)
    interval: str | None = key("time between matrices, such as 5min; default: as the files show", default=None)
    resample: Literal["mean", "max", "p95"] | None = key(
        "how finer rows become one matrix of interval=; an absent row is zero", default=None
    )
    stamped: Literal["start", "end"] | None = key(
        "which end of its interval a time marks; default: the start, but the end for Prometheus", default=None
    )
    start: str | None = key("time of the first matrix, for files without times", default=None)
    timezone: str | None = key("zone of times that state none, such as Europe/Paris; default UTC", default=None)
    date_order: Literal["dmy", "mdy"] | None = key("whether 01/02/2024 has the day or the month first", default=None)
    empty_cells: Literal["zero", "gap"] | None = key(
        "whether an empty or NaN demand is zero, or makes its whole matrix a gap", default=None
    )
    duplicates: Literal["sum", "mean", "max", "first", "last"] | None = key(
        "how several demands for one pair and time become one", default=None
    )
    mirror: bool = key("add the reverse of each link that is listed in one direction only", default=False)
    directed: bool | None = key(
        "whether a link goes one way, or is a circuit that adds to both; default: as the file says", default=None
    )
    node_names: Literal["label", "id"] | None = key(
        "what names a graph file's nodes; default: labels where the ids are mere numbers", default=None
    )
    node_order: str | None = key(
        "for matrices without node names: 'sorted', or a topology file or list of names in their order", default=None
    )


def read_settings(options: TableSettings | None) -> ReadSettings:
    """Return the settings for reading a side file, from those of any command."""
    return options if isinstance(options, ReadSettings) else narrowed(options, ReadSettings)


def changed_table_keys(options: TableSettings) -> list[str]:
    """List the keys of `TableSettings` that are off their defaults."""
    return [name for name, usual in vars(TableSettings()).items() if getattr(options, name) != usual]
