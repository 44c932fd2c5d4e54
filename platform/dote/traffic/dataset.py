"""A stored dataset: a topology and a trace, in numbered versions that never change.

manifest.json        the newest version
versions/N.json      every version
index-*.arrow        a row per matrix, in time order: time, total_bps, digest, shard, row
shard-*.arrow        the matrices
empty-*.arrow        the times that came with an all-zero matrix, which are gaps
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from dote.core.arrays import Bools, Times, fingerprint, from_iso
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
    empty: StoredFile | None = None
    delivery_ends: list[str] = []  # noqa: RUF012 (pydantic copies defaults)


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
        manifest = newest_manifest(folder)
        if version not in (None, manifest.version):
            location = folder / "versions" / f"{version}.json"
            # An append that was cut short leaves the file of a version that never came to be.
            if int(version or 0) > manifest.version or not location.exists():
                cause = f"dataset {name!r} has no such version; its newest is {manifest.version}"
                raise InputError.at(location, None, cause)
            manifest = read_manifest(location, DatasetManifest, "dataset", FORMAT_VERSION)
        return cls.of(folder, name, manifest)

    @classmethod
    def of(cls, folder: Location, name: str, manifest: DatasetManifest) -> Dataset:
        index = from_ipc(manifest.index.get(folder))
        return cls(name, folder, manifest, index, _trace(folder, name, manifest, index, slice(None)))

    @property
    def version(self) -> int:
        return self.manifest.version

    @property
    def fingerprint(self) -> str:
        return content_fingerprint(self.trace)

    @cached_property
    def empty_times(self) -> Times:
        if self.manifest.empty is None:
            return self.trace.times[:0]
        return np.asarray(from_ipc(self.manifest.empty.get(self.folder))["time"].to_numpy())

    @cached_property
    def delivery_ends(self) -> Times:
        """The last time of each delivery: the first ingest, and each append that went past the end."""
        return np.array([from_iso(end) for end in self.manifest.delivery_ends] or self.trace.times[-1:])

    def trace_of(self, kept: Bools) -> Trace:
        """The trace with only these matrices. The others become gaps."""
        return _trace(self.folder, self.name, self.manifest, self.index, kept)

    def verify(self) -> None:
        """Check every shard now, instead of when it is first read."""
        for file in filter(None, [*self.manifest.shards, self.manifest.empty]):
            file.get(self.folder)

    def publish(self) -> None:
        """Make this the dataset's newest version."""
        for location in (self.folder / "versions" / f"{self.version}.json", self.folder / "manifest.json"):
            write_manifest(location, self.manifest, "dataset", FORMAT_VERSION)


def newest_manifest(folder: Location) -> DatasetManifest:
    return read_manifest(folder / "manifest.json", DatasetManifest, "dataset", FORMAT_VERSION)


def _trace(folder: Location, name: str, manifest: DatasetManifest, index: pa.Table, kept: Bools | slice) -> Trace:
    topology = manifest.topology.topology()
    times, total_bps, shard, row = (index[column].to_numpy()[kept] for column in ("time", "total_bps", "shard", "row"))
    digests = np.frombuffer(index["digest"].chunk(0).buffers()[1], dtype="V16", count=len(index))[kept]
    rows = ShardRows(folder, manifest.shards, shard, row, len(topology.pairs))
    return Trace(f"dataset {name!r}", topology, times, manifest.interval_s, rows, total_bps, digests)


def content_fingerprint(trace: Trace) -> str:
    """The same for the same topology, times and values, however they are named or sharded."""
    return fingerprint(trace.topology.fingerprint, str(trace.interval_s), trace.times.astype(np.int64), trace.digests)
