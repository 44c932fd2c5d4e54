import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

from dote.core.errors import InputError
from dote.formats.files import limits
from dote.formats.read import read_demands
from dote.formats.settings import ReadSettings
from support import both_ways, figure_2

ABC = both_ways(["AB", "BC"])
T0, T1, T2 = "2024-01-13T00:00:00", "2024-01-13T00:05:00", "2024-01-13T00:10:00"
LONG = f"time,source,target,demand\n{T0},Zürich,Bern,1234.5\n{T1},Bern,Genève,7\n"
WIDE = f"time,Zürich>Bern,Bern>Genève\n{T0},1234.5,0\n{T1},0,7\n"
SPELLINGS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text),
    "decimal comma": lambda text: text.replace(",", ";").replace(".", ","),
    "thousands points": lambda text: text.replace(",", ";").replace("1234.5", "1.234,5"),
    "thousands spaces": lambda text: text.replace(",", ";").replace("1234.5", "1\xa0234,5"),
    "thousands commas": lambda text: text.replace("1234.5", '"1,234.5"'),
    "title": lambda text: "sep=,\nReports > Traffic, January\nDate,2024-01-14\n\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n\n  \n,,\n,,,\n"),
    "trailing separators": lambda text: text.replace("\n", ",\n"),
    "some trailing separators": lambda text: text.replace(",7\n", ",7,,\n"),
    "spaces and quotes": lambda text: "\n".join('"' + line.replace(",", '", "') + '"' for line in text.split()),
    "capitals": str.upper,
    "other names": lambda text: text.replace("time,", "Timestamp,").replace("source,target", "src,dst"),
    "arrows": lambda text: text.replace(">", " -> "),
    "underscores": lambda text: text.replace(">", "_"),
    "another column": lambda text: text.replace("\n", ",note\n"),
    "separate dates": lambda text: text.replace("time", "date,time").replace("T00", ",00"),
    "joined exports": lambda text: text.replace(f"\n{T1}", f"\n\ufeff{text.splitlines()[0]}\n{T1}"),
    "wrapped heading": lambda text: text.replace("time,", '"time\n(UTC)",'),
    "unit in cells": lambda text: text.replace("1234.5", "1.2345 kbit/s"),
}


@pytest.fixture
def read(saved, trace_at):
    return lambda text, topology=ABC, **options: trace_at(saved(text), topology, **options)


@pytest.mark.parametrize("text", [LONG, WIDE], ids=["long", "wide"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings(read, swiss, text, spelling):
    assert read(SPELLINGS[spelling](text), swiss) == {T0: {"Zürich>Bern": 1234.5}, T1: {"Bern>Genève": 7}}


def test_another_code_page_needs_the_option(read):
    topology, data = both_ways([("Киев", "Львов")]), f"time,Киев>Львов\n{T0},1\n".encode("cp1251")
    with pytest.raises(InputError, match=r"line 1: is not UTF-8\. Set encoding="):
        read(data, topology)
    assert read(data, topology, encoding="cp1251") == {T0: {"Киев>Львов": 1}}


@pytest.mark.parametrize(
    ("times", "options"),
    [
        (["1705104000", "1705104300"], {}),
        (["1705104000000", "1705104300000"], {}),
        (["1705104000.2", "1705104299.9"], {}),
        (["2024-01-13T05:30:00+05:30", "2024-01-12 19:05-0500"], {}),
        (["2024-01-13 01:00", "2024-01-13 01:05"], {"timezone": "Europe/Paris"}),
        (["2024-01-13 01:00", "2024-01-13T00:05Z"], {"timezone": "+01:00"}),
        (["2024-01-13 02:00 UTC+2", "2024/1/13 0:05 UTC"], {}),
        (["13.01.2024 00:00", "13.01.2024 00:05"], {}),
        (["1/13/24 12:00 AM", "1/13/24 12:05 AM"], {}),
        (["13 Jan 2024 00:00", "Sat Jan 13 00:05:00 2024"], {}),
        (["20240113-0000", "20240113000500"], {}),
        (["45304", "45304.003472222"], {}),
        (["0", "1"], {"start": T0, "interval": "5min"}),
    ],
)
def test_times(read, times, options):
    assert list(read("time,A>B\n" + "".join(f"{time},1\n" for time in times), **options)) == [T0, T1]


def test_whole_days_of_a_spreadsheet(read):
    assert list(read("date,A>B\n45304,1\n45305,1\n")) == [T0, "2024-01-14T00:00:00"]


def test_day_or_month_first(read):
    text = "time,A>B\n01/02/2024 00:00,1\n"
    with pytest.raises(InputError, match=r"line 2.*date_order=dmy"):
        read(text)
    assert list(read(text, date_order="dmy")) == ["2024-02-01T00:00:00"]
    assert list(read(text, date_order="mdy")) == ["2024-01-02T00:00:00"]
    assert next(iter(read(text + "13/02/2024 00:00,1\n"))) == "2024-02-01T00:00:00"


@pytest.mark.parametrize("text", [f"time;A>B\n{T0};1,234\n", f"time;A>B\n{T0};1.234\n", f'time,A>B\n{T0},"1,234"\n'])
def test_decimal_or_thousands(read, text):
    with pytest.raises(InputError, match=r"line 2.*decimal=point"):
        read(text)
    assert {read(text, decimal=mark)[T0]["A>B"] for mark in ("point", "comma")} == {1234, 1.234}


def test_the_decimal_option_leaves_a_clear_file_alone(read):
    assert read(f"time,A>B\n{T0},2.500\n", decimal="comma") == {T0: {"A>B": 2.5}}
    assert read(f"time\tA>B\n{T0}\t2.500\n", decimal="comma") == {T0: {"A>B": 2500}}


def test_one_column_settles_the_mark_for_the_others(read):
    assert read(f"time;A>B;B>A\n{T0};1.234;0,5\n") == {T0: {"A>B": 1234, "B>A": 0.5}}


@pytest.mark.parametrize("cell", ["", "NaN", "n/a"])
def test_empty_cells(read, cell):
    text = f"time,A>B,B>A,A>A\n{T0},1,2,\n{T1},3,{cell},\n"
    with pytest.raises(InputError, match=r"line 3, column 'B>A'.*empty_cells=zero"):
        read(text)
    assert read(text, empty_cells="zero") == {T0: {"A>B": 1, "B>A": 2}, T1: {"A>B": 3}}
    assert read(text, empty_cells="gap") == {T0: {"A>B": 1, "B>A": 2}, T1: {}}


@pytest.mark.parametrize(
    "form", ["time,A>B\n{0},2\n{1},9\n{0},6\n{0},1\n", "t,src,dst,value\n{0},A,B,2\n{1},A,B,9\n{0},A,B,6\n{0},A,B,1\n"]
)
def test_two_values_for_one_time(read, form):
    text = form.format(T0, T1)
    with pytest.raises(InputError, match=rf"line 4.*A>B at {T0}Z has another value already, in .*line 2.*duplicates="):
        read(text)
    for choice, bps in {"sum": 9, "mean": 3, "max": 6, "first": 2, "last": 1}.items():
        assert read(text, duplicates=choice) == {T0: {"A>B": bps}, T1: {"A>B": 9}}


def test_exports_that_overlap_count_once(saved, trace_at, tmp_path, caplog):
    saved(f"time,A>B,B>C\n{T1},2,5\n{T2},3,0\n", "later.csv")
    saved(f"time,src,dst,demand\n{T0},A,B,1\n{T1},A,B,2\n", "sooner.csv")
    assert trace_at(tmp_path, ABC) == {T0: {"A>B": 1}, T1: {"A>B": 2, "B>C": 5}, T2: {"A>B": 3}}
    assert "1 values repeat" in caplog.text


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("is_long", [False, True])
def test_jitter_and_order_change_nothing(saved, seed, is_long):
    rng = np.random.default_rng(seed)
    interval_s = [60, 300, 900, 3600][seed % 4]
    times_s = 1705104000 + interval_s * np.delete(np.arange(30), [7, 8, 20])
    demand_bps = rng.random((len(times_s), 6))
    pairs = ABC.named(ABC.pairs)
    header = "time,src,dst,demand" if is_long else "time," + ",".join(map(">".join, pairs))
    rows = []
    for time_s, matrix in zip(times_s, demand_bps.tolist(), strict=True):
        cells = [(*pair, bps) for pair, bps in zip(pairs, matrix, strict=True)] if is_long else [matrix]
        rows += [",".join(map(str, [time_s + rng.integers(-4, 5), *row])) for row in cells]
    matrices = read_demands(saved("\n".join([header, *rng.permutation(rows)])), ABC, ReadSettings())
    assert matrices.times.astype(np.int64).tolist() == times_s.tolist()
    assert (matrices.demand_bps == demand_bps).all()


@pytest.mark.parametrize(
    "offsets_s", [[0, 1, 2, 3, 9], [7, 307, 607], [0, 600, 1500, 1800], [0, 280, 560], [0, 300, 600, 1020, 1320]]
)
def test_exact_times_are_left_alone(saved, offsets_s):
    text = "time,A>B\n" + "".join(f"{1705104000 + offset},1\n" for offset in offsets_s)
    assert (read_demands(saved(text), ABC, ReadSettings()).times.astype(np.int64) - 1705104000).tolist() == offsets_s


def test_the_interval_rounds_a_lone_time(read):
    assert list(read("time,A>B\n2024-01-13T00:05:03,1\n", interval="5min")) == [T1]


def test_units(read, caplog):
    assert read(f"time,A>B,B>A (Gbps)\n{T0},2,3\n", unit="Mbit/s") == {T0: {"A>B": 2e6, "B>A": 3e9}}
    assert "unit=Mbit/s does not apply" in caplog.text
    assert read(f"time,src,dst,value,unit\n{T0},A,B,2,Mbps\n{T0},B,A,1,kB/s\n") == {T0: {"A>B": 2e6, "B>A": 8e3}}
    volumes = f"time,src,dst,bytes\n{T0},A,B,300\n"
    with pytest.raises(InputError, match="Set unit="):
        read(volumes)
    assert read(volumes, unit="bytes/5min") == {T0: {"A>B": pytest.approx(8)}}


@pytest.mark.parametrize(
    "text",
    [
        f"time,src,dst,avg_mbps\n{T0},A,B,2\n",
        f"time,src,dst,trafficMbps\n{T0},A,B,2\n",
        f"time,src,dst,traffic_mbit_s\n{T0},A,B,2\n",
        f"time,src,dst,bytes_per_sec\n{T0},A,B,250000\n",
        f"time,pair,value (Mbps)\n{T0},A>B,2\n",
        f"time,unit,A>B\n{T0},Mbps,2\n",
        f"time,src,dst,value,unit\n{T0},A,B,2M,Mbps\n",
        f"The 100 Gbit/s backbone\nAverages in Mbit/s\n\ntime,A>B\n{T0},2\n",
        f"Averages in Gbit/s\ntime,A>B (Mbps)\n{T0},2\n",
        f'{{"unit": "Mbps", "time": "{T0}", "demands": [{{"src": "A", "dst": "B", "demand": 2}}]}}',
        '{"A>B": {"1705104000000": 2e6}}',
        '{"time": {"0": 1705104000000}, "A>B": {"0": 2e6}}',
    ],
)
def test_a_unit_or_a_time_is_read_wherever_it_is_stated(read, text):
    assert read(text) == {T0: {"A>B": 2e6}}


def test_the_option_settles_a_title_and_a_column_of_volumes(read):
    assert read(f"Peak of Gbit/s links\ntime,A>B\n{T0},2\n", unit="kbps") == {T0: {"A>B": 2e3}}
    volumes = f"time,src,dst,value,unit\n{T0},A,B,300,bytes\n"
    with pytest.raises(InputError, match=r"column 'unit'.*Set unit="):
        read(volumes)
    assert read(volumes, unit="bytes/5min") == {T0: {"A>B": pytest.approx(8)}}


def test_the_index_of_one_matrix_is_no_time(read):
    assert read(",source,target,demand\n0,A,B,1\n1,B,C,2\n", start=T0) == {T0: {"A>B": 1, "B>C": 2}}
    assert read(",source,target,demand\n0,A,B,1\n1,A,B,2\n", start=T0) == {T0: {"A>B": 1}, T1: {"A>B": 2}}


def test_the_diagonal_is_dropped(read, caplog):
    assert read(f"time,src,dst,demand\n{T0},A,A,5\n{T1},A,B,1\n") == {T0: {}, T1: {"A>B": 1}}
    assert "to itself" in caplog.text


def test_demand_with_no_path_names_the_pairs(read):
    parts = both_ways(["AB", "CD"])
    assert read(f"time,A>B,A>C\n{T0},1,0\n", parts) == {T0: {"A>B": 1}}
    with pytest.raises(InputError, match=r"line 3, column 'A>C': there is demand and no path for A>C, D>B$"):
        read(f"time,A>B,A>C,D>B\n{T0},1,0,0\n{T1},1,1,1\n", parts)
    with pytest.raises(InputError, match=r"no path for D>A.*mirror=true"):
        read(f"time,src,dst,demand\n{T0},D,A,1\n", figure_2().topology)


def test_names_with_marks_in_them(read):
    topology = both_ways([("a>b", "c"), ("c", "NA"), ("NA", "007"), ("007", "x (Mbps)")])
    assert read(f"time,a>b>c,NA>007,007>x (Mbps)\n{T0},1,2,3\n", topology)[T0] == {
        "a>b>c": 1,
        "NA>007": 2,
        "007>x (Mbps)": 3,
    }
    with pytest.raises(InputError, match="may lead from 'a' to 'b>c' or from 'a>b' to 'c'"):
        read(f"time,a>b>c\n{T0},1\n", both_ways([("a>b", "c"), ("a", "b>c")]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"time,A>B,A>X\n{T0},1,1\n", "column 'A>X': the topology has no node 'X'"),
        (f"time,A_B,A_X\n{T0},1,1\n", "column 'A_X': the topology has no node 'X'"),
        (f"time,src,dst,demand\n{T0},A,B,1\n{T0},X,B,1\n", "line 3, column 'src': the topology has no node 'X'"),
        (f"time,A>B\n{T0},1\n\n{T1},-1\n", "line 4, column 'A>B': the demand is negative"),
        (f"time,A>B\n{T0},1e999\n", "line 2, column 'A>B': the demand is infinite"),
        (f"time,A>B\n{T0},#DIV/0!\n", "'#DIV/0!' is not a number"),
        (f"time;A>B\n{T0};1,5\n{T1};1.5\n", "line 3, column 'A>B': '1.5' is not a number.*mark is a comma"),
        (f"time,A>B\n{T0},1\nLater,1\n", "line 3, column 'time': 'Later' is not a time"),
        ("time,A>B\n12:00,1\n", "'12:00' is not a time"),
        ("time,A>B\n2024-13-01 00:00 UTC,1\n", "is not a time"),
        ("time,A>B\n2024-01-13 00:00 CST,1\n", "is not a time"),
        ("time (CET),A>B\n2024-01-13 00:00,1\n", "timezone="),
        ("A>B,B>A,total\n1,2,3\n", "no column is named time"),
        ("time,A>B\n", "has a header and no rows"),
        ("source,target,capacity\nA,B,1\n", "has no header with"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=rf"data\.txt.*{message}"):
        read(text)


def test_a_nan_in_parquet_has_its_place(tmp_path):
    table = pa.table({"time": np.array([T0, T1], dtype="datetime64[s]"), "A>B": [1, np.nan]})
    pyarrow.parquet.write_table(table, path := str(tmp_path / "demands.parquet"))
    with pytest.raises(InputError, match="row 2, column 'A>B': the demand is empty or NaN"):
        read_demands(path, ABC, ReadSettings())


def test_the_limit_on_values(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_VALUES", 11)
    with pytest.raises(InputError, match=r"has 12 values .* the limit is 11"):
        read(f"time,A>B\n{T0},1\n{T1},1\n")
