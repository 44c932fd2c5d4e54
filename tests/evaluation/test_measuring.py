from dataclasses import dataclass, replace

import numpy as np
import pytest

from dote.baselines.lp import LastMatrixLp
from dote.evaluation.decision_times import DecisionTimes
from dote.evaluation.measuring import Excerpt, Measurements, measure
from dote.evaluation.named_scheme import NamedScheme, RestrictedScheme
from dote.evaluation.results import Details
from dote.network.tunnels import Tunnels
from dote.routing.routing import Routing
from dote.routing.settings import RouterLimits
from support import both_ways, figure_2, trace_of

TUNNELS = figure_2()
DIRECT = np.ones(2, dtype=int)


@dataclass
class Follower:
    """Sends directly the share of both pairs that the last demand of A>D names."""

    history: int = 1

    def decide(self, windows_bps, capacity_bps=None):
        share = windows_bps[:, -1, 0]
        return Routing(TUNNELS, np.stack([share, 1 - share, share, 1 - share], axis=1))


def ramp(count, step):
    return trace_of(TUNNELS, np.repeat(step * np.arange(1, count + 1)[:, None], 2, axis=1))


def measurements(scheme, trace, targets, objective="mlu"):
    return measure(
        NamedScheme("x", scheme), objective, DIRECT, trace, DecisionTimes.of(trace, 1, [targets], len(TUNNELS))
    )


@pytest.mark.parametrize("every", [1, 2, 7])
def test_churn_is_between_consecutive_decisions_whatever_the_sampling(every):
    result = measurements(Follower(), ramp(100, 0.01), np.arange(10, 100, every))
    assert len(result.churn) == len(result.score) == len(range(10, 100, every))
    assert result.churn == pytest.approx(0.01)


def test_churn_never_spans_a_gap():
    trace = ramp(40, 0.02)
    trace = replace(trace, times=trace.times + 3000 * (np.arange(40) >= 20))
    plan = DecisionTimes.of(trace, 1, [np.array([18, 19, 21, 22])], len(TUNNELS))
    assert plan.churned.tolist() == [18, 19, 22]
    assert plan.decided.tolist() == [17, 18, 19, 21, 22]


def test_a_large_network_gets_few_decisions_that_are_not_scored():
    plan = DecisionTimes.of(ramp(100, 0.01), 1, [np.arange(10, 100, 5)], tunnel_count=300_000)
    assert len(plan.decided) == len(plan.scored) + 1


def test_scores_and_stretch_have_their_known_values():
    result = measurements(Follower(), trace_of(TUNNELS, [[0.25, 1], [0.4, 0.8]]), np.array([1]))
    assert result.score == pytest.approx([0.75 * 1.2])
    assert result.stretch == pytest.approx([0.25 * 1 + 0.75 * 2])


def test_stretch_counts_the_detour_of_a_scheme_whose_own_tunnels_are_all_long():
    own = Tunnels.from_paths(TUNNELS.topology, ["ACD", "BCD"])
    result = measurements(LastMatrixLp(own, "mlu", "highs"), ramp(4, 0.1), np.array([3]))
    assert result.stretch == pytest.approx([2])


def test_forecast_error_is_root_mean_square_over_the_mean_demand():
    scheme = LastMatrixLp(TUNNELS, "mlu", "highs")
    result = measurements(scheme, trace_of(TUNNELS, [[1, 1], [4, 1], [4, 5]]), np.array([1, 2]))
    assert Details.of(NamedScheme("last", scheme), result).forecast_error == pytest.approx(np.sqrt(25 / 4) / 3.5)


def test_runs_on_excerpts_give_the_figures_of_one_pass():
    trace = trace_of(TUNNELS, np.random.default_rng(0).uniform(0.5, 2, (60, 2)))
    runs = np.array_split(np.r_[5:30, 30:60:3], 4)
    plan, named = DecisionTimes.of(trace, 1, runs, 4), NamedScheme("last", LastMatrixLp(TUNNELS, "concurrent", "highs"))
    whole = measure(named, "concurrent", DIRECT, trace, plan)
    parts = [plan.part(run) for run in runs]
    joined = Measurements.joined(
        [measure(named, "concurrent", DIRECT, Excerpt.of(trace, part.decided, 1), part) for part in parts]
    )
    assert len(whole.churn) == 35
    for name in "score", "stretch", "utilisation", "churn", "forecast", "profile", "met":
        assert getattr(joined, name) == pytest.approx(getattr(whole, name))


def test_a_pair_without_demand_is_not_counted_as_served():
    tunnels = Tunnels.from_paths(both_ways(["AB"]), ["AB", "BA"])
    trace = trace_of(tunnels, [[4, 0], [4, 0]])
    result = measurements(LastMatrixLp(tunnels, "concurrent", "highs"), trace, np.array([1]), "concurrent")
    assert result.profile == pytest.approx(0.25)
    assert result.met[0] == pytest.approx(np.array([[0.25, 0], [1, 0]]))


def test_a_churn_limit_holds_at_every_step_and_scores_alike_when_times_are_sampled():
    trace = trace_of(TUNNELS, np.random.default_rng(1).uniform(0.05, 0.95, (50, 2)))
    times = np.arange(5, 50)

    def limited(every):
        plan = DecisionTimes.of(trace, 1, [times[::every]], 4).through(times)
        return measure(
            NamedScheme("x", RestrictedScheme(Follower(), RouterLimits(max_churn=0.05))), "mlu", DIRECT, trace, plan
        )

    assert measurements(Follower(), trace, times).churn.max() > 0.5
    assert 0.049 < limited(1).churn.max() <= 0.05
    assert limited(4).score == pytest.approx(limited(1).score[::4])
