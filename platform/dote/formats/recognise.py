"""Finding a file's format from its content."""

from __future__ import annotations

import logging
import re
import sys
from functools import lru_cache

from dote.formats.files.foreign import foreign_text, refuse_foreign
from dote.formats.files.input_file import InputFile
from dote.formats.files.signatures import is_web_page
from dote.formats.files.sources import Source
from dote.formats.kind import FORMATS, FileFormat, plugin_failure
from dote.formats.settings import ReadSettings

log = logging.getLogger(__name__)
PICKLE_ADVICE = (
    "is a pickle, which could run code and is never opened. If you trust it, load it in Python and write it again "
    "with numpy.save (an array of numbers), DataFrame.to_csv or networkx.write_graphml"
)
_PICKLE = re.compile(rb"\x80[\x02-\x05]|\(?[dl]p[01]\n|c[\w.]+\n\w+\n[pq(]|[\]}]q[\0\1]")
_ZIP = b"PK\x03\x04"


def format_of(source: Source, options: ReadSettings) -> FileFormat:
    """Find the format of a topology or of demands. Plug-ins are asked first, since theirs may be CSV, JSON or XML."""
    _refuse_pickle(source)
    claims = _installed(tuple(sys.path)).recognising(source, options)
    if len(claims) > 1:
        names = " and ".join(repr(format.name) for format in claims)
        raise source.error(None, f"the plug-in formats {names} each recognise it. Keep one of their packages")
    return claims[0] if claims else built_in_format(source)


def built_in_format(source: Source) -> FileFormat:
    """Find the built-in format. Text of no other format is taken for CSV, and a file with no data raises `NoData`."""
    _refuse_pickle(source)
    file = InputFile(source)
    refuse_foreign(file)
    format = next(FORMATS[name] for name in FORMATS.built_in if FORMATS[name].recognise(file))
    if not format.is_binary:
        _refuse_without_text(source, file.head)
    if format.name == "csv" and is_web_page(file):
        raise source.no_data("is a web page, not the data. Download the raw file again, or save its table as CSV")
    if format.name == "csv" and file.head.startswith(("<?", "<!")):
        raise foreign_text(source) or source.other("is XML, but not GraphML, SNDlib or TOTEM")
    return format


def _refuse_pickle(source: Source) -> None:
    if _PICKLE.match(source.data) or (source.data.startswith(_ZIP) and b"data.pkl" in source.data[:256]):
        raise source.no_data(PICKLE_ADVICE)


def _refuse_without_text(source: Source, head: str) -> None:
    if not head and not source.data.strip(b" \t\r\n\0\xef\xbb\xbf\xff\xfe"):
        raise source.no_data("is empty")
    if head.startswith("version https://git-lfs"):
        raise source.no_data("is a Git LFS pointer, not the data. Fetch that with `git lfs pull`")
    if len(re.findall(r"[\0-\x08]", head)) > len(head) // 100 + 1:
        raise source.no_data("is a binary file of no format that dote reads")


class _InstalledFormats:
    """The formats of other packages. One whose recogniser raises draws one warning, however many files there are."""

    def __init__(self) -> None:
        self._formats = FORMATS.outside()
        self._warned: set[str] = set()

    def recognising(self, source: Source, options: ReadSettings) -> list[FileFormat]:
        return [format for format in self._formats if self._recognises(format, InputFile(source, options))]

    def _recognises(self, format: FileFormat, file: InputFile) -> bool:
        try:
            return bool(format.recognise(file))
        except (Exception, SystemExit) as error:
            if format.name not in self._warned:
                self._warned.add(format.name)
                log.warning("%s, so it is not used for this file", plugin_failure(format.name, file.name, None, error))
            return False


@lru_cache(maxsize=1)
def _installed(search_path: tuple[str, ...]) -> _InstalledFormats:
    """Scan the entry points once for each value of `sys.path`."""
    return _InstalledFormats()
