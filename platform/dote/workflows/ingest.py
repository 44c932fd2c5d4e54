"""`dote ingest`: a topology and its demands, from the user's files into a dataset."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from dote.core.arrays import fingerprint
from dote.formats.clock import on_the_beat_of
from dote.formats.read import read_demands, read_topology
from dote.traffic.dataset import Dataset
from dote.traffic.ingestion import append_to_dataset, create_dataset
from dote.traffic.trace import Matrices, Trace
from dote.workflows.inspect import DatasetFacts, dataset_facts
from dote.workflows.settings.data import IngestConfig
from dote.workflows.workspace import Workspace


def ingest(config: IngestConfig) -> DatasetFacts:
    workspace = Workspace.of(config)
    # A scheduled job appends from its first month on, so the dataset need not exist if all of it is given.
    can_create = config.topology and config.demands
    if (
        config.append
        and config.dataset
        and (Dataset.exists(workspace.dataset_folder(config.dataset)) or not can_create)
    ):
        return dataset_facts(_append(config, workspace, config.dataset))
    assert config.topology
    assert config.demands
    topology = read_topology(config.topology, config)
    matrices = read_demands(config.demands, topology, config)
    name = config.dataset or name_for(
        config.demands, fingerprint(topology.fingerprint, str(matrices.interval_s), matrices.times, matrices.demand_bps)
    )
    folder = workspace.dataset_folder(name)
    with workspace.lock("dataset", name):
        return dataset_facts(create_dataset(folder, name, topology, [matrices], config.demands))


def name_for(path: str, content: str) -> str:
    """A dataset's name, which differs whenever its content does."""
    stem = re.sub(r"\W+", "-", Path(path).stem).strip("-")[:40]
    return f"{stem or 'dataset'}-{content[:8]}"


def _append(config: IngestConfig, workspace: Workspace, name: str) -> Dataset:
    with workspace.lock("dataset", name):
        stored = workspace.dataset(name)
        topology = read_topology(config.topology, config) if config.topology else stored.trace.topology
        matrices = None
        if config.demands:
            matrices = _continuing(stored.trace, read_demands(config.demands, topology, config), config.demands)
        return append_to_dataset(stored, topology, matrices, str(config.demands or config.topology))


def _continuing(trace: Trace, matrices: Matrices, file: str) -> Matrices:
    if not trace.interval_s:
        return matrices
    times_s = on_the_beat_of(file, matrices.times.astype(np.int64), trace.times.astype(np.int64), trace.interval_s)
    return replace(matrices, times=times_s.astype("datetime64[s]"))
