"""Which column is the time, the demand or a pair, and whether counts are sampled: known, or else asked for."""

import pyarrow as pa
import pytest

from dote.core.errors import InputError
from dote.formats.in_memory import read_inputs
from dote.formats.settings import ReadSettings
from support import both_ways

NETWORK = both_ways([("Rome", "Oslo"), ("Oslo", "Riga")], 1e9)
T0, T1 = "2024-03-01T00:00:00", "2024-03-01T00:05:00"
ONE = {"time": "none"}


@pytest.fixture
def read(saved, trace_at):
    return lambda text, name="data.txt", **options: trace_at(saved(text, name), NETWORK, **options)


def rows(header, *lines):
    return "\n".join([header, *lines])


@pytest.mark.parametrize(
    ("names", "cells", "options"),
    [
        ("volume,rate_bps", "75000,2000", {}),
        ("Rate (kbit/s),Traffic", "2,75000", {}),
        ("bytes,bps", "75000,2000", {}),
        ("volume,throughput", "75000,2 kbps", {}),
        ("volume,rate_bps", "75000,9", {"unit": "bytes/5min"}),
        ("traffic,rate", "video,2000", {}),
        ("traffic,load", "2000,0.2", {}),
        ("traffic,bandwidth_gbps", "2000,1", {}),
        ("traffic,rate (%)", "2000,20", {}),
        ("demand,other_bps", "2000,9000", {}),
        ("value,peak_bps", "2000,9000", {}),
        ("value (kbps),bytes", "2,75000", {}),
        ("bandwidth_kbps,bytes", "2,75000", {}),
        ("throughput_kbps,volume_gb", "2,7", {}),
        ("traffic,rate (pps)", "2000,7", {}),
        ("packets,total_bytes", "50,75000", {"unit": "bytes/5min"}),
        ("in_bps,out_bps", "9,2000", {"columns": {"demand": "out_bps"}}),
        ("demand,Out (kbps)", "9,2", {"columns": {"demand": "out"}}),
    ],
)
def test_the_demand_among_several_columns(read, names, cells, options):
    text = rows(f"time,src,dst,{names}", f"{T0},Rome,Oslo,{cells}")
    assert read(text, **options) == {T0: {"Rome>Oslo": pytest.approx(2000)}}


@pytest.mark.parametrize(
    "names",
    [
        *("in_bps,out_bps", "traffic,throughput", "value,rate", "bps,traffic_mbps"),
        *("volume,rate", "volume,avg_mbps", "volume,bw_mbps"),
    ],
)
def test_two_columns_that_may_be_the_demand(read, names):
    first, second = names.split(",")
    with pytest.raises(InputError, match=rf"'{first}'.* '{second}' may be the demand.*columns\.demand="):
        read(rows(f"time,src,dst,{names}", f"{T0},Rome,Oslo,1,2"))


@pytest.mark.parametrize(
    ("header", "advice"),
    [
        ("time,src,dst,amount", r"None is known as the demand\. Name it with columns\.demand=$"),
        ("time,src,next_hop,bps", r"None is known as the target\. Name it with columns\.target=$"),
        ("time,circuit,bps", r"columns\.source= and columns\.target=, or .*columns\.pair="),
        ("src,dst,capacity,load", r"like a list of links.*columns\.demand="),
    ],
)
def test_a_refusal_names_the_column_that_is_lacking(read, header, advice):
    with pytest.raises(InputError, match=advice):
        read(header + "\n")


@pytest.mark.parametrize(
    ("name", "cells"),
    [("id", "1 2 3"), ("Flow ID", "1700000001 1700000002 1700000003"), ("", "0 1 2"), ("priority", "0 1 1")],
)
def test_ids_are_never_read_as_times(read, name, cells):
    demands = ["Rome,Oslo,1", "Rome,Oslo,2", "Oslo,Riga,4"]
    text = rows(f"{name},src,dst,demand", *map(",".join, zip(cells.split(), demands, strict=True)))
    with pytest.raises(InputError, match=r"no column is named time.*columns\.time=none"):
        read(text, duplicates="sum")
    assert read(text, duplicates="sum", columns=ONE, start=T0) == {T0: {"Rome>Oslo": 3, "Oslo>Riga": 4}}


@pytest.mark.parametrize("name", ["name", "Demand ID", "#", "label"])
def test_one_matrix_whose_demands_have_names(read, name):
    text = rows(f"{name},src,dst,demand", "d1,Rome,Oslo,1", "d2,Oslo,Riga,2")
    assert read(text, start=T0) == {T0: {"Rome>Oslo": 1, "Oslo>Riga": 2}}


def test_a_first_column_of_other_text_names_the_key(read):
    with pytest.raises(InputError, match=r"line 2, column 'owner': 'acme' is not a time.*columns\.time=none"):
        read(rows("owner,src,dst,demand", "acme,Rome,Oslo,1"))


@pytest.mark.parametrize(
    ("name", "first", "second"), [("Zeit", T0, T1), ("id", T0, T1), ("matrix", 0, 1), ("Zeit", 0, 300), ("", 0, 1)]
)
def test_a_first_column_of_times_may_have_another_name(read, name, first, second):
    text = rows(f"{name},src,dst,demand", f"{first},Rome,Oslo,1", f"{first},Oslo,Riga,2", f"{second},Rome,Oslo,3")
    assert read(text, start=T0) == {T0: {"Rome>Oslo": 1, "Oslo>Riga": 2}, T1: {"Rome>Oslo": 3}}


@pytest.mark.parametrize("name", ["data.csv", "202403010000.csv"])
def test_times_in_two_columns_of_unknown_names(read, name):
    text = rows("src,dst,opened,closed,bps", f"Rome,Oslo,{T0},{T1},5")
    with pytest.raises(InputError, match=r"'opened'.* 'closed' may hold the times.*columns\.time="):
        read(text, name)
    assert read(text, name, columns={"time": "closed"}) == {T1: {"Rome>Oslo": 5}}


@pytest.mark.parametrize(
    ("names", "cells"), [("bps", "{}000"), ("Rate (kbps)", "{}"), ("bandwidth", "{}k"), ("packets,avg_bps", "7,{}e3")]
)
def test_a_file_for_each_matrix(saved, trace_at, tmp_path, names, cells):
    saved("source,target,bps\nRome,Oslo,1e9\nOslo,Riga,1e9", "links.csv")
    saved(rows(f"source,target,{names}", "Rome,Oslo," + cells.format(1)), "tm/202403010000.csv")
    saved(rows(f"source,target,{names}", "Rome,Riga," + cells.format(2)), "tm/202403010005.csv")
    assert trace_at(tmp_path, NETWORK) == {T0: {"Rome>Oslo": 1000}, T1: {"Rome>Riga": 2000}}


def test_a_table_that_may_list_links_is_a_matrix_only_if_nothing_else_is(saved, trace_at, tmp_path):
    links = saved("source,target,Gbps\nRome,Oslo,1\nOslo,Riga,1", "links.csv")
    with pytest.raises(InputError, match=r"lists the topology's links and their capacities.*columns\.demand="):
        trace_at(links, NETWORK)
    assert trace_at(links, NETWORK, start=T0, columns={"demand": "Gbps"}) == {T0: {"Rome>Oslo": 1e9, "Oslo>Riga": 1e9}}
    saved("source,target,bps\nRome,Oslo,5\nOslo,Riga,6", "matrix.csv")
    for keys in {}, ONE:
        assert trace_at(tmp_path, NETWORK, start=T0, columns=keys) == {T0: {"Rome>Oslo": 5, "Oslo>Riga": 6}}
    saved(f"time,Rome>Riga\n{T1},7", "trace.csv")
    assert trace_at(tmp_path, NETWORK) == {T1: {"Rome>Riga": 7}}


def test_an_empty_file_among_such_tables_is_an_error(saved, trace_at, tmp_path):
    saved("source,target,bps\nRome,Oslo,5", "1.csv")
    saved("", "2.csv")
    with pytest.raises(InputError, match=r"2\.csv.*empty"):
        trace_at(tmp_path, NETWORK)


@pytest.mark.parametrize("name", ["Series", "Metric"])
def test_a_dashboard_with_its_series_as_rows(read, name):
    text = rows(f'"{name}";"Time";"Value"', f'"Rome > Oslo";"{T0}Z";3,000,000', f'"Riga to Rome";"{T1}Z";4,000,000')
    assert read(text) == {T0: {"Rome>Oslo": 3e6}, T1: {"Riga>Rome": 4e6}}


def test_a_column_named_metric_leaves_a_wide_table_wide(read):
    assert read(rows("time,metric,Rome>Oslo (kbps)", f"{T0},traffic,2")) == {T0: {"Rome>Oslo": 2000}}


def test_a_flow_collectors_fields(saved, trace_at):
    network = both_ways([("10.0.0.1", "10.0.0.2")])
    line = '{"peer_ip_src": "10.0.0.2", "peer_ip_dst": "10.0.0.1", "stamp_inserted": "%s", "packets": 2, "bytes": %d}\n'
    trace = trace_at(saved(line % (T0, 300) + line % (T1, 600)), network, unit="bytes/5min")
    assert trace == {T0: {"10.0.0.2>10.0.0.1": pytest.approx(8)}, T1: {"10.0.0.2>10.0.0.1": pytest.approx(16)}}


def test_the_sides_of_a_circuit(links_in):
    text = rows("Circuit ID,Side A,Side Z,Commit rate (Kbps)", "x7,Rome,Oslo,2000000")
    assert links_in(text, mirror=True) == {("Rome", "Oslo"): 2e9, ("Oslo", "Rome"): 2e9}


SAMPLED = {
    "long": rows("time,src,dst,demand,{}", f"{T0},Rome,Oslo,3,{{}}", f"{T1},Rome,Oslo,5,{{}}"),
    "wide": rows("time,Rome>Oslo,{}", f"{T0},3,{{}}", f"{T1},5,{{}}"),
}


@pytest.mark.parametrize("layout", SAMPLED)
@pytest.mark.parametrize(("name", "rate"), [("sampling_rate", "100"), ("SamplingRate", "1:100"), ("sampling", "1/100")])
def test_sampled_counts_need_the_key(read, layout, name, rate):
    text = SAMPLED[layout].format(name, 1, rate)
    with pytest.raises(InputError, match=rf"line 3.*columns\.sampling_rate={name} .*columns\.sampling_rate=none"):
        read(text)
    assert read(text, columns={"sampling_rate": name}) == {T0: {"Rome>Oslo": 3}, T1: {"Rome>Oslo": 500}}
    assert read(text, columns={"sampling_rate": "none"}) == {T0: {"Rome>Oslo": 3}, T1: {"Rome>Oslo": 5}}


@pytest.mark.parametrize("rates", [(1, 1), (0, ""), ("5min", "5min")])
def test_counts_that_are_not_sampled_need_no_key(read, rates):
    assert read(SAMPLED["long"].format("sample_rate", *rates)) == {T0: {"Rome>Oslo": 3}, T1: {"Rome>Oslo": 5}}


@pytest.mark.parametrize(
    ("rate", "cause"),
    [("0", "leaves the sampling rate unknown"), *[(rate, "is not a sampling rate") for rate in ("0.01", "-5", "off")]],
)
def test_a_sampling_rate_that_cannot_be_applied(read, rate, cause):
    with pytest.raises(InputError, match=f"line 3, column 'n': '{rate}' {cause}"):
        read(SAMPLED["long"].format("n", 100, rate), columns={"sampling_rate": "n"})


@pytest.mark.parametrize("mark", [">", " -> ", "=>", " to ", "_to_", "_", "-", ":", "|", "/", " ", "\u2013"])
def test_an_unknown_node_is_an_error_however_pairs_are_written(read, mark):
    for pair in f"Rome{mark}Pisa", f"Pisa{mark}Rome (Mbps)":
        with pytest.raises(InputError, match="the topology has no node 'Pisa'"):
            read(rows(f"time,Rome{mark}Oslo,{pair}", f"{T0},1,2"))


@pytest.mark.parametrize("names", ["Rome to Oslo,Pisa to Bonn", "Rome>Oslo,Rome to Pisa", "Pisa to Rome,Pisa to Oslo"])
def test_an_unknown_node_beside_no_pair_like_it(read, names):
    with pytest.raises(InputError, match="the topology has no node 'Pisa'"):
        read(rows(f"time,{names}", f"{T0},1,2"))


def test_other_columns_of_a_wide_table_are_left_out(read):
    assert read(rows("time,Rome_Oslo,poll_count", f"{T0},1,2")) == {T0: {"Rome>Oslo": 1}}


def test_a_frame_of_rates_with_no_times_is_one_matrix():
    frame = pa.table({"source": ["Rome"], "target": ["Riga"], "mbps": [2]})
    assert read_inputs(NETWORK, frame, ReadSettings())[1].demand_bps.sum() == 2e6
