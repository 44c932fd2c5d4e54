"""The routing in service, in each form that `Policy.route` takes."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

import dote
from dote.core.errors import InputError
from dote.models.built_in.mlp import MlpSettings
from dote.network.tunnels import Tunnels
from dote.routing.previous import change, checked_previous
from dote.routing.routing import Routing
from dote.routing.settings import DecisionSettings, OperableSettings
from learning import untrained
from support import both_ways

TRIANGLE = both_ways(["AB", "BC", "CA", "AD", "DB"], 10.0)
TUNNELS = Tunnels.from_paths(TRIANGLE, ["AB", "ACB", "BA", "BCA"])
WINDOW = np.tile([3.0, 1.0], (4, 1))
IN_SERVICE = Routing(TUNNELS, np.array([0, 1, 0.25, 0.75]))


def limited(**limits):
    policy = untrained(TUNNELS, "mlu", MlpSettings(width=8))
    return replace(policy, decision=DecisionSettings(operable=OperableSettings(**limits)))


def table(**splits):
    return pa.table({"path": list(map(">".join, splits)), "split": list(splits.values())})


def test_every_form_of_the_previous_routing_is_obeyed(tmp_path):
    limited(max_churn=0).save(tmp_path)
    policy, rows = dote.load_policy(tmp_path), IN_SERVICE.to_arrow()
    assert policy.route(WINDOW).split[0] > 0.1
    for previous in IN_SERVICE, rows, rows.to_pandas(), rows.to_pandas()[::-1].set_index("path"):
        assert policy.route(WINDOW, previous=previous).split == pytest.approx(IN_SERVICE.split)


@pytest.mark.parametrize(
    ("previous", "cause"),
    [
        (IN_SERVICE.split, "previous is a ndarray; it must be a Routing"),
        (Routing(TUNNELS.first(1), np.ones(2)), "other tunnels"),
        (Routing(TUNNELS, np.full((2, 4), 0.5)), r"has shape \(2, 4\)"),
        (Routing(TUNNELS, np.array([np.nan, 1, 0, 1])), r"previous.split\[0\] is nan"),
        (Routing(TUNNELS, np.array([0, 1, 0.25, 0.25])), "pair B>A: its splits add up to 0.5"),
        (TUNNELS.labels, "previous: has no header with the columns path, split"),
        (table(AB=1, BA=0.5), "previous, pair B>A: its splits add up to 0.5"),
        (table(AB=1, BA=None), "row 1, column 'split': has no value"),
        (table(ACDB=1, BA=1), "row 0: the path A>C>D>B carries traffic.*no link from 'C' to 'D'"),
    ],
)
def test_what_is_no_routing_of_the_policy_is_refused(previous, cause):
    with pytest.raises(InputError, match=cause):
        limited(max_churn=0).route(WINDOW, previous=previous)


def test_traffic_on_the_tunnels_of_another_policy_moves_and_counts_against_max_churn(caplog):
    previous = table(AB=0.6, ADB=0.4, BCA=1.0)
    routing = limited(max_churn=0.3, stretch_cost=10).route(WINDOW, previous=previous)
    assert "lacks the tunnels A>D>B" in caplog.text
    # 0.4 of three quarters of the traffic has to move, which leaves nothing for the other pair.
    assert routing.split[2:] == pytest.approx([0, 1])
    assert change(routing, checked_previous(previous, TUNNELS), WINDOW[-1]) == pytest.approx((0.3, 0.5))


def test_the_repr_shows_the_limits():
    assert "weights 64, max_churn 0.0, dataset" in repr(limited(weights=64, max_churn=0))
    assert "tunnels 4, dataset" in repr(limited())
