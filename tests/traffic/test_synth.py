from dataclasses import asdict

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import linprog

from dote.core.errors import InputError
from dote.network.search import find_tunnels
from dote.network.settings import TunnelSettings
from dote.traffic import synth
from dote.traffic.settings import SynthSettings
from support import both_ways, figure_2, random_topology

TOPOLOGY = random_topology(0, nodes=8, chords=6)
SOURCE, TARGET = TOPOLOGY.pairs.T
STILL = {"daily": 0, "weekly": 0, "node_noise": 0, "pair_noise": 0}
EVERYTHING = asdict(SynthSettings(bursts=0.1, drift=0.5, shift_at=20))


def generate(matrices, topology=TOPOLOGY, interval_s=300, seed=0, **options):
    blocks = synth.gravity_traffic(topology, matrices, interval_s, SynthSettings(**options), seed)
    return np.concatenate([block.demand_bps for block in blocks]).astype(np.float64)


def factors(matrices, topology=TOPOLOGY, interval_s=300, **part):
    """What one part alone multiplies the mean matrix by."""
    return generate(matrices, topology, interval_s, **STILL | part) / generate(1, topology, **STILL)


def lag_correlation(values, lag):
    return np.corrcoef(values[lag:].ravel(), values[:-lag].ravel())[0, 1]


def optimal_mlu(topology, demand_bps):
    tunnels = find_tunnels(topology, TunnelSettings())
    utilisation = tunnels.incidence.toarray().T * demand_bps[tunnels.pair_of] / topology.capacity_bps[:, None]
    links = np.pad(utilisation, ((0, 0), (0, 1)), constant_values=-1)
    pairs = np.append(tunnels.pair_of, -1) == np.arange(len(demand_bps))[:, None]
    return linprog(np.append(np.zeros(len(tunnels)), 1), links, np.zeros(len(links)), pairs, np.ones(len(pairs))).fun


def test_blocks_are_bounded_and_their_size_changes_nothing(monkeypatch):
    whole = generate(50, **EVERYTHING)
    monkeypatch.setattr(synth, "_VALUES_PER_BLOCK", 7 * len(TOPOLOGY.pairs))
    blocks = list(synth.gravity_traffic(TOPOLOGY, 50, 300, SynthSettings(**EVERYTHING), 0))
    assert [len(block.times) for block in blocks] == [7] * 7 + [1]
    assert {(block.demand_bps.dtype.name, block.interval_s) for block in blocks} == {("float32", 300)}
    assert np.array_equal(np.concatenate([block.demand_bps for block in blocks]), whole)
    monday = np.datetime64("2024-01-01T00:00:00")
    assert np.array_equal(np.concatenate([block.times for block in blocks]), monday + 300 * np.arange(50))


def test_a_longer_trace_starts_with_the_shorter_and_another_seed_differs():
    short = generate(30, **EVERYTHING)
    assert np.array_equal(generate(60, **EVERYTHING)[:30], short)
    assert (generate(30, seed=1, **EVERYTHING) != short).all()


@pytest.mark.parametrize("start", ["2030-05-06T07:00", "2030-05-06T07:00:00Z", "2030-05-06T09:00+02:00"])
def test_start_is_in_utc(start):
    block = next(synth.gravity_traffic(TOPOLOGY, 1, 60, SynthSettings(start=start), 0))
    assert block.times[0] == np.datetime64("2030-05-06T07:00:00")


def test_with_every_part_off_each_matrix_is_the_product_of_attached_capacities():
    capacity_bps = np.zeros((8, 8))
    capacity_bps[tuple(TOPOLOGY.links.T)] = TOPOLOGY.capacity_bps
    ratio = generate(3, spread=0, **STILL) / (capacity_bps.sum(axis=1)[SOURCE] * capacity_bps.sum(axis=0)[TARGET])
    np.testing.assert_allclose(ratio, ratio[0, 0], rtol=1e-6)


def test_spread_is_the_deviation_of_log_sizes():
    topology = random_topology(0, nodes=100, chords=50)
    sizes = generate(1, topology, spread=0.8, **STILL) / generate(1, topology, spread=0, **STILL)
    assert np.log(sizes).std() == pytest.approx(0.8 * 2**0.5, rel=0.15)


@pytest.mark.parametrize(
    "topology",
    [TOPOLOGY, random_topology(1, 12, 10, 100), figure_2().topology, both_ways(["AB", "CD", "DE"], 1e12)],
)
@pytest.mark.parametrize("load", [0.4, 3])
def test_load_is_about_the_optimal_mlu_of_the_mean_matrix(topology, load):
    assert optimal_mlu(topology, generate(1, topology, load=load, **STILL)[0]) == pytest.approx(load, rel=0.1)


@pytest.mark.parametrize(("part", "per_week"), [("daily", 7), ("weekly", 1)])
def test_a_cycle_is_one_wave_of_its_period_and_swing(part, per_week):
    spectrum = np.abs(np.fft.rfft(factors(168, interval_s=3600, time_zones_h=0, **{part: 0.4}), axis=0)) / 168
    expected = np.zeros_like(spectrum)
    expected[0], expected[per_week] = 1, 0.4 / 2
    np.testing.assert_allclose(spectrum, expected, atol=1e-6)


def test_peaks_differ_by_node_within_the_time_zones():
    peak_h = factors(288, daily=0.3, time_zones_h=6).argmax(axis=0) / 12
    assert 12 <= peak_h.min() < peak_h.max() - 2
    assert peak_h.max() <= 18


def test_pair_noise_is_uniform_and_independent():
    noise = factors(2000, pair_noise=0.25)
    assert 0.75 - 1e-6 <= noise.min() < noise.max() <= 1.25 + 1e-6
    assert stats.kstest(noise.ravel(), stats.uniform(0.75, 0.5).cdf).pvalue > 0.01
    assert lag_correlation(noise, 1) == pytest.approx(0, abs=0.02)
    assert lag_correlation(noise.T, 1) == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize(("memory_s", "kept"), [(0, 0), (900, np.exp(-1))])
def test_node_noise_is_correlated_in_time_and_between_pairs_that_share_an_end(memory_s, kept):
    noise = factors(10_000, node_noise=0.3, node_noise_s=memory_s)
    assert noise.mean() == pytest.approx(1, abs=0.015)
    assert np.log(noise).std() == pytest.approx(0.3 * 2**0.5, rel=0.03)
    assert lag_correlation(np.log(noise), 3) == pytest.approx(kept, abs=0.02)
    shared = 0.5 * np.equal.outer(SOURCE, SOURCE) + 0.5 * np.equal.outer(TARGET, TARGET)
    np.testing.assert_allclose(np.corrcoef(np.log(noise).T), shared, atol=0.07)


def test_bursts_have_their_share_height_and_length():
    factor = factors(10_000, interval_s=30, bursts=0.1, burst_factor=4, burst_s=600)
    assert set(factor.round(4).ravel()) == {1, 4}
    bursting = factor > 2
    assert bursting.mean() == pytest.approx(0.1, abs=0.01)
    assert 30 * bursting.sum() / (bursting[1:] & ~bursting[:-1]).sum() == pytest.approx(600, rel=0.08)


def test_drift_is_a_random_walk_that_keeps_the_total():
    topology = random_topology(0, nodes=60, chords=30)
    demand_bps = generate(141, topology, interval_s=86_400, drift=0.2, **STILL)
    np.testing.assert_allclose(demand_bps.sum(axis=1), demand_bps[0].sum(), rtol=1e-6)
    for weeks in 1, 4:
        change = np.diff(np.log(demand_bps[:: 7 * weeks]), axis=0)
        assert change.std(axis=1).mean() == pytest.approx(0.2 * (2 * weeks) ** 0.5, rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_a_shift_makes_light_pairs_the_heaviest_and_keeps_the_total(seed):
    before, still_before, after, still_after = generate(4, seed=seed, shift_at=2, shift=0.5, **STILL)
    assert np.array_equal([before, after], [still_before, still_after])
    assert after.sum() == pytest.approx(before.sum())
    assert before[after.argmax()] <= np.median(before)
    assert (after - 0.5 * before)[after > before].sum() == pytest.approx(0.5 * before.sum())


def test_a_trace_with_a_shift_is_the_steady_trace_until_then():
    assert np.array_equal(generate(20, shift_at=10)[:10], generate(10))
    assert np.array_equal(generate(20, shift_at=10, shift=0), generate(20))


def test_by_default_recent_history_forecasts_better_than_the_last_matrix_or_the_long_run_mean():
    demand = generate(2016)
    demand /= demand.mean(axis=0)
    recent = np.mean([demand[4 - lag : -lag] for lag in range(1, 5)], axis=0)
    errors = [np.mean((forecast - demand[4:]) ** 2) for forecast in (recent, demand[3:-1], 1)]
    assert errors[0] < 0.8 * min(errors[1:])


@pytest.mark.parametrize("topology", [TOPOLOGY, figure_2().topology, both_ways(["AB"])])
def test_the_most_extreme_settings_give_finite_traffic(topology):
    extremes = {"load": 1e6, "spread": 3, "node_noise": 2, "pair_noise": 1, "bursts": 0.5, "burst_factor": 1000}
    demand_bps = generate(500, topology, interval_s=10**8, drift=2, shift_at=5, shift=1, **extremes)
    assert np.isfinite(demand_bps).all()
    assert demand_bps.min() >= 0
    assert demand_bps.sum(axis=1).min() > 0


@pytest.mark.parametrize(
    ("matrices", "interval_s", "seed", "message"),
    [(0, 1, 0, "matrices is 0"), (1, 0, 0, "interval is 0"), (1, 1, -1, "seed is -1"), (9, 10**12, 0, "year 9999")],
)
def test_bad_arguments_are_refused_at_the_call(matrices, interval_s, seed, message):
    with pytest.raises(InputError, match=message):
        synth.gravity_traffic(TOPOLOGY, matrices, interval_s, SynthSettings(), seed)


@pytest.mark.parametrize("start", ["Monday", "2024-01-01T00:00:00.5"])
def test_a_bad_start_is_refused(start):
    with pytest.raises(ValueError, match=r"synth\.start is"):
        SynthSettings(start=start)
