"""False readings in a window: what is found, what replaces it, and what is believed."""

from dataclasses import replace

import numpy as np
import pytest

from dote.models.built_in.mlp import MlpSettings
from dote.routing.screening import Screener
from dote.routing.settings import DecisionSettings, OperableSettings
from learning import random_tunnels, untrained

TUNNELS = random_tunnels(0)
SOURCE, TARGET = TUNNELS.pairs.T
PAIRS = len(SOURCE)
SCREENER = Screener(TUNNELS, np.array([[1.0], [0.2], [0.1], [0.1]]).repeat(PAIRS, axis=1))
N1_N3 = 7  # the column of that pair


def traffic(matrices=12):
    return np.random.default_rng(0).uniform(0.7e8, 1.3e8, (matrices, PAIRS))


def screened(window_bps, screener=SCREENER):
    """The repaired window, and each finding as (kind, subject, matrices ago)."""
    before, screening = window_bps.copy(), screener.screen(window_bps[None])
    found = [(each.kind, each.subject, each.matrices_ago) for each in screening.suspects(0, True)]
    assert np.array_equal(window_bps, before)
    assert screening.changed[0] == (screening.repaired_bps[0] != window_bps).any()
    return screening.repaired_bps[0], found


FAULTS = {  # the columns, the factor on them, and what is found
    "spike": ([N1_N3], 50, [("spike", "n1>n3")]),
    "spikes": ([0, N1_N3], 1e6, [("spike", "n0>n1"), ("spike", "n1>n3")]),
    "wrong unit": (np.arange(PAIRS), 1000, [("spike", "the matrix")]),
    "sends nothing": (np.flatnonzero(SOURCE == 2), 0, [("silent", "from n2")]),
    "receives nothing": (np.flatnonzero(TARGET == 4), 0, [("silent", "to n4")]),
    "lost rows": ([1, 8, 15, 22, 29], 0, [("incomplete", "the matrix")]),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("rows", [[11], [10, 11], [5], [4, 5], [0], [3, 7, 10, 11]], ids=str)
def test_a_brief_fault_anywhere_in_the_window_gets_the_nearest_trusted_readings(fault, rows):
    columns, factor, kinds = FAULTS[fault]
    window_bps, expected_bps = traffic(), traffic()
    for row in rows:
        window_bps[row, columns] *= factor
        expected_bps[row, columns] = expected_bps[row - 1 if row else 1, columns]
    repaired_bps, found = screened(window_bps)
    assert np.array_equal(repaired_bps, expected_bps)
    assert found == [(*kind, 11 - row) for row in reversed(rows) for kind in kinds]


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("history", [2, 3, 4, 12])
def test_a_true_step_is_believed_from_its_third_matrix_on(fault, history):
    columns, factor, _ = FAULTS[fault]
    trace_bps = traffic(2 * history + 1)
    trace_bps[history:, columns] *= factor
    windows_bps = np.stack([trace_bps[seen : seen + history] for seen in range(history + 1)])
    doubted = np.flatnonzero(SCREENER.screen(windows_bps).changed)
    assert doubted.tolist() == [1, 2][: history - 1]


def test_two_faults_at_once_do_not_hide_each_other():
    window_bps = traffic()
    window_bps[-1, N1_N3] *= 1e6
    window_bps[-2:, SOURCE == 2] = 0
    assert screened(window_bps)[1] == [("spike", "n1>n3", 0), ("silent", "from n2", 0), ("silent", "from n2", 1)]


def test_a_small_spike_is_replaced_only_beside_a_large_one():
    window_bps = traffic()
    window_bps[:-1, 0] /= 200
    window_bps[-1, 0] /= 4
    assert screened(window_bps)[1] == []
    window_bps[-1, N1_N3] *= 50
    assert screened(window_bps)[1] == [("spike", "n0>n1", 0), ("spike", "n1>n3", 0)]


def test_a_pair_that_is_given_to_bursts_or_pauses_keeps_them():
    window_bps, usual = traffic(), SCREENER.usual.copy()
    window_bps[-1, [0, N1_N3]] *= 0, 50
    usual[1, N1_N3] = 20
    assert screened(window_bps, Screener(TUNNELS, usual))[1] == []


def test_a_very_small_router_that_falls_silent_is_reported_and_left():
    window_bps = traffic()
    window_bps[:, SOURCE == 2] *= np.r_[[1e-3] * 11, 0][:, None]
    (suspect,) = SCREENER.screen(window_bps[None]).suspects(0, True)
    assert (suspect.subject, suspect.replaced) == ("from n2", False)


def test_frozen_counters_are_reported_and_left():
    window_bps = traffic()
    window_bps[-2:, SOURCE == 2] = window_bps[-3, SOURCE == 2]
    assert screened(window_bps)[1] == [("frozen", "from n2", 1)]
    window_bps[-4:] = window_bps[-5]
    repaired_bps, found = screened(window_bps)
    assert found == [("frozen", "the matrix", 3)]
    assert np.array_equal(repaired_bps, window_bps)
    never_changes = Screener(TUNNELS, SCREENER.usual * [[1], [0], [0], [0]])
    assert screened(window_bps, never_changes)[1] == []


@pytest.mark.parametrize("history", [1, 2, 3, 12])
def test_windows_with_nothing_to_doubt_are_left_alone(history):
    for window_bps in traffic(history), np.full((history, PAIRS), 1e8), np.zeros((history, PAIRS)):
        assert screened(window_bps)[1] == []


def test_only_repair_changes_a_routing_and_only_route_warns(caplog):
    policy = untrained(TUNNELS, "mlu", MlpSettings(width=8))
    off, warn, repair = (replace(policy, decision=DecisionSettings(screen=mode)) for mode in ("off", "warn", "repair"))
    mended_bps, spiked_bps = traffic(4), traffic(4)
    mended_bps[-1, N1_N3], spiked_bps[-1, N1_N3] = mended_bps[-2, N1_N3], 1e11
    as_read, mended = off.route(spiked_bps), off.route(mended_bps)
    assert abs(as_read.split - mended.split).max() > 1e-4
    batch = np.stack([spiked_bps, mended_bps])
    assert repair.decide(batch).split == pytest.approx(np.stack([mended.split] * 2), abs=1e-6)
    assert warn.decide(batch).split[0] == pytest.approx(as_read.split, abs=1e-6)
    assert (as_read.suspects, caplog.text) == ((), "")
    for screening, expected in (warn, as_read), (repair, mended):
        caplog.clear()
        routing = screening.route(spiked_bps)
        assert np.array_equal(routing.split, expected.split)
        (suspect,) = routing.suspects
        assert (suspect.pairs, suspect.read_bps, suspect.expected_bps) == (["n1>n3"], 1e11, mended_bps[-1, N1_N3])
        assert suspect.replaced == (screening is repair) == ("used instead" in caplog.text)
        assert "n1>n3 reads 1e+11 bit/s" in caplog.text


def test_limits_weigh_the_repaired_traffic():
    decision = DecisionSettings(operable=OperableSettings(max_churn=0.05), screen="repair")
    policy = replace(untrained(TUNNELS, "mlu", MlpSettings(width=8)), decision=decision)
    window_bps = traffic(4)
    shortest = TUNNELS.labels.append_column("split", [np.diff(TUNNELS.pair_of, prepend=-1) * 1.0])
    window_bps[-1, SOURCE < 2] = 0
    moved = TUNNELS.pair_sum(np.maximum(policy.route(window_bps, previous=shortest).split - shortest["split"], 0))
    assert 0 < np.average(moved, weights=np.where(SOURCE < 2, window_bps[-2], window_bps[-1])) <= 0.05 + 1e-9
