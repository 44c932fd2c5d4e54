"""A file as a format's recogniser and a plug-in's readers see it."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

from dote.core.errors import InputError
from dote.formats.files.sources import Source
from dote.formats.files.text import head_of, numbered_lines, text_of
from dote.formats.settings import ReadSettings


class InputFile:
    """One file, already taken out of its archive and decompressed.

    Attributes:
        name: Its path. That of an archive's member is ARCHIVE/MEMBER.
        data: Its bytes.
        line_number: The line that `lines` has reached, or None before it starts and after its last line.

    Examples:
        >>> file = InputFile(Source("net.txt", b"# links\\n\\n A B \\n"))
        >>> [(line, str(file.error("is odd"))) for line in file.lines()]
        [('A B', 'net.txt, line 3: is odd')]
    """

    def __init__(self, source: Source, options: ReadSettings | None = None) -> None:
        self.name, self.data = source.name, source.data
        self.line_number: int | None = None
        self._source, self._options = source, options

    @cached_property
    def head(self) -> str:
        """The first 4 kB as text, without leading white space. Reading it never fails, so it suits a recogniser."""
        return head_of(self._source)

    @cached_property
    def text(self) -> str:
        """The whole file as text, decoded as `encoding=` or the file itself says, with plain line ends."""
        return text_of(self._source, self._options or ReadSettings())

    @property
    def place(self) -> str | None:
        """`line_number` in words, for a message."""
        return None if self.line_number is None else f"line {self.line_number}"

    def lines(self) -> Iterator[str]:
        """Yield each line, trimmed, except blank ones and # comments."""
        for number, line in numbered_lines(self.text):
            self.line_number = number
            yield line
        self.line_number = None

    def error(self, cause: str) -> InputError:
        """Return an error to raise, which names the file and the current line."""
        return InputError.at(self.name, self.place, cause)
