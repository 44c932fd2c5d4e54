import csv
import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from mlflow import MlflowClient
from rich.console import Console

from dote import load_policy
from dote.cli.tables import print_result
from dote.routing.routing import Routing

NODES = ["<img src=x onerror=alert(1)", r"$\x$", "_core", "Köln &amp; {{7*7}}", "x" * 150]
LINKS = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2), (3, 4)]
QUICK = "dataset=d", "model=mlp", "history=2", "training.steps=5", "training.checks=1", "training.rated_times=0"
NO_NETWORK = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND"]
SCENARIOS = "scenarios=[noise]", "failures.times=2", "drift.days=0.04", "stress.steps=10", "stress.starts=2"


@pytest.fixture
def dataset(dote, tmp_path):
    """24 test times, 5 minutes apart, on a network that is too small for them and whose last node has one link."""
    with (tmp_path / "links.csv").open("w", newline="", encoding="utf-8") as file:
        rows = [(NODES[a], NODES[b], 1e9) for link in LINKS for a, b in (link, link[::-1])]
        csv.writer(file).writerows([("source", "target", "capacity"), *rows])
    dote("synth", f"topology={tmp_path / 'links.csv'}", "dataset=d", "matrices=96", "synth.load=1.5")


def test_by_default_ecmp_and_the_strongest_lp_are_scored_and_no_scenario_runs(dote, dataset):
    result = dote("run", *QUICK)
    counts = {name: row["count"] for name, row in result["schemes"].items()}
    assert counts == dict.fromkeys(["policy", "last", "equal", "window", "ecmp"], 24)
    assert not result["skipped"]
    assert "chosen on 7 validation times" in Path(result["report"]).read_text()
    assert [result[name] for name in ("failures", "worst_failures", "noise", "drift", "stress")] == [[]] * 5
    assert result["details"]["equal"]["churn"] == 0 < result["details"]["last"]["churn"]
    assert [name for name, row in result["details"].items() if row["forecast_error"] is not None] == ["last"]
    assert result["details"]["policy"]["preparation_s"] > 0
    assert f"{result['schemes']['policy']['mean'] - 1:.1%} above" in result["verdict"]
    assert f"most networks run, it was {result['schemes']['ecmp']['mean'] - 1:.1%} above" in result["verdict"]


def test_a_default_rival_that_does_not_apply_is_left_out_with_the_reason(dote, dataset, tmp_path, monkeypatch):
    policy = f"policy={dote('train', *QUICK)['policy']}"
    later = f"topology={tmp_path / 'links.csv'}", "synth.start=2025-01-01"
    dote("synth", *later, "dataset=short", "matrices=4")
    for words in ["dataset=short"], ["history=90", "every=12"]:
        result = dote("evaluate", policy, *words)
        assert list(result["schemes"]) == ["policy", "last", "equal", "ecmp"]
        assert result["skipped"]["window"].startswith("window needs a longer trace")
    assert "too short" in dote.refuses("evaluate", policy, "dataset=short", "schemes=[policy,auto,window]")

    monkeypatch.setattr("dote.baselines.window.MOST_TUNNELS", 10)
    monkeypatch.setattr("dote.baselines.hops.MOST_HOPS", 10)
    result = dote("evaluate", policy, "every=12")
    assert (list(result["schemes"]), list(result["skipped"])) == (["policy", "last", "equal"], ["window", "ecmp"])
    assert "window takes at most 10 tunnels" in Path(result["report"]).read_text()


def test_limits_and_scenarios_reach_the_result_the_files_and_mlflow(dote, dataset, tmp_path):
    out = tmp_path / "out"
    words = *SCENARIOS, "failures.single=true", "failures.random=[2]", "failures.cases=3", "weights=2", "max_churn=0"
    result = dote("run", *QUICK, *words, "schemes=[policy,last]", f"out={out}")
    assert list(result["schemes"]) == ["policy", "policy_weights", "policy_max_churn", "policy_limits", "last"]
    assert result["schemes"]["policy_weights"]["mean"] != result["schemes"]["policy"]["mean"]
    assert result["details"]["policy_limits"]["churn"] == 0 < result["details"]["policy"]["churn"]

    counts = {(row["failure"], row["scheme"]): row["ratio"]["count"] for row in result["failures"]}
    ways = "policy_told", "policy_rescaled", "last_told", "last_rescaled"
    assert counts == {(kind, way): n for kind, n in [("none", 2), ("single", 12), ("random_2", 6)] for way in ways}
    assert result["worst_failures"][0]["failed"] == f"{NODES[3]}:{NODES[4]}"
    assert min(pq.read_table(out / "failures.parquet")["ratio"].to_pylist()) > 1 - 1e-5

    noise = {row["alpha"]: row["ratio"] for row in result["noise"] if row["scheme"] == "last"}
    assert list(noise) == [0, 0.1, 0.25, 0.35]
    assert noise[0] == pytest.approx(result["schemes"]["last"], rel=1e-5)
    scores = pq.read_table(result["scores"], filters=[("scheme", "=", "policy")])["ratio"].to_numpy()
    drift = [row["ratio"]["mean"] for row in result["drift"] if row["scheme"] == "policy"]
    assert drift == pytest.approx(scores.reshape(2, 12).mean(axis=1))

    stress = result["stress"][0]
    assert stress["ratio"] > result["schemes"]["policy"]["worst"]
    dote("ingest", f"topology={tmp_path / 'links.csv'}", f"demands={out / 'stress.parquet'}", "dataset=found")
    replayed = dote("evaluate", f"policy={result['policy']}", "dataset=found")["schemes"]["policy"]
    assert (replayed["count"], replayed["mean"]) == (1, pytest.approx(stress["ratio"], rel=1e-5))

    client = MlflowClient(f"sqlite:///{dote.workspace / 'mlflow.db'}")
    assert client.get_run(result["run_id"]).data.metrics["stress.ratio"] == stress["ratio"]
    assert "report.html" in [file.path for file in client.list_artifacts(result["run_id"])]
    console = Console(record=True, width=120)
    print_result(result, console)
    assert f"{noise[0.35]['p99']:.4f}" in console.export_text()


def test_a_policy_that_may_not_move_keeps_the_routing_that_it_starts_from(dote, dataset, tmp_path):
    policy = dote("train", *QUICK)["policy"]
    tunnels = load_policy(policy).tunnels
    even = Routing.from_weights(tunnels, np.ones(len(tunnels)))
    pq.write_table(even.to_arrow(), tmp_path / "even.parquet")
    words = f"policy={policy}", f"previous={tmp_path / 'even.parquet'}", "schemes=[policy,equal]"
    schemes = dote("evaluate", *words, "max_churn=0")["schemes"]
    assert schemes["policy_max_churn"] == pytest.approx(schemes["equal"])
    assert schemes["policy"] != pytest.approx(schemes["equal"])
    assert "without max_churn" in dote.refuses("evaluate", *words)


def test_every_rival_that_applies_is_scored_on_the_same_times_and_the_rest_are_explained(dote, dataset):
    words = "dataset=d", "objective=flow", "history=2", "every=6"
    result = dote("evaluate", *words, "schemes=[all]", "failures.nodes=[_core]", "failures.times=1")
    assert {row["count"] for row in result["schemes"].values()} == {4}
    assert "oblivious" in result["skipped"]["oblivious"]
    assert result["skipped"].keys().isdisjoint(result["schemes"])
    on_same_tunnels = [name for name, row in result["details"].items() if not row["own_tunnels"]]
    assert (
        max(pq.read_table(result["scores"], filters=[("scheme", "in", on_same_tunnels)])["ratio"].to_numpy()) < 1.00001
    )
    told = {row["scheme"] for row in result["failures"]}
    assert {"window_told", "headroom_told"} <= told
    assert all(row["lost_share"] > 0 for row in result["failures"] if row["failure"] == "nodes")


def test_where_all_traffic_is_pinned_every_scheme_is_the_optimum_with_or_without_failures(dote, dataset):
    rivals = "schemes=[policy,last,equal,oblivious,cope,rl,window,headroom]", "rivals.rl_steps=512"
    result = dote("run", *QUICK, "pinned.share=1", "weights=4", "every=6", "failures.times=1", *rivals)
    for ratio in [*result["schemes"].values(), *(row["ratio"] for row in result["failures"])]:
        assert (ratio["mean"], ratio["worst"]) == pytest.approx((1, 1), abs=1e-5)


@pytest.mark.parametrize(("objective", "optimum"), [("mlu", 1.5), ("flow", 2e9), ("concurrent", 2 / 3)])
def test_rivals_route_around_pinned_traffic(dote, tmp_path, objective, optimum):
    """3 Gbit/s have two routes of 1. With half of it pinned to one, all the rest belongs on the other."""
    (tmp_path / "links.csv").write_text("source,target,capacity\nA,B,1G\nA,C,1G\nC,B,1G\n")
    (tmp_path / "demands.csv").write_text("time,A>B\n" + "".join(f"{step},3e9\n" for step in range(40)))
    rivals = ["last", "linear", "headroom", *{"mlu": ["window", "cope", "rl"], "flow": ["window"]}.get(objective, [])]
    files = f"topology={tmp_path / 'links.csv'}", f"demands={tmp_path / 'demands.csv'}"
    words = f"objective={objective}", "pinned.share=0.5", f"schemes=[{','.join(rivals)}]", "rivals.rl_steps=20000"
    result = dote("run", *files, *QUICK, *words)
    assert pq.read_table(result["scores"])["optimum"].to_numpy() == pytest.approx(optimum)
    means = {name: row["mean"] for name, row in result["schemes"].items()}
    assert means == {name: pytest.approx(1, abs=0.1 if name == "rl" else 0.02) for name in rivals}


def test_bad_requests_are_refused_before_any_training(dote, dataset):
    assert "no node 'nowhere'" in dote.refuses("run", *QUICK, "failures.nodes=[nowhere]")
    assert "oblivious" in dote.refuses("run", *QUICK, "objective=flow", "schemes=[oblivious]")
    assert "weights applies to a policy" in dote.refuses("run", *QUICK, "schemes=[last]", "weights=4")
    assert "stress applies to a policy" in dote.refuses("evaluate", "dataset=d", "schemes=[last]", "stress.high=2")
    assert "noise.alphas=1.5" in dote.refuses("run", *QUICK, "noise.alphas=[1.5]")
    assert "leaves nothing to fail" in dote.refuses("run", *QUICK, "failures.single=false")
    assert not (dote.workspace / "checkpoints").exists()


def test_the_report_in_a_browser(dote, dataset):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    result = dote("run", *QUICK, *SCENARIOS, "objective=concurrent", "every=2")
    address, requests, complaints = Path(result["report"]).as_uri(), [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=NO_NETWORK).new_page(offline=True)
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.goto(address)

        assert page.inner_text("#verdict p") in result["verdict"]
        assert page.locator("#verdict li b").all_inner_texts() == ["Failures.", "Noise.", "Drift.", "Stress."]
        row = page.locator("#schemes tr", has_text="last")
        figures = [f"{result['schemes']['last'][name]:.3f}" for name in ("mean", "p50", "p90", "p99", "worst")]
        assert row.locator("td").all_inner_texts()[:5] == figures
        lefts = [row.locator(f"i.{mark}").bounding_box()["x"] for mark in ("p99", "p90", "p50")]
        assert np.diff(lefts).min() > 0

        assert sorted(page.locator("#map circle").all_text_contents()) == sorted(NODES)
        assert page.locator("#map line").count() == 2 * len(LINKS)
        assert page.inner_text("#worst-failures tbody th") == f"{NODES[3]}:{NODES[4]}"
        assert set(page.inner_text("#worst-pairs tbody th").split(">")) <= set(NODES)
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 5
        targets = page.evaluate("[...document.links].map(link => !!document.querySelector(link.hash))")
        assert targets == [True] * 10

        page.set_viewport_size({"width": 380, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") == 380
    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert not complaints


@pytest.mark.cluster
def test_actors_give_the_figures_of_one_process(dote, dataset):
    words = *SCENARIOS, "schemes=[policy,last]"
    here = dote("run", *QUICK, *words, "model=price", "workers=1")
    shutil.rmtree(dote.workspace / "cache" / "scenarios")
    there = dote("evaluate", f"policy={here['policy']}", *words, "workers=2", "cluster.cpus=2")
    assert dote.log.count("Starting Ray") == 1
    assert there["details"]["last"]["churn"] == here["details"]["last"]["churn"]
    for scenario in "failures", "noise", "stress":
        assert [row["ratio"] for row in there[scenario]] == [
            pytest.approx(row["ratio"], rel=1e-3) for row in here[scenario]
        ]


@pytest.mark.cluster
def test_closed_loops_on_actors_give_the_figures_of_one_process(dote, dataset):
    words = "schemes=[policy,last,window]", "failures.nodes=[_core]", "tradeoff.churn_costs=[1]", "every=2"
    here = dote("run", *QUICK, *words, "experiment=operable", "delay=1", "workers=1")
    shutil.rmtree(dote.workspace / "cache" / "scenarios")
    there = dote("evaluate", f"policy={here['policy']}", *words, "workers=2", "cluster.cpus=2")
    assert (there["operable"]["weights"], there["delay"], there["screening"]["mode"]) == (64, 1, "repair")
    for name, details in here["details"].items():
        assert there["schemes"][name] == pytest.approx(here["schemes"][name], rel=1e-5)
        assert (there["details"][name]["churn"], there["details"][name]["closed_loop"]) == (details["churn"], True)
    for scenario in "failures", "tradeoff":
        assert [row["ratio"] for row in there[scenario]] == [
            pytest.approx(row["ratio"], rel=1e-3) for row in here[scenario]
        ]
