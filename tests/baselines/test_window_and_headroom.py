from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from dote.baselines.catalogue import fit_baseline, unsupported_reason
from dote.baselines.headroom import Headroom
from dote.baselines.lp import ForecastLp
from dote.baselines.tuning import Choice, descend
from dote.baselines.window import WindowLp
from dote.network.failures import link_capacities
from dote.network.search import find_tunnels
from dote.network.settings import TunnelSettings
from dote.network.tunnels import Tunnels
from dote.routing.scores import score
from dote.routing.settings import OperableSettings
from dote.solvers.window_mlu import WindowMlu
from support import both_ways, figure_2, random_topology

TURNS = np.array([[5 / 3, 5 / 6], [5 / 6, 5 / 3]])  # the two matrices of the paper's Figure 2


def one_bottleneck():
    """A>C and B>C share the link B>C, of capacity 1."""
    return Tunnels.from_paths(both_ways(["AB", "BC"]), ["ABC", "BC"])


def mean_ratio(inputs, name):
    scheme, times = fit_baseline(name, inputs).scheme, np.arange(len(inputs.trace))[-10:]
    routing = scheme.decide(inputs.trace.windows(times, scheme.history))
    return (score(inputs.objective, routing, inputs.trace.take(times)) / inputs.optima(times)).mean()


def test_window_finds_the_one_routing_that_suits_both_matrices_whatever_their_size():
    """With 3/5 of each pair direct, every MLU is 1. No routing has a lower mean."""
    scheme = WindowLp(figure_2(), "mlu", "highs", np.ones(2))
    routing = scheme.decide(TURNS[None])
    assert score("mlu", routing, TURNS).mean() == pytest.approx(1, rel=0.011)
    assert scheme.decide(TURNS[None] * [[1024], [1]]).split == pytest.approx(routing.split)


@pytest.mark.parametrize(("weight", "expected"), [([1, 3], [0.2, 0.8]), ([3, 1], [0.9, 0.1])])
def test_window_gives_a_full_link_to_the_demand_that_is_likeliest(weight, expected):
    """Both matrices use the first 0.2 and 0.1. The rest goes to the pair that the heavier matrix favours."""
    scheme = WindowLp(one_bottleneck(), "flow", "highs", np.array(weight, dtype=float))
    assert scheme.decide(np.array([[[0.9, 0.1], [0.2, 0.8]]])).cap_bps[0] == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("objective", ["mlu", "flow"])
def test_window_routes_what_it_can_when_pairs_are_cut_off_or_silent(objective):
    tunnels = one_bottleneck()
    scheme, windows_bps = WindowLp(tunnels, objective, "highs", np.ones(2)), np.array([TURNS, 0 * TURNS, [[1, 0]] * 2])
    for failed, split in ([], [1, 1]), ([("A", "B")], [0, 1]), ([("B", "C")], [0, 0]):
        routing = scheme.decide(windows_bps, link_capacities(tunnels.topology, failed))
        assert routing.split == pytest.approx(np.array([split] * 3))


@pytest.mark.parametrize("objective", ["mlu", "flow"])
def test_a_decision_of_window_does_not_depend_on_earlier_ones(objective):
    tunnels = find_tunnels(random_topology(0), TunnelSettings(k=3))
    windows_bps = np.random.default_rng(0).lognormal(20, 1, (3, 4, len(tunnels.pairs)))
    together, alone = (
        WindowLp(tunnels, objective, "highs", np.ones(4)).decide(some) for some in (windows_bps, windows_bps[-1:])
    )
    assert together.split[-1] == pytest.approx(alone.split[0], abs=1e-9)


def test_headroom_shares_a_link_by_each_pair_s_peak_and_margin():
    """The peaks are 9 and 1, and the window's mean is 4."""
    windows_bps = np.array([[[9.0, 0.0], [6.0, 1.0]]])
    assert Headroom(0.5, beta=2).forecast(windows_bps)[0] == pytest.approx([9 + 2 + 12, 1 + 2 + 4])
    routing = ForecastLp(one_bottleneck(), "concurrent", "highs", Headroom(0.5), 2).decide(windows_bps)
    assert routing.cap_bps[0] == pytest.approx([11 / 14, 3 / 14])


def test_the_search_follows_settings_that_depend_on_each_other():
    choices = {"x": Choice(range(9), 0), "y": Choice(range(9), 8), "idle": Choice(range(3), 1)}
    found = descend(choices, lambda x, y, idle: 2 * abs(y - 3) + abs(x - 8 + y))
    assert found == {"x": 5, "y": 3, "idle": 1}


def test_window_learns_how_far_back_to_look(ground_of):
    """Where two matrices take turns, the latest misleads. Under a steady trend it is the best guide."""
    turns = ground_of(figure_2(), np.tile(TURNS, (20, 1)), history=4)
    assert mean_ratio(turns, "window") < 1.25 < mean_ratio(turns, "last")
    trend = ground_of(one_bottleneck(), np.linspace([1, 0], [0, 1], 40), "flow", history=8)
    assert fit_baseline("window", trend).scheme.history < 8


def test_headroom_learns_how_much_margin_pays(ground_of):
    steady_bps = np.tile([2.0, 0.1], (60, 1))
    steady = ground_of(one_bottleneck(), steady_bps, "concurrent")
    assert fit_baseline("headroom", steady).scheme.forecaster == Headroom(0, 0)
    steady_bps[:, 1] = np.random.default_rng(0).lognormal(-4, 1.5, 60)
    jumpy = ground_of(one_bottleneck(), steady_bps, "concurrent")
    assert fit_baseline("headroom", jumpy).scheme.forecaster != Headroom(0, 0)
    assert mean_ratio(jumpy, "headroom") > mean_ratio(jumpy, "last") + 0.1


@pytest.mark.parametrize("name", ["window", "headroom"])
def test_settings_are_chosen_once_for_each_problem(ground_of, name):
    demand_bps = np.tile(TURNS, (10, 1))
    inputs, changed_bps = ground_of(figure_2(), demand_bps), demand_bps.copy()
    changed_bps[14, 0] *= 2
    others = (
        ground_of(figure_2(), changed_bps),
        ground_of(figure_2(), demand_bps, "flow"),
        ground_of(figure_2(), demand_bps, "flow", scale=2),
        replace(inputs, pinned_share=np.array([0.9, 0])),
    )
    first, *_ = (fit_baseline(name, each) for each in (inputs, *others))
    assert len(list(inputs.cache.glob(f"{name}-*"))) == 5
    again = fit_baseline(name, replace(inputs, optima=None))
    assert (again.note, again.preparation_s) == (first.note, first.preparation_s)


def test_window_states_its_limits():
    assert "objective=mlu and objective=flow only" in unsupported_reason("window", figure_2(), "concurrent")
    many = find_tunnels(random_topology(0, nodes=60, chords=30), TunnelSettings())
    assert unsupported_reason("window", many, "mlu") == "window takes at most 25,000 tunnels, and there are 28,320"
    assert unsupported_reason("headroom", many, "mlu") is None
    limits = OperableSettings(max_tunnels=3)
    assert unsupported_reason("window", many, "mlu", operable=limits) is None
    assert "at most 25,000 tunnels" in unsupported_reason("window", many, "flow", operable=limits)
    wide = find_tunnels(random_topology(0, nodes=110, chords=0), TunnelSettings(k=1))
    assert "2,000,000 pairs × links, and there are 2,637,800" in unsupported_reason("window", wide, "flow")


def test_window_is_tuned_on_many_times_with_one_solve_for_all_shares(ground_of, monkeypatch):
    solve, solves = WindowMlu.solve, Counter()

    def counted(lp, demand, weight, *rest):
        solves[demand.tobytes(), weight.tobytes()] += 1
        return solve(lp, demand, weight, *rest)

    monkeypatch.setattr(WindowMlu, "solve", counted)
    fit = fit_baseline("window", ground_of(figure_2(), np.random.default_rng(0).uniform(1, 2, (803, 2))))
    assert "chosen on 120 validation times" in fit.note
    assert set(solves.values()) == {1}
    assert fit.scheme.solved is None
