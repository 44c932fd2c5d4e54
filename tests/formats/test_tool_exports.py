"""The forms of each tool's exports beyond the one that the guide shows."""

import json

import pytest

from dote.core.errors import InputError
from dote.formats.read import read_topology
from dote.formats.settings import ReadSettings

T0, T1 = "2024-01-13T00:00:00", "2024-01-13T00:05:00"
NODES = "address,node\n192.0.2.1,A\n192.0.2.2,B\n2001:db8:a::/48,A\n2001:db8:b::/48,B\n"
FLOWS = "firstSeen,duration,srcAddr,dstAddr,bytes\n"
FLUX = ",result,table,_time,_value,_field,dst,src\n"


@pytest.fixture
def read(saved, trace_at, tmp_path):
    """Reads a text, or a folder of {name: text}. 300 bytes in 5 minutes are 8 bit/s."""
    topology = read_topology(saved("source,target,capacity\nA,B,100\nB,A,100\n"), ReadSettings())

    def read(preset, content, **keys):
        for name, text in content.items() if isinstance(content, dict) else ():
            saved(text, f"folder/{name}")
        path = tmp_path / "folder" if isinstance(content, dict) else saved(content)
        trace = trace_at(path, topology, preset=preset, node_map=saved(NODES, "nodes.csv"), **keys)
        return {time: {pair: round(bps, 6) for pair, bps in row.items()} for time, row in trace.items()}

    return read


def purge(time, count, **more):
    row = {"event_type": "purge", "peer_ip_src": "192.0.2.1", "peer_ip_dst": "192.0.2.2", "stamp_inserted": time}
    return json.dumps(row | more | {"bytes": count}) + "\n"


def test_pmacct_with_markers_sampling_and_late_flows(read):
    rows = [purge(time, count, sampling_rate=100) for time, count in [(T0, 3), (T1, 6), (T0, 9)]]
    text = '{"event_type": "purge_init"}\n' + "".join(rows) + '{"event_type": "purge_close", "purged_entries": 3}\n'
    assert read("pmacct", text) == {T0: {"A>B": 32}, T1: {"A>B": 16}}


def test_pmacct_bins_give_the_interval(read):
    later = "2024-01-13T01:00:00"
    assert read("pmacct", purge(T0, 3600) + purge(later, 7200)) == {T0: {"A>B": 8}, later: {"A>B": 16}}
    assert read("pmacct", purge(T0, 300) + purge(T1, 900), interval="10min") == {T0: {"A>B": 16}}


def test_pmacct_csv_is_timed_by_its_name(read):
    text = "PEER_SRC_IP,PEER_DST_IP,PACKETS,BYTES\n192.0.2.2,192.0.2.1,1,{}\n"
    files = {"tm-20240113-0000.csv": text.format(300), "tm-20240113-0005.csv": text.format(600)}
    assert read("pmacct", files) == {T0: {"B>A": 8}, T1: {"B>A": 16}}


def test_exports_that_overlap_are_refused(read):
    with pytest.raises(InputError, match="has the same volume"):
        read("pmacct", {"a.json": purge(T0, 300), "b.json": purge(T0, 300) + purge(T1, 600)})


def test_nfdump_json_with_both_kinds_of_address(read):
    four = {"first": f"{T0}.000", "in_bytes": 300, "src4_addr": "192.0.2.1", "dst4_addr": "192.0.2.2"}
    six = {"first": f"{T0}.000", "in_bytes": 600, "src6_addr": "2001:db8:b::1", "dst6_addr": "2001:db8:a::1"}
    assert read("nfdump", json.dumps([six, four])) == {T0: {"A>B": 8, "B>A": 16}}
    assert read("nfdump", json.dumps([six])) == {T0: {"B>A": 16}}


@pytest.mark.parametrize("time", ["2024-01-13 00:04:59.900", "1705104299.900"])
def test_a_flow_in_an_intervals_last_second_stays_in_it(read, time):
    assert read("nfdump", f"{FLOWS}{time},0.050,192.0.2.1,192.0.2.2,300\n") == {T0: {"A>B": 8}}


@pytest.mark.parametrize(
    ("column", "short", "long"), [("duration", "60.000", "1800.000"), ("te", T1, "2024-01-13T00:30:00")]
)
def test_flows_that_outlast_the_interval_draw_a_warning(read, caplog, column, short, long):
    text = (
        FLOWS.replace("duration", column)
        + f"{T0},{short},192.0.2.1,192.0.2.2,900\n{T0},{long},192.0.2.2,192.0.2.1,300\n"
    )
    read("nfdump", text, interval="1h")
    assert "flows that last" not in caplog.text
    read("nfdump", text)
    assert "25% of its traffic is in flows that last up to 1800 s" in caplog.text


def test_akvorado_needs_to_know_of_sampling(read):
    text = f"TimeReceived,ExporterName,NextHop,Bytes\n{T0},A,::ffff:192.0.2.2,300\n{T1},A,::ffff:192.0.2.2,600\n"
    with pytest.raises(InputError, match=r"SamplingRate.*columns\.sampling_rate=none"):
        read("akvorado", text)
    assert read("akvorado", text, columns={"sampling_rate": "none"}) == {T0: {"A>B": 8}, T1: {"A>B": 16}}


def test_grafana_without_formatting_and_as_rows(read):
    raw = '"Time","A>B","B>A"\r\n1705104000000,8,undefined\r\n1705104300000,16,4'
    rows = f'\ufeffsep=,\r\n"Time","Metric","Value"\r\n{T1},A>B,2 B/s\r\n{T1},B>A,4 b/s\r\n{T0},A>B,8 b/s'
    expected = {T0: {"A>B": 8}, T1: {"A>B": 16, "B>A": 4}}
    assert read("grafana", raw, empty_cells="zero") == read("grafana", rows) == expected


def test_a_flux_field_states_its_unit(read, caplog):
    text = f"{FLUX},,0,{T1}Z,2,rate_kbps,B,A\n,,1,{T1}Z,7,packets,A,B\n"
    assert read("influxdb", text, interval="5min", where={"_field": "rate_kbps"}) == {T0: {"A>B": 2000}}
    assert "several metrics" not in caplog.text
    read("influxdb", text.replace("rate_kbps", "rate"), interval="5min")
    assert "several metrics, which are all read: 'rate', 'packets'. where._field= picks one" in caplog.text


def test_a_last_window_that_is_cut_short_draws_a_warning(read, caplog):
    read("influxdb", FLUX + "".join(f",,0,2024-01-13T00:{minute}:00Z,1,bps,B,A\n" for minute in (10, 15, 20, 22)))
    assert "its last window ends after only 120 s" in caplog.text


def test_netbox_before_version_4_2(saved):
    def circuit(end, kind="Backbone"):
        ends = {"termination_a": {"site": {"name": "A"}, "provider_network": None}, "termination_z": end}
        length = {"distance": 100.0, "distance_unit": {"value": "mi", "label": "Miles"}}
        return {"type": {"name": kind}, "status": {"value": "active"}, "commit_rate": 5} | ends | length

    ends = {"site": {"name": "B"}, "provider_network": None}, {"site": None, "provider_network": {"name": "Cloud"}}
    path = saved(json.dumps({"count": 3, "next": None, "results": [*map(circuit, ends), circuit(None, "Transit")]}))
    with pytest.raises(InputError, match="row 3: the target has no name"):
        read_topology(path, ReadSettings(preset="netbox"))
    topology = read_topology(path, ReadSettings(preset="netbox", where={"type": "backbone"}))
    assert topology.capacities() == dict.fromkeys([("A", "B"), ("B", "A"), ("A", "Cloud"), ("Cloud", "A")], 5000)
    assert topology.to_arrow()["distance_km"].to_pylist() == pytest.approx([160.9344] * 4)


def test_netbox_csv(links_in):
    text = "Circuit ID,Status,Side A,Side Z,Installed,Commit Rate\nc1,Active,A,B,2020-01-01,5\nc2,Offline,A,,,9\n"
    assert links_in(text, preset="netbox") == {("A", "B"): 5000, ("B", "A"): 5000}
