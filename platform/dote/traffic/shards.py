"""Matrices as immutable Arrow IPC files, mapped into memory one shard at a time."""

from __future__ import annotations

import mmap
import tempfile
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from dote.core.arrays import Floats, Ints, Times
from dote.core.manifest import StoredFile
from dote.core.storage import Location, from_ipc, to_ipc

TIME_TYPE = pa.timestamp("s", "UTC")


def shard_bytes(times: Times, demand_bps: Floats) -> pa.Buffer:
    """Serialise matrices as the columns time and demand_bps, in float32 where that loses nothing."""
    with np.errstate(over="ignore"):
        narrow = demand_bps.astype(np.float32)
    values = narrow if np.array_equal(narrow, demand_bps) else demand_bps
    rows = pa.FixedSizeListArray.from_arrays(pa.array(values.reshape(-1)), demand_bps.shape[1])
    return to_ipc(pa.table({"time": pa.array(times, TIME_TYPE), "demand_bps": rows}))


def shard_content(data: pa.Buffer) -> tuple[Times, Floats]:
    """Return the times and demands of a shard. The demands are not copied."""
    table = from_ipc(data)
    rows = table["demand_bps"].chunk(0)
    return table["time"].to_numpy(), rows.values.to_numpy().reshape(len(rows), -1)


class ShardRows:
    """Rows gathered from shards. A shard is fetched and checked when one of its rows is first wanted."""

    def __init__(self, folder: Location, shards: Sequence[StoredFile], shard: Ints, row: Ints, pairs: int) -> None:
        self.folder, self.shards, self.shard, self.row, self.pairs = folder, shards, shard, row, pairs
        self.opened: dict[int, Floats] = {}

    def __getitem__(self, indices: Ints, /) -> Floats:
        shard, row = self.shard[indices], self.row[indices]
        wanted = {number: self.open(number) for number in np.unique(shard).tolist()}
        if len(wanted) == 1:
            return wanted[int(shard[0])][row]
        gathered = np.empty((len(indices), self.pairs), dtype=np.result_type(np.float32, *wanted.values()))
        for number, values in wanted.items():
            here = shard == number
            gathered[here] = values[row[here]]
        return gathered

    def __getstate__(self) -> dict[str, object]:
        """Leave out the open shards, so that another process maps only those that it needs."""
        return {**self.__dict__, "opened": {}}

    def open(self, number: int) -> Floats:
        if number not in self.opened:
            data = self.shards[number].get(self.folder)
            self.opened[number] = shard_content(data if self.folder.local else _spooled(data))[1]
        return self.opened[number]


def _spooled(data: pa.Buffer) -> pa.Buffer:
    """Move a download to a nameless local file, so that a long remote trace does not fill the memory."""
    with tempfile.TemporaryFile() as file:
        file.write(data)
        file.flush()
        return pa.py_buffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
