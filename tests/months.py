"""A five-node network whose traffic arrives in "months" of two days, for the tests of retraining."""

import sqlite3
from contextlib import closing
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from dote.core.storage import Location
from dote.tracking.client import Connection
from dote.tracking.registry import Registry
from dote.traffic.settings import SynthSettings
from dote.traffic.synth import gravity_traffic
from support import both_ways, times_of

LINKS = ["AB", "BC", "CD", "DE", "EA", "AC", "BD"]
NETWORK = both_ways(LINKS, 1e9)
MONTH = 576
STEPS = "training.steps=60"
SMALL_MLP = "model=mlp", "model.width=16", "model.depth=2", "history=4", "tunnels.k=3", "training.lr=0.02", STEPS


def write_links(path, topology=NETWORK):
    path.write_text(
        "source,target,capacity\n" + "".join(f"{a},{b},{c}\n" for (a, b), c in topology.capacities().items())
    )
    return path


def write_demands(path, times, demand_bps, topology=NETWORK):
    columns = {">".join(pair): demand_bps[:, i] for i, pair in enumerate(topology.named(topology.pairs))}
    pyarrow.parquet.write_table(pa.table({"time": times, **columns}), path)
    return path


@cache
def _traffic(shift_at, seed):
    options = SynthSettings(pair_noise=0.7, shift_at=shift_at)
    return np.concatenate([block.demand_bps for block in gravity_traffic(NETWORK, 4 * MONTH, 300, options, seed)])


def month(number, shifted=False, seed=0):
    """The times and demands of month 1 to 4. With `shifted`, half the traffic moves when month 2 begins."""
    rows = slice((number - 1) * MONTH, number * MONTH)
    return times_of(4 * MONTH)[rows], _traffic(MONTH if shifted else None, seed)[rows].copy()


def deliver(dote, times, demand_bps):
    demands = write_demands(dote.workspace / "month.parquet", times, demand_bps)
    links = write_links(dote.workspace / "links.csv")
    return dote("ingest", "dataset=net", f"topology={links}", f"demands={demands}", "append=true")


def change_network(dote, topology):
    return dote("ingest", "dataset=net", f"topology={write_links(dote.workspace / 'new.csv', topology)}", "append=true")


def registry_of(workspace, server_uri=None):
    return Registry(Connection(server_uri, workspace, Location.of(workspace / "mlflow")), "wan")


def store_dump(workspace):
    """Every row of the embedded MLflow store."""
    with closing(sqlite3.connect(workspace / "mlflow.db")) as database:
        return list(database.iterdump())
