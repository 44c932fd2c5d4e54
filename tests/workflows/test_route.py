"""`dote route` as an unattended job: in closed loop, on data that may be false or old, and with links down."""

import csv
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pytest

from dote.core.errors import InputError
from dote.models.built_in.mlp import MlpSettings
from dote.network.tunnels import Tunnels
from dote.routing.settings import DecisionSettings, OperableSettings
from learning import untrained
from support import both_ways

NETWORK = both_ways(["AB", "BC", "CA", "AD", "DB"], 1e9)
WINDOW = np.array([[2e8, 2e8], [3e8, 1e8], [2e8, 2e8], [3e8, 1e8]])
ROUTE = "route", "policy=policy", "demands=demands.csv", "out=next.csv"


def policy_with(paths=("AB", "ACB", "BA"), **decision):
    policy = untrained(Tunnels.from_paths(NETWORK, paths), "mlu", MlpSettings(width=8))
    return replace(policy, decision=DecisionSettings(**decision))


def write_demands(window_bps=WINDOW, age=timedelta(minutes=6)):
    """Matrices 5 minutes apart. Returns the time of the last."""
    last = (datetime.now(UTC) - age).replace(second=0, microsecond=0)
    times = [last - timedelta(minutes=5 * ago) for ago in (3, 2, 1, 0)]
    rows = [f"{time.isoformat()},{a},{b}" for time, (a, b) in zip(times, window_bps, strict=True)]
    Path("demands.csv").write_text("\n".join(["time,A>B,B>A", *rows]))
    return last


def written(column):
    return {row["path"]: row[column] for row in csv.DictReader(Path("next.csv").read_text().splitlines())}


@pytest.fixture
def empty_store():
    """`route` opens no MLflow store, so none is made."""
    return b""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_demands()
    Path("old.csv").write_text("path,split\nA>B,0.25\nA>C>B,0.75\nB>A,1\n")


def test_a_policy_decides_within_its_own_limits_unless_keys_override_them(dote):
    policy_with(operable=OperableSettings(weights=8, max_churn=0), delay=2).save("policy")
    last, result = write_demands(), dote(*ROUTE, "previous=old.csv")
    assert written("weight") == {"A>B": "2", "A>C>B": "6", "B>A": "8"}
    assert (result["churn"], result["rewritten"], dote.log) == (0, 0, "")
    assert datetime.fromisoformat(result["time"]) == last + timedelta(minutes=15)

    result = dote(*ROUTE, "previous=old.csv", "max_churn=1", "weights=4", "operable.stretch_cost=100")
    assert written("weight") == {"A>B": "4", "A>C>B": "0", "B>A": "4"}
    assert (result["churn"], result["rewritten"]) == (0.75 * 0.75, 0.5)
    assert dote(*ROUTE)["rewritten"] is None
    assert "With no previous=FILE" in dote.log


def test_costs_can_be_given_to_a_policy_that_has_none(dote):
    policy_with().save("policy")
    assert dote(*ROUTE, "previous=old.csv")["churn"] > 0.05
    assert dote(*ROUTE, "previous=old.csv", "operable.churn_cost=100")["churn"] == 0


def test_a_new_champion_goes_on_from_the_routing_of_the_old_one(dote):
    policy_with(["AB", "ADB", "BA"], operable=OperableSettings(max_churn=0)).save("policy")
    assert dote(*ROUTE, "previous=old.csv")["churn"] == pytest.approx(0.75 * 0.75)
    assert "lacks the tunnels A>C>B" in dote.log
    assert "more than max_churn" in dote.log


def test_a_fallback_path_is_written_counted_and_read_back(dote):
    policy_with().save("policy")
    down = "failed=[A:B,A:C]", "weights=4"
    assert dote(*ROUTE, *down)["unroutable"] == 2
    result = dote(*ROUTE, *down, "fallback=true", "previous=old.csv")
    assert list(written("fallback").items())[2:] == [("B>A", "false"), ("A>D>B", "true"), ("B>D>A", "true")]
    assert list(written("weight").values()) == ["0", "0", "0", "4", "4"]
    assert result["fallback_pairs"] == [["A", "B"], ["B", "A"]]
    assert [result[name] for name in ("unroutable", "mlu", "stretch", "churn")] == [0, 0.3, 2, 1]
    assert dote(*ROUTE, *down, "fallback=true", "previous=next.csv")["churn"] == 0
    assert dote(*ROUTE, "previous=next.csv")["churn"] == pytest.approx(1)
    assert "another policy" not in dote.log
    assert dote(*ROUTE, "failed=[A:B,A:C,A:D]", "fallback=true")["unroutable"] == 2


def test_the_result_says_what_was_suspected_and_replaced(dote):
    policy_with().save("policy")
    write_demands(np.vstack([WINDOW[:-1], [3e8, 1e11]]))
    spike = {"kind": "spike", "subject": "B>A", "matrices_ago": 0, "pairs": ["B>A"]}
    spike |= {"read_bps": 1e11, "expected_bps": 2e8}
    result = dote(*ROUTE)
    assert (result["suspects"], result["mlu"]) == ([spike | {"replaced": False}], 100)
    assert "demands.csv, time" in dote.log
    result = dote(*ROUTE, "screen=repair")
    assert result["suspects"] == [spike | {"replaced": True}]
    assert result["mlu"] <= 0.3
    assert dote(*ROUTE, "screen=off")["suspects"] == []


def test_stale_data_draws_a_warning_and_max_age_refuses_it(dote):
    policy_with().save("policy")
    write_demands(age=timedelta(hours=3))
    assert "3 h old, which is more than max_age=30min" in dote.refuses(*ROUTE, "max_age=30min")
    assert "max_age=soon" in dote.refuses(*ROUTE, "max_age=soon")
    assert not Path("next.csv").exists()
    assert dote(*ROUTE, "max_age=4h")["age_s"] == pytest.approx(3 * 3600, abs=300)
    assert "demands.csv: is stale" in dote.log
    write_demands(age=timedelta(hours=-3))
    assert "in the future" in dote.refuses(*ROUTE, "max_age=30min")
    Path("demands.csv").write_text("A>B,B>A\n1e8,2e8\n2e8,1e8\n1e8,2e8\n2e8,1e8\n")
    assert dote(*ROUTE)["age_s"] is None
    assert "needs the time of the last matrix" in dote.refuses(*ROUTE, "max_age=30min")


def test_python_takes_a_time_and_an_age_in_their_usual_forms():
    policy, last = policy_with(), datetime.now(timezone(timedelta(hours=9))) - timedelta(hours=1)
    in_utc = last.astimezone(UTC).replace(tzinfo=None)
    for last_time in last, last.isoformat(), in_utc, np.datetime64(in_utc):
        assert policy.route(WINDOW, last_time=last_time).age_s == pytest.approx(3600, abs=300)
    for max_age in "30min", 1800, timedelta(minutes=30):
        with pytest.raises(InputError, match="more than max_age"):
            policy.route(WINDOW, last_time=last, max_age=max_age)
    for last_time in "yesterday", 1.7e9, np.datetime64("NaT"):
        with pytest.raises(InputError, match="is not a time"):
            policy.route(WINDOW, last_time=last_time)


def test_its_files_share_the_keys_for_reading(dote):
    policy_with(operable=OperableSettings(max_churn=0)).save("policy")
    Path("nodes.csv").write_text("Юж,A\n", "cp1251")
    Path("old.csv").write_text("path;split;plan\nЮж>B;0,250;now\nЮж>C>B;0,750;now\nB>A;1;now\nA>B;1;next", "cp1251")
    keys = "previous=old.csv", "encoding=cp1251", "decimal=comma", "node_map=nodes.csv"
    dote(*ROUTE, *keys, "where.plan=now")
    assert list(map(float, written("split").values())) == pytest.approx([0.25, 0.75, 1])
    assert "where.plam: matches no column" in dote.refuses(*ROUTE, *keys, "where.plan=now", "where.plam=now")
