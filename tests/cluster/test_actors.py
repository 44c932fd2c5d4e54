"""Tasks and optima, in this process and on one embedded Ray. Workers are local functions, which travel whole."""

import logging
import os
import signal
import time
import uuid
from dataclasses import replace

import numpy as np
import pytest

from dote.cluster import actors, pool
from dote.cluster.actors import run_tasks
from dote.cluster.optima import solve_optima
from dote.cluster.runtime import is_running, ray_runtime, require_resources
from dote.cluster.settings import ClusterSettings
from dote.core.errors import DoteError, InputError
from support import figure_2, trace_of

CLUSTER = ClusterSettings(cpus=2)


def run(work, tasks, workers):
    return dict(run_tasks(lambda: work, iter(tasks), len(tasks), workers=workers, cluster=CLUSTER))


def optima_of(demand, folder, workers=None, indices=None, scale=1.0, **options):
    trace = trace_of(figure_2(), demand).on(figure_2(), scale)
    indices = np.arange(len(trace)) if indices is None else np.array(indices, dtype=int)
    options = {"solver": "auto", "cache_dir": folder, "workers": workers, "cluster": CLUSTER, **options}
    return solve_optima(trace, figure_2(), "mlu", indices, **options)


def known_mlu(demand):
    """In Figure 2 each source has two links out, and the target three in."""
    return np.maximum(demand.max(axis=1) / 2, demand.sum(axis=1) / 3)


DEMAND = np.random.default_rng(0).uniform(0.1, 2, (64, 2))


class TestInProcess:
    @pytest.mark.parametrize("workers", [None, 1])
    def test_a_small_job_stays_here(self, workers):
        assert run(lambda task: (task, os.getpid()), "ab", workers) == {0: ("a", os.getpid()), 1: ("b", os.getpid())}

    @pytest.mark.parametrize(("workers", "message"), [(0, "1 or more"), (3, "needs 3 CPUs, and the cluster has 2")])
    def test_an_impossible_number_of_workers_is_refused(self, workers, message):
        with pytest.raises(InputError, match=message):
            run(abs, [1, 2, 3], workers)

    def test_optima_are_cached_by_content(self, tmp_path):
        repeating = DEMAND[[0, 1, 0, 2]]
        first = optima_of(repeating, tmp_path, indices=[2, 1, 0])
        assert (first.solved, first.cached) == (3, 0)
        assert first.value == pytest.approx(known_mlu(repeating)[[2, 1, 0]])
        second = optima_of(DEMAND[:4], tmp_path)
        assert (second.solved, second.cached) == (2, 2)
        assert second.bound == pytest.approx(known_mlu(DEMAND[:4]))
        assert optima_of(DEMAND[:4], tmp_path, scale=3).value == pytest.approx(3 * second.value)
        assert optima_of(DEMAND[:4], tmp_path, capacity_bps=np.full(5, 2.0)).value == pytest.approx(second.value / 2)
        assert optima_of(DEMAND, tmp_path, indices=[]).value.shape == (0,)

    def test_an_interrupted_job_keeps_what_it_solved(self, tmp_path):
        class Interrupted:
            def __getitem__(self, indices):
                if indices.max() >= 32:
                    raise KeyboardInterrupt
                return whole.rows[indices]

        whole = trace_of(figure_2(), DEMAND)
        trace = replace(whole, rows=Interrupted())
        with pytest.raises(KeyboardInterrupt):
            solve_optima(
                trace, figure_2(), "mlu", np.arange(64), solver="auto", cache_dir=tmp_path, workers=1, cluster=CLUSTER
            )
        resumed = optima_of(DEMAND, tmp_path)
        assert (resumed.solved, resumed.cached) == (32, 32)
        assert resumed.value == pytest.approx(known_mlu(DEMAND))


@pytest.fixture(scope="class")
def running_ray():
    with ray_runtime(CLUSTER):
        yield
    assert not is_running()


@pytest.mark.usefixtures("running_ray")
class TestOnActors:
    def test_optima(self, tmp_path):
        optima = optima_of(DEMAND, tmp_path, workers=2)
        assert optima.value == pytest.approx(known_mlu(DEMAND))
        assert (optima.solved, optima_of(DEMAND, tmp_path, workers=2).cached) == (64, 64)
        assert is_running()

    def test_a_killed_actor_costs_only_time(self, tmp_path, caplog):
        def square(task):
            if task == 7 and not (tmp_path / "killed").exists():
                (tmp_path / "killed").touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return task**2

        results = list(run_tasks(lambda: square, range(20), 20, workers=2, cluster=CLUSTER))
        assert sorted(results) == [(task, task**2) for task in range(20)]
        assert "An actor died" in caplog.text

    def test_a_task_that_kills_every_actor_ends_the_job(self, monkeypatch):
        monkeypatch.setattr(pool, "_MOST_DEATHS_PER_TASK", 2)
        with pytest.raises(DoteError, match="died 2 times"):
            run(lambda _: os._exit(1), [0], workers=2)

    def test_bad_input_found_by_an_actor_is_still_bad_input(self):
        def refuse(_):
            raise InputError("no good")

        with pytest.raises(InputError, match=r"^no good$"):
            run(refuse, [0], workers=2)

    def test_two_actors_share_the_work_and_a_notice_is_said_once(self, tmp_path, caplog):
        notice = str(uuid.uuid4())

        def meet(_):
            logging.getLogger("dote.solvers.lp").info(notice)
            (tmp_path / str(os.getpid())).touch()
            while len(list(tmp_path.iterdir())) < 2:
                time.sleep(0.05)
            return os.getpid()

        import dote.solvers.lp

        with caplog.at_level("INFO", dote.solvers.lp.__name__):
            assert len(set(run(meet, range(8), workers=2).values()) - {os.getpid()}) == 2
        assert caplog.messages.count(notice) == 1

    def test_a_job_that_proves_long_moves_to_actors(self, monkeypatch):
        monkeypatch.setattr(actors, "_LEAST_PROBE_S", 0.01)
        monkeypatch.setattr(actors, "_ACTOR_START_S", 0.01)
        results = run(lambda task: time.sleep(0.02) or (task, os.getpid()), range(10), workers=None)
        assert [results[place][0] for place in range(10)] == list(range(10))
        assert [results[place][1] == os.getpid() for place in range(10)] == [True] * 2 + [False] * 8

    @pytest.mark.parametrize(("wanted", "message"), [({"cpus": 3}, "3 CPUs"), ({"cpus": 1, "gpus": 999}, "999 GPUs")])
    def test_more_than_the_cluster_has_is_refused_unless_it_can_grow(self, wanted, message):
        with pytest.raises(InputError, match=message):
            require_resources(ClusterSettings(address="auto"), "the job", **wanted)
        require_resources(ClusterSettings(address="auto", autoscaling=True), "the job", **wanted)
