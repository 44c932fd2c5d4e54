"""REPETITA's demands, and the times of SNDlib's."""

import pytest

from dote.core.errors import InputError
from dote.formats.in_memory import read_inputs
from dote.formats.read import read_topology
from dote.formats.settings import ReadSettings
from support import both_ways


def repetita(*lines):
    return f"DEMANDS {len(lines)}\nlabel src dest bw\n" + "".join(f"d{i} {line}\n" for i, line in enumerate(lines))


def sndlib(time, links=""):
    meta = f"?SNDlib native format\nMETA (\ngranularity = 1month\ntime = {time}\n)\nNODES (\nA\nB\n)\n"
    return meta + f"LINKS (\n{links}\n)\nDEMANDS (\nD ( A B ) 1 5 UNLIMITED\n)\n"


def test_repetita_demands_follow_the_order_of_the_graph_file(fixtures, saved, tmp_path, trace_at):
    graph = saved("NODES 3\nlabel x y\nC 0 0\nA 0 0\nB 0 0\n\nEDGES 2\nheader\ne 0 1 1 9 1\nf 1 2 1 9 1\n", "n/x.graph")
    saved(repetita("0 1 5", "1 2 7", "0 1 1"), "n/x.0000.demands")
    saved(repetita("0 2 2.5").replace("DEMANDS 1", "DEMANDS").replace("\n", "\r\n"), "n/x.0001.demands")
    topology = read_topology(folder := str(tmp_path / "n"), ReadSettings())
    expected = [{"C>A": 6e3, "A>B": 7e3}, {"C>B": 2.5e3}]
    assert list(trace_at(folder, topology).values()) == expected
    assert read_inputs(folder, folder, ReadSettings())[1].demand_bps.sum() == 15.5e3
    assert list(trace_at(folder, both_ways(["AB", "AC"]), node_order=graph).values()) == expected


@pytest.mark.parametrize("names", [("0", "1"), ("0_Oslo", "1_Bergen")])
def test_repetita_demands_need_no_order_where_names_hold_their_numbers(saved, trace_at, names):
    assert list(trace_at(saved(repetita("1 0 5")), both_ways([names])).values()) == [{">".join(names[::-1]): 5e3}]


@pytest.mark.parametrize(
    ("links", "text", "message"),
    [
        (["AB"], repetita("0 1 5"), "REPETITA demands.*node_order="),
        (["12", "23"], repetita("1 2 5"), "REPETITA demands.*node_order="),
        (["01"], repetita("0 2 5"), "line 3: REPETITA counts nodes from 0"),
        (["01"], repetita("0 1 5", "0 1 -1"), "line 4: the REPETITA demand '-1'"),
        (["01"], repetita("0 B 5"), "line 3: a REPETITA demand needs"),
        (["01"], repetita("0 1 5", "1 0 5")[:-9], "REPETITA file cut short"),
    ],
)
def test_repetita_refusals(saved, trace_at, links, text, message):
    with pytest.raises(InputError, match=message):
        trace_at(saved(text), both_ways(links))


@pytest.mark.parametrize(
    ("time", "start"),
    [
        ("2019.03.04-2019.03.11", "2019-03-04T00:00"),
        ("20190304-20190311", "2019-03-04T00:00"),
        ("2019-03-04 - 2019-03-11", "2019-03-04T00:00"),
        ("20190304-0005-20190304-0010", "2019-03-04T00:05"),
        ("20190304-2019", "2019-03-04T20:19"),
        ("2019-03-04T01:00/2019-03-04T02:00", "2019-03-04T01:00"),
        ("25.3.2019 to 1.4.2019", "2019-03-25T00:00"),
        ("2019-2020", "2019-01-01T00:00"),
        *[(month, "2019-03-01T00:00") for month in ("201903", "2019.03", "3/2019", "March 2019", "201903-201908")],
    ],
)
def test_an_sndlib_period_is_taken_at_its_start(saved, trace_at, time, start):
    assert trace_at(saved(sndlib(time)), both_ways(["AB"])) == {f"{start}:00": {"A>B": 5e6}}


def test_an_sndlib_time_that_is_none_stops_only_a_trace(saved, trace_at, caplog):
    topology = both_ways(["AB"])
    assert len(trace_at(saved(sndlib("busy hour", "L ( A B ) 1 0 0 0 ( )")), topology)) == 1
    assert "'busy hour'" in caplog.text
    with pytest.raises(InputError, match=r"busy hour.*start="):
        trace_at(path := saved(sndlib("busy hour")), topology)
    assert list(trace_at(path, topology, start="2021-01-01")) == ["2021-01-01T00:00:00"]
