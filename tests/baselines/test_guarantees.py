from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog

from dote.baselines.catalogue import fit_baseline
from dote.baselines.oblivious import cope_split, oblivious_split, worst_ratio
from dote.formats.read import read_topology, read_tunnels
from dote.formats.settings import ReadSettings
from dote.network.search import find_tunnels
from dote.network.settings import TunnelSettings
from dote.routing.routing import Routing
from dote.routing.scores import score
from support import both_ways, figure_2, random_topology, real_data

TRIANGLE = ["AB", "BC", "CA"]


def shortest(topology, k):
    return find_tunnels(topology, TunnelSettings(k=k))


def dense(tunnels):
    """links × tunnels of utilisation per Gbit/s, and pairs × tunnels of membership."""
    usage = tunnels.incidence.toarray().T / (tunnels.topology.capacity_bps[:, None] / 1e9)
    return usage, np.arange(len(tunnels.pairs))[:, None] == tunnels.pair_of


def worst_case(tunnels, split):
    """The most that any link carries, over all tunnel flows that fit the network."""
    usage, member = dense(tunnels)
    gains = (usage * split) @ member.T @ member
    return max(-linprog(-gain, usage, np.ones(len(usage))).fun for gain in gains)


def whole_lp(tunnels, demand_bps=None, most_ratio=None):
    """The LP with every row written out, for SciPy. Its variables are the level, the splits and the lengths."""
    usage, member = dense(tunnels)
    (links, count), rows, rhs = usage.shape, [], []
    for link in range(links):
        lengths, shares = np.eye(links)[link], member * usage[link]
        rows.append([0 if most_ratio else -1, *np.zeros(count), *np.kron(lengths, np.ones(links))])
        rhs.append(most_ratio or 0)
        rows += [[0, *shares[tunnels.pair_of[p]], *np.kron(lengths, -usage[:, p])] for p in range(count)]
        if most_ratio:
            rows += [[-1, *(matrix_bps / 1e9 @ shares), *np.zeros(links**2)] for matrix_bps in demand_bps]
        rhs += [0] * (len(rows) - len(rhs))
    sums = np.pad(member, ((0, 0), (1, links**2)))
    return linprog(np.eye(1, sums.shape[1])[0], rows, rhs, sums, np.ones(len(sums))).fun


@pytest.mark.parametrize(
    ("links", "k", "ratio"),
    [
        (TRIANGLE, 2, 4 / 3),
        (TRIANGLE, 1, 1),
        (["AB", "BC", "CD", "DA"], 2, 3 / 2),
        (list(combinations("ABCD", 2)), 3, 3 / 2),
    ],
)
def test_known_oblivious_ratios(links, k, ratio):
    tunnels = shortest(both_ways(links), k)
    split = oblivious_split(tunnels)
    assert worst_case(tunnels, split) == pytest.approx(ratio, rel=1e-5)
    assert worst_ratio(tunnels, split, "highs") == pytest.approx(ratio, rel=1e-5)


@pytest.mark.parametrize(("envelope", "mlu"), [(1, 4 / 3), (1.1, 19 / 15), (1.5, 1)])
def test_known_cope_values(ground_of, envelope, mlu):
    tunnels, ones = shortest(both_ways(TRIANGLE), 2), np.ones((12, 6))
    routing = fit_baseline("cope", ground_of(tunnels, ones, cope_envelope=envelope)).scheme.decide(ones[None])
    assert score("mlu", routing, ones[0]) == pytest.approx(mlu, rel=2e-4)
    assert worst_case(tunnels, routing.split) <= envelope * 4 / 3 * (1 + 2e-4)


@pytest.mark.parametrize(("seed", "capacity_spread"), [(0, 4), (1, 1000), (4, 1e6)])
def test_both_equal_the_whole_lp_on_uneven_networks(seed, capacity_spread):
    tunnels = shortest(random_topology(seed, nodes=5, chords=3, capacity_spread=capacity_spread), 3)
    split, least = oblivious_split(tunnels), whole_lp(tunnels)
    assert worst_case(tunnels, split) == pytest.approx(least, rel=1e-5)
    assert worst_ratio(tunnels, split, "highs") == pytest.approx(least, rel=1e-5)

    demand_bps = 1e8 * np.random.default_rng(seed).lognormal(size=(60, len(tunnels.pairs)))
    split = cope_split(tunnels, demand_bps, 1.1 * least)
    largest = score("mlu", Routing(tunnels, split), demand_bps).max()
    assert largest == pytest.approx(whole_lp(tunnels, demand_bps, 1.1 * least), rel=1e-3)
    assert worst_case(tunnels, split) <= 1.1 * least * (1 + 1e-3)


def test_the_stated_ratio_is_the_worst_case_where_only_some_pairs_have_tunnels(ground_of):
    tunnels = figure_2()
    fitted = fit_baseline("oblivious", ground_of(tunnels, np.ones((12, 2))))
    # A's 2 units alone, or with 1 unit of B's, fit. Direct shares of 0.6 load A>D and C>D to 1.2.
    assert worst_case(tunnels, fitted.scheme.weights) == pytest.approx(1.2, rel=1e-5)
    assert "1.200" in fitted.note


def test_the_oblivious_ratio_of_abilene():
    topology = read_topology(str(real_data("abilene", "links.csv")), ReadSettings())
    tunnels = read_tunnels(str(real_data("abilene", "tunnels-ksp8.csv")), topology)
    # The value is from HiGHS's simplex method, with the rows added lazily.
    assert worst_case(tunnels, oblivious_split(tunnels)) == pytest.approx(1.88456, abs=2e-5)


@pytest.mark.parametrize("matrices", ["all", "recent"])
def test_a_faulty_matrix_does_not_decide_cope(ground_of, matrices):
    tunnels, demand_bps = shortest(both_ways(TRIANGLE), 2), np.ones((40, 6))
    demand_bps[10, 0] = 1e4
    scheme = fit_baseline("cope", ground_of(tunnels, demand_bps, cope_matrices=matrices)).scheme
    assert score("mlu", scheme.decide(demand_bps[None]), demand_bps[0]) == pytest.approx(1, rel=1e-3)


def test_cope_keeps_the_goal_that_validates_best(ground_of):
    tunnels, rng = shortest(both_ways(TRIANGLE), 2), np.random.default_rng(0)
    demand_bps = rng.uniform(0.9, 1.1, (40, 6))
    demand_bps[10] = [20, 0, 0, 0, 0, 0]
    means = {}
    for matrices in ("all", "recent", "best"):
        inputs = ground_of(tunnels, demand_bps, cope_matrices=matrices)
        routing, times = fit_baseline("cope", inputs).scheme.decide(demand_bps[None]), inputs.split.validation
        means[matrices] = (score("mlu", routing, demand_bps[times]) / inputs.optima(times)).mean()
    assert abs(means["all"] - means["recent"]) > 0.01
    assert means["best"] == pytest.approx(min(means["all"], means["recent"]))
