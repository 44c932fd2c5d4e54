"""`dote synth`: a dataset of synthetic traffic for a topology."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from dote.config.common import CommonConfig
from dote.config.data import SynthConfig
from dote.core.arrays import fingerprint
from dote.core.identity import identity_text
from dote.core.progress import progress
from dote.core.settings import narrowed
from dote.core.shipped import shipped
from dote.formats.read import read_topology
from dote.formats.tabular.key_use import keys_checked
from dote.formats.tabular.units import parse_duration
from dote.traffic.base_dataset import MemoryDataset
from dote.traffic.ingestion import create_dataset
from dote.traffic.settings import SynthSettings
from dote.traffic.synth import gravity_traffic
from dote.traffic.trace import Matrices
from dote.workflows.ingest import name_for
from dote.workflows.inspect import DatasetFacts, dataset_facts
from dote.workspace.workspace import Workspace


def synth(config: SynthConfig) -> DatasetFacts:
    workspace = Workspace.of(config)
    with keys_checked(config):
        topology = read_topology(config.topology, config)
    recipe = _recipe(config)
    name = config.dataset or name_for(config.topology, fingerprint(topology.fingerprint, identity_text(recipe)))
    folder = workspace.dataset_folder(name)
    blocks = _with_progress(gravity_traffic(topology, *recipe), config.matrices)
    with workspace.lock("dataset", name):
        return dataset_facts(create_dataset(folder, name, topology, blocks, f"synthetic traffic of seed {config.seed}"))


def example_config(config: CommonConfig) -> SynthConfig:
    """Return the config of the built-in example. Its traffic is the same whatever seed a training has."""
    return narrowed(config, SynthConfig, topology=str(shipped("datasets/example/links.csv")), dataset="example", seed=0)


def example_dataset() -> MemoryDataset:
    config = example_config(CommonConfig())
    topology = read_topology(config.topology, config)
    blocks = list(gravity_traffic(topology, *_recipe(config)))
    times, demand_bps = (np.concatenate([getattr(block, name) for block in blocks]) for name in ("times", "demand_bps"))
    return MemoryDataset.of("example", topology, Matrices(times, demand_bps, blocks[0].interval_s))


def _recipe(config: SynthConfig) -> tuple[int, int, SynthSettings, int]:
    return config.matrices, parse_duration(config.interval or "5min"), config.synth, config.seed


def _with_progress(blocks: Iterable[Matrices], matrices: int) -> Iterator[Matrices]:
    with progress("Making traffic", matrices) as advance:
        for block in blocks:
            yield block
            advance(len(block.times))
