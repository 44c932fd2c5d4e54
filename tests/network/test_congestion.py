from itertools import pairwise, permutations

import numpy as np
import pytest

from dote.network.congestion import achievable_mlu
from dote.network.topology import Topology
from support import both_ways, figure_2

THIN_SHORTCUT = Topology.from_links({("A", "B"): 1.0, ("A", "C"): 99.0, ("C", "B"): 99.0})


@pytest.mark.parametrize(
    ("topology", "demand_bps", "optimum"),
    [
        (both_ways(["AB", "BC"], 2.0), {"AC": 3, "AB": 1, "CA": 2}, 2),
        (both_ways(pairwise("ABCDEA")), {"AB": 1}, 1 / 2),
        (both_ways(permutations("ABCDE", 2)), {"AB": 1}, 1 / 4),
        (both_ways(["AB", "CD"]), {"AB": 1, "DC": 3}, 3),
        (figure_2().topology, {"AD": 5 / 3, "BD": 5 / 6}, 5 / 6),
        (THIN_SHORTCUT, {"AB": 50}, 1 / 2),
    ],
)
def test_the_estimate_is_just_above_known_optima(topology, demand_bps, optimum):
    matrix_bps = np.array([demand_bps.get("".join(pair), 0.0) for pair in topology.named(topology.pairs)])
    assert optimum - 1e-9 <= achievable_mlu(topology, matrix_bps) <= 1.05 * optimum
