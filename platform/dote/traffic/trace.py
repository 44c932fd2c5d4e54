"""A trace: demand matrices in time order, read a few rows at a time."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from dote.core.arguments import require_between
from dote.core.arrays import Floats, Ints, Times, iso
from dote.core.errors import InputError, first_few
from dote.network.topology import Topology
from dote.network.tunnels import Tunnels

if TYPE_CHECKING:
    import pyarrow as pa

INTERVAL_KEY = b"dote.interval_s"  # in the metadata of an Arrow table
_VALUES_PER_BLOCK = 2**22


@dataclass(frozen=True, eq=False)
class Matrices:
    """Matrices in memory, as a reader or the generator gives them. Some may be all zero."""

    times: Times  # matrices, strictly increasing
    demand_bps: Floats  # matrices × the topology's pairs; finite, 0 or more
    interval_s: int | None = None  # where the source states one

    def require_valid(self, topology: Topology, name: str) -> None:
        """Raise InputError unless the fields are as described above."""
        shape, demand_bps = (len(self.times), len(topology.pairs)), self.demand_bps
        if demand_bps.shape != shape:
            raise InputError.at(name, None, f"its demands have shape {demand_bps.shape}, and times × pairs is {shape}")
        if len(late := np.flatnonzero(self.times[1:] <= self.times[:-1])):
            raise InputError.at(name, f"time {iso(self.times[late[0] + 1])}", "it is not after the time before it")
        if not (demand_bps.min(initial=0) >= 0 and demand_bps.max(initial=0) < np.inf):
            row, column = np.argwhere(~(np.isfinite(demand_bps) & (demand_bps >= 0)))[0]
            place = f"time {iso(self.times[row])}, pair {'>'.join(topology.named(topology.pairs[[column]])[0])}"
            raise InputError.at(name, place, f"{demand_bps[row, column]} is not a finite demand of 0 or more")


class Rows(Protocol):
    """The storage of a trace's matrices: an array, or shards."""

    def __getitem__(self, indices: Ints, /) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Trace:
    """Demand matrices in time order, on one topology. An all-zero matrix is left out, and its time is a gap."""

    name: str
    topology: Topology
    times: Times  # matrices
    interval_s: int
    rows: Rows
    stored_total_bps: Floats  # matrices: the sum of each, before `scale`
    digests: NDArray[Any]  # matrices: a 16-byte hash of each, before `scale`
    scale: float = 1.0
    columns: Ints | None = None  # the topology's pairs that are in use; None is all

    @classmethod
    def in_memory(cls, topology: Topology, matrices: Matrices, name: str = "the trace") -> Trace:
        matrices.require_valid(topology, name)
        total_bps, digests = summarise(matrices.demand_bps)
        kept = total_bps > 0
        interval_s = matrices.interval_s or usual_interval(matrices.times)
        rows = matrices.demand_bps[kept]
        return cls(name, topology, matrices.times[kept], interval_s, rows, total_bps[kept], digests[kept])

    def __len__(self) -> int:
        return len(self.times)

    @property
    def pairs(self) -> Ints:
        return self.topology.pairs if self.columns is None else self.topology.pairs[self.columns]

    def take(self, indices: Ints, dtype: type[np.floating[Any]] = np.float64) -> Floats:
        """Return the matrices at `indices` as a new array in bit/s, with a last axis for the pairs."""
        demand_bps = self.rows[indices.reshape(-1)]
        if self.columns is not None:
            demand_bps = demand_bps[:, self.columns]
        demand_bps = demand_bps.astype(dtype, copy=False)
        if self.scale != 1:
            demand_bps *= self.scale
        return demand_bps.reshape(*indices.shape, len(self.pairs))

    def windows(self, targets: Ints, history: int, dtype: type[np.floating[Any]] = np.float64) -> Floats:
        """targets × history × pairs: the matrices before each target, oldest first."""
        if len(targets) and targets.min() < history:  # a negative index would read the test set
            raise InputError.at(self.name, None, f"matrix {targets.min()} has no {history} matrices before it")
        return self.take(targets[:, None] + np.arange(-history, 0), dtype)

    def blocks(self, indices: Ints, matrices_each: int = 1) -> Iterator[Ints]:
        """Split the indices into runs whose matrices are small enough to hold in memory."""
        size = max(1, _VALUES_PER_BLOCK // (len(self.topology.pairs) * matrices_each))
        return (indices[start : start + size] for start in range(0, len(indices), size))

    def to_arrow(self) -> pa.Table:
        """Return a long table of time (UTC), source, target and demand in bit/s, with a row for each time and pair.

        An interval that the times alone do not show is kept in the table's metadata.

        Examples:
            >>> topology = Topology.from_links({("A", "B"): 1e9})
            >>> matrices = Matrices(np.array(["2024-01-01"], "datetime64[s]"), np.array([[5e6]]))
            >>> Trace.in_memory(topology, matrices).to_arrow().drop_columns("time").to_pylist()
            [{'source': 'A', 'target': 'B', 'demand': 5000000.0}]
        """
        import pyarrow as pa

        fields = {
            "time": pa.timestamp("s", "UTC"),
            "source": pa.string(),
            "target": pa.string(),
            "demand": pa.float64(),
        }
        is_implied = self.interval_s == usual_interval(self.times)
        schema = pa.schema(fields, None if is_implied else {INTERVAL_KEY: str(self.interval_s)})
        names, batches = pa.array(self.topology.nodes), []
        for block in self.blocks(np.arange(len(self))):
            ends = [names.take(np.tile(end, len(block))) for end in self.pairs.T]
            times = np.repeat(self.times[block], len(self.pairs))
            batches.append(pa.record_batch([times, *ends, self.take(block).reshape(-1)], schema=schema))
        return pa.Table.from_batches(batches, schema)

    def on(self, tunnels: Tunnels, scale: float = 1.0) -> Trace:
        """The trace with a column for each pair of the tunnels, and its demands multiplied by `scale`."""
        require_between("scale", scale, 0)
        whole = replace(self, scale=scale, columns=None)
        columns = self.topology.pair_index[tuple(tunnels.pairs.T)]
        unserved = np.setdiff1d(np.arange(len(self.topology.pairs)), columns)
        if not len(unserved):
            return whole
        for block in whole.blocks(np.arange(len(self))):
            stranded = whole.take(block)[:, unserved] > 0
            if stranded.any():
                row = int(stranded.any(axis=1).argmax())
                pairs = self.topology.named(self.topology.pairs[unserved[stranded[row]]])
                cause = f"there is demand and no tunnel for {first_few('>'.join(pair) for pair in pairs)}"
                raise InputError.at(self.name, f"time {iso(self.times[block[row]])}", cause)
        return replace(whole, columns=columns)


def summarise(demand_bps: Floats) -> tuple[Floats, NDArray[Any]]:
    """Return each matrix's total and hash, which are the same for float32 and float64."""
    total_bps = np.empty(len(demand_bps))
    digests = np.empty(len(demand_bps), dtype="V16")
    for i, matrix in enumerate(demand_bps):
        wide = matrix.astype(np.float64) + 0.0  # adding zero turns -0.0 into 0.0
        total_bps[i] = wide.sum()
        digests[i] = hashlib.sha256(wide.data).digest()[:16]
    return total_bps, digests


def usual_interval(times: Times) -> int:
    """The commonest step between times, in seconds; the shortest of those on a tie; 0 for a single time."""
    steps, counts = np.unique(np.diff(times).astype(np.int64), return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else 0
