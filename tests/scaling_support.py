"""A small dataset, and what the tests of workers, sweeps and resuming look at."""

import json

import numpy as np

from dote.core.shipped import shipped
from dote.core.storage import Location
from dote.tracking.client import Connection
from dote.training.state import TrainingState

SYNTH = "synth", f"topology={shipped('datasets/example/links.csv')}", "matrices=240", "dataset=small"
SMALL = "dataset=small", "tunnels.k=3", "model.width=16", "training.batch_size=9", "training.rated_times=8"


def state_in(folder):
    """The state of the only checkpoint below `folder`, or None while there is none."""
    files = list(folder.rglob("state.safetensors"))
    assert len(files) <= 1
    return TrainingState.from_bytes(files[0].read_bytes()) if files else None


def step_in(folder):
    state = state_in(folder)
    return state.step if state else 0


def largest_difference(state, other):
    assert state.step == other.step
    assert state.weights.keys() == other.weights.keys()
    return float(np.max([(value.double() - other.weights[name]).abs().max() for name, value in state.weights.items()]))


def ledger_in(workspace):
    """The trials of the workspace's only sweep, as it last saved them."""
    files = list(workspace.glob("sweeps/*/trials.json"))
    return json.loads(files[0].read_text())["trials"] if files else []


def mlflow_of(workspace, uri=None):
    return Connection(uri, workspace, Location.of(workspace)).client


def runs_of(client, command):
    """Oldest first."""
    experiment = client.get_experiment_by_name("dote").experiment_id
    return client.search_runs([experiment], f"tags.command = '{command}'", order_by=["start_time"])
