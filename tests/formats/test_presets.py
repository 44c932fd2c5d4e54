"""How presets combine with each other and with the user's keys. Each tool's are in test_tool_exports."""

import pandas as pd
import pytest

import dote as api
from dote.core.errors import InputError
from dote.formats.preset_file import preset_keys
from dote.formats.read import read_capacities, read_topology
from dote.formats.settings import PRESETS, ReadSettings

LINKS = "source,target,capacity\nA,B,10G\nB,A,10G\n"
CIRCUITS = "Side A,Side Z,Status,Commit Rate\nA,B,Active,10000000\nA,B,Planned,40000000\n"
POLLER = "holds: demands\ncolumns: {time: polled, source: [head, ingress], target: tail, demand: avg}\nunit: Mbit/s\n"
POLLED = "polled,head,tail,avg,peak\n2024-01-13 01:00,A,B,2,7\n"
T = "2024-01-13T01:00:00"


@pytest.fixture
def polled(saved, trace_at):
    """Reads demands between A and B under a preset of the given text."""

    def read(text=POLLED, preset=POLLER, others=(), **keys):
        topology = read_topology(saved(LINKS, "links.csv"), ReadSettings())
        return trace_at(saved(text), topology, preset=[saved(preset, "poller.yaml"), *others], **keys)

    return read


@pytest.mark.parametrize("name", PRESETS)
def test_the_shipped_presets_are_valid(name):
    assert preset_keys(name)["holds"] == ("links" if name == "netbox" else "demands")


def test_a_preset_names_columns_and_units(polled):
    assert polled() == polled(POLLED.replace("head", "INGRESS")) == {T: {"A>B": 2e6}}


def test_the_users_keys_win(polled, links_in):
    assert polled(unit="Gbit/s", columns={"demand": "peak"}) == {T: {"A>B": 7e9}}
    assert polled(columns={"source": "tail", "target": "head"}) == {T: {"B>A": 2e6}}
    assert polled("polled,lsp,avg\n2024-01-13 01:00,B>A,3\n", columns={"pair": "lsp"}) == {T: {"B>A": 3e6}}
    assert links_in(CIRCUITS, preset="netbox", where={"Status": "planned"}, directed=True) == {("A", "B"): 40e9}


def test_a_preset_touches_only_its_kind_of_file(polled, links_in):
    in_gigabits = "holds: demands\ncapacity_unit: Gbit/s\ncolumns: {source: target, target: source}\n"
    with_status = "polled,head,tail,avg,status\n2024-01-13 01:00,A,B,2,planned\n"
    assert polled(with_status, others=["netbox"]) == {T: {"A>B": 2e6}}
    assert polled("time,source,target,demand\n2024-01-13 01:00,A,B,2\n", in_gigabits) == {T: {"B>A": 2}}
    assert links_in("source,target,capacity,event_type\nA,B,5,up\n", preset="pmacct") == {("A", "B"): 5}
    assert links_in(CIRCUITS, preset=["pmacct", "netbox"]) == {("A", "B"): 10e9, ("B", "A"): 10e9}


def test_another_tools_file_is_refused_since_its_unit_would_be_wrong(polled, links_in, fixtures):
    with pytest.raises(InputError, match=r"needs a column polled \(columns.time=\), and head or ingress"):
        polled("time,source,target,demand\n2024-01-13 01:00,A,B,2\n")
    with pytest.raises(InputError, match=r"preset=netbox needs a column .*Side A"):
        links_in(LINKS, preset="netbox")
    with pytest.raises(InputError, match="is no table of links, which preset=netbox is for"):
        links_in("graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 capacity 5 ] ]", preset="netbox")


def test_a_side_file_of_capacities_need_not_fit_the_preset(saved):
    options = ReadSettings(preset="netbox")
    topology = read_topology(saved(CIRCUITS), options)
    assert read_capacities(saved("source,target,capacity\nA,B,5e9\n"), topology, options) == {("A", "B"): 5e9}
    assert set(read_capacities(saved(CIRCUITS.replace("10000000", "5000000")), topology, options).values()) == {5e9}


def test_presets_add_up_unless_they_disagree(polled):
    assert list(polled(preset=f"{POLLER}timezone: +01:00\nstart: null\n")) == ["2024-01-13T00:00:00"]
    with pytest.raises(InputError, match=r"disagree on columns\.time"):
        polled(others=["nfdump"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("unit: Mbit/s", "must say `holds: links` or `holds: demands`"),
        ("holds: demands\nunits: Mbit/s", "no key 'units'. Did you mean.*unit"),
        ("holds: demands\ncolumns.time: t", "indented line below `columns:`"),
        ("holds: demands\nstamped: middle", "stamped: it should be 'start' or 'end'"),
        ("holds: demands\noptional: [time]", "optional lists 'time'"),
        ("holds: demands\npreset: pmacct", "cannot include another"),
        ("holds: demands\n unit: [", "is not YAML: line 2"),
        ("a: &a [1]\nb: *a", "aliases"),
        ("", "must hold keys"),
        ("#" * 200_000, "is no preset"),
    ],
    ids=lambda text: text[:30],
)
def test_a_faulty_preset_is_refused(polled, text, cause):
    with pytest.raises(InputError, match=rf"poller\.yaml: .*{cause}"):
        polled(preset=text)


def test_an_unknown_name_is_refused(links_in):
    with pytest.raises(InputError, match=r"preset=NetBox: is neither a YAML file nor one of .*mean.*netbox"):
        links_in(LINKS, preset="NetBox")


def test_from_the_command_line(dote, saved, tmp_path):
    saved(POLLER, "conf/preset/poller.yaml")
    files = f"topology={saved(CIRCUITS, 'circuits.csv')}", f"demands={saved(POLLED)}"
    saved("preset: [netbox, poller]\n", "conf/wan.yaml")
    for words in (
        ["preset=[netbox,poller]", "--config-dir", tmp_path / "conf"],
        [f"preset=netbox,{tmp_path}/conf/preset/poller.yaml"],
        ["--config-name", tmp_path / "conf" / "wan.yaml"],
    ):
        facts = dote("inspect", *files, *words)
        assert (facts["total_capacity_bps"], facts["mean_total_demand_bps"]) == (20e9, 2e6)
    assert "has no key 'preset'" in dote.refuses("train", "dataset=example", "preset=netbox")


def test_from_python(saved, tmp_path):
    saved(POLLER, "conf/preset/poller.yaml")
    frames = pd.read_csv(saved(CIRCUITS)), pd.read_csv(saved(POLLED))
    for keys in (
        {"preset": ["netbox", "poller"], "config_dir": tmp_path / "conf"},
        {"preset": ("netbox", tmp_path / "conf/preset/poller.yaml")},
    ):
        data = api.ingest(*frames, **keys)
        assert data.to_arrow()["demand"].to_pylist()[0] == 2e6
        assert data.trace.topology.capacities() == {("A", "B"): 10e9, ("B", "A"): 10e9}
