"""The workspace that version 0.1.0 wrote, and the commands that made it. record.py runs them."""

import json
import sqlite3
import tarfile
from contextlib import closing

import numpy as np

from dote.core.storage import Location
from dote.traffic.dataset import Dataset
from support import ROOT

ARCHIVE = ROOT / "tests" / "fixtures" / "stored" / "format-1" / "workspace.tar.xz"
RECORDS = ROOT / "tests" / "fixtures" / "released" / "0.1.0"
MADE_IN = "/tmp/dote-format-1/workspace"

SMALL = "dataset=net", "history=3", "tunnels.k=3", "model.width=8"
# Stated in full, so that these trainings stay the same when a shipped recipe is improved.
_RECIPE = """
    epochs=1 min_steps=1 budget_s=100 batch_size=8 lr=0.005 schedule=cycle weight_decay=0.01 clip=0.5 smoothing=0.05
    augmentation=0.2 surges=0.01 refit=0 steps=12 checks=4 rated_times=4
"""
RECIPE = tuple(f"training.{word}" for word in _RECIPE.split())
POLICIES = {
    "price": ("model=price",),
    "pinned": ("model=price", "pinned.share=0.3"),
    "mlp": ("model=mlp",),
    "flow": ("model=price", "objective=flow", "scale=3"),
}
RETRAIN = "retrain", "name=wan", *SMALL, *RECIPE, "model=price", "training.steps=40", "gate.tail_tolerance=1"
INTERRUPTED_TRAIN = "train", *SMALL, *RECIPE, "model=mlp", "seed=1"
INTERRUPTED_SWEEP = (
    *("sweep", *SMALL, *RECIPE, "model=mlp"),
    *("sweep.space.model.depth=[2,4,3]", "sweep.at_once=1", "cluster.cpus=1", "schemes=[policy]"),
)


def recorded(name):
    return json.loads((RECORDS / f"{name}.json").read_text())


def unpack(folder, moved=False):
    """Put the workspace in `folder`: as if it had been made there or, with `moved`, with its old paths."""
    with tarfile.open(ARCHIVE) as archive:
        archive.extractall(folder, filter="data")
    if not moved:
        with closing(sqlite3.connect(folder / "mlflow.db")) as database, database:
            for table, column in (
                *[("experiments", "artifact_location"), ("runs", "artifact_uri")],
                *[("model_versions", "source"), ("model_versions", "storage_location")],
            ):
                database.execute(f"UPDATE {table} SET {column} = replace({column}, ?, ?)", (MADE_IN, str(folder)))
    return folder


def latest_window(folder, policy):
    trace = Dataset.open(Location.of(folder / "datasets" / "net"), "net", 2).trace
    return policy.lineage.scale * trace.take(np.arange(len(trace) - policy.history, len(trace)))


def routings(folder, policy):
    """Its routing after the latest window, with all links up and with A:B down."""
    cases = {"whole": [], "A:B": [("A", "B")]}
    window_bps = latest_window(folder, policy)
    return {case: policy.route(window_bps, failed).to_arrow().to_pydict() for case, failed in cases.items()}
