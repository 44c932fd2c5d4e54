import pickle
from dataclasses import replace

import numpy as np
import pytest

from dote.baselines.catalogue import fit_baseline
from dote.baselines.fitting import FittedBaseline
from dote.baselines.kind import BASELINES, BaselineKind
from dote.baselines.scheme import Forecasting
from dote.core.errors import InputError
from dote.network.failures import link_capacities
from dote.network.search import find_tunnels
from dote.network.settings import TunnelSettings
from dote.routing.closed_loop import run_closed_loop
from dote.routing.limits import churn
from dote.routing.pinning import pinned_splits
from dote.routing.routing import Routing
from dote.routing.settings import OperableSettings
from support import random_topology

OPERABLE = OperableSettings(weights=8, max_tunnels=2, max_churn=0.05, stretch_cost=0.03, churn_cost=0.1)
HOP_BY_HOP = ("shortest", "ecmp")


@pytest.fixture
def inputs(ground_of):
    tunnels = find_tunnels(random_topology(0, nodes=5, chords=4), TunnelSettings(k=4))
    demand_bps = np.random.default_rng(0).lognormal(20, 0.7, (24, len(tunnels.pairs)))
    return replace(ground_of(tunnels, demand_bps), operable=OPERABLE, pinned_share=np.full(len(tunnels.pairs), 0.25))


@pytest.mark.parametrize(
    ("name", "objective"),
    [(name, "mlu") for name in ("last", "linear", "equal", "oblivious", "cope", "smore", "window", "headroom")]
    + [("last", "concurrent"), ("equal", "flow"), ("window", "flow")],
)
def test_a_rival_keeps_every_limit_in_closed_loop_and_through_a_failure(inputs, name, objective):
    fitted = fit_baseline(name, replace(inputs, objective=objective))
    scheme, previous = pickle.loads(pickle.dumps(fitted.scheme)), None
    tunnels = scheme.tunnels
    assert fitted.holds_pinned
    assert scheme.reads_previous
    for time, failed in enumerate([[], [], [("n1", "n2")], [], []], start=19):
        capacity_bps = link_capacities(tunnels.topology, failed)
        windows_bps = inputs.trace.windows(np.array([time]), 3)
        routing = scheme.decide(windows_bps, capacity_bps, previous)
        assert tunnels.pair_sum(routing.split[0]) == pytest.approx(
            tunnels.pair_sum(tunnels.alive(capacity_bps) * 1.0).clip(max=1)
        )
        assert tunnels.pair_sum(1.0 * (routing.split > 0)).max() <= 2
        assert 8 * routing.split == pytest.approx(np.round(8 * routing.split))
        assert not routing.split[:, ~tunnels.alive(capacity_bps)].any()
        assert (routing.split >= pinned_splits(tunnels, inputs.pinned_share, capacity_bps) - 1e-9).all()
        if time in (20, 23):
            assert churn(routing, previous, windows_bps[:, -1]) <= 0.05 + 1e-9
        previous = routing


@pytest.mark.parametrize("name", ["equal", "oblivious", "cope", *HOP_BY_HOP])
def test_a_rival_that_never_moves_does_not_start_to(inputs, name):
    scheme = fit_baseline(name, replace(inputs, operable=replace(OPERABLE, max_churn=None))).scheme
    assert not scheme.reads_previous
    assert not run_closed_loop(scheme, inputs.objective, inputs.trace, np.arange(18, 24)).rewritten[1:].any()


def test_ecmp_is_left_as_routers_run_it(inputs):
    inputs, windows_bps = replace(inputs, pinned_share=None), inputs.trace.windows(np.array([20]), 1)
    held = fit_baseline("ecmp", replace(inputs, operable=OperableSettings(max_tunnels=1)))
    free = fit_baseline("ecmp", replace(inputs, operable=OperableSettings())).scheme.decide(windows_bps)
    assert free.split.min() < 1
    assert held.scheme.decide(windows_bps).split[0] == pytest.approx(free.split)
    assert "no limit applies" in held.note


def test_only_a_forecasting_rival_has_a_forecast_within_limits(inputs):
    windows_bps = inputs.trace.windows(np.array([20]), 3)
    assert np.array_equal(fit_baseline("last", inputs).scheme.forecast(windows_bps), windows_bps[:, -1])
    assert not isinstance(fit_baseline("window", inputs).scheme, Forecasting)


def test_the_limits_hide_no_defect_of_a_plug_in(inputs, monkeypatch):
    class Short:
        tunnels, history = inputs.tunnels, 1

        def decide(self, windows_bps, capacity_bps=None):
            return Routing(self.tunnels, 0.9 * Routing.from_weights(self.tunnels, np.ones(len(self.tunnels))).split)

    kind = BaselineKind("short", lambda _: FittedBaseline(Short()))
    monkeypatch.setattr(type(BASELINES), "__getitem__", lambda *_: kind)
    with pytest.raises(InputError, match=r"scheme 'short' gave an invalid routing: .* add up to 0\.9"):
        fit_baseline("short", inputs).scheme.decide(inputs.trace.windows(np.array([20]), 1))
