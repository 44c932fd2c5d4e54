"""A stored dataset: a topology and a trace, in numbered versions that never change.

manifest.json        the newest version
versions/N.json      every version
index-*.arrow        a row per matrix, in time order: time, total_bps, digest, shard, row
shard-*.arrow        the matrices
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dote.core.arrays import fingerprint
from dote.core.errors import InputError
from dote.core.manifest import Record, StoredFile, read_manifest, write_manifest
from dote.core.storage import Location, from_ipc
from dote.network.record import TopologyRecord
from dote.traffic.shards import ShardRows
from dote.traffic.trace import Trace

FORMAT_VERSION = 1


class DatasetManifest(Record, frozen=True):
    version: int
    source: str
    interval_s: int
    empty_matrices: int
    topology: TopologyRecord
    index: StoredFile
    shards: list[StoredFile]


@dataclass(frozen=True, eq=False)
class Dataset:
    name: str
    folder: Location
    manifest: DatasetManifest
    index: pa.Table
    trace: Trace

    @staticmethod
    def exists(folder: Location) -> bool:
        return (folder / "manifest.json").exists()

    @classmethod
    def open(cls, folder: Location, name: str, version: int | None = None) -> Dataset:
        location = folder / "manifest.json" if version is None else folder / "versions" / f"{version}.json"
        if not location.exists():
            raise InputError.at(location, None, f"dataset {name!r} has no such version")
        return cls.of(folder, name, read_manifest(location, DatasetManifest, "dataset", FORMAT_VERSION))

    @classmethod
    def of(cls, folder: Location, name: str, manifest: DatasetManifest) -> Dataset:
        topology = manifest.topology.topology()
        index = from_ipc(manifest.index.get(folder))
        times, total_bps, shard, row = (index[column].to_numpy() for column in ("time", "total_bps", "shard", "row"))
        digests = np.frombuffer(index["digest"].chunk(0).buffers()[1], dtype="V16", count=len(index))
        rows = ShardRows(folder, manifest.shards, shard, row, len(topology.pairs))
        trace = Trace(f"dataset {name!r}", topology, times, manifest.interval_s, rows, total_bps, digests)
        return cls(name, folder, manifest, index, trace)

    @property
    def version(self) -> int:
        return self.manifest.version

    @property
    def fingerprint(self) -> str:
        return content_fingerprint(self.trace)

    def verify(self) -> None:
        """Check every shard now, instead of when it is first read."""
        for shard in self.manifest.shards:
            shard.get(self.folder)

    def publish(self) -> None:
        """Make this the dataset's newest version."""
        for location in (self.folder / "versions" / f"{self.version}.json", self.folder / "manifest.json"):
            write_manifest(location, self.manifest, "dataset", FORMAT_VERSION)


def content_fingerprint(trace: Trace) -> str:
    """The same for the same topology, times and values, however they are named or sharded."""
    return fingerprint(trace.topology.fingerprint, str(trace.interval_s), trace.times.astype(np.int64), trace.digests)
