from dataclasses import replace

import numpy as np
import pytest
from sklearn.ensemble import RandomForestRegressor
from sklearn.neural_network import MLPRegressor

from dote.baselines.catalogue import fit_baseline
from dote.baselines.nonlinear import _features
from dote.network.search import find_tunnels
from dote.network.settings import TunnelSettings
from dote.network.tunnels import Tunnels
from dote.routing.scores import score
from support import both_ways, figure_2

LEARNED = ["linear", "ridge", "autoregressive", "forest", "dnn"]


def alternating(times=400):
    """Figure 2's two matrices in turn, with a little noise: the last value is the worst forecast there is."""
    pattern = np.tile([[5 / 3, 5 / 6], [5 / 6, 5 / 3]], (times // 2, 1))
    return pattern * np.random.default_rng(0).uniform(0.98, 1.02, pattern.shape)


def held_out_error(name, inputs):
    times = np.arange(len(inputs.trace) - 40, len(inputs.trace))
    forecast_bps = fit_baseline(name, inputs).scheme.forecast(inputs.trace.windows(times, inputs.history))
    return np.abs(forecast_bps - inputs.trace.take(times)).mean() / inputs.trace.take(times).mean()


@pytest.mark.parametrize("name", LEARNED)
def test_a_pattern_is_learned_in_spite_of_faulty_matrices(ground_of, name):
    demand_bps = alternating()
    demand_bps[[50, 280]] *= 1e4
    inputs = ground_of(figure_2(), demand_bps)
    assert held_out_error(name, inputs) < 0.04
    assert held_out_error("last", inputs) > 0.6


@pytest.mark.parametrize("name", ["linear", "autoregressive", "forest"])
def test_a_forecast_is_learned_for_the_matrix_after_the_delay(ground_of, name):
    """With one matrix unseen, the one that is routed repeats the last that was seen. Faulty ones are left out."""
    demand_bps = alternating(200)
    demand_bps[[50, 131]] *= 1e4
    inputs = replace(ground_of(figure_2(), demand_bps, history=4), history=3)
    usual, late = (fit_baseline(name, replace(inputs, delay=delay)).scheme for delay in (0, 1))
    assert usual.forecast(demand_bps[None, -5:-2])[0] == pytest.approx(demand_bps[-2], rel=0.08)
    assert late.forecast(demand_bps[None, -5:-2])[0] == pytest.approx(demand_bps[-1], rel=0.08)


@pytest.mark.parametrize("name", ["linear", "ridge"])
def test_bursts_too_small_to_be_outliers_do_not_spoil_a_linear_fit(ground_of, name):
    demand_bps = alternating()
    demand_bps[[31, 120], 0] *= 4
    assert held_out_error(name, ground_of(figure_2(), demand_bps)) < 0.02


def test_only_the_autoregressive_model_sees_one_pair_follow_another(ground_of):
    leader = np.random.default_rng(0).uniform(1, 2, 401)
    inputs = ground_of(figure_2(), np.stack([leader[1:], 10 * leader[:-1]], axis=1))
    assert held_out_error("autoregressive", inputs) < held_out_error("linear", inputs) / 3


@pytest.mark.parametrize("name", LEARNED)
def test_one_fit_serves_any_tunnels_objective_and_scale(ground_of, name):
    first = ground_of(figure_2(), alternating(40))
    direct = Tunnels.from_paths(first.tunnels.topology, ["AD", "BD"])
    one, other = fit_baseline(name, first), fit_baseline(name, ground_of(direct, alternating(40), "flow", scale=1e9))
    assert len(list(first.cache.iterdir())) == 1
    assert other.preparation_s == one.preparation_s
    windows_bps = alternating(6).reshape(2, 3, 2)
    assert other.scheme.forecast(1e9 * windows_bps) == pytest.approx(1e9 * one.scheme.forecast(windows_bps), rel=1e-5)


@pytest.mark.parametrize("name", LEARNED)
def test_a_short_sparse_trace_gives_every_pair_a_cap(ground_of, name):
    tunnels, demand_bps = find_tunnels(both_ways(["AB", "BC", "CA"]), TunnelSettings()), np.zeros((6, 6))
    demand_bps[:, 0], demand_bps[1, 3] = 0.5, 0.2
    scheme = fit_baseline(name, ground_of(tunnels, demand_bps, "flow", history=1)).scheme
    assert (tunnels.pair_sum(scheme.decide(demand_bps[None, -1:]).cap_bps) > 0).all()
    assert scheme.forecast(np.zeros((1, 1, 6))) == pytest.approx(0)


@pytest.mark.parametrize(
    ("name", "model", "method"), [("forest", RandomForestRegressor, "fit"), ("dnn", MLPRegressor, "partial_fit")]
)
def test_stored_arrays_predict_as_scikit_learn_does(ground_of, monkeypatch, name, model, method):
    window_bps, fit, predictions = np.array([[1.6, 0.9], [0.8, 1.7], [1.7, 0.8]]), getattr(model, method), []
    features, level_bps = _features(window_bps.T, window_bps.mean())

    def recording(self, *examples):
        predictions.append(window_bps[-1] + level_bps * fit(self, *examples).predict(features))
        return self

    monkeypatch.setattr(model, method, recording)
    forecast_bps = fit_baseline(name, ground_of(figure_2(), alternating(100))).scheme.forecast(window_bps[None])[0]
    assert any(np.allclose(forecast_bps, prediction, rtol=1e-5) for prediction in predictions)


def test_a_good_forecast_routes_figure_2_at_its_optimum(ground_of):
    demand_bps = alternating()
    inputs, times = ground_of(figure_2(), demand_bps), np.arange(390, 400)
    for name, ratio in {"linear": 1, "last": 2}.items():
        routing = fit_baseline(name, inputs).scheme.decide(inputs.trace.windows(times, 3))
        assert (score("mlu", routing, demand_bps[times]) / inputs.optima(times)).mean() == pytest.approx(
            ratio, rel=0.05
        )
