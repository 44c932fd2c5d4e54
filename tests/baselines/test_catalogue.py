import pickle
from itertools import combinations

import numpy as np
import pytest

from dote.baselines.catalogue import fit_baseline, unsupported_reason
from dote.baselines.kind import BASELINES
from dote.core.errors import InputError
from dote.network.failures import link_capacities
from dote.network.search import find_tunnels
from dote.network.settings import TunnelSettings
from dote.routing.scores import score, utilisation
from support import both_ways, figure_2, random_topology

NAMES = tuple(BASELINES.built_in)
MLU_ONLY = ("oblivious", "cope", "rl")
LEARNED = ["linear", "ridge", "forest", "dnn", "autoregressive", "cope", "smore", "rl", "window", "headroom"]


@pytest.fixture(scope="module")
def tunnels():
    """Without the first pair."""
    found = find_tunnels(random_topology(0, nodes=4, chords=2), TunnelSettings(k=3))
    return found.keep(found.pair_of > 0)


@pytest.fixture
def demand_bps(tunnels):
    return 1e9 * np.random.default_rng(0).uniform(0.5, 1.5, (32, len(tunnels.pairs)))


@pytest.mark.parametrize(
    ("name", "objective"),
    [(name, "mlu") for name in NAMES]
    + [(name, "flow") for name in NAMES if name not in MLU_ONLY]
    + [(name, "concurrent") for name in NAMES if name not in (*MLU_ONLY, "window")],
)
def test_every_rival_routes_all_pairs_within_the_links_that_are_up(ground_of, tunnels, demand_bps, name, objective):
    inputs = ground_of(tunnels, demand_bps, objective)
    scheme, times = fit_baseline(name, inputs).scheme, np.arange(29, 32)
    windows_bps = inputs.trace.windows(times, scheme.history)
    for capacity_bps in (None, link_capacities(tunnels.topology, [("n1", "n2")])):
        routing = scheme.decide(windows_bps, capacity_bps)
        assert np.array_equal(routing.tunnels.pairs, tunnels.pairs)
        assert routing.tunnels.pair_sum(routing.split) == pytest.approx(1)
        assert (routing.cap_bps is None) == (objective == "mlu")
        fullest = utilisation(routing, 100 * demand_bps[times], capacity_bps).max()
        assert np.isfinite(fullest) if objective == "mlu" else fullest == pytest.approx(1)
        # As on the way to an actor, and after it has been used.
        assert pickle.loads(pickle.dumps(scheme)).decide(windows_bps, capacity_bps).split == pytest.approx(
            routing.split
        )


@pytest.mark.parametrize("name", LEARNED)
def test_a_fit_is_seeded_and_blind_to_the_test_set(ground_of, tunnels, demand_bps, name):
    changed_bps = np.concatenate([demand_bps[:24], 1e-3 * demand_bps[24:, ::-1]])
    grounds = ground_of(tunnels, demand_bps), ground_of(tunnels, changed_bps, cache="other")
    one, other = (fit_baseline(name, inputs).scheme.decide(demand_bps[None, -3:]).split for inputs in grounds)
    assert np.array_equal(one, other)


@pytest.mark.parametrize(
    ("name", "change"), [("dnn", {"seed": 1}), ("rl", {"rl_steps": 600}), ("cope", {"cope_envelope": 1.1})]
)
def test_the_cache_tells_apart_what_changes_a_fit(ground_of, tunnels, demand_bps, name, change):
    inputs, changed_bps = ground_of(tunnels, demand_bps), demand_bps.copy()
    changed_bps[10, 0] *= 1.01
    others = ground_of(tunnels, demand_bps, **change), ground_of(tunnels, changed_bps)
    seconds = [fit_baseline(name, each).preparation_s for each in (inputs, *others, inputs)]
    assert len(list(inputs.cache.glob(f"{name}-*"))) == 3
    assert seconds[-1] == seconds[0] > 0


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-9], lambda data: data[:-40] + b"x" * 40])
def test_a_damaged_entry_is_fitted_again(ground_of, tunnels, demand_bps, damage):
    inputs = ground_of(tunnels, demand_bps)
    expected_bps = fit_baseline("ridge", inputs).scheme.forecast(demand_bps[None])
    (entry,) = inputs.cache.iterdir()
    entry.write_bytes(damaged := damage(entry.read_bytes()))
    assert np.array_equal(fit_baseline("ridge", inputs).scheme.forecast(demand_bps[None]), expected_bps)
    assert entry.read_bytes() != damaged


def test_smore_routes_on_racke_tunnels(ground_of):
    direct = find_tunnels(random_topology(1), TunnelSettings(k=1))
    inputs = ground_of(direct, np.ones((12, len(direct.pairs))), smore_forecast="last")
    scheme = fit_baseline("smore", inputs).scheme
    assert scheme.tunnels.fingerprint == inputs.racke_tunnels().fingerprint != direct.fingerprint
    assert scheme.history == 1


def test_rl_learns_to_read_its_window(ground_of):
    demand_bps = np.tile([[5 / 3, 5 / 6], [5 / 6, 5 / 3]], (20, 1))
    inputs, times = ground_of(figure_2(), demand_bps, scale=7, rl_steps=50_000), np.arange(36, 40)
    routing = fit_baseline("rl", inputs).scheme.decide(inputs.trace.windows(times, 3))
    # No fixed split has a mean ratio under 6/5 on these two matrices.
    assert (score("mlu", routing, inputs.trace.take(times)) / inputs.optima(times)).mean() < 1.1


@pytest.mark.parametrize("name", MLU_ONLY)
def test_schemes_for_mlu_refuse_the_flow_objectives(ground_of, tunnels, demand_bps, name):
    with pytest.raises(InputError, match=f"{name} is defined for objective=mlu only"):
        fit_baseline(name, ground_of(tunnels, demand_bps, "flow"))


def test_sizes_are_refused_up_front():
    many = find_tunnels(random_topology(0, nodes=40, chords=20), TunnelSettings())
    assert "cope takes at most 10,000 tunnels, and there are 12,480" in unsupported_reason("cope", many, "mlu")
    assert "history=100 makes 156,000" in unsupported_reason("rl", many, "mlu", history=100)
    assert "history=500" in unsupported_reason("linear", many, "mlu", history=500)
    assert unsupported_reason("rl", many, "mlu") is unsupported_reason("autoregressive", many, "flow") is None
    mesh = find_tunnels(both_ways(combinations(map(str, range(25)), 2)), TunnelSettings(k=2))
    assert "oblivious takes an LP of at most 100,000,000 coefficients" in unsupported_reason("oblivious", mesh, "mlu")
