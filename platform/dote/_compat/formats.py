"""The released enumeration of file formats, each now a `FileFormat` record, and the readers' released context."""

from enum import Enum

from dote.formats.assembly.file_demands import ReadContext
from dote.formats.files.sources import Source
from dote.formats.kind import FORMATS
from dote.formats.recognise import built_in_format
from dote.formats.settings import ReadSettings
from dote.network.topology import Topology

Format = Enum("Format", {name.upper(): FORMATS[name].description for name in FORMATS.built_in})  # type: ignore[misc]


def recognise(source: Source) -> Format:
    return Format[built_in_format(source).name.upper()]


class Reading(ReadContext):
    """`ReadContext` with its released arguments. The last has no effect."""

    def __init__(
        self,
        topology: Topology,
        options: ReadSettings,
        listed_order: list[str] | None = None,
        _has_warned: bool = False,
    ) -> None:
        super().__init__(topology, options, listed_order)
