"""Two hosts with a workspace each and one storage. The second does all its work between two writes of the first."""

import itertools

import numpy as np
import pytest

from dote.config.data import IngestConfig
from dote.core.errors import InputError
from dote.traffic.dataset import Dataset
from dote.workflows.ingest import ingest
from months import LINKS, month, write_demands, write_links
from stores import before_step
from support import both_ways

TIMES, DEMAND_BPS = month(1)
in_a_folder = pytest.mark.parametrize("shared", ["folder"], indirect=True)


@pytest.fixture
def host(tmp_path, shared):
    """`host("a", "net", 1)` appends the second ten matrices, and returns the facts or the refusal."""
    links = write_links(tmp_path / "links.csv")

    def deliver(host, dataset, part, topology=links, append=True):
        rows = slice(10 * part, 10 * part + 10)
        demands = write_demands(tmp_path / f"{host}.parquet", TIMES[rows], DEMAND_BPS[rows])
        places = {"workspace": str(tmp_path / host), "storage": str(shared), "demands": str(demands)}
        try:
            return ingest(IngestConfig(**places, topology=topology and str(topology), dataset=dataset, append=append))
        except InputError as error:
            return error

    return deliver


def meetings(first, second, prepare=lambda name: None):
    """For each write of `first`, a dataset's name and the results of both."""
    for step in itertools.count():
        name = f"net{step}"
        prepare(name)
        with before_step(step, lambda: second(name), ["write"]) as between:  # noqa: B023
            result = first(name)
        if not between:
            assert step > 2
            return
        yield name, result, between[0]


def interrupt():
    raise KeyboardInterrupt


def stored(shared, name, version=None):
    trace = Dataset.open(shared / "datasets" / name, name, version).trace
    return trace.take(np.arange(len(trace)))


@pytest.mark.parametrize("first_part", [0, 1], ids=["to no dataset", "to version 1"])
def test_both_appends_are_kept_each_in_its_version(host, shared, first_part):
    both = meetings(
        lambda name: host("a", name, first_part),
        lambda name: host("b", name, first_part + 1),
        lambda name: first_part and host("a", name, 0),
    )
    for name, *results in both:
        assert sorted(facts.version for facts in results) == [first_part + 1, first_part + 2]
        assert np.array_equal(stored(shared, name), DEMAND_BPS[: 10 * first_part + 20])
        for facts in results:
            assert Dataset.open(shared / "datasets" / name, name, facts.version).fingerprint == facts.fingerprint


@in_a_folder
def test_the_same_delivery_from_both_is_stored_once(host, shared):
    for name, *results in meetings(lambda n: host("a", n, 1), lambda n: host("b", n, 1), lambda n: host("a", n, 0)):
        assert [facts.version for facts in results] == [2, 2]
        assert np.array_equal(stored(shared, name), DEMAND_BPS[:20])


def test_of_two_first_ingests_one_is_refused_and_the_other_is_whole(host, shared):
    for name, *results in meetings(lambda n: host("a", n, 0, append=False), lambda n: host("b", n, 1, append=False)):
        (lost,) = (part for part, result in enumerate(results) if isinstance(result, InputError))
        assert "already holds other data" in str(results[lost])
        assert np.array_equal(stored(shared, name), DEMAND_BPS[10 - 10 * lost :][:10])


@in_a_folder
def test_an_append_that_starts_over_keeps_the_other_hosts_new_topology(host, shared, tmp_path):
    wider = write_links(tmp_path / "wider.csv", both_ways([*LINKS, "EF"], 1e9))
    both = meetings(lambda n: host("a", n, 1, None), lambda n: host("b", n, 2, wider), lambda n: host("a", n, 0))
    for name, _, _ in both:
        assert stored(shared, name).shape == (30, 6 * 5)
        assert stored(shared, name).sum(axis=1) == pytest.approx(DEMAND_BPS[:30].sum(axis=1))


@in_a_folder
def test_an_interrupted_writer_deletes_nothing_that_the_other_has_published(host, shared, tmp_path):
    def publish_and_interrupt():
        host("b", "net", 1)
        host("b", "net", 2, wider)  # whose shards are copies, so that only version 2 lists the first host's files
        interrupt()

    wider = write_links(tmp_path / "wider.csv", both_ways([*LINKS, "EF"], 1e9))
    host("a", "net", 0)
    with before_step(2, publish_and_interrupt, ["write"]), pytest.raises(KeyboardInterrupt):
        host("a", "net", 1)
    assert np.array_equal(stored(shared, "net", 2), DEMAND_BPS[:20])


@in_a_folder
def test_an_append_that_ends_at_any_write_leaves_every_version_for_the_next(host, shared):
    for step in range(4):
        name = f"net{step}"
        host("a", name, 0)
        with before_step(step, interrupt, ["write"]), pytest.raises(KeyboardInterrupt):
            host("a", name, 1)
        before = stored(shared, name)
        assert np.array_equal(before, DEMAND_BPS[: len(before)])
        version = host("b", name, 2).version
        assert np.array_equal(stored(shared, name, version - 1), before)
