import numpy as np
import pytest

from dote import InputError
from dote.evaluation.named_scheme import NamedScheme
from dote.network.failures import link_capacities
from dote.routing.objective import Objective
from dote.routing.routing import Routing
from support import figure_2

TUNNELS = figure_2()
EVEN = np.full(4, 0.5)


def decide(answer, objective="mlu", failed=()):
    scheme = type("Scheme", (), {"history": 1, "decide": lambda *_: answer})()
    named = NamedScheme("mine", scheme, checked_for=Objective(objective))
    return named.decide(np.ones((3, 1, 2)), link_capacities(TUNNELS.topology, failed))


def test_valid_routings_pass():
    assert decide(Routing(TUNNELS, EVEN)).split.shape == (3, 4)
    assert decide(Routing(TUNNELS, EVEN, EVEN), "flow").cap_bps.shape == (3, 4)
    assert decide(Routing(TUNNELS, np.array([0, 0, 1, 0.0])), failed=[("A", "D"), ("C", "D")]).unroutable == [
        ("A", "D")
    ]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([EVEN], "not a Routing"),
        ([Routing(TUNNELS, EVEN / 2)], "A>D add up to 0.5"),
        ([Routing(TUNNELS, np.full((2, 4), 0.5))], r"shape \(2, 4\)"),
        ([Routing(TUNNELS, np.array([2, -1, 1, 0.0]))], "negative"),
        ([Routing(TUNNELS, EVEN), "flow"], "takes caps"),
        ([Routing(TUNNELS, EVEN, EVEN)], "takes no caps"),
        ([Routing(TUNNELS, EVEN, 2 * EVEN), "flow"], "do not fit"),
        ([Routing(TUNNELS, EVEN), "mlu", [("A", "D")]], "failed link"),
    ],
)
def test_an_invalid_routing_is_refused_by_the_schemes_name(arguments, cause):
    with pytest.raises(InputError, match=f"scheme 'mine' .*{cause}"):
        decide(*arguments)
