"""The record of a file format, and the registry of them all."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from dote.core.errors import InputError
from dote.core.plugins import PluginError, Plugins
from dote.formats.files.input_file import InputFile
from dote.formats.files.sources import Source
from dote.formats.reading import reading_of
from dote.formats.settings import ReadSettings

if TYPE_CHECKING:
    from dote.formats.assembly.file_demands import FileDemands, ReadContext
    from dote.formats.assembly.graph import Graph

RowReader = Callable[[InputFile], Iterable[Sequence[object]]]


@dataclass(frozen=True)
class FileFormat:
    """A format of files that hold a topology, demands or both. A plug-in builds one with `from_rows`.

    Attributes:
        name: The name of its entry point in the group `dote.formats`.
        description: What such a file is, for messages: "a GML graph".
        recognise: Whether a file is of this format.
        read_topology: Reads the links, or is None if the format holds none.
        read_demands: Reads the demands, or is None if the format holds none.
        is_binary: Whether a built-in format is exempt from the checks that refuse a binary file.
    """

    name: str
    description: str
    recognise: Callable[[InputFile], bool]
    read_topology: Callable[[Source, ReadSettings], Graph] | None = None
    read_demands: Callable[[Source, ReadContext], FileDemands] | None = None
    is_binary: bool = False

    @classmethod
    def from_rows(
        cls,
        name: str,
        description: str,
        recognise: Callable[[InputFile], bool],
        links: RowReader | None = None,
        demands: RowReader | None = None,
    ) -> FileFormat:
        """Define a format by functions that yield a file's rows as tuples.

        The values may be text, numbers or datetimes. They are read like the cells of a CSV file, so "10G", `unit=`,
        `capacity=` and the other keys work, and an error names the line that `InputFile.lines` had reached.

        Args:
            name: The name of the entry point.
            description: What such a file is, for messages: "a list of arrows".
            recognise: Whether a file is of this format. It is asked before the built-in formats, about every file.
            links: Yields (source, target, capacity) for each directed link. A capacity may be None.
            demands: Yields (time, source, target, demand). The time is None in a file of one matrix with no time.

        Examples:
            >>> def links(file):
            ...     for line in file.lines():
            ...         yield line.split()
            >>> words = FileFormat.from_rows("words", "a list of words", lambda file: "#words" in file.head, links)
            >>> words.topology_in(Source("net.txt", b"#words\\nA B 10G"), ReadSettings()).topology().capacities()
            {('A', 'B'): 10000000000.0}
        """
        from dote.formats.readers import rows

        read_topology = partial(rows.read_graph, name, links) if links else None
        read_demands = partial(rows.read_part, name, demands) if demands else None
        return cls(name, description, recognise, read_topology, read_demands)

    def topology_in(self, source: Source, options: ReadSettings) -> Graph:
        """Read the file's links. Raise `OtherContent` if it holds none."""
        if self.read_topology is None:
            raise source.other(f"is {self.description}, where a topology is needed")
        with reading_of(source.name, "links", self.description), self._reporting_failure(source):
            return self.read_topology(source, options)

    def demands_in(self, source: Source, context: ReadContext) -> FileDemands:
        """Read the file's demands. Raise `OtherContent` if it holds none."""
        if self.read_demands is None:
            raise source.other(f"is {self.description}, where demands are needed")
        with reading_of(source.name, "demands", self.description), self._reporting_failure(source):
            return self.read_demands(source, context)

    @contextmanager
    def _reporting_failure(self, source: Source) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            if isinstance(error, InputError) or self.name in FORMATS.built_in:
                raise
            raise plugin_failure(self.name, source.name, None, error) from error


def plugin_failure(name: str, file: str, place: str | None, error: BaseException) -> InputError:
    """Describe in one line what a plug-in's code raised."""
    cause = " ".join(f"{type(error).__name__}: {error}".split())[:300]
    return PluginError.at(file, place, f"the plug-in format {name!r} failed ({cause})")


# A file is tested in this order. CSV comes last, since it takes any text.
_BUILT_IN = {
    "parquet": "table_files",
    "xlsx": "table_files",
    "npy": "numpy_files",
    "npz": "numpy_files",
    "graphml": "graphml",
    "sndlib_xml": "sndlib",
    "totem_topology": "totem",
    "totem_matrix": "totem",
    "sndlib_native": "sndlib",
    "zhang_pairs": "zhang",
    "zhang_topology": "zhang",
    "repetita": "repetita",
    "repetita_demands": "repetita",
    "gml": "gml",
    "json": "table_files",
    "dote_tunnels": "dote_layout",
    "comma_numbers": "dote_layout",
    "number_rows": "dote_layout",
    "csv": "table_files",
}
FORMATS: Plugins[FileFormat] = Plugins(
    "format",
    "dote.formats",
    "dote.formats.kind:FileFormat",
    {name: f"dote.formats.readers.{module}:{name.upper()}" for name, module in _BUILT_IN.items()},
)
