"""JSON tables, wherever in a document their rows lie."""

import json

import pytest

from dote.core.errors import InputError
from dote.formats.read import read_topology
from dote.formats.settings import ReadSettings
from dote.formats.tabular.key_use import keys_checked

T0, T1 = "2024-03-01T10:00:00", "2024-03-01T10:05:00"
NAMES = ["time", "src", "dst", "bps"]
CELLS = [[T0, "A", "B", 10], [T0, "B", "C", 20], [T1, "A", "B", 30], [T1, "B", "C", 40]]
ROWS = [dict(zip(NAMES, cells, strict=True)) for cells in CELLS]
COLUMNS = {name: [row[name] for row in ROWS] for name in NAMES}
TYPES = ["DateTime", "LowCardinality(String)", "String", "UInt64"]
META = [{"name": name, "type": kind} for name, kind in zip(NAMES, TYPES, strict=True)]
TRACE = {T0: {"A>B": 10, "B>C": 20}, T1: {"A>B": 30, "B>C": 40}}
PAIRS = [("A", "B", [10, 30]), ("B", "C", [20, 40])]
LINKS = [{"source": a, "target": b, "capacity": 5} for a, b in ("AB", "BA", "BC", "CB")]


def lines(*values):
    return "\n".join(map(json.dumps, values))


def scaled(factor):
    return {time: {pair: bps * factor for pair, bps in matrix.items()} for time, matrix in TRACE.items()}


def renamed(old, new):
    return [{new if name == old else name: value for name, value in row.items()} for row in ROWS]


def influx(*series, **more):
    return {"results": [{"statement_id": 0, "series": list(series), **more}]}


SERIES = [
    {"name": "flows", "tags": {"src": a, "dst": b}, "columns": ["time", "bps"], "values": [[T0, x], [T1, y]]}
    for a, b, (x, y) in PAIRS
]
SHAPES = {
    "ClickHouse JSON": {"meta": META, "data": ROWS, "rows": 4, "statistics": {"elapsed": 0.1, "rows_read": 99}},
    "with totals": {"meta": META, "data": ROWS, "totals": ROWS[0] | {"bps": 100}, "extremes": {"min": ROWS[0]}},
    "JSONCompact": {"meta": META, "data": CELLS, "totals": ["", "", "", 100], "rows": 4},
    "JSONColumnsWithMetadata": {"meta": META, "data": COLUMNS, "rows": 4},
    "JSONObjectEachRow": {f"row_{i}": row for i, row in enumerate(ROWS)},
    "JSONCompactEachRowWithNamesAndTypes": lines(NAMES, TYPES, *CELLS),
    "JSONEachRowWithProgress": lines({"progress": {"read_rows": "4"}}, {"meta": META}, *({"row": r} for r in ROWS)),
    "JSONCompactEachRowWithProgress": lines({"meta": META}, *({"row": cells} for cells in CELLS)),
    "pandas split": {"columns": NAMES, "index": [0, 1, 2, 3], "data": CELLS},
    "pandas table": {"schema": {"fields": META, "primaryKey": ["time"]}, "data": ROWS},
    "Elasticsearch": {"timed_out": False, "hits": {"total": {"value": 4}, "hits": [{"_source": r} for r in ROWS]}},
    "GraphQL": {"data": {"flows": {"edges": [{"node": row} for row in ROWS], "pageInfo": {"hasNextPage": False}}}},
    "InfluxQL": influx(*SERIES),
    "InfluxQL in chunks": lines(influx(SERIES[0], partial=True), influx(SERIES[1])),
    "a matrix for each time": [
        {"time": time, "demands": [{"src": a, "dst": b, "value": values[i]} for a, b, values in PAIRS]}
        for i, time in enumerate([T0, T1])
    ],
    "points for each pair": [{"src": a, "dst": b, "points": [[T0, x], [T1, y]]} for a, b, (x, y) in PAIRS],
    "objects for each pair": [
        {"src": a, "dst": b, "samples": [{"ts": T0, "bps": x}, {"ts": T1, "bps": y}]} for a, b, (x, y) in PAIRS
    ],
    "shared times": {"timestamps": [T0, T1], "series": [{"from": a, "to": b, "values": v} for a, b, v in PAIRS]},
    "points under each pair": {f"{a}>{b}": [[T0, x], [T1, y]] for a, b, (x, y) in PAIRS},
    "rows under each time": {
        "data": {time: [{"src": a, "dst": b, "bps": v} for t, a, b, v in CELLS if t == time] for time in TRACE}
    },
    "square matrices": [
        {"time": time, "nodes": ["C", "A", "B"], "matrix": [[0, 0, 0], [0, 0, m["A>B"]], [m["B>C"], 0, 0]]}
        for time, m in TRACE.items()
    ],
    "series with a status": [
        {"src": a, "dst": b, "status": "failed", "points": [[T0, x], [T1, y]]} for a, b, (x, y) in PAIRS
    ],
    "wide and nested": [{"time": time, "demands": matrix} for time, matrix in TRACE.items()],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_rows_are_found_in(shape, json_trace, caplog):
    assert json_trace(SHAPES[shape]) == TRACE
    assert "incomplete" not in caplog.text


@pytest.mark.parametrize(
    "wrapper",
    [
        {"unit": "kbit/s"},
        {"meta": {"units": "kbps"}},
        {"units": {"demand": "kbit/s", "capacity": "Gbit/s"}},
        {"demand_unit": "kbit/s", "latency_unit": "ms"},
        {"columns": [{"name": "demand", "unit": "kbit/s"}]},
        {"description": "Traffic in kbit/s"},
    ],
    ids=str,
)
def test_a_unit_beside_the_rows_applies(wrapper, json_trace):
    assert json_trace(wrapper | {"data": renamed("bps", "demand")}) == scaled(1000)


def test_a_value_may_be_an_object_with_its_unit(json_trace, links_in):
    rows = [row | {"demand": {"value": row["demand"], "unit": "kbit/s"}} for row in renamed("bps", "demand")]
    assert json_trace(rows) == json_trace(rows, columns={"demand": "demand.value"}) == scaled(1000)
    links = [LINKS[0] | {"capacity": {"value": 2, "unit": "Gbps"}}, LINKS[1]]
    assert links_in(json.dumps(links)) == {("A", "B"): 2e9, ("B", "A"): 5}


def test_totals_beside_the_rows_give_no_column(json_trace, caplog):
    rows = renamed("bps", "xps")
    assert json_trace({"data": rows, "totals": rows[0] | {"xps": 100}}, columns={"demand": "xps"}) == TRACE
    assert "totals" not in caplog.text


def test_a_point_that_a_series_lacks_is_not_zero(json_trace):
    content = influx(SERIES[0], SERIES[1] | {"values": [[T0, 20]]})
    with pytest.raises(InputError, match=f"pair B>C, which has no point at {T1}.*empty_cells"):
        json_trace(content)
    assert json_trace(content, empty_cells="zero") == json_trace({"data": ROWS[:3]}) == TRACE | {T1: {"A>B": 30}}


def test_the_zone_in_a_clickhouse_type_applies(json_trace):
    meta = [{"name": "time", "type": "DateTime('Asia/Tokyo')"}, *META[1:]]
    assert list(json_trace({"meta": meta, "data": CELLS})) == ["2024-03-01T01:00:00", "2024-03-01T01:05:00"]


def test_keys_name_nested_fields(json_trace):
    rows = [{"at": t, "ends": [{"site": a}, {"site": b}], "sum": {"in": v, "out": 0}} for t, a, b, v in CELLS]
    columns = {"time": "at", "source": "ends.0.site", "target": "ends.1.site", "demand": "sum.in"}
    assert json_trace({"result": {"items": rows}}, columns=columns) == TRACE


def test_of_two_lists_that_fit_the_key_picks_one(json_trace):
    content = {"measured": ROWS, "forecast": [row | {"bps": row["bps"] * 2} for row in ROWS]}
    with pytest.raises(InputError, match=r"'measured', 'forecast'\. Set table="):
        json_trace(content)
    assert json_trace(content, table="forecast") == scaled(2)


def test_the_name_of_another_list_is_refused(json_trace):
    with keys_checked(ReadSettings(table="measured")):
        assert json_trace({"measured": ROWS}, table="measured") == TRACE
    with pytest.raises(InputError, match="table=forecast: names no"), keys_checked(ReadSettings(table="forecast")):
        json_trace({"measured": ROWS}, table="forecast")


def test_one_document_may_hold_links_and_demands(json_trace, links_in):
    content = {"circuits": LINKS, "flows": ROWS}
    assert json_trace(content) == TRACE
    assert links_in(json.dumps(content)) == dict.fromkeys([("A", "B"), ("B", "A"), ("B", "C"), ("C", "B")], 5)


def test_series_without_times_follow_the_keys(json_trace):
    content = [{"source": a, "target": b, "demand": values} for a, b, values in PAIRS]
    assert json_trace(content, start=T0, interval="5min") == TRACE
    content[0]["demand"] = [10]
    with pytest.raises(InputError, match="from 1 to 2 values"):
        json_trace(content)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"results": [{"statement_id": 0}]}, "the query matched nothing"),
        ({"results": {"A": {"frames": []}}}, "the query matched nothing"),
        (json.dumps(ROWS)[:-1], "it is cut short"),
        (json.dumps(ROWS)[:-1] + ",]", "a comma comes before the closing bracket"),
        ("// in Mbit/s\n" + json.dumps(ROWS), "it allows no comments"),
        ({a: {b: int(a < b) for b in "ABC"} for a in "ABC"}, "may be the sources or, as pandas writes them"),
        ({"meta": META, "data": [], "rows": 0}, "its list 'data' is empty"),
        ({"meta": META, "data": [CELLS[0], CELLS[1][:3]]}, "row 2: has 3 values, and its header has 4 names"),
        ({"meta": META, "data": renamed("dst", "peer")}, "columns are 'time', 'src', 'peer', 'bps'"),
        ({"unit": "Mbps", "units": "Gbps", "data": renamed("bps", "demand")}, "state different units. Set unit="),
    ],
)
def test_a_refusal_names_the_cause(content, cause, json_trace):
    with pytest.raises(InputError, match=cause):
        json_trace(content)


@pytest.fixture
def roadef(saved, trace_at, tmp_path):
    """Reads a folder with the three files of an instance, whose ids are not in the order of the names."""

    def read(values=(1.5, 4), **options):
        nodes = [{"name": name, "id": i} for i, name in enumerate("CAB")]
        links = [{"id": i, "from": i, "to": (i + 1) % 3, "metric": 1, "capacity": 9} for i in range(3)]
        demands = [{"v": values, "s": 0, "t": 2}, {"v": [2, 0], "s": 1, "t": 0}]
        scenario = {"max_segments": 4, "budget": [{"t": 1, "value": 3}], "interventions": [{"t": 1, "links": [0]}]}
        saved(json.dumps({"directed": True, "nodes": nodes, "links": links}), "one/a-01-net.json")
        saved(json.dumps({"num_time_slots": 2, "demands": demands}), "one/a-01-tm.json")
        saved(json.dumps(scenario), "one/a-01-scenario.json")
        topology = read_topology(str(tmp_path / "one"), ReadSettings(**options))
        return trace_at(tmp_path / "one", topology, start=T0, unit="kbit/s", **options)

    return read


def test_roadef(roadef, caplog):
    assert roadef(node_names="id") == {T0: {"0>2": 1500, "1>0": 2000}, T1: {"0>2": 4000}}
    assert "is a ROADEF 2026 scenario" in caplog.text


def test_roadef_refusals(roadef):
    with pytest.raises(InputError, match="Set node_names=id"):
        roadef()
    with pytest.raises(InputError, match=r"demands\[0\]: has 3 values for 2 time slots"):
        roadef([1, 2, 3], node_names="id")
