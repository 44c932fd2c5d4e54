"""`columns.*`, `where.*` and `node_map=` as a user gives them: on the command line, and from Python."""

from pathlib import Path

import pandas as pd
import pytest

import dote as api
from dote.core.errors import InputError

FILES = "topology=links.csv", "demands=flows.csv"
TUNNELS = "tunnels=file", "tunnels.path=tunnels.csv"
ENDS = "columns.source=Ingress PE", "columns.target=next.hop", "node_map=nodes.csv"


@pytest.fixture
def empty_store():
    """These commands open no MLflow store, so none is made."""
    return b""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("links.csv").write_text("source,target,capacity\nA,B,1G\nB,A,1G\nA,C,1G\nC,B,1G\n")
    Path("nodes.csv").write_text("10.0.0.1,A\n10.0.0.2,B\n")
    Path("flows.csv").write_text(
        "id,Ingress PE,next.hop,demand,1,Admin state,if.up,vlan,Сеть\n"
        "7,10.0.0.1,10.0.0.2,1e8,2,in service,true,010,10\n"
        '8,10.0.0.2,10.0.0.1,2e8,3,"down, planned",false,20,20\n'
    )
    Path("tunnels.csv").write_text("Ingress PE,next.hop,path,plan\n10.0.0.1,B,A>B,now\nA,B,A>C>B,next\nB,A,B>A,now\n")


@pytest.mark.parametrize(
    ("word", "total_bps"),
    [
        ("columns.time=none", 3e8),
        ("columns.time=None", 3e8),
        ("columns.sampling_rate=1", 8e8),
        ("where.admin_state=In Service", 1e8),
        ("where.Admin state=down, planned", 2e8),
        ('where.admin_state=["down, planned",in service]', 3e8),
        ("where.if.up=false", 2e8),
        ("where.vlan=010", 1e8),
        ("where.vlan=[010,30]", 1e8),
        ("+where.vlan=20", 2e8),
        ("where.сеть=20", 2e8),
        ("where.1=3", 2e8),
    ],
)
def test_on_the_command_line(dote, word, total_bps):
    assert dote("inspect", *FILES, *ENDS, "columns.time=none", word)["mean_total_demand_bps"] == total_bps


@pytest.mark.parametrize("where", [{"where": {"if.up": True}}, {"where.id": 7}, {"where": {"id": {7, 9}}}])
def test_from_python(where):
    keys = {"columns": {"source": "Ingress PE", "target": "next.hop", "time": "none"}, "node_map": Path("nodes.csv")}
    for flows in "flows.csv", pd.read_csv("flows.csv"):
        assert api.ingest("links.csv", flows, **keys, **where).trace.stored_total_bps.tolist() == [1e8]


def test_a_command_that_reads_only_side_files_checks_the_keys_against_those(dote):
    dote("ingest", "dataset=wan", *FILES, *ENDS, "columns.time=none")
    oracle = "oracle", "dataset=wan", "out=optima.csv"
    dote(*oracle, *TUNNELS, *ENDS, "where.plan=now")
    assert "tunnels.csv has 'Ingress PE'" in dote.refuses(*oracle, *TUNNELS, *ENDS, "where.pan=now")
    for word in "where.plan=now", "node_map=nodes.csv":
        assert "no table is read that it could apply to" in dote.refuses(*oracle, word)


def test_a_key_is_checked_before_training_starts():
    data = api.example()
    with pytest.raises(InputError, match=r"where\.plan: no table is read"):
        api.train(data, where={"plan": "now"})


def test_a_stored_dataset_takes_no_keys_for_reading(dote):
    dote("ingest", "dataset=wan", *FILES, *ENDS, "columns.time=none")
    assert "no table is read" in dote.refuses("inspect", "dataset=wan", "where.vlan=20")
