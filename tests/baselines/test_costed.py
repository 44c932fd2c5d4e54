from dataclasses import replace

import numpy as np
import pytest

from dote.baselines import limited
from dote.baselines.catalogue import fit_baseline
from dote.baselines.costed import CostedLp
from dote.baselines.equal import Fixed
from dote.baselines.tuning import Choice, tuned
from dote.network.failures import link_capacities
from dote.network.tunnels import Tunnels
from dote.routing.routing import Routing
from dote.routing.settings import OperableSettings
from support import both_ways, figure_2

ONE = np.ones((1, 1, 1))
TURNS = np.array([[5 / 3, 5 / 6], [5 / 6, 5 / 3]])  # the two matrices of the paper's Figure 2


def three_ways():
    """One pair, with a tunnel of one hop and two of two hops. They share no link."""
    return Tunnels.from_paths(both_ways(["AB", "AC", "CB", "AD", "DB"]), ["AB", "ACB", "ADB"])


def split_of(previous=None, failed=(), lp_share=1.0, pinned_share=None, **operable):
    tunnels = three_ways()
    lp = CostedLp(tunnels, "highs", OperableSettings(**operable), pinned_share, lp_share)
    previous = previous and Routing(tunnels, np.array(previous, dtype=float))
    return lp.routing(ONE, np.ones(1), link_capacities(tunnels.topology, failed), previous).split[0]


@pytest.mark.parametrize(("churn_cost", "expected"), [(1.9, [1 / 3] * 3), (2.1, [0.5, 0.25, 0.25])])
def test_traffic_moves_only_if_that_pays_for_the_churn(churn_cost, expected):
    """From an MLU of 1/2, moving a share x lowers the MLU by 2x of itself."""
    assert split_of([0.5, 0.25, 0.25], churn_cost=churn_cost) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(("stretch_cost", "expected"), [(0.9, [1 / 3] * 3), (1.1, [1, 0, 0])])
def test_traffic_goes_the_long_way_only_if_that_pays_for_the_stretch(stretch_cost, expected):
    """From an MLU of 1, sending a share x the long way lowers the MLU by x and adds x to the stretch."""
    assert split_of([1, 0, 0], stretch_cost=stretch_cost, max_churn=1) == pytest.approx(expected, abs=0.01)


def test_the_costs_are_relative_to_the_mlu_that_is_reached():
    """Below an MLU of 0.4, moving x lowers it by x/2. That pays for the churn beside 0.4, but not beside 0.6."""
    assert split_of([0.6, 0.4, 0], churn_cost=1.0) == pytest.approx([1 / 3] * 3, abs=0.01)


def test_a_failure_overrides_the_wish_to_stay():
    split = split_of([0.7, 0.3, 0], [("A", "B")], lp_share=0.25, churn_cost=100)
    assert split == pytest.approx([0, 0.5, 0.5], abs=0.005)


def test_the_splits_are_solved_again_on_the_tunnels_that_are_kept():
    """Merging two of three equal splits would leave 2/3 on one tunnel."""
    assert sorted(split_of(max_tunnels=2)) == pytest.approx([0, 0.5, 0.5], abs=0.005)
    assert split_of(max_tunnels=1, pinned_share=np.array([0.1])) == pytest.approx([1, 0, 0])


def test_nothing_is_routed_when_every_tunnel_is_down():
    assert not split_of([1, 0, 0], [("A", "B"), ("A", "C"), ("A", "D")], churn_cost=1).any()


@pytest.mark.parametrize("name", ["last", "linear", "headroom", "window"])
def test_a_rival_s_own_lp_knows_the_routing_in_service(ground_of, name):
    tunnels = three_ways()
    inputs = replace(ground_of(tunnels, np.ones((12, 1))), operable=OperableSettings(churn_cost=3))
    previous = Routing(tunnels, np.array([0.5, 0.25, 0.25]))
    own = fit_baseline(name, inputs).scheme.scheme
    assert own.reads_previous
    assert own.decide(np.ones((1, 3, 1)), None, previous).split[0] == pytest.approx(previous.split)


def test_settings_are_chosen_again_for_other_limits_and_another_delay(ground_of):
    inputs = ground_of(figure_2(), np.tile(TURNS, (8, 1)), history=4)
    changes = {}, {"delay": 1}, *({"operable": OperableSettings(churn_cost=cost)} for cost in (0.1, 0.2, 0.2))
    for change in changes:
        fit_baseline("headroom", replace(inputs, history=3, **change))
    assert len(list(inputs.cache.glob("headroom-*"))) == 4


@pytest.mark.parametrize("operable", [OperableSettings(), OperableSettings(churn_cost=0.01)])
def test_window_is_tuned_for_the_delay(ground_of, operable):
    """Where two matrices take turns, the latest misleads, unless one passes unseen: then it is the answer."""
    inputs = replace(ground_of(figure_2(), np.tile(TURNS, (16, 1)), history=5), history=4, operable=operable)
    assert "decay 0.25" not in fit_baseline("window", inputs).note
    assert "decay 0.25" in fit_baseline("window", replace(inputs, delay=1)).note


@pytest.mark.parametrize(("stretch_cost", "expected"), [(0.1, 1 / 3), (2, 1)])
def test_tuning_weighs_the_costs(ground_of, monkeypatch, stretch_cost, expected):
    """Even splits give a ratio of 1 and a stretch of 5/3. The short tunnel gives 3 and 1, so they tie at 1.65."""
    monkeypatch.setattr(limited, "within_limits", lambda wanted, *_, **__: wanted)
    inputs = replace(ground_of(three_ways(), np.ones((12, 1))), operable=OperableSettings(stretch_cost=stretch_cost))

    def build(long):
        return Fixed(inputs.tunnels, "mlu", np.array([1, long, long]))

    assert tuned("fixed", inputs, {"long": Choice((0, 1), 0)}, build).scheme.decide(ONE).split[0] == expected
