"""A small training job."""

import numpy as np
import pytest

from dote.cli.commands import COMMANDS
from dote.cli.compose import compose
from dote.core.storage import Location
from dote.network.search import find_tunnels
from dote.pipeline.problem import TraceProblem
from dote.pipeline.training import TrainingSetup
from dote.traffic import ingestion
from dote.traffic.dataset import Dataset
from dote.traffic.trace import Matrices
from dote.traffic.windows import TimeSplit
from dote.workspace.workspace import Workspace
from support import random_topology, times_of

ROWS_PER_SHARD, HISTORY = 10, 3


@pytest.fixture
def job_of(tmp_path, monkeypatch):
    topology, folder = random_topology(0), Location.of(tmp_path / "dataset")
    monkeypatch.setattr(ingestion, "VALUES_PER_SHARD", ROWS_PER_SHARD * len(topology.pairs))
    demand_bps = np.random.default_rng(0).uniform(1e7, 1e8, (200, len(topology.pairs)))
    ingestion.create_dataset(folder, "x", topology, [Matrices(times_of(200), demand_bps)], "a test")

    def job_of(*words):
        small = f"workspace={tmp_path}", f"history={HISTORY}", "model.width=8", "training.batch_size=8", "tunnels.k=3"
        config = compose(COMMANDS["train"], [*small, *words])
        dataset = Dataset.open(folder, "x")
        problem = TraceProblem.of(dataset, find_tunnels(topology, config.tunnels), config.objective, 1)
        return TrainingSetup.of(
            config, problem, TimeSplit.of(dataset.trace, HISTORY, 0.1), runtime=Workspace.of(config).runtime
        ).job

    return job_of
