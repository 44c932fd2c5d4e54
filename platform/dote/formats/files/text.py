"""Bytes to text, in whichever encoding the file was saved."""

from __future__ import annotations

import codecs
import logging
import re
from collections.abc import Iterator

from dote.core.errors import InputError
from dote.formats.files.sources import Source
from dote.formats.settings import ReadSettings

log = logging.getLogger(__name__)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DECLARATION = re.compile(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)")
# Western text has no long runs of accented letters, and nothing that reads as UTF-8.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2-\xc5][\x80-\x9f\xa1-\xbf]|[\x81\x8d\x8f\x90\x9d]")
_HEAD_BYTES = 2**12


def head_of(source: Source) -> str:
    """The start of the file, decoded well enough to recognise its format."""
    text = source.data[:_HEAD_BYTES].decode(_wide_encoding(source.data) or "utf-8", errors="replace")
    return _with_plain_line_ends(text).lstrip("\ufeff \t\n")


def text_of(source: Source, options: ReadSettings) -> str:
    """The whole file, with \\n for every line end."""
    return _with_plain_line_ends(_decode(source, options)).lstrip("\ufeff")


def rough_text_of(source: Source) -> str:
    """The whole file, decoded well enough to find ASCII words, with no warning or error."""
    return source.data.decode(_wide_encoding(source.data) or "utf-8", errors="replace")


def utf8_of(source: Source, options: ReadSettings) -> bytes:
    """Like `text_of`, with no copy of a file that is plain already."""
    is_plain = source.data.isascii() and b"\r" not in source.data and not _wide_encoding(source.data)
    return source.data if is_plain else text_of(source, options).encode()


def lines_of(source: Source, options: ReadSettings) -> Iterator[tuple[str, str]]:
    """Yield the place and the trimmed text of each line that is not blank or a # comment."""
    return ((f"line {number}", line) for number, line in numbered_lines(text_of(source, options)))


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield the number and the trimmed text of each line that is not blank or a # comment."""
    for number, line in enumerate(text.split("\n"), start=1):
        if (line := line.strip()) and not line.startswith("#"):
            yield number, line


def shown(value: object, most: int = 60) -> str:
    """A value from a file, quoted and short enough for a message."""
    text = str(value)
    return repr(text if len(text) <= most else text[:most] + "...")


def _with_plain_line_ends(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if re.match(rb"(?:[\t-~]\0){4}", data):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(?:\0[\t-~]){4}", data) else None


def _decode(source: Source, options: ReadSettings) -> str:
    if wide := _wide_encoding(source.data):
        return _decode_as(source, wide)
    try:
        return source.data.decode()
    except UnicodeDecodeError as error:
        place = _line_at(source, error.start)
    declared = _DECLARATION.match(source.data)
    if encoding := options.encoding or (declared and declared[1].decode()):
        return _decode_as(source, encoding)
    if source.data.startswith(codecs.BOM_UTF8) or _NOT_WESTERN.search(source.data):
        raise source.error(place, "is not UTF-8. Set encoding= to its code page, such as cp1251, or save it as UTF-8")
    log.warning("%s, %s: is not UTF-8, so it is read as Windows-1252. If not, set encoding=", source.name, place)
    return source.data.decode("cp1252")


def _decode_as(source: Source, encoding: str) -> str:
    try:
        text = source.data.decode(encoding)
        text.encode()  # some codecs can give lone surrogates
    except LookupError:
        raise source.error(None, f"the encoding {encoding!r} is unknown. Set encoding=, such as cp1252") from None
    except UnicodeError as error:
        place = _line_at(source, getattr(error, "start", 0))
        raise InputError.at(source.name, place, f"is not valid {encoding}. Check the file, or encoding=") from None
    return text


def _line_at(source: Source, offset: int) -> str:
    line_ends = source.data.count(b"\n", 0, offset)
    return f"line {line_ends + 1}"
