"""Retraining, the gate and status for policies that carry limits, costs, a delay or a length."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

import dote as package
from by_hand import loop_by_hand
from dote.baselines.costed import _FORECAST_SHARE, CostedLp
from dote.baselines.limited import Limited
from dote.baselines.lp import LastMatrixLp
from dote.cli.commands import COMMANDS
from dote.cli.compose import compose
from dote.cli.show import reusable_tree
from dote.config.registry import GateSettings, RetrainConfig
from dote.models.factory import build_model
from dote.network.failures import link_capacities
from dote.pipeline.replay import Replay, RoutingFigures
from dote.retraining import gate
from dote.retraining.champion_status import ChampionStatus
from dote.retraining.comparison import Comparison
from dote.retraining.gate_result import Attempt
from dote.retraining.limits import LimitChanges
from dote.retraining.recipe import inherited
from dote.retraining.sample import Sample
from dote.routing.scores import score
from dote.routing.settings import DecisionSettings
from dote.tracking.registry import policy_digest
from dote.workspace.workspace import Workspace
from months import MONTH, NETWORK, month, registry_of
from released import workspace as stored
from scaling_support import mlflow_of, runs_of

OPERABLE = {"max_tunnels": 2, "weights": 16, "stretch_cost": 0.03, "churn_cost": 0.1, "rewrite_cost": 0.01}
QUICK = "name=wan", "gate.times=16", "gate.blocks=2", "gate.failures=1"
DEMAND_BPS = month(1)[1].astype(float)
LEAD_IN = 16
PERIOD = np.arange(MONTH - 100, MONTH)
SCORED = [*range(497, 505), *range(547, 555)]  # two stretches of 8, in the middle of each half of the period
DECIDED = [*range(497 - LEAD_IN, 505), *range(547 - LEAD_IN, 555)]


@pytest.fixture(scope="module")
def plain(first_month):
    return package.load_policy("models:/wan/1", workspace=str(first_month))


def carrying(policy, **keys):
    return replace(policy, decision=DecisionSettings(**keys))


@pytest.fixture
def judged(first_month, tmp_path):
    """Judge a challenger on the end of the first month, with no registry."""

    def judge(challenger, champion, **keys):
        config = RetrainConfig(name="wan", gate={"times": 16, "blocks": 2, "failures": 1} | keys)
        dataset = Workspace.of(replace(config, workspace=str(first_month))).dataset("net")
        runtime = Workspace.of(replace(config, workspace=str(tmp_path))).runtime
        status = ChampionStatus.of(config, dataset, 1, champion, None, None, runtime)
        attempt = Attempt(
            key="", data_key="", forced=True, dataset="net", level_bps=1, incumbent=1, triggers=[], approval="auto"
        )
        return Comparison(status, status.problem_of(challenger), champion, PERIOD).judge(challenger, attempt)

    return judge


def figures(result, name):
    return [result.schemes[name].mean, *vars(result.details[name]).values()]


def failed(result):
    return {check.name for check in result.checks if not check.passed}


def test_each_policy_runs_in_closed_loop_with_its_own_delay_on_the_same_stretches(plain, judged):
    challenger = carrying(plain, operable={"max_churn": 0.04, "churn_cost": 0.3}, delay=2)
    result = judged(challenger, plain)
    ours, in_service = loop_by_hand(challenger, DEMAND_BPS, DECIDED, SCORED, delay=2)
    theirs, _ = loop_by_hand(plain, DEMAND_BPS, DECIDED, SCORED)
    assert figures(result, "challenger") == pytest.approx(ours, rel=1e-4)
    assert figures(result, "champion") == pytest.approx(theirs, rel=1e-4)
    assert ours[3] < theirs[3] == 1

    capacity_bps, shares = link_capacities(NETWORK, gate.links_to_fail(plain, 1)), []
    for time in SCORED:
        routings = (
            challenger.decide(DEMAND_BPS[None, time - 6 : time - 2], capacity_bps, in_service[time - 1]),
            plain.decide(DEMAND_BPS[None, time - 4 : time], capacity_bps),
        )
        mlus = np.array([score("mlu", each, DEMAND_BPS[time], capacity_bps).item() for each in routings])
        shares.append(mlus / mlus.sum())
    checks, (our_share, their_share) = {check.name: check for check in result.checks}, np.sum(shares, axis=0)
    assert checks["failures"].figure == pytest.approx(our_share / their_share - 1, abs=1e-5)

    # Of two stretches, a quarter of the resamples draw the worse one twice.
    gains = [
        loop_by_hand(plain, DEMAND_BPS, DECIDED, run)[0][0]
        - loop_by_hand(challenger, DEMAND_BPS, DECIDED, run, 2)[0][0]
        for run in (SCORED[:8], SCORED[8:])
    ]
    assert checks["mean"].figure == pytest.approx(min(gains), abs=1e-5)


def test_last_is_held_to_the_challengers_limits_and_delay(plain, judged):
    challenger = carrying(plain, operable={"max_tunnels": 1, "max_churn": 0.05}, delay=1)
    operable = challenger.decision.operable
    costed = CostedLp(plain.tunnels, "auto", operable, lp_share=_FORECAST_SHARE)
    last = Limited(LastMatrixLp(plain.tunnels, "mlu", "auto", None, costed), operable)
    expected, _ = loop_by_hand(last, DEMAND_BPS, DECIDED, SCORED, delay=1)
    assert figures(judged(challenger, None), "last") == pytest.approx(expected, rel=1e-4)


def test_stretch_is_in_the_length_of_the_reference_and_over_its_shortest_tunnels(plain):
    latency_ms = np.arange(1.0, len(NETWORK.links) + 1) ** 2
    topology = NETWORK.with_lengths({"latency": dict(zip(NETWORK.link_index, latency_ms, strict=True))})
    reference = replace(plain.tunnels, topology=topology, length="latency")
    scheme = replace(plain, model=build_model(plain.tunnels.first(1), plain.objective, 4, plain.options, 0).eval())
    trace = package.ingest(NETWORK.to_networkx(), DEMAND_BPS[:20], interval="5m").trace
    expected, _ = loop_by_hand(scheme, DEMAND_BPS, [9, 10], [10], link_lengths=latency_ms, reference=reference)
    assert Replay.of_policy(scheme, trace, np.array([10]), reference).figures.stretch == pytest.approx(expected[1])
    assert expected[1] > 1.01  # in hops, or over its own tunnels, it would be 1


@pytest.mark.parametrize(("most", "blocks", "runs", "length"), [(8, 10, 4, 2), (64, 10, 10, 6), (99, 2, 2, 49)])
def test_a_sample_is_whole_stretches_of_one_length(most, blocks, runs, length):
    sample = Sample.of(PERIOD, most, blocks, is_closed_loop=True)
    assert (np.diff(sample.times.reshape(runs, length)) == 1).all()
    assert sample.by_run(sample.times).tolist() == (sample.times[::length] + (length - 1) / 2).tolist()
    assert Sample.of(PERIOD, 100, blocks, is_closed_loop=True).times.tolist() == PERIOD.tolist()


@pytest.mark.parametrize(
    ("ours", "theirs", "refused"),
    [
        ((1.6, 0.09, 1), (1.5, 0.06, 1), []),
        ((1.3, 0.009, 0.09), (1.3, 0.001, 0.01), []),
        ((1.53, 0.059, 1), (1.3, 0.01, 0.07), ["stretch", "churn", "rewritten"]),
        ((1.1, 0.021, 0.07), (1.1, 0.01, 0.07), ["churn"]),
        ((np.nan, None, None), (1.1, None, None), ["stretch"]),
    ],
)
def test_much_more_stretch_or_change_is_refused(ours, theirs, refused):
    checks = gate.routing_checks(RoutingFigures(*ours), RoutingFigures(*theirs), GateSettings(), True)
    assert [check.name for check in checks if not check.passed] == refused


def test_rewrites_that_cost_nothing_and_stretch_that_undoes_drift_are_not_refused():
    checks = gate.routing_checks(RoutingFigures(1.25, 0, 1), RoutingFigures(1, 0, 0.02), GateSettings(), False, 0.2)
    assert [(check.name, check.passed) for check in checks] == [("stretch", True), ("churn", True)]


def test_a_better_ratio_does_not_excuse_much_more_stretch(plain, judged):
    champion, challenger = (carrying(plain, operable={"stretch_cost": cost}) for cost in (100, 0.001))
    result = judged(challenger, champion)
    ours, theirs = (result.details[name].stretch for name in ("challenger", "champion"))
    assert result.schemes["challenger"].mean < result.schemes["champion"].mean - 0.05
    assert "stretch" in failed(result)
    assert failed(result) <= {"stretch", "churn", "rewritten"}
    assert f"its stretch is {ours:.4f} against the champion's {theirs:.4f}" in result.finding
    assert judged(challenger, champion, stretch_tolerance=1, churn_floor=1, rewritten_floor=1).passed


@pytest.mark.parametrize(
    ("looser", "tighter"),
    [
        ({}, {"operable": {"max_churn": 0}}),
        ({"operable": {"weights": 128}}, {"operable": {"weights": 64}}),
        ({}, {"operable": {"churn_cost": 0.1}}),
        ({}, {"screen": "repair"}),
        ({"screen": "off"}, {}),
        ({"delay": 1}, {"delay": 2}),
    ],
)
def test_only_a_change_that_gives_up_a_limit_needs_the_operators_word(plain, looser, tighter):
    def passes(ours, theirs, is_meant=False):
        return LimitChanges.of(carrying(plain, **ours), carrying(plain, **theirs)).check(is_meant, False).passed

    assert (passes(looser, tighter), passes(looser, tighter, True), passes(tighter, looser)) == (False, True, True)
    assert policy_digest(carrying(plain, **looser)) != policy_digest(carrying(plain, **tighter))


def test_new_limits_are_judged_against_the_champion_under_them(plain, judged):
    challenger = carrying(plain, operable={"max_tunnels": 1}, delay=1)
    refused, meant = judged(challenger, plain), judged(challenger, plain, new_limits=True)
    assert "mean" in failed(refused)
    assert "gate.new_limits=true" in refused.finding
    assert meant.passed
    assert figures(meant, "champion_under_new_limits") == figures(meant, "challenger")
    untrained = replace(challenger, model=build_model(plain.tunnels, plain.objective, 4, plain.options, 0).eval())
    assert "mean" in failed(judged(untrained, plain, new_limits=True))


def test_a_challenger_inherits_the_limits_that_are_not_given(plain):
    champion = carrying(plain, operable={"max_churn": 0.1, "weights": 8}, screen="off", delay=3)

    def keys(*words):
        config = inherited(compose(COMMANDS["retrain"], ["name=wan", *words]), champion)
        return config.operable.max_churn, config.operable.weights, config.screen, config.delay

    assert keys() == (0.1, 8, "off", 3)
    assert keys("operable.max_churn=null", "delay=0", "screen=warn") == (None, 8, "warn", 0)
    assert keys("experiment=operable") == (0.1, 64, "repair", 3)
    called = inherited(RetrainConfig(name="wan", operable={"weights": None}), champion)
    assert called.operable == replace(champion.decision.operable, weights=None)
    shown = reusable_tree(compose(COMMANDS["retrain"], ["name=wan", "operable.weights=4"]))
    assert (shown["operable"], {"screen", "delay"} & set(shown)) == ({"weights": 4}, set())


def test_the_move_to_limits_is_asked_for_once_and_is_not_undone_unattended(live, plain, tmp_path):
    limits = [f"operable.{name}={value}" for name, value in OPERABLE.items()]
    moved = live("retrain", *QUICK, *limits, "delay=1", "training.steps=0", "gate.new_limits=true")
    assert (moved["decision"], moved["champion"]) == ("promoted", 2), moved["reason"]
    assert moved["details"]["challenger"]["rewritten"] < moved["details"]["champion"]["rewritten"] == 1
    tags = registry_of(live.workspace).version(2).tags
    assert (tags["operable.weights"], tags["delay"], "screen" in tags) == ("16", "1", False)
    assert json.loads(tags["dote.judgement"])["details"] == moved["details"]
    logged = [run.data.metrics for run in runs_of(mlflow_of(live.workspace), "retrain")]
    assert moved["details"]["champion"]["churn"] in [metrics.get("champion.churn") for metrics in logged]

    status = live("status", *QUICK)
    assert status["limits"] == {f"operable.{name}": value for name, value in OPERABLE.items()} | {"delay": 1}
    assert status["gate_schemes"] == moved["details"]
    families = text_string_to_metric_families(Path(status["prometheus"]).read_text())
    gauges = {(each.name, each.labels.get("scheme")): each.value for family in families for each in family.samples}
    assert gauges["dote_gate_stretch", "champion"] == moved["details"]["champion"]["stretch"]
    assert gauges["dote_churn_now", None] == status["churn_now"]
    # The champion has not seen the last 64 times, and the week's two stretches are among them.
    champion = package.load_policy(moved["policy"])
    decided, scored = [*range(524 - LEAD_IN, 532), *range(556 - LEAD_IN, 564)], [*range(524, 532), *range(556, 564)]
    (week,), (expected, _) = status["weekly"], loop_by_hand(champion, DEMAND_BPS, decided, scored, delay=1)
    assert [week[name] for name in ("mean", "stretch", "churn", "rewritten")] == pytest.approx(expected, rel=1e-4)
    listed = live("list", "models", "policies")
    assert "operable.max_tunnels=2" in listed["models"][0]["limits"]
    assert {row["limits"] for row in listed["policies"]} == {None, listed["models"][0]["limits"]}

    plain.save(tmp_path / "plain")
    back = live("retrain", *QUICK, f"challenger={tmp_path / 'plain'}", "dry_run=true")
    assert not back["passed"]
    assert "fails the `limits` check: it has operable.weights=null" in back["reason"]
    live("rollback", "name=wan")
    assert "version 1 has no limits, where version 2 has operable.weights=16" in live.log


def test_a_released_champion_retrains_under_limits(dote):
    stored.unpack(dote.workspace)
    result = dote("retrain", *QUICK, "operable.weights=4", "training.steps=0", "gate.new_limits=true", "dry_run=true")
    assert set(result["details"]) == {"challenger", "champion", "champion_under_new_limits"}
    assert package.load_policy(result["policy"]).decision.operable.weights == 4
