"""Excel workbooks."""

import io
import zipfile
from datetime import datetime

import openpyxl
import pytest

from dote.core.errors import InputError
from dote.formats.files import limits

T0, T1 = "2024-03-01T00:00:00", "2024-03-01T00:05:00"
LINKS = [["source", "target", "capacity"], ["Bern", "Zürich", 1e10], ["Zürich", "Bern", "40G"]]


def workbook(sheets, change=lambda book: None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    change(book)
    book.save(file := io.BytesIO())
    return file.getvalue()


def with_part(data, name, change):
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(file := io.BytesIO(), "w", 8) as new:
        for each in old.namelist():
            new.writestr(each, change(old.read(each)) if each == name else old.read(each))
    return file.getvalue()


def test_one_workbook_gives_links_and_demands(links_in, saved, trace_at, swiss):
    times = datetime(2024, 3, 1), datetime(2024, 3, 1, 0, 4, 59, 999000)
    rows = [["Traffic, in Mbit/s"], [], ["time", "Bern>Zürich"], [times[0], 1.234], [times[1], 2], ["Total", 3.234]]
    data = workbook({"Notes": [["Made for the review"]], "Traffic": [[None, *row] for row in rows], "Links": LINKS})
    assert links_in(data) == {("Bern", "Zürich"): 1e10, ("Zürich", "Bern"): 4e10}
    assert trace_at(saved(data), swiss) == {T0: {"Bern>Zürich": 1.234e6}, T1: {"Bern>Zürich": 2e6}}


def test_a_sheet_for_each_matrix(saved, trace_at, swiss):
    def matrix(bps):
        return [[None, "Bern", "Zürich"], ["Bern", None, bps], ["Zürich", 0, None]]

    data = workbook({"2024-03-01 0005": matrix(2), "2024-03-01 0000": matrix(1)})
    assert trace_at(saved(data), swiss) == {T0: {"Bern>Zürich": 1}, T1: {"Bern>Zürich": 2}}


def test_several_sheets_that_fit_need_the_key_unless_hidden(links_in):
    sheets = {"2024": LINKS[:2], "2025": LINKS}
    with pytest.raises(InputError, match=r"several tables.*'2024'.*'2025'.*table="):
        links_in(workbook(sheets))
    assert len(links_in(workbook(sheets), table=2025)) == 2
    hidden = workbook(sheets, lambda book: setattr(book["2025"], "sheet_state", "hidden"))
    assert (len(links_in(hidden)), len(links_in(hidden, table="2025"))) == (1, 2)


@pytest.mark.parametrize(("number_format", "bps"), [('0.0 "Gbps"', 1e10), ('0.0,,"Mbps"', 10), ("0.00", 10)])
def test_a_unit_in_the_format_of_a_cell(links_in, number_format, bps):
    rows = [LINKS[0], ["A", "B", 10]]
    data = workbook({"Links": rows}, lambda book: setattr(book["Links"]["C2"], "number_format", number_format))
    assert links_in(data) == {("A", "B"): bps}


def test_a_fault_has_its_sheet_and_row(links_in, caplog):
    with pytest.raises(InputError, match="sheet 'Links', row 5, column 'capacity': 'fast'"):
        links_in(workbook({"Links": [*LINKS, [], ["A", "B", "fast"]]}))
    with pytest.raises(InputError, match="capacity"):
        links_in(workbook({"Links": [*LINKS, ["A", "B", "=C2*2"]]}))
    assert "cell C4 has no saved result" in caplog.text


@pytest.mark.parametrize(
    ("part", "change", "message"),
    [
        ("_rels/.rels", lambda data: data + b" " * 2**23, "unpacks to more than"),
        ("xl/worksheets/sheet1.xml", lambda data: b'<!DOCTYPE a [<!ENTITY b "c">]>' + data, "XML entities"),
        ("xl/worksheets/sheet1.xml", lambda data: data[:-40], "damaged"),
        ("xl/worksheets/sheet1.xml", lambda data: data.replace(b'<row r="3"', b'<row r="999999999"'), "limit"),
    ],
)
def test_a_damaged_or_swollen_workbook_is_refused(links_in, monkeypatch, part, change, message):
    monkeypatch.setattr(limits, "UNPACK_RATIO_FROM_BYTES", 2**16)
    monkeypatch.setattr(limits, "MAX_UNPACK_RATIO", 10)
    with pytest.raises(InputError, match=message):
        links_in(with_part(workbook({"Links": LINKS}), part, change))
