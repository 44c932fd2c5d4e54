"""Answers of Prometheus and of other servers of time series."""

import json

import pytest

from dote.core.errors import InputError
from dote.formats.assembly.file_demands import ReadContext
from dote.formats.readers.demand_table import demands_of, layout_for
from dote.formats.settings import ReadSettings
from dote.formats.telemetry import prometheus

TEN = 1709287200  # 2024-03-01 10:00 UTC
TIMES = [TEN + 300, TEN + 600]
T0, T1, T2 = "2024-03-01T10:00:00", "2024-03-01T10:05:00", "2024-03-01T10:10:00"
PAIRS = [("A", "B", [30, 10]), ("B", "C", [40, 20])]
FIRST, SECOND = {"A>B": 30, "B>C": 40}, {"A>B": 10, "B>C": 20}
FROM_ENDS, FROM_STARTS = {T0: FIRST, T1: SECOND}, {T1: FIRST, T2: SECOND}


def series(source, target, values, times=TIMES, **labels):
    points = [[time, str(value)] for time, value in zip(times, values, strict=True)]
    return {"metric": {"src": source, "dst": target, **labels}, "values": points}


def answer(*result, kind="matrix", **more):
    return {"status": "success", "data": {"resultType": kind, "result": list(result)}, **more}


def matrix(**labels):
    return answer(*(series(*pair, **labels) for pair in PAIRS))


def instant(i, pairs=PAIRS):
    result = [{"metric": {"src": a, "dst": b}, "value": [TIMES[i], str(values[i])]} for a, b, values in pairs]
    return answer(*result, kind="vector")


def frame(source, target, values, unit=None, **meta):
    value = {"name": "Value", "type": "number", "labels": {"src": source, "dst": target}, "config": {"unit": unit}}
    schema = {"refId": "A", "meta": meta, "fields": [{"name": "Time", "type": "time"}, value]}
    return {"schema": schema, "data": {"values": [[time * 1000 for time in TIMES], values]}}


def frames(**more):
    return {"status": 200, "frames": [frame(*pair, **more) for pair in PAIRS]}


def graphite(name, **more):
    return [
        {"target": name.format(a, b), "datapoints": list(zip(values, TIMES, strict=True)), **more}
        for a, b, values in PAIRS
    ]


def lines(values):
    return "\n".join(map(json.dumps, values))


ENDS = {
    "a matrix": matrix(),
    "its data alone": matrix()["data"],
    "its result alone": matrix()["data"]["result"],
    "vectors": lines([instant(0), instant(1)]),
    "pieces that overlap": lines([instant(0), matrix()]),
    "VictoriaMetrics' export": lines(
        {"metric": {"src": a, "dst": b}, "values": values, "timestamps": [time * 1000 for time in TIMES]}
        for a, b, values in PAIRS
    ),
    "Grafana's frames": {"results": {"A": frames(custom={"resultType": "matrix"})}},
    "Grafana's inspector": {"request": {}, "response": {"results": {"A": frames(executedQueryString="Expr: x")}}},
}
STARTS = {
    "Graphite": graphite("{}>{}"),
    "Graphite's tags": [
        each | {"tags": {"name": "rate", "src": a, "dst": b}}
        for each, (a, b, _) in zip(graphite("rate;src={};dst={}"), PAIRS, strict=True)
    ],
    "OpenTSDB": [
        {"metric": "wan.rate", "tags": {"src": a, "dst": b}, "dps": dict(zip(TIMES, values, strict=True))}
        for a, b, values in PAIRS
    ],
    "Grafana's frames": {"results": {"A": frames()}},
}


@pytest.mark.parametrize("shape", ENDS)
def test_a_point_of_prometheus_is_the_matrix_of_the_step_before(shape, json_trace):
    assert json_trace(ENDS[shape]) == FROM_ENDS
    assert json_trace(ENDS[shape], stamped="start") == FROM_STARTS


@pytest.mark.parametrize("shape", STARTS)
def test_other_servers_stamp_the_start(shape, json_trace):
    assert json_trace(STARTS[shape]) == FROM_STARTS


def test_one_vector_is_of_the_interval_before(json_trace):
    assert json_trace(instant(0), interval="5min") == {T0: FIRST}


def test_a_decoded_answer_needs_no_file(abc):
    context = ReadContext(abc, ReadSettings())
    part = demands_of(prometheus.answer_table("server", matrix(), layout_for(context), context.options), context)
    assert (part.demand_bps.tolist(), part.times_s.tolist(), part.stamped) == ([30, 10, 40, 20], TIMES * 2, "end")


def test_keys_name_labels_and_pick_a_metric(json_trace):
    result = [
        {"metric": {"__name__": name, "pe": a, "peer": b}, "values": series(a, b, values)["values"]}
        for name, pairs in [("sent", PAIRS), ("dropped", [("A", "B", [1, 1])])]
        for a, b, values in pairs
    ]
    with pytest.raises(InputError, match=r"'metric.pe', 'metric.peer'.*columns.source="):
        json_trace(answer(*result))
    options = {"columns": {"source": "pe", "target": "peer"}, "where": {"__name__": "sent"}}
    assert json_trace(answer(*result), **options) == FROM_ENDS


def test_keys_name_the_parts_of_a_graphite_path(json_trace):
    trace = json_trace(graphite("wan.{}.{}.kbps"), columns={"source": "part1", "target": "part2"})
    assert trace[T1] == {"A>B": 30_000, "B>C": 40_000}


@pytest.mark.parametrize(
    ("content", "factor"),
    [
        (matrix(__name__="pair:sent_bytes:rate5m"), 8),
        (matrix(__name__="wan_bits_per_second"), 1),
        (matrix(__name__="demand_mbps"), 10**6),
        (matrix(unit="kbit/s"), 1000),
        ({"results": {"A": frames(unit="KBs")}}, 8000),
    ],
    ids=range(5),
)
def test_a_stated_unit_applies(content, factor, json_trace):
    assert next(iter(json_trace(content).values())) == {"A>B": 30 * factor, "B>C": 40 * factor}


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (series("B", "C", [40], TIMES[:1]), "has no point at 2024-03-01T10:10:00Z"),
        (series("B", "C", [40, "NaN"]), "is nan at 2024-03-01T10:10:00Z"),
        (series("B", "C", [40, "+Inf"]), "is inf at 2024-03-01T10:10:00Z"),
    ],
)
def test_an_absent_point_is_not_zero(second, cause, json_trace):
    content = answer(series(*PAIRS[0]), second)
    with pytest.raises(InputError, match=f"src='B', dst='C'.*{cause}.*empty_cells=zero"):
        json_trace(content)
    assert json_trace(content, empty_cells="zero") == {T0: FIRST, T1: {"A>B": 10}}
    assert json_trace(content, empty_cells="gap") == {T0: FIRST, T1: {}}


def test_a_pair_that_one_of_several_answers_lacks_is_not_zero(saved, trace_at, abc, tmp_path):
    saved(json.dumps(instant(0)), "polls/1.json")
    saved(json.dumps(instant(1, PAIRS[:1])), "polls/2.json")
    with pytest.raises(InputError, match=r"2\.json, pair B>C, which has no point at 2024-03-01T10:10.*empty_cells"):
        trace_at(tmp_path / "polls", abc)
    assert trace_at(tmp_path / "polls", abc, empty_cells="gap") == {T0: FIRST, T1: {}}


def test_resampling_does_not_count_an_outage_of_the_server_as_zero(json_trace):
    minutes = [1, 2, 3, 4, 5, 6, 7, 10]
    content = answer(series("A", "B", [9, 7, 8, 6, 5, 4, 4, 4], [TEN + 60 * minute for minute in minutes]))
    with pytest.raises(InputError, match="has no point at 2024-03-01T10:08"):
        json_trace(content, resample="mean", interval="5min")
    assert json_trace(content, resample="mean", interval="5min", empty_cells="gap") == {T0: {"A>B": 7}, T1: {}}


def test_records_at_irregular_times_lack_nothing(json_trace):
    seconds = {"B": [3, 50, 61, 170, 290], "C": [4, 33, 120, 299]}
    content = [{"src": "A", "dst": b, "points": [[TEN + s, 300] for s in own]} for b, own in seconds.items()]
    trace = json_trace(content, unit="bytes/interval", resample="mean", interval="5min")
    assert trace == {T0: {"A>B": 40, "A>C": 32}}


def test_raw_samples_with_offsets_of_their_own_lack_nothing(json_trace):
    assert json_trace(answer(series(*PAIRS[0]), series(*PAIRS[1], [time + 7 for time in TIMES]))) == FROM_ENDS


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (matrix() | {"warnings": ["store 7 is down"]}, "store 7 is down"),
        (matrix() | {"infos": ["metric might not be a counter"]}, "might not be a counter"),
        (matrix() | {"isPartial": True}, "partial (isPartial)"),
        ({"results": {"A": frames(notices=[{"severity": "warning", "text": "cut short"}])}}, "cut short"),
    ],
    ids=range(4),
)
def test_warnings_are_passed_on(content, warning, json_trace, caplog):
    assert len(json_trace(content)) == 2
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (answer(), "the query matched nothing"),
        (answer(TEN, "1", kind="scalar"), "of the type 'scalar'"),
        (answer(series("A", "B", [1, 2], __name__="sent_bytes_total")), "is a counter, not a rate"),
        (answer(series("A", "B", [2, 1], __name__="sent_bytes")), "'bytes' is not a unit of rate"),
        (answer(series("A", "B", [1, "many"])), "series 1: its points are not pairs"),
        (answer(series("A", "X", [2, 1])), "has no node 'X'"),
        (answer({"metric": {}, "histograms": []}), "is a histogram"),
        (lines([matrix(), {"status": "error", "error": "no luck"}, matrix()]), "no luck"),
        ({"results": {"A": frames(), "B": frames()}}, "'A', 'B'. Set table="),
    ],
    ids=range(9),
)
def test_a_refusal_names_the_cause(content, cause, json_trace):
    with pytest.raises(InputError, match=cause):
        json_trace(content)
