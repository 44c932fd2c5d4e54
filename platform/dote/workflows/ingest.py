"""`dote ingest`: a topology and its demands, from the user's files or objects into a dataset."""

from __future__ import annotations

import logging
import os
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from dote.config.data import IngestConfig
from dote.core.arrays import fingerprint
from dote.core.manifest import DamagedError
from dote.formats.assembly.clock import snap_to_trace
from dote.formats.in_memory import read_inputs
from dote.formats.reading import FileReading, log_readings, recording
from dote.formats.settings import ReadSettings
from dote.network.record import TopologyRecord
from dote.network.topology import Topology
from dote.traffic.base_dataset import MemoryDataset
from dote.traffic.dataset import ClashError, Dataset, mend_manifest, newest_manifest
from dote.traffic.ingestion import NameTakenError, append_to_dataset, create_dataset, mending_from
from dote.traffic.trace import Matrices, Trace
from dote.workflows.inspect import DatasetFacts, dataset_facts
from dote.workspace.readings import keep_readings
from dote.workspace.workspace import Workspace

log = logging.getLogger(__name__)


def ingest(config: IngestConfig) -> DatasetFacts:
    inputs = Inputs(config.topology, config.demands, config)
    dataset = stored(inputs, Workspace.of(config), config.dataset, config.append)
    facts = dataset_facts(dataset)
    if facts.read != inputs.readings:  # these files changed nothing, and the result tells of those that did
        log_readings(inputs.readings)
    return facts


@dataclass(frozen=True, eq=False)
class Inputs:
    """The user's files or objects. They are read once, even if the ingest starts over."""

    topology: Any
    demands: Any
    options: ReadSettings
    times: Any = None
    _read: dict[str, tuple[Topology, Matrices | None]] = field(default_factory=dict)
    readings: list[FileReading] = field(default_factory=list)  # of the latest `read`

    @property
    def source(self) -> str:
        given, name = (self.topology, "topology") if self.demands is None else (self.demands, "demands")
        return os.fsdecode(given) if isinstance(given, str | os.PathLike) else name

    def read(self, known: Topology | None = None) -> tuple[Topology, Matrices | None]:
        """Read the topology and any matrices. `known` is the stored topology, which is used if none is given."""
        key = TopologyRecord.of(known).model_dump_json() if known and self.topology is None else ""
        if key not in self._read:
            with recording() as record:
                self._read[key] = read_inputs(self.topology, self.demands, self.options, times=self.times, known=known)
            self.readings[:] = record.summary()
        return self._read[key]

    def whole(self, name: str | None) -> tuple[str, Topology, Matrices]:
        """Return the name, topology and matrices of a new dataset."""
        topology, matrices = self.read()
        assert matrices
        content = topology.fingerprint, str(matrices.interval_s), matrices.times, matrices.demand_bps
        return name or name_for(self.source, fingerprint(*content)), topology, matrices


def in_memory(inputs: Inputs, name: str | None) -> MemoryDataset:
    return MemoryDataset.of(*inputs.whole(name), inputs.source)


def stored(inputs: Inputs, workspace: Workspace, name: str | None, append: bool) -> Dataset:
    """Store the inputs as a new dataset or, with `append`, as the next version of one."""
    dataset = _store(inputs, workspace, name, append)
    if dataset.manifest.source == inputs.source:  # otherwise these files changed nothing, and others made the version
        keep_readings(dataset, inputs.readings)
    return dataset


def _store(inputs: Inputs, workspace: Workspace, name: str | None, append: bool) -> Dataset:
    if not (append and name):
        return _create(inputs, workspace, name)
    # A scheduled job appends from its first month on, so the dataset need not exist if all of it is given.
    is_whole = inputs.topology is not None and inputs.demands is not None
    if is_whole and not Dataset.exists(workspace.dataset_folder(name)):
        with suppress(NameTakenError):  # another writer was first
            return _create(inputs, workspace, name)
    with workspace.lock("dataset", name):
        while True:
            try:
                return _append(inputs, workspace, name)
            except ClashError as clash:
                log.info("%s; appending to that", clash)


def name_for(path: str, content: str) -> str:
    """Make a dataset's name, which differs whenever its content does."""
    stem = re.sub(r"\W+", "-", Path(path).stem).strip("-")[:40]
    return f"{stem or 'dataset'}-{content[:8]}"


def _create(inputs: Inputs, workspace: Workspace, name: str | None) -> Dataset:
    name, topology, matrices = inputs.whole(name)
    folder = workspace.dataset_folder(name)
    with workspace.lock("dataset", name):
        return create_dataset(folder, name, topology, [matrices], inputs.source)


def _append(inputs: Inputs, workspace: Workspace, name: str) -> Dataset:
    folder = workspace.dataset_folder(name)
    if Dataset.exists(folder):
        mend_manifest(folder)
    try:
        newest = workspace.dataset(name)
    except DamagedError:
        mending_from(folder, name, *inputs.read(newest_manifest(folder).topology.topology())).mend()
        newest = workspace.dataset(name)
    topology, matrices = inputs.read(newest.trace.topology)
    matrices = matrices and _continuing(newest.trace, matrices, inputs.source)
    return append_to_dataset(newest, topology, matrices, inputs.source)


def _continuing(trace: Trace, matrices: Matrices, file: str) -> Matrices:
    if not trace.interval_s:
        return matrices
    times_s = snap_to_trace(file, matrices.times.astype(np.int64), trace.times.astype(np.int64), trace.interval_s)
    return replace(matrices, times=times_s.astype("datetime64[s]"))
