"""The keys that say how input is read."""

from typing import Literal

from dote.core.settings import key, settings


@settings
class ColumnSettings:
    """The `columns.*` keys: which column or link attribute to read, where its name is unusual or ambiguous."""

    latency: str | None = key("the column or link attribute with the latency", default=None)
    metric: str | None = key("the column or link attribute with the IGP metric", default=None)
    distance: str | None = key("the column or link attribute with the distance", default=None)


@settings
class ReadSettings:
    """Units, defaults and choices that the input does not state. An error about ambiguous input names its key."""

    unit: str | None = key("unit of bare demand numbers, such as Mbit/s or bytes/5min; default bit/s", default=None)
    capacity: str | None = key("capacity of the links that state none, such as 10G", default=None)
    capacity_unit: str | None = key("unit of a file's bare capacities, such as Gbit/s; default bit/s", default=None)
    latency_unit: str | None = key("unit of a file's bare latencies, such as us; default ms", default=None)
    distance_unit: str | None = key("unit of a file's bare distances, such as miles; default km", default=None)
    columns: ColumnSettings = key("", default_factory=ColumnSettings)
    interval: str | None = key("time between matrices, such as 5min; default: as the files show", default=None)
    start: str | None = key("time of the first matrix, for files without times", default=None)
    timezone: str | None = key("zone of times that state none, such as Europe/Paris; default UTC", default=None)
    date_order: Literal["dmy", "mdy"] | None = key("whether 01/02/2024 has the day or the month first", default=None)
    decimal: Literal["point", "comma"] | None = key("the decimal mark, where 1,234 leaves it open", default=None)
    encoding: str | None = key("encoding of text that is not Unicode, such as cp1251", default=None)
    empty_cells: Literal["zero", "gap"] | None = key(
        "whether an empty or NaN demand is zero, or makes its whole matrix a gap", default=None
    )
    duplicates: Literal["sum", "mean", "max", "first", "last"] | None = key(
        "how several demands for one pair and time become one", default=None
    )
    mirror: bool = key("add the reverse of each link that is listed in one direction only", default=False)
    node_names: Literal["label", "id"] | None = key(
        "what names a graph file's nodes; default: labels where the ids are mere numbers", default=None
    )
    node_order: str | None = key(
        "for matrices without node names: 'sorted', or a topology file or list of names in their order", default=None
    )
