"""Tables whose series are named by their labels."""

import pytest

from dote.core.errors import InputError
from dote.formats.read import read_topology
from dote.formats.settings import ReadSettings

T0, T1 = "2024-01-13T00:00:00", "2024-01-13T00:05:00"
BOTH = {T0: {"A>B": 1, "B>A": 3}, T1: {"A>B": 2, "B>A": 4}}


@pytest.fixture
def read(saved, trace_at):
    topology = read_topology(saved("source,target,capacity\nA,B,10\nB,A,10\n"), ReadSettings())
    return lambda text, **keys: trace_at(saved(text), topology, **keys)


def quoted(name):
    return '"' + name.replace('"', '""') + '"'


def wide(one, other):
    return f"Time,{quoted(one)},{quoted(other)}\n{T0},1,3\n{T1},2,4\n"


def long(one, other, column="tags"):
    rows = zip([one, one, other, other], [T0, T1] * 2, range(1, 5), strict=True)
    return f"{column},time,value\n" + "".join(f"{quoted(name)},{time},{bps}\n" for name, time, bps in rows)


@pytest.mark.parametrize(
    "form", ['{{dst="{1}", src="{0}"}}', 'Value {{src="{0}",dst="{1}"}}', "t.mean {{dst: {1}, src: {0}}}"]
)
def test_labels_name_the_nodes(read, form):
    names = form.format("A", "B"), form.format("B", "A")
    assert read(wide(*names)) == read(long(*names, "Metric"), preset="grafana") == BOTH


def test_the_keys_apply_to_labels(read):
    names = '{head="A", tail="B", class="gold"}', '{head="B", tail="A", class="bulk, late"}'
    ends = {"source": "head", "target": "tail"}
    assert read(wide(*names), columns=ends) == read(long(*names), columns=ends | {"pair": "tags"}) == BOTH
    assert read(wide(*names), columns=ends, where={"class": "bulk, late"}) == {T0: {"B>A": 3}, T1: {"B>A": 4}}
    for text in wide(*names), long(*names):
        with pytest.raises(InputError, match=r"Its columns are .*head"):
            read(text, preset="influxql")


def test_a_unit_in_the_metrics_name_applies(read):
    names = 'pair_bytes:rate5m{src="A",dst="B"}', 'pair_kbps{src="B",dst="A"}'
    assert read(wide(*names))[T0] == {"A>B": 8, "B>A": 3000}
    with pytest.raises(InputError, match="bytes"):
        read(wide('pair_bytes_total{src="A",dst="B"}', 'pair_bytes_total{src="B",dst="A"}'))


def test_a_row_without_labels_is_refused(read):
    with pytest.raises(InputError, match="line 4, column 'tags': 'all' has no labels"):
        read(long("dst=B,src=A", "all"), preset="influxql")


def test_a_fault_is_placed_in_the_files_own_column(read):
    text = wide("{src: A, dst: B}", "{src: B, dst: A}")
    with pytest.raises(InputError, match=r"line 3, column '\{src: B, dst: A\}': the demand is negative"):
        read(text.replace(",4\n", ",-4\n"), where={"src": "B"})
    with pytest.raises(InputError, match="line 3, column 'Time'"):
        read(text.replace(T1, "soon"))
