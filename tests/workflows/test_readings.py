"""What `ingest` and `inspect` say about how the files were read."""

import json
from pathlib import Path

import pytest

from dote.cli.main import main

T0, T1, T2 = "2024-03-01 01:00", "2024-03-01 01:05", "2024-03-01 01:10"
FILES = "topology=links.csv", "demands=flows.csv"
KEYS = "columns.demand=amount", "unit=Mbit/s", "timezone=Europe/Rome", "where.vrf=red"


@pytest.fixture
def empty_store():
    """These commands open no MLflow store, so none is made."""
    return b""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")
    Path("links.csv").write_text("from,to,speed (Gbps),owner\nA,B,1,us\nB,A,1,us\n")
    rows = [f"{T0},A,B,100,red,7", f"{T1},B,A,200,red,8", f"{T1},B,A,900,blue,9"]
    Path("flows.csv").write_text("\n".join(["ts,src,dst,amount,vrf,packets", *rows]))


@pytest.fixture
def printed(dote, capfd):
    """What a command shows on a terminal, with single spaces."""

    def run(*words):
        capfd.readouterr()
        assert main([*words, f"workspace={dote.workspace}"]) == 0
        out, dote.log = capfd.readouterr()
        return "\n".join(" ".join(line.split()) for line in out.split("\n"))

    return run


@pytest.mark.parametrize("command", ["inspect", "ingest"])
def test_the_result_tells_each_choice(dote, command):
    links, demands = dote(command, *FILES, *KEYS)["read"]
    assert (links["file"], links["holds"], links["timezone"]) == ("links.csv", "links", None)
    assert links["columns"] == {"source": "from", "target": "to", "capacity": "speed (Gbps)"}
    assert links["units"] == {"capacity": "Gbps, from the column's name"}
    assert links["left_out"] == ["the columns 'owner'"]
    assert (demands["file"], demands["holds"]) == ("flows.csv", "demands")
    assert demands["columns"] == {"time": "ts", "source": "src", "target": "dst", "demand": "amount"}
    assert demands["units"] == {"demand": "Mbit/s, from unit="}
    assert demands["timezone"] == "Europe/Rome, from timezone="
    assert demands["left_out"] == ["the rows whose vrf is not 'red' (where.vrf)", "the columns 'packets'"]


@pytest.mark.parametrize("command", ["inspect", "ingest"])
def test_the_terminal_shows_them_too(printed, command):
    assert {
        "file flows.csv",
        "demand column amount",
        "demand unit Mbit/s, from unit=",
        "timezone Europe/Rome, from timezone=",
        "left out the columns 'packets'",
    } <= set(printed(command, *FILES, *KEYS).splitlines())


def test_files_that_are_read_alike_are_told_once(dote):
    Path("days").mkdir()
    for number, (time, unit) in enumerate([(T0, "Mbps"), (T1, "Mbps"), (T2, "kbps")]):
        Path(f"days/{number}.csv").write_text(f"time,A>B ({unit})\n{time},100")
    Path("days/links.csv").write_text(Path("links.csv").read_text())
    read = dote("inspect", "topology=days", "demands=days")["read"]
    told = [(each["file"], each["files"], each["holds"]) for each in read]
    assert told == [("days/links.csv", 1, "links"), ("days/0.csv", 2, "demands"), ("days/2.csv", 1, "demands")]


def test_each_version_keeps_its_own_record(dote):
    first = dote("ingest", "dataset=wan", *FILES, *KEYS)["read"]
    Path("more.csv").write_text("time,A>B (Mbps)\n2024-03-01T00:10Z,300")
    second = dote("ingest", "dataset=wan", "append=true", "demands=more.csv")["read"]
    assert [each["file"] for each in second] == ["more.csv"]
    Path("flows.csv").unlink()
    assert dote("inspect", "dataset=wan@1")["read"] == first
    assert dote("inspect", "dataset=wan")["read"] == second


@pytest.mark.parametrize("damage", [b'{"read": [{"fi\xff', b"[1]", None])
def test_a_dataset_is_whole_without_its_record(dote, damage):
    stored = dote("ingest", "dataset=wan", *FILES, *KEYS)
    [record] = dote.workspace.rglob("readings/1.json")
    if damage is None:
        record.unlink()
    else:
        record.write_bytes(damage)
    assert dote("inspect", "dataset=wan") == stored | {"read": []}
    assert ("how the dataset's files were read is not shown" in dote.log) == (damage is not None)
    assert dote("ingest", "dataset=wan", *FILES, *KEYS) == stored


def test_names_are_shown_as_text(dote, printed):
    name = "[bold]x[/] :zap: \x1b[31m\x07\u202e"
    Path("[red]f\x1b[2J.json").write_text(json.dumps([{"time": T0, "src": "A", "dst": "B", name: 1e8, "spare": 0}]))
    words = "inspect", "topology=links.csv", "demands=[red]f\x1b[2J.json", f"columns.demand={name}"
    assert dote(*words)["read"][1]["columns"]["demand"] == name
    shown = printed(*words)
    assert r"file [red]f\x1b[2J.json" in shown
    assert r"demand column [bold]x[/] :zap: \x1b[31m\x07\u202e" in shown
    assert not set("\x1b\x07\u202e") & set(shown + dote.log)
