"""Figures of `dote.evaluate` in closed loop, against plain loops over `policy.decide`."""

from dataclasses import dataclass, replace
from importlib.metadata import EntryPoint
from itertools import combinations

import networkx as nx
import numpy as np
import pyarrow.parquet as pq
import pytest

import dote
from dote.baselines.fitting import FittedBaseline
from dote.baselines.kind import BASELINES, BaselineKind
from dote.core.errors import InputError
from dote.evaluation.decision_times import DecisionTimes
from dote.routing.routing import Routing
from dote.routing.settings import DecisionSettings, OperableSettings
from dote.solvers.oracle import Oracle

LIMITS = OperableSettings(weights=32, max_tunnels=2, max_churn=0.04)
GRAPH = nx.Graph([(*link, {"capacity": 1e9}) for link in ("AB", "BC", "AC")])
TIMES = np.arange(300, 400)


@pytest.fixture(scope="module")
def data():
    speeds = np.random.default_rng(0).uniform(0.3, 0.9, (3, 3))
    return dote.ingest(GRAPH, 1e8 * np.exp(2 * np.sin(speeds * np.arange(400)[:, None, None])) * (1 - np.eye(3)))


@pytest.fixture(scope="module")
def free(data):
    return dote.train(data, model="mlp", history=2, training={"steps": 60, "lr": 0.01, "checks": 1, "rated_times": 0})


@pytest.fixture(scope="module")
def policy(free):
    return replace(free, decision=DecisionSettings(operable=LIMITS, screen="off"))


def by_hand(policy, data, times, previous=None):
    """For each time: the routing, and its MLU, stretch, churn and share of pairs rewritten."""
    demands, tunnels, delay, rows = data.trace.take(np.arange(400)), policy.tunnels, policy.decision.delay, {}
    for time in times:
        window = demands[time - delay - 2 : time - delay]
        routing = Routing(tunnels, policy.decide(window[None], previous=previous).split[0])
        sent = routing.split * np.repeat(demands[time], 2)
        moved = np.nan if previous is None else abs(routing.split - previous.split)[::2]  # a pair has two tunnels
        rows[time] = {
            "routing": routing,
            "score": tunnels.link_sum(sent).max() / 1e9,
            "stretch": sent @ tunnels.hops / sent.sum(),
            "churn": (moved * window[-1]).sum() / window[-1].sum(),
            "rewritten": np.nan if previous is None else np.mean(moved > 1e-9),
        }
        previous = routing
    return rows


def scored_times(result, data, scheme="policy"):
    table = result.to_arrow()
    return np.searchsorted(data.trace.times, table["time"].to_numpy())[table["scheme"].to_numpy() == scheme]


def assert_matches(result, rows, times, scheme="policy"):
    assert result.findings.evaluation.measurements[scheme].score == pytest.approx([rows[t]["score"] for t in times])
    for figure in "stretch", "churn", "rewritten":
        assert getattr(result.details[scheme], figure) == pytest.approx(np.nanmean([rows[t][figure] for t in times]))


def test_each_routing_is_the_next_ones_previous(policy, free, data):
    result = dote.evaluate(policy, data, schemes=["policy"])
    assert_matches(result, by_hand(policy, data, TIMES), TIMES)
    assert (result.operable, result.details["policy"].closed_loop) == (LIMITS, True)
    unlimited = dote.evaluate(free, data, schemes=["policy"])
    assert result.details["policy"].churn <= 0.04 < unlimited.details["policy"].churn
    assert result.to_arrow()["optimum"] == unlimited.to_arrow()["optimum"]
    assert (unlimited.operable, unlimited.details["policy"].closed_loop) == (None, False)


def test_sampled_times_are_whole_stretches_with_unscored_decisions_before_each(policy, data):
    result = dote.evaluate(policy, data, schemes=["policy", "equal"], every=3)
    times = np.r_[316:333, 366:383]
    assert scored_times(result, data).tolist() == scored_times(result, data, "equal").tolist() == times.tolist()
    assert result.left_out["not_sampled"] == 66
    assert_matches(result, by_hand(policy, data, np.r_[300:333, 350:383]), times)


def test_a_tight_bound_on_churn_gets_longer_to_catch_up():
    plan = DecisionTimes.in_loop(np.r_[200:210, 900:910], np.arange(1000), max_churn=0.005)
    assert plan.decided.tolist() == np.r_[100:210, 800:910].tolist()


def test_the_loop_starts_from_the_given_routing_and_a_delay_moves_the_window(policy, data):
    even = Routing.from_weights(policy.tunnels, np.ones(12))
    result = dote.evaluate(policy, data, schemes=["policy"], previous=even, delay=2)
    late = replace(policy, decision=replace(policy.decision, delay=2))
    assert_matches(result, by_hand(late, data, TIMES, even), TIMES)
    assert result.delay == 2


def test_keys_override_the_policys_own_one_by_one(policy, data):
    keys = {"operable": {"max_churn": "none", "max_tunnels": 1}, "weights": 8}
    result = dote.evaluate(policy, data, schemes=["policy"], every=25, **keys)
    assert result.operable == OperableSettings(weights=8, max_tunnels=1)
    assert list(result.schemes) == ["policy"]
    assert scored_times(result, data).tolist() == [300, 325, 350, 375]
    with pytest.raises(InputError, match=r"^operable.weights=0: it should be greater"):
        dote.evaluate(policy, data, operable={"weights": 0})


def test_a_routing_stays_in_service_over_a_gap_and_a_delay_leaves_more_times_out(policy, data):
    demands = data.trace.to_arrow()
    gapped = dote.ingest(GRAPH, demands.filter(demands["time"].to_numpy() != data.trace.times[350]))
    late = replace(policy, decision=replace(policy.decision, delay=1))
    result = dote.evaluate(late, gapped, schemes=["policy", "last"])
    times = np.r_[300:350, 354:400]
    assert_matches(result, by_hand(late, data, times), times)
    assert result.left_out == {"seen_in_training": 1, "no_full_window": 3, "not_sampled": 0}
    assert result.schemes["last"].count == 96


def test_a_delay_applies_to_baselines_and_scenarios_with_no_policy():
    """Demands alternate, so the matrix before the last is the one to come."""
    matrices = np.zeros((40, 3, 3))
    matrices[:, 0, 1], matrices[:, 0, 2] = np.resize([8e8, 1e8], 40), np.resize([1e8, 8e8], 40)
    keys = {"schemes": ["last"], "failures": {"links": ["B:C"]}, "noise": {"alphas": [1e-4]}}
    prompt, late = (dote.evaluate(None, dote.ingest(GRAPH, matrices), delay=delay, **keys) for delay in (0, 1))
    for result, is_right in (prompt, lambda ratio: ratio > 1.1), (late, lambda ratio: ratio < 1.01):
        intact = [row for row in result.failures if row.failure == "none"]
        assert all(
            is_right(ratio.mean) for ratio in [result.schemes["last"], *(row.ratio for row in intact + result.noise)]
        )
    assert late.details["last"].forecast_error == 0


def test_baselines_keep_the_limits_and_the_start_with_no_policy(policy, data, tmp_path):
    even = Routing.from_weights(policy.tunnels, np.ones(12))
    pq.write_table(even.to_arrow(), tmp_path / "even.parquet")
    keys = {"experiment": "operable", "operable": {"max_churn": 0}, "previous": tmp_path / "even.parquet", "every": 10}
    result = dote.evaluate(None, data, schemes=["last", "equal"], **keys)
    assert result.schemes["last"] == result.schemes["equal"]
    assert (result.operable.weights, result.details["last"].churn, result.tradeoff) == (64, 0, [])
    with pytest.raises(InputError, match="previous= changes nothing"):
        dote.evaluate(None, data, schemes=["last"], previous=even)


@dataclass
class Alternating:
    """Moves all traffic to the other tunnel at every decision."""

    tunnels: object
    history: int = 1
    reads_previous: bool = True

    def decide(self, windows_bps, capacity_bps=None, previous=None):
        return Routing(self.tunnels, np.resize([1.0, 0], 12) if previous is None else 1 - previous.split)


ALTERNATING = BaselineKind("alternating", lambda inputs: FittedBaseline(Alternating(inputs.tunnels)), learns=False)


def test_a_plugin_that_reads_its_previous_routing_gets_a_loop_with_no_limits_set(data, monkeypatch):
    point = EntryPoint("alternating", f"{__name__}:ALTERNATING", BASELINES.group)
    monkeypatch.setattr(type(BASELINES), "_entry_points", lambda table: [point] * (table is BASELINES))
    result = dote.evaluate(None, data, schemes=["alternating"], every=10)
    details = result.details["alternating"]
    assert (details.churn, details.rewritten, details.stretch) == pytest.approx((1, 1, 1.5))
    assert scored_times(result, data, "alternating").tolist() == list(range(345, 355))


def test_a_failure_meets_the_routing_in_service():
    """On four nodes, so that the failure leaves some pairs a choice."""
    graph = nx.Graph([(*link, {"capacity": 1e9}) for link in combinations("ABCD", 2)])
    data = dote.ingest(graph, np.random.default_rng(0).uniform(1e7, 9e8, (400, 4, 4)) * (1 - np.eye(4)))
    keys = {"operable": LIMITS, "screen": "off", "tunnels.k": 2, "training": {"steps": 0, "rated_times": 0}}
    policy = dote.train(data, model="mlp", history=2, **keys)
    result = dote.evaluate(policy, data, schemes=["policy"], failures={"links": ["A:B"], "times": 3})
    rows, (intact, case) = by_hand(policy, data, TIMES), result.findings.failures.cases
    tunnels, demands = policy.tunnels, data.trace.take(np.arange(400))
    capacity_bps, moved = case.outage.capacity_bps, []
    for row, time in enumerate(np.searchsorted(data.trace.times, case.times)):
        in_service = rows[time]["routing"]
        told = policy.decide(demands[None, time - 2 : time], capacity_bps, in_service).split[0]
        kept = in_service.split * tunnels.alive(capacity_bps) + 1e-12 * tunnels.alive(capacity_bps)
        for name, split in ("policy_told", told), ("policy_rescaled", kept / np.repeat(tunnels.pair_sum(kept), 2)):
            mlu = tunnels.link_sum(split * np.repeat(demands[time], 2)).max() / 1e9
            churn = abs(split - in_service.split)[::2] @ demands[time - 1] / demands[time - 1].sum()
            assert (case.outcome.scores[name][row], case.outcome.churn[name][row]) == pytest.approx((mlu, churn))
            assert intact.outcome.scores[name][row] == pytest.approx(rows[time]["score"])
            moved += [churn] * (name == "policy_told")
    assert [row.churn for row in result.failures if row.scheme == "policy_told"] == pytest.approx([0, np.mean(moved)])


def test_the_churn_of_a_failure_counts_the_new_paths_that_routers_find():
    matrices = np.zeros((8, 3, 3))
    matrices[:, 0, 1], matrices[:, 0, 2] = 1e8, 3e8
    result = dote.evaluate(None, dote.ingest(GRAPH, matrices), schemes=["ecmp", "equal"], failures={"links": ["A:B"]})
    moved = {row.scheme: row.churn for row in result.failures if row.failure == "links"}
    assert (moved["ecmp_told"], moved["equal_rescaled"]) == pytest.approx((0.25, 0.5))


def test_noise_lasts_so_that_a_loop_goes_on_from_its_own_noisy_routings(policy, data):
    result = dote.evaluate(policy, data, schemes=["policy"], noise={"alphas": [0.5], "times": 10})
    ratios, trace = result.findings.noise.ratios, data.trace
    assert ratios[0]["policy"] == pytest.approx(result.findings.evaluation.ratios["policy"][45:55], rel=1e-5)

    draws = [np.random.default_rng([0, second]).uniform(-1, 1, 6) for second in trace.times.astype(int)]
    noisy = dote.ingest(
        GRAPH, np.insert(trace.take(np.arange(400)) * (1 + 0.5 * np.array(draws)), [0, 3, 6], 0, 1).reshape(-1, 3, 3)
    )
    rows = by_hand(policy, noisy, range(337, 355), by_hand(policy, data, range(300, 337))[336]["routing"])
    oracle = Oracle(policy.tunnels, "mlu", "highs")
    expected = [rows[t]["score"] / oracle.optimum(noisy.trace.take(np.array(t))).value for t in range(345, 355)]
    assert ratios[0.5]["policy"] == pytest.approx(expected, rel=1e-5)


def test_stress_reports_the_limited_decision_from_the_routing_in_service(policy, data):
    late = replace(policy, decision=replace(policy.decision, delay=1))
    result = dote.evaluate(late, data, schemes=["policy"], stress={"starts": 1, "steps": 10})
    (found,), found_bps = result.stress, result.findings.stress.found_bps
    assert found.ratio > found.ratio_before == pytest.approx(result.schemes["policy"].worst, rel=1e-5)
    time = np.searchsorted(data.trace.times, result.findings.stress.times[-1])
    split = late.decide(found_bps[None, :2], previous=by_hand(late, data, TIMES)[time - 1]["routing"]).split[0]
    assert found.score == pytest.approx(late.tunnels.link_sum(split * np.repeat(found_bps[3], 2)).max() / 1e9)


def test_the_keys_of_a_point_on_a_curve_give_its_figures(free, data):
    costly = replace(free, decision=DecisionSettings(operable=OperableSettings(stretch_cost=0.3, churn_cost=0.06)))
    keys = {"schemes": ["policy"], "every": 10}
    result = dote.evaluate(costly, data, **keys)
    by_stretch, by_churn = result.tradeoff[:5], result.tradeoff[5:]
    assert [(point.stretch_cost, point.churn_cost) for point in by_stretch] == [
        (c, 0.06) for c in (0, 0.1, 0.3, 0.9, 3)
    ]
    assert [point.churn_cost for point in by_churn] == [0, 0.02, 0.06, 0.18, 0.6]
    assert by_stretch[0].stretch > by_stretch[-1].stretch
    assert by_churn[0].churn > by_churn[-1].churn
    assert [point.ratio for point in result.tradeoff if point.in_force] == [result.schemes["policy"]] * 2

    point = by_churn[-1]
    again = dote.evaluate(
        costly, data, **keys, **dict(word.split("=") for word in point.keys.split()), tradeoff={"times": 0}
    )
    details = again.details["policy"]
    assert (again.schemes["policy"], details.stretch, details.churn) == (point.ratio, point.stretch, point.churn)
    assert again.tradeoff == []
    assert point.keys in result.to_html()


def test_cached_scenarios_are_not_shared_between_limits_delays_or_starts(policy, data):
    even = Routing.from_weights(policy.tunnels, np.ones(12))
    keys = {"schemes": ["policy", "last"], "every": 25, "failures": {"links": ["A:B"], "times": 1}}
    frozen = {"operable": {"max_churn": 0}}
    changes = {}, {"delay": 1}, frozen, frozen | {"previous": even}
    results = [dote.evaluate(policy, data, **keys, **change) for change in changes]
    for result in results:
        (time,) = np.searchsorted(result.findings.evaluation.times, result.findings.failures.cases[0].times)
        for row in result.failures[:4]:
            ratio = result.findings.evaluation.ratios[row.scheme.split("_")[0]][time]
            assert row.ratio.mean == pytest.approx(ratio, rel=1e-4)
    assert len({result.failures[0].ratio.mean for result in results}) == 4


@pytest.mark.parametrize("has_policy", [False, True])
def test_baselines_read_the_repaired_windows(free, has_policy):
    """Traffic is steady but for one false reading, which the time after it has as its last matrix."""
    matrices = np.tile([[0, 8e8, 1e8], [1e8, 0, 2e8], [3e8, 1e8, 0]], (40, 1, 1))
    matrices[34, 0, 2] *= 1000
    steady = dote.ingest(GRAPH, matrices, start="2020-01-01")
    keys = {"schemes": ["last"], "history": 2, "noise": {"alphas": [0.01]}}
    off, warned, repaired = (
        dote.evaluate(free if has_policy else None, steady, screen=mode, **keys) for mode in ("off", "warn", "repair")
    )
    for result, is_optimal in (off, False), (warned, False), (repaired, True):
        for ratios in result.findings.evaluation.ratios, result.findings.noise.ratios[0]:
            assert (ratios["last"][5] == pytest.approx(1)) == is_optimal
    assert off.screening is None
    assert (repaired.screening.windows, repaired.screening.changed) == (10, 2)
    assert "2 were changed" in repaired.to_html()
    if has_policy:
        assert (warned.screening.suspected, warned.screening.changed) == (repaired.screening.suspected, 0)
