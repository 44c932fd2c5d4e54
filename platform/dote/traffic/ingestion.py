"""Writing a dataset's next version. An error leaves the dataset as it was."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np
import pyarrow as pa

from dote.core.arrays import Times, iso
from dote.core.errors import InputError, first_few
from dote.core.manifest import StoredFile
from dote.core.storage import Location, to_ipc
from dote.network.record import TopologyRecord
from dote.network.topology import Topology
from dote.traffic.dataset import Dataset, DatasetManifest, newest_manifest
from dote.traffic.shards import TIME_TYPE, shard_bytes
from dote.traffic.trace import Matrices, Trace, summarise, usual_interval

log = logging.getLogger(__name__)
VALUES_PER_SHARD = 2**20


def create_dataset(folder: Location, name: str, topology: Topology, blocks: Iterable[Matrices], source: str) -> Dataset:
    """Store version 1. Doing so again with the same content changes nothing, and other content is refused."""
    with _draft(folder, name, topology, source) as draft:
        for block in blocks:
            draft.add(block)
        created = draft.finish(version=1)
        if not Dataset.exists(folder):
            created.publish()
            return created
        stored = Dataset.open(folder, name, version=1)
        if stored.fingerprint != created.fingerprint:
            raise InputError(
                f"dataset {name!r} already holds other data than {source}. "
                "Choose another dataset=NAME, or add to it with `dote ingest append=true`"
            )
        return Dataset.open(folder, name)


def append_to_dataset(stored: Dataset, topology: Topology, matrices: Matrices | None, source: str) -> Dataset:
    """Store a version with new matrices, a changed topology, or both. With nothing new, return `stored`."""
    changes = stored.trace.topology.changes_to(topology)
    if matrices and matrices.interval_s and stored.trace.interval_s not in (0, matrices.interval_s):
        cause = (
            f"its interval is {matrices.interval_s} s, and that of {stored.trace.name} is {stored.trace.interval_s} s"
        )
        raise InputError.at(source, None, cause)
    with _draft(stored.folder, stored.name, topology, source) as draft:
        draft.inherit(stored)
        fresh = draft.unseen(matrices) if matrices else None
        if not changes and (fresh is None or not len(fresh.times)):
            return stored
        if fresh:
            draft.add(fresh)
        if changes:
            log.warning("the topology of dataset %r changes: %s", stored.name, "; ".join(changes))
        appended = draft.finish(version=stored.version + 1)
        appended.publish()
        return appended


class _Draft:
    """The shards and index of a version that no manifest names yet."""

    def __init__(self, folder: Location, name: str, topology: Topology, source: str) -> None:
        self.folder, self.name, self.topology, self.source = folder, name, topology, source
        self.shards: list[StoredFile] = []
        self.index: list[pa.Table] = []
        self.written: set[str] = set()
        self.interval_s = 0
        self.empty_times: Times = np.array([], "datetime64[s]")
        self.delivery_ends: list[str] = []

    def add(self, block: Matrices) -> None:
        self.interval_s = self.interval_s or block.interval_s or 0
        size = max(1, VALUES_PER_SHARD // len(self.topology.pairs))
        for start in range(0, len(block.times), size):
            times, demand_bps = block.times[start : start + size], block.demand_bps[start : start + size]
            total_bps, digests = summarise(demand_bps)
            if not np.isfinite(total_bps).all():
                raise InputError.at(
                    self.source, f"time {iso(times[~np.isfinite(total_bps)][0])}", "demand is too large"
                )
            kept = np.flatnonzero(total_bps > 0)
            if len(kept) < len(times):
                self.empty_times = np.union1d(self.empty_times, times[total_bps == 0])
            if len(kept):
                columns = {
                    "time": pa.array(times[kept], TIME_TYPE),
                    "total_bps": total_bps[kept],
                    "digest": pa.array(digests[kept].tolist(), pa.binary(16)),
                    "shard": np.full(len(kept), len(self.shards)),
                    "row": np.arange(len(kept)),
                }
                self.index.append(pa.table(columns))
                self.shards.append(self._put("shard", shard_bytes(times[kept], demand_bps[kept])))

    def inherit(self, stored: Dataset) -> None:
        """Start from a stored version: its very shards, or copies where the pairs have changed."""
        self.interval_s, self.empty_times = stored.manifest.interval_s, stored.empty_times
        self.delivery_ends = [iso(end) for end in stored.delivery_ends]
        before = stored.trace.topology
        if before.named(before.pairs) == self.topology.named(self.topology.pairs):
            self.shards, self.index = list(stored.manifest.shards), [stored.index]
        else:
            for block in _with_pairs_of(self.topology, stored.trace):
                self.add(block)

    def unseen(self, matrices: Matrices) -> Matrices:
        """Those at times that are not stored. At a stored time, the values must be the stored ones.

        A time that came with an all-zero matrix is a gap, which a later delivery may fill.
        """
        if not self.index:
            return matrices
        index = pa.concat_tables(self.index)
        is_empty = ~matrices.demand_bps.any(axis=1)
        _, given, kept = np.intersect1d(matrices.times, index["time"].to_numpy(), return_indices=True)
        stored_digests = np.array(index["digest"].take(kept).to_pylist(), dtype="V16")
        differs = summarise(matrices.demand_bps[given])[1] != stored_digests
        if differs.any():
            times = first_few(iso(time) for time in matrices.times[given[differs]])
            cause = f"dataset {self.name!r} holds different values there, and a stored matrix never changes"
            raise InputError.at(self.source, f"time {times}", cause)
        fresh = ~(is_empty & np.isin(matrices.times, self.empty_times))
        fresh[given] = False
        return Matrices(matrices.times[fresh], matrices.demand_bps[fresh], matrices.interval_s)

    def finish(self, version: int) -> Dataset:
        if not self.index:
            raise InputError.at(self.source, None, "every matrix is all zero")
        index = pa.concat_tables(self.index).sort_by("time")
        times = index["time"].to_numpy()
        interval_s = self.interval_s or usual_interval(times)
        self._check_spacing(times, interval_s)
        empty_times = np.setdiff1d(self.empty_times, times)
        empty = pa.table({"time": pa.array(empty_times, TIME_TYPE)})
        manifest = DatasetManifest(
            version=version,
            source=self.source,
            interval_s=interval_s,
            empty_matrices=len(empty_times),
            topology=TopologyRecord.of(self.topology),
            index=self._put("index", to_ipc(index)),
            shards=self.shards,
            empty=self._put("empty", to_ipc(empty)) if len(empty) else None,
            delivery_ends=sorted({*self.delivery_ends, iso(empty_times.max(initial=times[-1]))}),
        )
        return Dataset.of(self.folder, self.name, manifest)

    def _check_spacing(self, times: Times, interval_s: int) -> None:
        close = np.flatnonzero(np.diff(times).astype(np.int64) < interval_s)
        if len(close):
            cause = f"it is less than the interval of {interval_s} s after {iso(times[close[0]])}; see interval="
            raise InputError.at(self.source, f"time {iso(times[close[0] + 1])}", cause)

    def _put(self, stem: str, data: pa.Buffer) -> StoredFile:
        file = StoredFile.put(self.folder, stem, ".arrow", data)
        self.written.add(file.name)
        return file


@contextmanager
def _draft(folder: Location, name: str, topology: Topology, source: str) -> Iterator[_Draft]:
    """Afterwards, whatever the draft wrote and did not publish is removed."""
    before = set(folder.names())
    draft = _Draft(folder, name, topology, source)
    try:
        yield draft
    finally:
        if Dataset.exists(folder):
            newest = newest_manifest(folder)
            used = {file.name for file in (newest.index, newest.empty, *newest.shards) if file}
            for unused in draft.written - before - used:
                (folder / unused).remove()
        elif before:
            for unused in draft.written - before:
                (folder / unused).remove()
        else:
            folder.remove()


def _with_pairs_of(topology: Topology, trace: Trace) -> Iterator[Matrices]:
    """The trace's matrices over another topology's pairs. New pairs had no demand."""
    moved = np.array([topology.node_index.get(node, -1) for node in trace.topology.nodes])[trace.pairs]
    columns = np.where((moved >= 0).all(axis=1), topology.pair_index[moved[:, 0], moved[:, 1]], -1)
    if (columns < 0).all():
        raise InputError(f"the new topology has no pair of {trace.name}. Another network needs another dataset=NAME")
    if (columns < 0).any():
        gone = first_few(">".join(pair) for pair in trace.topology.named(trace.pairs[columns < 0]))
        log.warning(
            "these pairs are not in the new topology, and their past demand stays in earlier versions: %s", gone
        )
    for block in trace.blocks(np.arange(len(trace))):
        demand_bps = np.zeros((len(block), len(topology.pairs)))
        demand_bps[:, columns[columns >= 0]] = trace.take(block)[:, columns >= 0]
        yield Matrices(trace.times[block], demand_bps)
