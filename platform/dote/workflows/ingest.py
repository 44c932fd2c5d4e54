"""`dote ingest`: a topology and its demands, from the user's files into a dataset."""

from __future__ import annotations

import logging
import re
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from dote.config.data import IngestConfig
from dote.core.arrays import fingerprint
from dote.core.manifest import DamagedError
from dote.formats.assembly.clock import snap_to_trace
from dote.formats.read import read_demands, read_topology
from dote.network.topology import Topology
from dote.traffic.dataset import ClashError, Dataset, mend_manifest, newest_manifest
from dote.traffic.ingestion import NameTakenError, append_to_dataset, create_dataset, mending_from
from dote.traffic.trace import Matrices, Trace
from dote.workflows.inspect import DatasetFacts, dataset_facts
from dote.workspace.workspace import Workspace

log = logging.getLogger(__name__)


def ingest(config: IngestConfig) -> DatasetFacts:
    workspace = Workspace.of(config)
    files = _Files(config)
    if not (config.append and config.dataset):
        return dataset_facts(_create(workspace, files))
    folder = workspace.dataset_folder(config.dataset)
    # A scheduled job appends from its first month on, so the dataset need not exist if all of it is given.
    if config.topology and config.demands and not Dataset.exists(folder):
        with suppress(NameTakenError):  # another writer was first
            return dataset_facts(_create(workspace, files))
    with workspace.lock("dataset", config.dataset):
        while True:
            try:
                return dataset_facts(_append(workspace, files, config.dataset))
            except ClashError as clash:
                log.info("%s; appending to that", clash)


def name_for(path: str, content: str) -> str:
    """A dataset's name, which differs whenever its content does."""
    stem = re.sub(r"\W+", "-", Path(path).stem).strip("-")[:40]
    return f"{stem or 'dataset'}-{content[:8]}"


class _Files:
    """The user's files, read once however often the ingest starts over."""

    def __init__(self, config: IngestConfig) -> None:
        self.config = config
        self._matrices: dict[str, Matrices] = {}

    @cached_property
    def topology(self) -> Topology | None:
        return read_topology(self.config.topology, self.config) if self.config.topology else None

    def matrices(self, topology: Topology) -> Matrices | None:
        if self.config.demands and topology.fingerprint not in self._matrices:
            self._matrices = {topology.fingerprint: read_demands(self.config.demands, topology, self.config)}
        return self._matrices.get(topology.fingerprint)


def _create(workspace: Workspace, files: _Files) -> Dataset:
    topology, source = files.topology, str(files.config.demands)
    assert topology
    matrices = files.matrices(topology)
    assert matrices
    name = files.config.dataset or name_for(
        source, fingerprint(topology.fingerprint, str(matrices.interval_s), matrices.times, matrices.demand_bps)
    )
    folder = workspace.dataset_folder(name)
    with workspace.lock("dataset", name):
        return create_dataset(folder, name, topology, [matrices], source)


def _append(workspace: Workspace, files: _Files, name: str) -> Dataset:
    folder, source = workspace.dataset_folder(name), str(files.config.demands or files.config.topology)
    if Dataset.exists(folder):
        mend_manifest(folder)
    try:
        stored = workspace.dataset(name)
    except DamagedError:
        topology = files.topology or newest_manifest(folder).topology.topology()
        mending_from(folder, name, topology, files.matrices(topology)).mend()
        stored = workspace.dataset(name)
    topology = files.topology or stored.trace.topology
    if matrices := files.matrices(topology):
        matrices = _continuing(stored.trace, matrices, source)
    return append_to_dataset(stored, topology, matrices, source)


def _continuing(trace: Trace, matrices: Matrices, file: str) -> Matrices:
    if not trace.interval_s:
        return matrices
    times_s = snap_to_trace(file, matrices.times.astype(np.int64), trace.times.astype(np.int64), trace.interval_s)
    return replace(matrices, times=times_s.astype("datetime64[s]"))
