"""Tables as tools and people lay them out: aligned, drawn, with totals, several in a file, or as a matrix."""

import pytest

from dote.core.errors import InputError
from dote.formats.read import read_topology
from dote.formats.reading import recording
from dote.formats.settings import ReadSettings
from dote.formats.tabular.key_use import keys_checked

T0, T1 = "2024-03-01T00:00:00", "2024-03-01T00:05:00"
FIRST, SECOND = "2000-01-01T00:00:00", "2000-01-01T00:05:00"
LINKS = {("Rome", "Oslo"): 1e10, ("Oslo", "Rome"): 4e10}
LIST = "source,target,capacity\nRome,Oslo,10G\nOslo,Rome,40G\n"
LONG = f"time,src,dst,demand\n{T0},Rome,Oslo,1\n{T1},Oslo,Kyiv,2\n"
TRACE = {T0: {"Rome>Oslo": 1}, T1: {"Oslo>Kyiv": 2}}
MATRIX = {"Rome>Oslo": 1, "Rome>Kyiv": 2, "Oslo>Rome": 3, "Kyiv>Oslo": 4}
ROWS = "Rome,0,1,2\nOslo,3,0,0\nKyiv,0,4,0\n"
SQUARE = ",Rome,Oslo,Kyiv\n" + ROWS
LATER = SQUARE.replace("4", "9")


@pytest.fixture
def read(saved, trace_at):
    def read(text, nodes=("Rome", "Oslo", "Kyiv"), **options):
        links = "".join(f"{a},{b},1T\n" for a in nodes for b in nodes if a != b)
        topology = read_topology(saved("source,target,capacity\n" + links, "net.csv"), ReadSettings())
        return trace_at(saved(text), topology, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "from_node  to_node  capacity\nRome       Oslo     10G\nOslo       Rome     40G\n",
        "source target capacity\nRome Oslo 10G\nOslo Rome 40G",
        "# source target capacity\nRome Oslo 10G\n\nOslo Rome 40G",
        "source target capacity (Gbps)\nRome Oslo 10\nOslo Rome 40\n",
        "Links from the inventory\n\nA End   Z End   Note     Speed\n-----   -----   ----     -----\n"
        "Rome    Oslo             10 Gbps\nOslo    Rome    new one  40 Gbps\n\nTotal entries: 2\n",
        "  source target capacity\n0   Rome   Oslo      10G\n1   Oslo   Rome      40G\n\n[2 rows x 3 columns]\n",
        " source | target | capacity\n---+---+---\n Rome   | Oslo   | 10G\n Oslo | Rome | 40G\n(2 rows)\n",
        "+---+---+---+\n| src | dst | speed |\n+===+===+===+\n| Rome | Oslo | 10G |\n+---+---+---+\n"
        "| Oslo | Rome | 40G |\n+---+---+---+\n2 rows in set (0.00 sec)\n",
        "| src | dst | speed |\n|:-|:-|-:|\n| Rome | Oslo | 10G |\n| Oslo | Rome | 40G |\n",
        "   ┌─src──┬─dst──┬─speed─┐\n"
        "1. │ Rome │ Oslo │ 10G │ -- 10.00 billion\n2. │ Oslo │ Rome │ 40G │\n   └───┴───┘\n",
        "┏━━━┳━━━┳━━━┓\n┃ src ┃ dst ┃ speed ┃\n┡━━━╇━━━╇━━━┩\n"
        "│ Rome │ Oslo │ 10G │\n│ Oslo │ Rome │ 40G │\n└───┴───┘\n",
        "src,dst,speed\nString,LowCardinality(String),UInt64\nRome,Oslo,10G\nOslo,Rome,40G\n",
        LIST + "Total,,50G\n",
        LIST + "Grand total,50G\n",
        LIST + "\nExported by the inventory\n",
        "NODES\nname,lat,lon\n" + "n,1,2\n" * 80 + "\nLINKS\n" + LIST,
        "LINKS\n" + LIST + "LSPS,,\nsource,dest,name\nRome,Kyiv,a\n",
        "LSPS\nsource,dest,name\nRome,Kyiv,a\n\nLINKS\n" + LIST + "\nname,lat,lon\nRome,41,12\n",
        "Demands in Mbit/s\n" + LONG + "\nLinks\n" + LIST.replace("0G", "e10"),
        "Links\nsrc   dst   speed\nRome  Oslo  10G\nOslo  Rome  40G\n\nSites\nname  country\nRome  IT\n",
        "source,target,capacity\nRome,Oslo,10G\n\ntarget,capacity,source\nRome,40G,Oslo\n",
    ],
)
def test_layouts_of_links(links_in, text):
    assert links_in(text) == LINKS


def test_aligned_names_may_have_spaces(links_in):
    text = "Source node     Target node  Capacity\nRio de Janeiro  New York     10G\nNew York        Lima         1G\n"
    assert links_in(text) == {("Rio de Janeiro", "New York"): 1e10, ("New York", "Lima"): 1e9}


def test_a_row_below_a_rule_is_no_header_and_may_hold_units(read):
    text = "| time | src | dst | demand |\n|---|---|---|---|\n| | | | kbit/s |\n"
    text += f"| {T0} | 0 | 1 | 1 |\n| {T1} | 1 | 0 | 1 |\n"
    assert read(text, "01") == {T0: {"0>1": 1000}, T1: {"1>0": 1000}}
    assert read(text.replace("| | | | kbit/s |\n", "") + "(2 rows)\n", "01") == {T0: {"0>1": 1}, T1: {"1>0": 1}}


def test_a_flow_tools_text(read, caplog):
    text = (
        "Date first seen          Duration Proto      Src IP Addr          Dst IP Addr   Packets    Bytes Flows\n"
        "2024-03-01 00:00:00.000     0.000 TCP               Rome ->              Oslo     1.2 M    3.0 G     1\n"
        "2024-03-01 00:05:00.000   120.500 UDP               Oslo ->              Kyiv        10 75000000000     1\n"
        "Summary: total flows: 2, total bytes: 78 G, avg bps: 1 G\n"
        "Time window: 2024-03-01 00:00:00 - 2024-03-01 00:07:00\n"
    )
    columns = {"time": "Date first seen", "source": "Src IP Addr", "target": "Dst IP Addr", "demand": "Bytes"}
    expected = {T0: pytest.approx({"Rome>Oslo": 8e7}), T1: pytest.approx({"Oslo>Kyiv": 2e9})}
    assert read(text, columns=columns, unit="bytes/5min") == expected
    assert "line 4 and 1 more: the summary is not read" in caplog.text


SUMMARY = "Summary\nflows,bytes,packets,avg_bps\n2,3,4,5\n"
INFLUX = "#group,false,false,false,false,true,true\n#datatype,string,long,dateTime:RFC3339,double,string,string\n"
INFLUX_FIRST = f"{INFLUX}#default,_result,,,,,\n,result,table,_time,_value,dst,src\n,,0,{T0}Z,1,Oslo,Rome\n\n"


@pytest.mark.parametrize(
    ("text", "left_out"),
    [
        (LONG + SUMMARY, "the summary"),
        (LONG.replace(f"{T1},", f"{SUMMARY}time,src,dst,demand\n{T1},") + SUMMARY, "the summary"),
        (f"--START (7)--\n{LONG}--END (7)--\n", "the summary"),
        (LONG + "Total,,,3\nAverage,,,1.5\n", "the rows of totals"),
        (LONG + f"{T1},Oslo,Total,2\n{T1},Oslo Total,,2\n", "the rows of totals"),
        (LONG + "\n1970-01-01 00:00:00,,,3\n", "the rows of totals"),
        (f"time,Rome>Oslo,Oslo>Kyiv\nMax,1,2\n{T0},1,0\n{T1},0,2\nSum,1,2\n", "the rows of totals"),
        (LIST + "\n" + LONG, "table 1 at line 1"),
        (f"Export of 2024-03-01\ntime,Rome>Oslo\n{T0},1\n\nExport of 2024-03-02\ntime,Rome>Oslo\n{T0},1\n", None),
    ],
)
def test_what_is_no_row_is_left_out_and_named(read, text, left_out):
    with recording() as record:
        assert read(text) == (TRACE if left_out else {T0: TRACE[T0]})
    assert record.readings[-1].left_out == ([left_out] if left_out else [])


def test_a_total_below_a_long_table(read):
    assert read(LONG + f"{T0},Rome,Oslo,1\n" * 5000 + "Total,,,3\n") == TRACE


def test_a_node_may_be_named_like_a_total(read, links_in):
    assert links_in(LIST + "Total,Rome,1G\nMax,Sum,1G\n") == LINKS | {("Total", "Rome"): 1e9, ("Max", "Sum"): 1e9}
    assert read(f"time,src,dst,demand\n{T0},A,Total,1\n{T0},Total,A,2\n", ["A", "Total"]) == {
        T0: {"A>Total": 1, "Total>A": 2}
    }
    assert read(",A,Total\nA,0,1\nTotal,2,0\n", ["A", "Total"]) == {FIRST: {"A>Total": 1, "Total>A": 2}}


def test_a_unit_below_the_table_applies(read):
    assert read(LONG + "\nAll values in kbit/s\n") == {T0: {"Rome>Oslo": 1e3}, T1: {"Oslo>Kyiv": 2e3}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LIST + "Kyiv\n", "line 4: the header has 3 columns, and this row has 1"),
        (LIST + "\nKyiv,Oslo\nOslo,Kyiv,1G\n", "line 5: the header has 3 columns, and this row has 2"),
        (LIST + "\nKyiv,Oslo,fast\nOslo,Kyiv,1G\n", "line 5, column 'capacity': 'fast'"),
        (LIST + "Kyiv,Os\n" + LIST, "line 4: the header has 3 columns"),
        ("src dst speed\nA B 1G\nB A 1G\nNew York B 1G\n", "line 4: the header has 3 columns, and this row has"),
        ("src  dst  speed\nA    B    1G\nB    A    1G\nKyiv Os\n", "line 4"),
        ("Links go from one to another\nand are in a second file\n", "has no header with"),
        ("one  other  speed\nA    B      1G\n", "Its columns are 'one', 'other', 'speed'"),
        ("Today\n" + LIST + "\nPlanned\n" + LIST, r"several tables .*'Today'.*'Planned'.*table="),
        ("PORTS\nhere,there,capacity\nA,B,1\n\nLSPS\nsource,dest,name\nA,C,x\n", r"several tables .*columns\.source="),
        ("Sites\nname,lat,lon\nA,1,2\n\nPorts\nsource,peer,speed\nA,B,1\n", "table 2, 'Ports': has no .* the target"),
    ],
)
def test_links_that_are_refused(links_in, text, message):
    with pytest.raises(InputError, match=message):
        links_in(text)


@pytest.mark.parametrize(("table", "bps"), [("today", 1), (2, 2), ("Planned links", 2), ("all", 3), ([1, 2], 3)])
def test_the_key_names_a_table(links_in, table, bps):
    text = "[Today]\nsrc,dst,speed\nA,B,1G\n\nPlanned links:\nsrc,dst,speed\nA,B,2G\n"
    assert links_in(text, table=table) == {("A", "B"): bps * 1e9}


def test_a_name_that_no_table_has_is_refused(links_in):
    with pytest.raises(InputError, match="table=plan: names no table"), keys_checked(ReadSettings(table="plan")):
        links_in(LIST, table="plan")


def test_interfaces_beside_a_list_of_lsps(links_in):
    text = "PORTS\nnode_object_name\tremote_node_object_name\tcapacity\nA\tB\t4\n\nLSPS\nsource\tdest\tname\nA\tC\tx\n"
    assert links_in(text, capacity="1G", capacity_unit="Gbit/s") == {("A", "B"): 4e9}


@pytest.mark.parametrize(
    "second",
    [
        f"{INFLUX}#default,_result,,,,,\n,result,table,_time,_value,dst,src\n,,1,{T1}Z,2,Kyiv,Oslo\n",
        f"{INFLUX}#default,_result,,,,Kyiv,\n,result,table,_time,_value,dst,src\n,,1,{T1}Z,2,,Oslo\n",
        f",result,table,src,dst,host,_time,_value\n,,1,Oslo,Kyiv,h,{T1}Z,2\n\n",
    ],
)
def test_the_blocks_of_influxdb_are_joined(read, second):
    assert read((INFLUX_FIRST + second).replace("\n", "\r\n")) == TRACE


@pytest.mark.parametrize(
    "text",
    [
        SQUARE,
        "From \\ To;Rome;Oslo;Kyiv\nRome;-;1;2\nOslo;3;x;0\nKyiv;0;4;\n",
        "source,Kyiv,Rome,Oslo\nOslo,0,3,0\nRome,2,0,1\nKyiv,0,0,4\n",
        "dst/src,Rome,Oslo,Kyiv\nRome,0,3,0\nOslo,1,0,4\nKyiv,2,0,0\n",
        "      Rome  Oslo  Kyiv\nRome     0     1     2\nOslo     3     0     0\nKyiv     0     4     0\n",
        "Row Labels,Rome,Oslo,Kyiv,Grand Total\nRome,0,1,2,3\nOslo,3,0,0,3\nKyiv,0,4,0,4\nGrand Total,3,5,2,10\n",
        "src,Rome,Oslo,Kyiv,All\nRome,0,1,2,3\nOslo,3,0,0,3\nKyiv,0,4,0,4\nAll,3,5,2,10\n",
        "kbit/s,Rome,Oslo,Kyiv\nRome,0,.001,.002\nOslo,.003,0,0\nKyiv,0,.004,0\n",
        "Links\n" + LIST + "\nTraffic\n" + SQUARE,
    ],
)
def test_a_labelled_matrix(read, text):
    assert read(text) == {FIRST: MATRIX}


def test_a_matrix_of_numbered_nodes(read):
    assert read(",1,2,3\n1,0,3,2\n2,1,0,0\n3,0,0,0\n", "123") == {FIRST: {"1>2": 3, "1>3": 2, "2>1": 1}}


@pytest.mark.parametrize(
    ("text", "times"),
    [
        (SQUARE + "\n" + LATER, (FIRST, SECOND)),
        (SQUARE + ROWS.replace("4", "9"), (FIRST, SECOND)),
        (T0 + SQUARE + T1 + LATER, (T0, T1)),
        (f"{T0},,,\n{SQUARE},,,\n{T1},,,\n{LATER}", (T0, T1)),
        (f"Matrix at {T0}\n{SQUARE}Matrix at {T1}\n{LATER}", (T0, T1)),
        (f"# {T0}\n{SQUARE}\n# {T1}\n{LATER}", (T0, T1)),
        (
            "time,src,Rome,Oslo,Kyiv\n"
            + "".join(f"{T0},{row}\n{T1},{row.replace('4', '9')}\n" for row in ROWS.split()),
            (T0, T1),
        ),
    ],
)
def test_a_series_of_matrices(read, text, times):
    assert read(text) == dict(zip(times, [MATRIX, MATRIX | {"Kyiv>Oslo": 9}], strict=True))


def test_flat_matrices_with_commas(read):
    assert read("0,1,2,3,0,0,0,0,0\n0,0,0,0,0,0,0,4,0\n", "123") == {
        FIRST: {"1>2": 1, "1>3": 2, "2>1": 3},
        SECOND: {"3>2": 4},
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG + f"{T1},MIN,Oslo,1\n", "no node 'MIN'"),
        (LONG + "2024-03-0\n", "line 4: .*cut short"),
        (LONG + SUMMARY + f"{T1},Lima,Oslo,1\n", "no node 'Lima'"),
        (INFLUX_FIRST + "#datatype,string,long\n,error,reference\n,out of memory,576\n", "reports an error.*memory"),
        (SQUARE.replace(",Kyiv", ",Lima"), "column 'Lima': the topology has no node"),
        (SQUARE.replace("\nRome", "\nLima"), "line 2: the topology has no node 'Lima'"),
        (",Rome,Oslo,MIN\nRome,0,1,5\nOslo,1,0,5\nMIN,2,2,0\n", "no node 'MIN'"),
        ("To" + SQUARE, "may label the rows or the columns"),
        (SQUARE + "Rome,0,1,2\n", "the last matrix has 1 rows"),
        (f"Busy hour\n{SQUARE}\nNight\n{LATER}", "several tables"),
        (f"Measured {T0}\n{SQUARE}\nForecast {T1}\n{LATER}", "several tables"),
        (f"Zeit,Von,Nach,Menge\n{T0},Rome,Oslo,1\n{T1},Rome,Oslo,1\n", "has no header with"),
        (f"time,Rome,Oslo,Kyiv\n{T0},1,2,3\n", "has no header with"),
        ("0,1,2\n3,0,0\n0,4,0\n", "name the nodes in a first row and column"),
    ],
)
def test_demands_that_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ('// net\nstrict graph "a b" {\n A -- B [capacity=1];\n}', "Graphviz"),
        ("digraph{A->B}", "Graphviz"),
        ("<Network>\nProperty\tValue\nTitle\tx\n\n<Nodes>\nName\nA\n", "plan file of Cisco WAE"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(99), r"old Excel file \(\.xls\)"),
        (b"%PDF-1.4\n", "PDF"),
        (b"\xd4\xc3\xb2\xa1\x02\x00\x04\x00" + bytes(16), "pcap"),
        (b"\x0c\xa5\x02\x00" + bytes(36), "nfdump -r"),
        (b"\x28\xb5\x2f\xfd\x00", "Zstandard"),
        ("<html><table><tr><td>source</td></tr></table>", "web page"),
        ("links:\n  - source: A\n    target: B\n", "YAML"),
        ("# HELP octets Octets\n# TYPE octets counter\noctets 1\n", "Prometheus metrics"),
        ("traffic,src=A,dst=B bps=1 1700000000\n", "line protocol"),
        ("hostname r1\n!\ninterface Hu0/0/0/1\n description to r2\n", "router's configuration"),
        ("<links>\n<link/></links>", "is XML, but not"),
    ],
)
def test_a_refusal_names_the_format(links_in, content, name):
    with pytest.raises(InputError, match=name):
        links_in(content)
