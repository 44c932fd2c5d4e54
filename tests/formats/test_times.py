"""Times in local zones, in other spellings, in the names of files, and at the end of a stored trace."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from dote.config.data import IngestConfig
from dote.core.errors import InputError
from dote.formats.read import read_demands
from dote.formats.settings import ReadSettings
from dote.workflows.ingest import ingest
from support import both_ways

ABC = both_ways(["AB", "BC"])
T0, T1 = "2024-01-13T00:00:00", "2024-01-13T00:05:00"
PARIS = {"timezone": "Europe/Paris"}
SUMMER_ENDS_S = int(datetime(2024, 10, 27, 1, tzinfo=UTC).timestamp())


@pytest.fixture
def times_in(saved, trace_at):
    def read(header, *cells, **options):
        rows = "".join(f"{cell},{value}\n" for value, cell in enumerate(cells, start=1))
        return list(trace_at(saved(f"{header},A>B\n{rows}"), ABC, **options))

    return read


@pytest.mark.parametrize(
    ("header", "first", "second", "options"),
    [
        ("time", "2024-01-13-00-00", "2024-01-13-00-05", {}),
        ("time", "2024-01-13_00-00-00", "13.01.2024 00.05", {}),
        ("time", "2024011300", "20240113 00:05", {}),
        ("time", "20240113T010000+0100", "20240113T000500Z", {}),
        ("time", "2024-01-12 24:00", "2024-01-13 0h05", {}),
        ("time", "2024-01-13 00:00-00:05", "2024-01-13 00:05 - 00:10", {}),
        ("time", "2024-01-12 19:00-05:00", "2024-01-12 19:05-05:00", {}),
        ("time", "2024-01-13 01:00 CET", "2024-01-13 01:05 CET", PARIS),
        ("time", "2024-01-13 01:00:00 +0100 CET", "Sat Jan 13 2024 01:05:00 GMT+0100 (Central European Time)", {}),
        ("time (UTC)", T0, T1, PARIS),
        ("time_utc", T0, T1, PARIS),
        ("time (UTC+1)", "2024-01-13 01:00", "2024-01-13 01:05", {}),
        ("time [Asia/Tokyo]", "2024-01-13 09:00", "2024-01-13 09:05", PARIS),
        ("time (min)", "0", "5", {"start": T0}),
        ("time_ms", "0", "300000", {"start": T0}),
        ("note,@timestamp", "x,1705104000", "y,1705104300", {}),
        ("date,time", "2024-01-13,0000", "2024-01-13,0005", {}),
        ("day,time", "13.01.2024,00.00", "13.01.2024,00.05", {}),
        ("date,time", "2024-01-13 00:00:00,12 AM", "2024-01-13 00:00:00,12:05 AM", {}),
        ("date,time", "2024-01-13,1705104000", "2024-01-13,1705104300", {}),
    ],
)
def test_spellings(times_in, header, first, second, options):
    assert times_in(header, first, second, **options) == [T0, T1]


@pytest.mark.parametrize(
    ("header", "cells", "options", "message"),
    [
        ("time", ["24-01-13 23:55", "24-01-14 00:00"], {}, "line 2.*year first"),
        ("date,time", ["2024-01-13,0", "2024-01-13,0.5"], {}, "line 2.*'0' is not a time of day"),
        ("Time CET", [T0], {}, "timezone="),
        ("Date (CET),time", ["2024-01-13,00:00"], {}, "timezone="),
        ("time", ["2024-01-13 00:00 EST"], PARIS, "is not a time"),
    ],
)
def test_refusals(times_in, header, cells, options, message):
    with pytest.raises(InputError, match=message):
        times_in(header, *cells, **options)


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M %Z"])
@pytest.mark.parametrize("order", ["wide", "by time", "by pair"])
@pytest.mark.parametrize("direction", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("interval_s", [300, 1800, 3600])
def test_the_hour_that_local_time_has_twice(saved, interval_s, direction, order, form):
    times_s = range(SUMMER_ENDS_S - 3 * 3600, SUMMER_ENDS_S + 3 * 3600, interval_s)
    local = {s: datetime.fromtimestamp(s, ZoneInfo("Europe/Paris")).strftime(form) for s in times_s[::direction]}
    cells = [(s, pair) for s in local for pair in ("A,B", "B,C")]
    cells = sorted(cells, key=lambda cell: cell[1]) if order == "by pair" else cells
    long = ["time,src,dst,demand", *(f"{local[s]},{pair},{s}" for s, pair in cells)]
    wide = ["time,A>B,B>C", *(f"{text},{s},{s}" for s, text in local.items())]
    matrices = read_demands(saved("\n".join(wide if order == "wide" else long)), ABC, ReadSettings(**PARIS))
    assert matrices.times.astype(np.int64).tolist() == list(times_s)
    assert matrices.demand_bps.sum(axis=1).tolist() == [2 * s for s in times_s]


def test_the_repeated_hour_is_not_guessed_from_rows_in_no_order(times_in):
    with pytest.raises(InputError, match="duplicates="):
        times_in("time", *(f"2024-10-27 {clock}" for clock in ["09:00", "02:30", "02:00", "02:30", "01:00"]), **PARIS)
    stated = [f"2024-10-27 {clock}+02:00" for clock in ["02:30", "02:00"]]
    assert times_in("time", *stated, **PARIS) == ["2024-10-27T00:00:00", "2024-10-27T00:30:00"]


def test_one_matrix_a_file_takes_its_time_from_the_name(saved, trace_at, tmp_path):
    for minute in 0, 5, 20:
        saved(f"src,dst,demand\nA,B,{minute + 1}\n", f"polls/tm_2024-01-13_00{minute:02}.csv")
    assert trace_at(tmp_path / "polls", ABC) == {T0: {"A>B": 1}, T1: {"A>B": 6}, "2024-01-13T00:20:00": {"A>B": 21}}
    assert list(trace_at(tmp_path / "polls", ABC, start=T0)) == [T0, T1, "2024-01-13T00:10:00"]
    for second in 0, 1:
        saved("src,dst,demand\nA,B,1\n", f"made/tm_20240113_12000{second}.csv")
    assert list(trace_at(tmp_path / "made", ABC)) == ["2000-01-01T00:00:00", "2000-01-01T00:05:00"]


def test_a_delivery_of_one_matrix_is_rounded_to_the_stored_steps(saved, fixtures, tmp_path):
    common = {"workspace": str(tmp_path / "workspace"), "dataset": "wan", "append": True}
    ingest(IngestConfig(topology=str(fixtures / "links.csv"), demands=str(fixtures / "wide.csv"), **common))
    for clock in "00:05:03", "00:09:58", "00:09:58":
        facts = ingest(IngestConfig(demands=saved(f"time,Bern>Zürich\n2024-01-14 {clock},1e9\n"), **common))
    assert (facts.matrices, facts.gaps, facts.version, facts.last_time) == (5, 0, 3, "2024-01-14T00:10:00Z")
