from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pytest
import torch

from dote.baselines.lp import LastMatrixLp
from dote.cluster.scenarios import JobRunner
from dote.cluster.settings import ClusterSettings
from dote.core.cache import Cache
from dote.evaluation.named_scheme import NamedScheme
from dote.evaluation.reporting.verdict import overloads
from dote.evaluation.scenarios.failures import run_failures
from dote.evaluation.scenarios.jobs import ScenarioInputs
from dote.evaluation.scenarios.noise import run_noise
from dote.evaluation.scenarios.outages import outages_of
from dote.evaluation.scenarios.stress import run_stress
from dote.evaluation.scenarios.variations import Variation
from dote.evaluation.settings import FailureSettings, NoiseSettings, StressSettings
from dote.models.base import Model
from dote.models.built_in.mlp import MlpSettings
from dote.models.tunnel_ops import TunnelOps
from dote.network.failures import link_capacities
from dote.network.tunnels import Tunnels
from dote.policy.policy import Policy
from dote.routing.rescale import rescale
from dote.routing.routing import Routing
from dote.solvers.problem import RoutingProblem
from support import both_ways, figure_2, trace_of

# A reaches D three ways, and E hangs off D.
FAN = Tunnels.from_paths(both_ways(["AD", "AB", "BD", "AC", "CD", "DE"]), ["AD", "ABD", "ACD", "DE"])


@dataclass
class Fixed:
    routing: Routing
    history: int = 1
    decisions: int = 0
    most_decisions: float = np.inf

    def decide(self, windows_bps, capacity_bps=None):
        if self.decisions >= self.most_decisions:
            raise KeyboardInterrupt
        self.decisions += 1
        return self.routing if capacity_bps is None else self.routing.after_failure(capacity_bps)


def fixed(name, weights, tunnels=FAN, capped=False, **options):
    make = Routing.from_caps if capped else Routing.from_weights
    return NamedScheme(name, Fixed(make(tunnels, np.array(weights, dtype=float))), f"{name} {weights}", **options)


@pytest.fixture
def inputs(tmp_path):
    def inputs(demand, *schemes, objective="mlu", tunnels=FAN, pinned_share=None):
        trace = trace_of(tunnels, np.array(demand, dtype=float))
        runner = JobRunner(Cache(tmp_path), 1, ClusterSettings())
        problem = RoutingProblem(tunnels, objective, "highs", pinned_share)
        return ScenarioInputs(problem, trace, np.arange(1, len(trace)), schemes, 0, runner)

    return inputs


def failures_of(inputs, **options):
    return run_failures(inputs, outages_of(inputs.trace.topology, FailureSettings(**options), inputs.seed), times=4)


def under(inputs, *links):
    """Each scheme's mean ratio and lost share."""
    rows = [row for row in failures_of(inputs, links=links).figures if row.failure == "links"]
    return {row.scheme: pytest.approx((row.ratio and row.ratio.mean, row.lost_share), abs=1e-5) for row in rows}


def test_rescaling_is_the_papers_and_a_told_lp_is_optimal_on_steady_traffic(inputs):
    last = NamedScheme("last", LastMatrixLp(FAN, "mlu", "highs"), "last", heeds_failures=True)
    schemes = fixed("paper", [0.6, 0.3, 0.1, 1]), fixed("direct", [1, 0, 0, 1]), fixed("lopsided", [0.5, 0.5, 0, 1])
    assert under(inputs([[1, 0.1]] * 2, *schemes, last), "A:D") == {
        "paper_rescaled": (0.75 / 0.5, 0),
        "direct_rescaled": (1, 0),  # the tunnels that are left all had split 0
        "lopsided_rescaled": (2, 0),
        "last_told": (1, 0),
        "last_rescaled": (1, 0),
    }


@pytest.mark.parametrize(("objective", "ratio"), [("flow", (1 + 0.5) / 1.9), ("concurrent", 1 / 1.4)])
def test_caps_move_with_the_traffic_and_a_link_that_overflows_drops_in_proportion(inputs, objective, ratio):
    """A's 0.9 moves to a tunnel that had no cap, where it meets 0.5 of B's 1 on the link C>D, which carries 1."""
    tunnels = figure_2()
    start = inputs([[0.9, 1]] * 2, fixed("x", [1, 0, 0.6, 0.6], tunnels, True), objective=objective, tunnels=tunnels)
    assert under(start, "A:D") == {"x_rescaled": (ratio, 0)}


def test_only_a_told_lp_moves_the_pairs_that_a_failure_does_not_touch(inputs):
    tunnels = figure_2()
    last = NamedScheme("last", LastMatrixLp(tunnels, "mlu", "highs"), "last", heeds_failures=True)
    figures = under(inputs([[1, 1]] * 2, last, tunnels=tunnels), "A:D")
    assert figures == {"last_told": (1, 0), "last_rescaled": (4 / 3, 0)}


@pytest.mark.parametrize(("objective", "ratio"), [("mlu", 3), ("flow", 1 / 3), ("concurrent", 1 / 3)])
def test_a_pair_that_is_cut_off_is_lost_and_hides_no_bad_routing_of_the_others(inputs, objective, ratio):
    direct = fixed("direct", [1, 0, 0, 1], capped=objective != "mlu")
    assert under(inputs([[3, 9]] * 2, direct, objective=objective), "D:E") == {"direct_rescaled": (ratio, 0.75)}


@pytest.mark.parametrize(("objective", "ratio"), [("mlu", 2), ("flow", 0.1 / 1.1), ("concurrent", 0)])
def test_a_scheme_gains_nothing_by_losing_what_the_optimum_carries(inputs, objective, ratio):
    own = fixed("own", [1, 1], Tunnels.from_paths(FAN.topology, ["AD", "DE"]), capped=objective != "mlu")
    assert under(inputs([[1, 0.1]] * 2, own, objective=objective), "A:D") == {"own_rescaled": (ratio, 1 / 1.1)}


def test_a_failure_that_cuts_off_all_traffic_has_no_ratio(inputs):
    failures = failures_of(inputs([[0, 1]] * 2, fixed("x", [1, 1, 1, 1])), nodes=["E"])
    assert (failures.figures[-1].ratio, failures.figures[-1].lost_share) == (None, 1)
    assert failures.worst("x")[0].ratio is None
    assert failures.to_arrow()["ratio"].to_pylist() == [1, None]


def test_the_worst_failures_are_those_that_lose_traffic_and_then_the_fullest(inputs):
    worst = failures_of(inputs([[1, 0.01]] * 2, fixed("x", [0.6, 0.3, 0.1, 1]))).worst("x")
    assert [case.failed for case in worst] == ["D:E", "A:B", "B:D", "A:D", "A:C", "C:D"]
    assert [case.score for case in worst] == pytest.approx([0.6, 6 / 7, 6 / 7, 0.75, 2 / 3, 2 / 3])


def test_pinned_traffic_binds_the_rivals_and_the_oracle_alike(inputs):
    share = np.array([0.7, 0])
    even = fixed("even", [1, 1, 1, 1], share_to_pin=share)
    assert under(inputs([[1, 0.1]] * 2, even, pinned_share=share), "A:D") == {"even_rescaled": (0.85 / 0.7, 0)}


def test_pinned_traffic_moves_whole_to_the_shortest_tunnel_left():
    routing = Routing(FAN, np.array([0.6, 0.1, 0.3, 1]))
    after = rescale(routing, link_capacities(FAN.topology, [("A", "D")]), np.array([0.6, 0]))
    assert after.split == pytest.approx([0, 0.7, 0.3, 1])


def test_an_interrupted_scenario_goes_on_from_where_it_stopped(inputs):
    told = fixed("x", [3, 2, 1, 1], heeds_failures=True)
    start = inputs([[1, 0.1], [2, 0.1]], told)
    told.scheme.most_decisions = 5
    with pytest.raises(KeyboardInterrupt):
        failures_of(start)
    told.scheme.decisions, told.scheme.most_decisions = 0, np.inf
    resumed = failures_of(start).figures
    assert told.scheme.decisions == 2 + 1  # told in the last two of seven cases, and unaware once for them all
    assert failures_of(start).figures == resumed
    assert told.scheme.decisions == 3


def test_the_cache_tells_apart_all_that_changes_a_result(inputs, tmp_path):
    start = inputs([[1, 0.1], [2, 0.9]], fixed("x", [0.9, 0.5, 0.2, 0.8], capped=True))
    variants = [
        start,
        inputs([[1, 0.1], [2, 1.5]], *start.schemes),
        replace(start, schemes=[fixed("x", [0.3, 0.2, 0.1, 0.2], capped=True)]),
        replace(start, trace=start.trace.on(FAN, 2)),
        replace(start, problem=replace(start.problem, objective="flow")),
        replace(start, problem=replace(start.problem, pinned_share=np.array([0.9, 0]))),
        replace(start, seed=1),
    ]
    means = [run_noise(variant, NoiseSettings()).figures[-1].ratio.mean for variant in variants]
    for place, variant in enumerate(variants):
        alone = replace(variant, run=JobRunner(Cache(tmp_path / str(place)), 1, ClusterSettings()))
        assert run_noise(alone, NoiseSettings()).figures[-1].ratio.mean == pytest.approx(means[place])
    assert np.diff(np.sort(means)).min() > 0.01


def test_a_damaged_entry_is_computed_again(inputs, tmp_path, caplog):
    start = inputs([[1, 0.1]] * 2, fixed("x", [3, 2, 1, 1]))
    figures = failures_of(start).figures
    for entry in tmp_path.iterdir():
        entry.write_bytes(entry.read_bytes()[:-1] + b"\x01")
    assert failures_of(start).figures == figures
    assert "is damaged" in caplog.text


def test_noise_is_uniform_independent_and_the_same_in_every_window(inputs):
    start = inputs(np.ones((1000, 2)), fixed("x", [1, 1, 1, 1]))
    noisy = Variation(start.targets, alpha=0.25, noisy_history=True).matrices(start)
    assert np.quantile(noisy, [0, 0.25, 0.5, 1]) == pytest.approx([0.75, 0.875, 1, 1.25], abs=0.02)
    assert np.corrcoef(noisy.reshape(999, 4).T) == pytest.approx(np.eye(4), abs=0.1)
    assert (noisy[1:, 0] == noisy[:-1, 1]).all()
    unseen = Variation(start.targets, alpha=0.25).matrices(start)
    assert (unseen[:, 0] == 1).all()
    assert (unseen[:, 1] == noisy[:, 1]).all()


def test_the_optimum_under_noise_is_that_of_the_noisy_matrix(inputs):
    tunnels = figure_2()
    start = inputs(np.ones((40, 2)), fixed("x", [2, 1, 2, 1], tunnels), tunnels=tunnels)
    ratios = run_noise(start, NoiseSettings(alphas=[0.25])).ratios
    demand = Variation(start.targets, alpha=0.25).matrices(start)[:, -1]
    assert ratios[0]["x"] == pytest.approx(1)
    assert ratios[0.25]["x"] == pytest.approx(demand.max(axis=1) / demand.mean(axis=1))


class Proportional(Model):
    """On figure 2, it fills both direct links, and shares the link C>D in proportion to the last demands."""

    def forward(self, windows, capacity=None):
        shared = (windows[:, -1] / windows[:, -1].sum(dim=1, keepdim=True)).T
        return torch.stack([torch.ones_like(shared), shared], dim=1).flatten(0, 1)


def ratio_on_figure_2(objective, seen, demand):
    caps, mlu = 1 + np.array(seen) / sum(seen), max(sum(demand) / 3, max(demand) / 2)
    if objective == "flow":
        return np.minimum(caps, demand).sum() / min(3, np.minimum(demand, 2).sum())
    fullest = (demand / caps).max()
    if objective == "concurrent":
        return max(mlu, 1) / max(fullest, 1)
    return max(fullest, (demand * (1 - 1 / caps)).sum()) / mlu


@pytest.mark.parametrize("history", [False, True])
@pytest.mark.parametrize("objective", ["mlu", "flow", "concurrent"])
def test_the_stress_search_finds_what_trying_every_demand_finds(inputs, objective, history):
    tunnels, real = figure_2(), np.array([[1.5, 1.5], [1.7, 1.5]])
    policy = Policy(Proportional(TunnelOps(tunnels), objective, 1), MlpSettings(), None)
    start = inputs(real, NamedScheme("policy", policy, "key"), objective=objective, tunnels=tunnels)
    stress = run_stress(start, policy, np.ones(1), StressSettings(low=0.8, high=1.2, history=history, steps=40))

    corners, grid = (list(product(np.linspace(0.8, 1.2, count), repeat=2)) for count in (2, 21))
    windows = real[0] * (corners if history else [(1, 1)])
    tried = [ratio_on_figure_2(objective, seen, demand) for seen in windows for demand in real[1] * grid]
    (found,) = stress.figures
    assert found.ratio == pytest.approx(max(tried) if objective == "mlu" else min(tried), rel=0.01)
    assert found.ratio == pytest.approx(ratio_on_figure_2(objective, *stress.found_bps), rel=1e-5)
    assert found.ratio_before == pytest.approx(ratio_on_figure_2(objective, *real), rel=1e-5)
    assert np.abs(stress.found_bps / real - 1).max() <= 0.2 + 1e-12
    assert (stress.found_bps[0] != real[0]).any() == history


@pytest.mark.parametrize(("demand", "words"), [(1, "No link was"), (1.5, "In 2 of 6 cases a link was overloaded")])
def test_the_verdict_names_the_failures_that_overload_a_link(inputs, demand, words):
    # The two fullest cases load a link with 6/7 of the demand, and the next with 3/4.
    failures = failures_of(inputs([[demand * 0.8, 0.01]] * 2, fixed("x", [0.6, 0.3, 0.1, 1])))
    assert words in overloads(failures, "x")
