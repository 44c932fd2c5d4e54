"""Formats that dote does not read, so that a refusal can name the one that a file is in."""

from __future__ import annotations

import re

from dote.core.errors import InputError
from dote.formats.files.input_file import InputFile
from dote.formats.files.sources import NoData, Source, Unrecognised
from dote.formats.files.text import head_of

_AS_CSV = "Export its table as CSV"
_FLOWS = "Sum its traffic by pair of nodes with a collector such as pmacct or nfdump, and give that export"
_BINARY = {
    rb"\xd0\xcf\x11\xe0": "an old Excel file (.xls), one with a password, or another office file. "
    "Save the sheet as CSV, or as .xlsx with no password",
    rb"%PDF-": "a PDF document. Give the data that it was made from, as CSV",
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x4d\x3c\xb2\xa1|\xa1\xb2\x3c\x4d": f"a packet capture (pcap). {_FLOWS}",
    rb"\n\r\r\n.{4}(?:\x4d\x3c\x2b\x1a|\x1a\x2b\x3c\x4d)": f"a packet capture (pcapng). {_FLOWS}",
    rb"\x0c\xa5[\x01\x02]\0": "a binary flow file of nfcapd. Export it with `nfdump -r FILE -o csv`",
    rb"\0\x0a.{14}\0[\x02\x03]": f"a file of IPFIX messages. {_FLOWS}",
    rb"RRD\0": "an RRDtool database. Write what `rrdtool xport` gives as CSV",
    rb"SQLite format 3\0": f"an SQLite database. {_AS_CSV}",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB file. Save its matrices with numpy.save, or as CSV",
    rb"\x89HDF\r\n": "an HDF5 file. Save its matrices with numpy.save, or its table as Parquet",
    rb"ARROW1\0|FEA1\0": "an Arrow or Feather file. Save its table as Parquet",
    rb"Obj\x01": "an Avro file. Save its table as Parquet or CSV",
    rb"\x89PNG\r\n|\xff\xd8\xff|GIF8[79]a": "a picture. Give the data that it was made from",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it first",
    rb"\x04\x22\x4d\x18": "compressed with LZ4. Unpack it first",
    rb"7z\xbc\xaf\x27\x1c": "a 7-Zip archive. Unpack it first",
    rb"Rar!\x1a\x07": "a RAR archive. Unpack it first",
}
_OFFICE = re.compile(rb"\[Content_Types\]\.xml|application/vnd\.oasis\.opendocument")
_COMMENTS = r"(?:(?:#|//)[^\n]*\n\s*|/\*(?s:.*?)\*/\s*)*+"
# These are tested before the formats that dote reads, some of which start alike.
_TEXT = {
    _COMMENTS + r'(?i:(?:strict\s+)?(?:di)?graph)(?:\s+(?:\w+|"[^"\n]*"))?\s*\{': "a Graphviz (DOT) file. "
    "Convert it to GML with `gv2gml`, or list its links as source, target and capacity",
    r"<Network>[ \t]*\nProperty\t": "a plan file of Cisco WAE (Cariden MATE), whose tables refer to one another. Save "
    "its <Circuits> or <DemandTraffic> table on its own, and give its unit with capacity_unit= or unit=",
}
# These are tested only once no table has been found, since a table may have such a line.
_TEXT_WITHOUT_TABLE = {
    r"^# (?:HELP|TYPE) \w+ ": "a page of Prometheus metrics. Give the JSON answer to a query for their rate",
    r"\A[\w.-]+(?:,[\w.-]+=[^\s,]+)+ [\w.-]+=\S": "InfluxDB line protocol. Export the result of a query as CSV",
    r"^(?i:INSERT INTO|CREATE TABLE) ": f"an SQL dump. {_AS_CSV}",
    r"^(?:interface \S+\n +\w|set interfaces \S|interfaces \{)": "a router's configuration. "
    "List the links as source, target and capacity",
    r"\A(?:%.*\n)*(?i:\*(?:vertices|network)) ": "a Pajek graph. Convert it to GML or GraphML",
    r"\A(?:#.*\n|---\n|\n)*+(?:[\w-]+:(?: .*)?\n)*?(?:[\w-]+:\n *(?:- |[\w-]+:)|- [\w-]+: )": "YAML. "
    "Convert it to JSON",
    r"<gexf[\s>]": "a GEXF graph. Convert it to GraphML",
    r"<Workbook[\s>]": "a spreadsheet in Excel's XML of 2003. Save it as .xlsx or CSV",
    r"\A<(?:[\w:.-]+)(?:\s[^<>]*)?>\s*<": "XML, but not GraphML, SNDlib or TOTEM",
}


def refuse_foreign(file: InputFile) -> None:
    """Raise for a file whose first bytes show a format that dote does not read."""
    if file.data.startswith(b"PK\x03\x04") and _OFFICE.search(file.data) and b"xl/workbook.xml" not in file.data:
        cause = "is an OpenDocument or binary spreadsheet, or another office file. Save the sheet as CSV or .xlsx"
        raise NoData.at(file.name, None, cause)
    for pattern, what in _BINARY.items():
        if re.match(pattern, file.data, re.DOTALL):
            raise NoData.at(file.name, None, f"is {what}")
    for text, what in _TEXT.items():
        if re.match(text, file.head):
            raise Unrecognised.at(file.name, None, f"is {what}")


def foreign_text(source: Source) -> InputError | None:
    """Return the refusal of text that holds no table, if its format is known."""
    head = head_of(source)
    named = (what for pattern, what in _TEXT_WITHOUT_TABLE.items() if re.search(pattern, head, re.MULTILINE))
    return next((Unrecognised.at(source.name, None, f"is {what}") for what in named), None)
