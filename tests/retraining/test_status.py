import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

import dote as package
from dote.routing.scores import score
from dote.solvers.oracle import Oracle
from months import MONTH, NETWORK, deliver, month


def gauges(result):
    families = text_string_to_metric_families(Path(result["prometheus"]).read_text())
    return {sample.name: sample.value for family in families for sample in family.samples}


def test_status_reports_weeks_drift_and_lineage_in_three_files(live, tmp_path):
    times, demand_bps = month(2, shifted=True)
    deliver(live, times + np.timedelta64(14, "D"), demand_bps)
    result = live("status", "name=wan", f"out={tmp_path / 'out'}")
    assert (result["champion"], result["drift"], result["topology_changed"]) == (1, True, False)
    assert (result["lineage"]["dataset_version"], result["dataset_version"]) == (1, 2)
    assert result["lineage"]["last_seen"] == "2024-01-02T12:00:00Z"
    assert result["age_days"] == pytest.approx(16.5, abs=0.01)
    assert 0.4 < result["demand_shift"] < 0.55  # half the traffic was moved, to pairs that had a little

    first, third = result["weekly"]
    assert (first["start"], third["start"]) == ("2024-01-02T12:05:00Z", "2024-01-16T12:05:00Z")
    policy = package.load_policy("models:/wan/1", workspace=str(live.workspace))
    assert policy.pairs == NETWORK.named(NETWORK.pairs)
    oracle, demand_bps = Oracle(policy.tunnels, "mlu"), demand_bps.astype(float)
    ratios = [
        score("mlu", policy.route(demand_bps[t - 4 : t]), demand_bps[t]) / oracle.optimum(demand_bps[t])[0]
        for t in range(4, MONTH)
    ]
    assert (third["count"], third["mean"]) == (MONTH - 4, pytest.approx(np.mean(ratios), rel=1e-5))

    assert json.loads(Path(result["report"]).read_text()) == result
    assert ElementTree.parse(result["plot"]).getroot().tag.endswith("svg")
    figures = gauges(result)
    assert (figures["dote_champion_version"], figures["dote_drift"], figures["dote_data_problem"]) == (1, 1, 0)
    assert figures["dote_week_ratio_mean"] == pytest.approx(third["mean"])


def test_a_steady_trace_shows_no_drift(live):
    deliver(live, *month(2))
    result = live("status", "name=wan")
    assert (result["drift"], result["triggers"]) == (False, [])


def test_a_dataset_with_nothing_to_believe_is_reported(live):
    (live.workspace / "datasets").rename(live.workspace / "elsewhere")
    times, demand_bps = month(2)
    deliver(live, times, demand_bps / 1000)
    result = live("status", "name=wan")
    assert "wrong unit" in result["data_problem"]
    assert (result["weekly"], result["ratio_now"], gauges(result)["dote_data_problem"]) == ([], None, 1)


def test_without_the_dataset_only_the_registry_is_reported(live):
    (live.workspace / "datasets").rename(live.workspace / "elsewhere")
    result = live("status", "name=wan")
    assert (result["champion"], result["drift"], result["weekly"]) == (1, None, [])
    assert "dote_drift" not in gauges(result)


def test_an_unknown_model_or_version_is_refused(live):
    assert "Did you mean 'wan'?" in live.refuses("status", "name=wann")
    assert "no version 7" in live.refuses("status", "name=wan", "version=7")
