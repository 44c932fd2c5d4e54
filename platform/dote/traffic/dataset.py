"""A stored dataset: a topology and a trace, in numbered versions that never change.

manifest.json        the newest version; replacing it is the one step that makes a version real
versions/N.json      a copy of each version's manifest
index-*.arrow        a row per matrix, in time order: time, total_bps, digest, shard, row
shard-*.arrow        the matrices
empty-*.arrow        the times that came with an all-zero matrix, which are gaps
"""

from __future__ import annotations

import logging
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from dote.core.arrays import Bools, Times, from_iso
from dote.core.conditional import content_of, replace_if
from dote.core.errors import DoteError, InputError
from dote.core.manifest import DamagedError, Record, StoredFile, manifest_bytes, read_manifest
from dote.core.storage import Location, from_ipc
from dote.network.record import TopologyRecord
from dote.traffic.base_dataset import BaseDataset
from dote.traffic.shards import ShardRows
from dote.traffic.trace import Trace

log = logging.getLogger(__name__)
FORMAT_VERSION = 1


class ClashError(DoteError):
    """Another writer stored a version first."""


class DatasetManifest(Record, frozen=True):
    """The content of `manifest.json`: one version's topology, interval and files."""

    version: int
    source: str
    interval_s: int
    empty_matrices: int
    topology: TopologyRecord
    index: StoredFile
    shards: list[StoredFile]
    empty: StoredFile | None = None
    delivery_ends: list[str] = []  # noqa: RUF012 (pydantic copies defaults)

    @property
    def files(self) -> list[StoredFile]:
        return [*self.shards, self.index, *filter(None, [self.empty])]


@dataclass(frozen=True, eq=False, repr=False)
class Dataset(BaseDataset):
    """One version of a dataset that is stored in a folder. Its matrices are read when they are needed."""

    name: str
    folder: Location
    manifest: DatasetManifest
    index: pa.Table
    trace: Trace

    @staticmethod
    def exists(folder: Location) -> bool:
        return (folder / "manifest.json").exists() or _copy(folder, 1).exists()

    @classmethod
    def open(cls, folder: Location, name: str, version: int | None = None) -> Dataset:
        manifest = newest_manifest(folder)
        if version not in (None, manifest.version):
            location = _copy(folder, int(version or 0))
            # There may be a copy of a later version that never came to be.
            if int(version or 0) > manifest.version or not location.exists():
                cause = f"dataset {name!r} has no such version; its newest is {manifest.version}"
                raise InputError.at(location, None, cause)
            manifest = _read(location)
        return cls.of(folder, name, manifest)

    @classmethod
    def of(cls, folder: Location, name: str, manifest: DatasetManifest, index: pa.Table | None = None) -> Dataset:
        """Build a dataset from its manifest. The index is read from the folder, unless it is given."""
        index = from_ipc(manifest.index.get(folder)) if index is None else index
        return cls(name, folder, manifest, index, _trace(folder, name, manifest, index, slice(None)))

    @property
    def version(self) -> int:
        return self.manifest.version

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
        """Make this the dataset's newest version. Raise `ClashError` unless the newest is the one before it."""
        file, data = self.folder / "manifest.json", _bytes(self.manifest)
        expected = content_of(file)
        newest = newest_manifest(self.folder) if Dataset.exists(self.folder) else None
        if newest:
            _keep_copy(self.folder, newest)  # its writer may have been killed before making one
        is_next = newest == self.manifest or self.version == (newest.version + 1 if newest else 1)
        if not (is_next and replace_if(file, expected, data)):
            raise ClashError(f"another writer has just stored version {self.version} of dataset {self.name!r}")
        # Only the winner may write the copy, so it comes last.
        _copy(self.folder, self.version).write(data)


def newest_manifest(folder: Location) -> DatasetManifest:
    """Read `manifest.json` or, with a warning if it is damaged, the newest copy."""
    manifest, damage = _newest(folder)
    if damage:
        log.warning("%s, so its copy of version %d is read. `dote ingest` mends it", damage, manifest.version)
    return manifest


def earlier_manifest(folder: Location, version: int) -> DatasetManifest:
    return _read(_copy(folder, version))


def mend_manifest(folder: Location) -> bool:
    """Rewrite `manifest.json` from its copy, or the copy from it, if one is damaged. Return whether one was."""
    file = folder / "manifest.json"
    expected = content_of(file)
    manifest, damage = _newest(folder)
    if damage and replace_if(file, expected, _bytes(manifest)):
        log.warning("%s. It is mended from its copy of version %d", damage, manifest.version)
    return bool(damage) or _keep_copy(folder, manifest)


def _newest(folder: Location) -> tuple[DatasetManifest, DamagedError | None]:
    try:
        return _read(folder / "manifest.json"), None
    except DamagedError as damage:
        copies = [int(name[:-5]) for name in (folder / "versions").names() if re.fullmatch(r"[0-9]+\.json", name)]
        try:
            manifest = earlier_manifest(folder, max(copies, default=1))
            manifest.index.get(folder)  # the copy of a version that never came to be may have none
            return manifest, damage
        except DamagedError as error:
            remedy = "Copy a whole versions/N.json over manifest.json, or delete the folder and ingest the data again"
            raise DamagedError(f"{damage}, and no copy can replace it ({error}). {remedy}") from None


def _keep_copy(folder: Location, manifest: DatasetManifest) -> bool:
    copy = _copy(folder, manifest.version)
    with suppress(InputError):
        if _read(copy) == manifest:
            return False
        # Both can be read, and a manifest from version 0.1.0 has no checksum to show which is right.
        other = StoredFile.put(copy.parent, f"other-{manifest.version}", ".json", copy.read())
        log.warning("%s differs from manifest.json, and is kept as %s", copy, copy.parent / other.name)
    copy.write(_bytes(manifest))
    log.warning("%s was missing or wrong, and is mended from manifest.json", copy)
    return True


def _copy(folder: Location, version: int) -> Location:
    return folder / "versions" / f"{version}.json"


def _read(file: Location) -> DatasetManifest:
    return read_manifest(file, DatasetManifest, "dataset", FORMAT_VERSION)


def _bytes(manifest: DatasetManifest) -> bytes:
    return manifest_bytes(manifest, "dataset", FORMAT_VERSION, checksum=True)


def _trace(folder: Location, name: str, manifest: DatasetManifest, index: pa.Table, kept: Bools | slice) -> Trace:
    topology = manifest.topology.topology()
    times, total_bps, shard, row = (index[column].to_numpy()[kept] for column in ("time", "total_bps", "shard", "row"))
    digests = np.frombuffer(index["digest"].chunk(0).buffers()[1], dtype="V16", count=len(index))[kept]
    rows = ShardRows(folder, manifest.shards, shard, row, len(topology.pairs))
    return Trace(f"dataset {name!r}", topology, times, manifest.interval_s, rows, total_bps, digests)
