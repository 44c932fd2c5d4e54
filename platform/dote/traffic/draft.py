"""A dataset's version while it is built and checked, before any of it is stored."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from dote.core.arrays import Floats, Ints, Times, iso
from dote.core.errors import InputError, first_few
from dote.core.manifest import StoredFile
from dote.core.storage import Location, from_ipc, to_ipc
from dote.network.record import TopologyRecord
from dote.network.topology import Topology
from dote.traffic.dataset import Dataset, DatasetManifest
from dote.traffic.shards import TIME_TYPE, shard_bytes, shard_content
from dote.traffic.trace import Matrices, summarise, usual_interval


class Draft:
    """A dataset version under construction.

    Its files wait in a nameless temporary file, so a refused or killed draft leaves nothing to delete. Deleting would
    not be safe: files are named by content, and another writer may be about to publish the same ones.
    """

    def __init__(self, folder: Location, name: str, topology: Topology, source: str, values_per_shard: int) -> None:
        self.folder, self.name, self.topology, self.source = folder, name, topology, source
        self.files: dict[StoredFile, tuple[int, int]] = {}  # offset and size in the temporary file
        self._rows_per_shard = max(1, values_per_shard // len(topology.pairs))
        self._shards: list[StoredFile] = []
        self._index: list[pa.Table] = []
        self._added: list[tuple[Times, StoredFile | None]] = []
        self._inherited: Dataset | None = None
        self._interval_s = 0
        # Beside a local dataset, since the temporary folder may be small or in memory.
        nearby = [path for path in (folder.local, *folder.local.parents) if path.is_dir()] if folder.local else []
        beside = nearby[0] if nearby and os.access(nearby[0], os.W_OK) else None
        self._spool = tempfile.TemporaryFile(prefix=".", suffix=".partial", dir=beside)  # noqa: SIM115 (see `close`)

    def close(self) -> None:
        self._spool.close()

    def add(self, block: Matrices) -> None:
        block.require_valid(self.topology, self.source)
        self._interval_s = self._interval_s or block.interval_s or 0
        for start in range(0, len(block.times), self._rows_per_shard):
            rows = slice(start, start + self._rows_per_shard)
            times, demand_bps = block.times[rows], block.demand_bps[rows]
            index = index_of(len(self._shards), times, demand_bps)
            total_bps = index["total_bps"].to_numpy()
            if not np.isfinite(total_bps).all():
                time = index["time"].to_numpy()[~np.isfinite(total_bps)][0]
                raise InputError.at(self.source, f"time {iso(time)}", "demand is too large")
            if len(index):
                kept = demand_bps.any(axis=1)
                self._index.append(index)
                self._shards.append(self._keep("shard", shard_bytes(times[kept], demand_bps[kept])))
            self._added.append((times, self._shards[-1] if len(index) else None))

    def blocks(self) -> Iterator[Matrices]:
        """Read back the matrices that were added."""
        for times, shard in self._added:
            demand_bps = np.zeros((len(times), len(self.topology.pairs)))
            if shard:
                kept_times, kept_bps = shard_content(self.read(shard))
                demand_bps[np.isin(times, kept_times)] = kept_bps
            yield Matrices(times, demand_bps)

    def inherit(self, stored: Dataset) -> None:
        """Start from a stored version. Its shards are reused, or copied if the pairs have changed."""
        self._inherited, self._interval_s = stored, stored.manifest.interval_s
        trace, before = stored.trace, stored.trace.topology
        if before.named(before.pairs) == self.topology.named(self.topology.pairs):
            self._shards, self._index = list(stored.manifest.shards), [stored.index]
        else:
            for block in trace.blocks(np.arange(len(trace))):
                self.add(over_pairs_of(self.topology, before, Matrices(trace.times[block], trace.take(block))))

    def unseen(self, matrices: Matrices, empty_times: Times) -> Matrices:
        """Return the matrices whose times are not stored yet. At a stored time, the values must be the stored ones.

        The `empty_times` came with an all-zero matrix. They are gaps, which a later delivery may fill.
        """
        if not self._index:
            return matrices
        index = pa.concat_tables(self._index)
        _, given, kept = np.intersect1d(matrices.times, index["time"].to_numpy(), return_indices=True)
        stored_digests = np.array(index["digest"].take(kept).to_pylist(), dtype="V16")
        differs = summarise(matrices.demand_bps[given])[1] != stored_digests
        if differs.any():
            times = first_few(iso(time) for time in matrices.times[given[differs]])
            cause = f"dataset {self.name!r} holds different values there, and a stored matrix never changes"
            raise InputError.at(self.source, f"time {times}", cause)
        fresh = matrices.demand_bps.any(axis=1) | ~np.isin(matrices.times, empty_times)
        fresh[given] = False
        return Matrices(matrices.times[fresh], matrices.demand_bps[fresh], matrices.interval_s)

    def finish(self) -> Dataset:
        """Check the version and make its index. Its matrices can be read only after `store`."""
        if not self._index:
            raise InputError.at(self.source, None, "every matrix is all zero")
        before = self._inherited
        index = self._keep("index", index_bytes(self._index))
        table = from_ipc(self.read(index))
        times = table["time"].to_numpy()
        interval_s = self._interval_s or usual_interval(times)
        self._check_spacing(times, interval_s)
        given_times = [before.empty_times if before else times[:0], *(added for added, _ in self._added)]
        empty_times = np.setdiff1d(np.concatenate(given_times), times)
        empty = pa.table({"time": pa.array(empty_times, TIME_TYPE)})
        ends = [*(before.delivery_ends if before else []), empty_times.max(initial=times[-1])]
        manifest = DatasetManifest(
            version=before.version + 1 if before else 1,
            source=self.source,
            interval_s=interval_s,
            empty_matrices=len(empty_times),
            topology=TopologyRecord.of(self.topology),
            index=index,
            shards=self._shards,
            empty=self._keep("empty", to_ipc(empty)) if len(empty) else None,
            delivery_ends=sorted(set(map(iso, ends))),
        )
        return Dataset.of(self.folder, self.name, manifest, table)

    def read(self, file: StoredFile) -> pa.Buffer:
        offset, size = self.files[file]
        self._spool.seek(offset)
        return pa.py_buffer(self._spool.read(size))

    def store(self) -> None:
        for file in self.files:
            (self.folder / file.name).write(self.read(file))

    def _check_spacing(self, times: Times, interval_s: int) -> None:
        close = np.flatnonzero(np.diff(times).astype(np.int64) < interval_s)
        if len(close):
            cause = f"it is less than the interval of {interval_s} s after {iso(times[close[0]])}; see interval="
            raise InputError.at(self.source, f"time {iso(times[close[0] + 1])}", cause)

    def _keep(self, stem: str, data: pa.Buffer) -> StoredFile:
        file = StoredFile.of(stem, ".arrow", data)
        self.files[file] = self._spool.seek(0, os.SEEK_END), self._spool.write(data)
        return file


def index_of(shard: int, times: Times, demand_bps: Floats) -> pa.Table:
    """Return the index rows of a shard that holds these matrices, without those that are all zero."""
    total_bps, digests = summarise(demand_bps)
    kept = np.flatnonzero(total_bps != 0)
    columns = {
        "time": pa.array(times[kept], TIME_TYPE),
        "total_bps": total_bps[kept],
        "digest": pa.array(digests[kept].tolist(), pa.binary(16)),
        "shard": np.full(len(kept), shard),
        "row": np.arange(len(kept)),
    }
    return pa.table(columns)


def index_bytes(parts: list[pa.Table]) -> pa.Buffer:
    return to_ipc(pa.concat_tables(parts).sort_by("time"))


def columns_in(topology: Topology, before: Topology) -> Ints:
    """Return the index in `topology` of each pair of `before`, or -1 if it is gone."""
    moved = np.array([topology.node_index.get(node, -1) for node in before.nodes])[before.pairs]
    return np.where((moved >= 0).all(axis=1), topology.pair_index[moved[:, 0], moved[:, 1]], -1)


def over_pairs_of(topology: Topology, before: Topology, matrices: Matrices) -> Matrices:
    """Rearrange matrices from the pairs of `before` to those of `topology`. New pairs get no demand."""
    columns = columns_in(topology, before)
    demand_bps = np.zeros((len(matrices.times), len(topology.pairs)))
    demand_bps[:, columns[columns >= 0]] = matrices.demand_bps[:, columns >= 0]
    return Matrices(matrices.times, demand_bps)
