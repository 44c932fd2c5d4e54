"""A file's format, from its first bytes."""

from __future__ import annotations

import re
from enum import Enum

from dote.formats.files.sources import Source
from dote.formats.files.text import head_of


class Format(Enum):
    CSV = "a table"
    PARQUET = "a Parquet table"
    JSON = "JSON"
    GRAPHML = "a GraphML graph"
    GML = "a GML graph"
    SNDLIB_NATIVE = "an SNDlib file"
    SNDLIB_XML = "an SNDlib XML file"
    TOTEM_TOPOLOGY = "a TOTEM topology"
    TOTEM_MATRIX = "a TOTEM matrix"
    ZHANG_TOPOLOGY = "an Abilene topology"
    ZHANG_PAIRS = "an Abilene list of pairs"
    REPETITA = "a REPETITA graph"
    DOTE_TUNNELS = "a list of tunnels"
    COMMA_NUMBERS = "rows of numbers with no header"
    NUMBER_ROWS = "rows of numbers"
    NPY = "a NumPy array"
    NPZ = "a set of NumPy arrays"


PICKLE_ADVICE = (
    "is a pickle, which could run code and is never opened. If you trust it, load it in Python and write it again "
    "with numpy.save (an array of numbers), DataFrame.to_csv or networkx.write_graphml"
)
_SPREADSHEET_ADVICE = "is a spreadsheet or another office file. Save the sheet as CSV"
_OFFICE = re.compile(rb"\[Content_Types\]\.xml|application/vnd\.oasis\.opendocument")
_BINARY = {b"PAR1": Format.PARQUET, b"\x93NUMPY": Format.NPY, b"PK\x03\x04": Format.NPZ}
_PICKLE = re.compile(rb"\x80[\x02-\x05]|\(?[dl]p[01]\n|c[\w.]+\n\w+\n[pq(]|[\]}]q[\0\1]")
_XML_ROOTS = {
    "graphml": Format.GRAPHML,
    "network": Format.SNDLIB_XML,
    "domain": Format.TOTEM_TOPOLOGY,
    "trafficmatrixfile": Format.TOTEM_MATRIX,
}
_WEB_PAGE = re.compile(r"<(!doctype\s+html|html|head|body|title|script|meta|h1)[\s>]", re.IGNORECASE)
_COMMENTS = r"(?:#[^\n]*\n\s*)*+"
_NUMBER = r"(?:[-+]?[0-9.][-+0-9.e]*+|nan|-?inf)"
_TEXTS = {
    format: re.compile(pattern, re.IGNORECASE)
    for format, pattern in {
        Format.SNDLIB_NATIVE: r"\?SNDlib native format",
        Format.ZHANG_PAIRS: r"#\s*dmd\(s,d\)",
        Format.ZHANG_TOPOLOGY: _COMMENTS + r"router[ \t]*\n",
        Format.REPETITA: _COMMENTS + r"NODES[ \t]+[0-9]+[ \t]*\n",
        Format.GML: _COMMENTS + r'(?:\w+[ \t]+(?:"[^"]*"|[0-9.]+)\s+)*+graph\s*\[',
        Format.JSON: r'(?:(?://|```)[^\n]*\n\s*)*+(?:\{\s*["}]|\[\s*(?:[\[\]{"]|\Z))',
        Format.DOTE_TUNNELS: _COMMENTS + r"[0-9]+[ \t]+[0-9]+[ \t]*:[ \t]*(?:[0-9]+-|\n)",
        Format.COMMA_NUMBERS: _COMMENTS + rf"{_NUMBER}(?:[ \t]*,[ \t]*{_NUMBER}){{2,}}[ \t,]*[-+]?(?:\n|\Z)",
        Format.NUMBER_ROWS: _COMMENTS + rf"{_NUMBER}(?:[ \t]+{_NUMBER}){{3,}}[ \t]*[-+]?(?:\n|\Z)",
    }.items()
}


def recognise(source: Source) -> Format:
    """Text of no other format is taken for CSV. What is no data at all raises `NoData`."""
    if _PICKLE.match(source.data) or (source.data.startswith(b"PK\x03\x04") and b"data.pkl" in source.data[:256]):
        raise source.no_data(PICKLE_ADVICE)
    is_office_zip = source.data.startswith(b"PK\x03\x04") and _OFFICE.search(source.data)
    if is_office_zip or source.data.startswith(b"\xd0\xcf\x11\xe0"):
        raise source.no_data(_SPREADSHEET_ADVICE)
    for magic, format in _BINARY.items():
        if source.data.startswith(magic) and (format is not Format.PARQUET or not source.data[4:5].isalnum()):
            return format
    head = head_of(source)
    if not head and not source.data.strip(b" \t\r\n\0\xef\xbb\xbf\xff\xfe"):
        raise source.no_data("is empty")
    if head.startswith("version https://git-lfs"):
        raise source.no_data("is a Git LFS pointer, not the data. Fetch that with `git lfs pull`")
    if head.startswith("%PDF-") or len(re.findall(r"[\0-\x08]", head)) > len(head) // 100 + 1:
        raise source.no_data("is a binary file of no format that dote reads")
    if head.startswith("<") and (markup := _markup_format(source, head)):
        return markup
    return next((format for format, pattern in _TEXTS.items() if pattern.match(head)), Format.CSV)


def _markup_format(source: Source, head: str) -> Format | None:
    bare = re.sub(r"<!--.*?(?:-->|\Z)", "", head, flags=re.DOTALL)
    root = re.search(r"<(?:\w+:)?(\w+)[\s>/]", bare)
    if root and root[1].lower() in _XML_ROOTS:
        return _XML_ROOTS[root[1].lower()]
    if _WEB_PAGE.search(bare):
        raise source.no_data("is a web page, not the data. Download the raw file again")
    # A long comment or DOCTYPE may hide the root from the head.
    for name, format in _XML_ROOTS.items():
        if re.search(rb"<%b[\s>]" % name.encode(), source.data[: 2**20], re.IGNORECASE):
            return format
    if head.startswith(("<?", "<!")):
        raise source.other("is XML, but not GraphML, SNDlib or TOTEM")
    return None
