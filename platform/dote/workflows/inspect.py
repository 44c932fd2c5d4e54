"""`dote inspect`: what a dataset or a topology holds, and what is odd about it."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field, replace

import numpy as np

from dote.config.data import InspectConfig
from dote.core.arrays import Ints, iso
from dote.core.errors import InputError
from dote.formats.reading import FileReading, recording
from dote.formats.tabular.key_use import keys_checked
from dote.network.lengths import COLUMNS, UNITS
from dote.network.topology import Topology
from dote.traffic import screening
from dote.traffic.dataset import Dataset
from dote.traffic.trace import Trace
from dote.traffic.windows import first_test_index
from dote.workspace.readings import kept_readings
from dote.workspace.workspace import Workspace

log = logging.getLogger(__name__)
_PLAUSIBLE_MLU = 5e-4, 5
_MOST_TIMES_LISTED = 20


@dataclass(frozen=True)
class LengthFacts:
    """How many links have a length, and its range. `length=` can ask for one that no link is missing."""

    links: int
    missing: int
    least: float | None
    most: float | None
    unit: str | None
    note: str | None


@dataclass(frozen=True)
class TopologyFacts:
    """The size of a network, the lengths that its file states, and how the files were read."""

    nodes: int
    links: int
    total_capacity_bps: float
    pairs: int
    pairs_without_path: int
    lengths: dict[str, LengthFacts] = field(default_factory=dict, kw_only=True)
    read: list[FileReading] = field(default_factory=list, kw_only=True)


@dataclass(frozen=True)
class TraceFacts(TopologyFacts):
    """The size and the oddities of a trace. The lists of times hold only the first few; the counts are complete."""

    matrices: int
    interval_s: int
    first_time: str
    last_time: str
    first_test_time: str
    mean_total_demand_bps: float
    empty_matrices: int
    gaps: int
    repeats: int
    outliers: int
    gaps_end_at: list[str]
    repeats_at: list[str]
    outliers_at: list[str]


@dataclass(frozen=True)
class DatasetFacts(TraceFacts):
    """The facts of a stored dataset, with its name and version."""

    dataset: str
    version: int
    fingerprint: str


def inspect(config: InspectConfig) -> TopologyFacts:
    if not config.topology:
        with keys_checked(config):
            dataset = Workspace.of(config).dataset(config.dataset)
        dataset.verify()
        return dataset_facts(dataset)
    from dote.formats.in_memory import read_inputs

    with recording() as record:
        topology, matrices = read_inputs(config.topology, config.demands or None, config)
    if not (config.demands and matrices):
        return replace(topology_facts(topology), read=record.summary())
    trace = Trace.in_memory(topology, matrices, config.demands)
    if not len(trace):
        raise InputError.at(config.demands, None, "every matrix is all zero")
    return replace(trace_facts(trace, len(matrices.times) - len(trace)), read=record.summary())


def topology_facts(topology: Topology) -> TopologyFacts:
    nodes, pairs = len(topology.nodes), len(topology.pairs)
    links, total_bps = len(topology.links), float(topology.capacity_bps.sum())
    return TopologyFacts(nodes, links, total_bps, pairs, nodes**2 - nodes - pairs, lengths=_length_facts(topology))


def _length_facts(topology: Topology) -> dict[str, LengthFacts]:
    stated, facts = topology.stated_lengths(), {}
    for name in COLUMNS:
        values, note = stated.get(name, {}).values(), topology.length_notes.get(name)
        if values or note:
            least, most, missing = (
                min(values, default=None),
                max(values, default=None),
                len(topology.links) - len(values),
            )
            facts[name] = LengthFacts(len(values), missing, least, most, UNITS.get(name), note)
    return facts


def trace_facts(trace: Trace, empty_matrices: int) -> TraceFacts:
    def listed(indices: Ints) -> list[str]:
        return [iso(time) for time in trace.times[indices[:_MOST_TIMES_LISTED]]]

    warn_if_implausible(trace)
    gaps, repeats, outliers = (
        screening.gaps(trace),
        screening.repeats(trace),
        screening.outliers(trace.stored_total_bps),
    )
    return TraceFacts(
        **vars(topology_facts(trace.topology)),
        matrices=len(trace),
        interval_s=trace.interval_s,
        first_time=iso(trace.times[0]),
        last_time=iso(trace.times[-1]),
        first_test_time=iso(trace.times[first_test_index(trace)]),
        mean_total_demand_bps=float(trace.stored_total_bps.mean()),
        empty_matrices=empty_matrices,
        gaps=len(gaps),
        repeats=len(repeats),
        outliers=len(outliers),
        gaps_end_at=listed(gaps),
        repeats_at=listed(repeats),
        outliers_at=listed(outliers),
    )


def dataset_facts(dataset: Dataset) -> DatasetFacts:
    facts = replace(trace_facts(dataset.trace, dataset.manifest.empty_matrices), read=kept_readings(dataset))
    return DatasetFacts(**vars(facts), dataset=dataset.name, version=dataset.version, fingerprint=dataset.fingerprint)


def warn_if_implausible(trace: Trace) -> None:
    median = np.argsort(trace.stored_total_bps)[len(trace) // 2 :][:1]
    mlu = screening.least_mlu(trace.topology, trace.take(median)[0])
    if not _PLAUSIBLE_MLU[0] <= mlu <= _PLAUSIBLE_MLU[1]:
        log.warning(
            "%s: the optimal MLU is implausible, since the median matrix fills the busiest node's links to %.3g times "
            "their capacity. Check the units of demands and capacities (unit=, capacity=)",
            trace.name,
            mlu,
        )
