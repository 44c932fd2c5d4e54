"""What every dataset offers, and the dataset that lives in memory. `dataset.py` has the stored one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from dote.core.arrays import fingerprint, iso
from dote.core.display import Displayed
from dote.core.errors import InputError
from dote.network.topology import Topology
from dote.traffic.trace import Matrices, Trace, usual_interval

if TYPE_CHECKING:
    import pyarrow as pa


class BaseDataset(Displayed, ABC):
    """A topology and its trace of demand matrices, in memory or in a workspace.

    Attributes:
        name: The dataset's name in messages and reports.
        trace: The matrices and their times.

    Examples:
        >>> topology = Topology.from_links({("A", "B"): 1e9, ("B", "A"): 1e9})
        >>> times = np.array(["2024-01-01T00:00", "2024-01-01T00:05"], "datetime64[s]")
        >>> data = MemoryDataset.of("tiny", topology, Matrices(times, np.array([[1e6, 2e6], [3e6, 4e6]])))
        >>> data
        <MemoryDataset 'tiny' version 1: 2 nodes, 2 links, 2 matrices, 300 s apart>
        >>> list(data.to_networkx().edges)
        [('A', 'B'), ('B', 'A')]
        >>> data.to_arrow()["demand"].to_pylist()
        [1000000.0, 2000000.0, 3000000.0, 4000000.0]
    """

    name: str
    trace: Trace

    @property
    @abstractmethod
    def version(self) -> int:
        """1 at first, and one more after each append."""

    @property
    def fingerprint(self) -> str:
        """A hash of the topology, times and values. It does not depend on the name, or on where the data is kept."""
        return content_fingerprint(self.trace)

    @property
    def topology(self) -> Topology:
        """The nodes and links."""
        return self.trace.topology

    def to_networkx(self) -> Any:
        """Return the topology as a new `networkx.DiGraph` whose edges have `capacity` in bit/s."""
        return self.topology.to_networkx()

    def to_arrow(self) -> pa.Table:
        """Return the demands as a long table of time (UTC), source, target and demand in bit/s."""
        return self.trace.to_arrow()

    def _shown(self) -> dict[str, Any]:
        topology, trace = self.topology, self.trace
        sizes = {"nodes": len(topology.nodes), "links": len(topology.links), "matrices": len(trace)}
        times = {"interval_s": trace.interval_s, "first_time": iso(trace.times[0]), "last_time": iso(trace.times[-1])}
        return {"dataset": self.name, "version": self.version, **sizes, **times}

    def __repr__(self) -> str:
        sizes = f"{len(self.topology.nodes):,} nodes, {len(self.topology.links):,} links, {len(self.trace):,} matrices"
        spacing = f", {self.trace.interval_s} s apart" if self.trace.interval_s else ""
        return f"<{type(self).__name__} {self.name!r} version {self.version}: {sizes}{spacing}>"


@dataclass(frozen=True, eq=False, repr=False)
class MemoryDataset(BaseDataset):
    """A dataset that has no files. Build one with `of`, which checks the data.

    Args:
        name: The dataset's name in messages and reports.
        trace: The matrices and their times.
    """

    name: str
    trace: Trace

    @classmethod
    def of(cls, name: str, topology: Topology, matrices: Matrices, source: str = "demands") -> MemoryDataset:
        """Copy the matrices into a dataset, with the same checks and the same fingerprint as storing them.

        Args:
            name: The dataset's name.
            topology: The network.
            matrices: A column for each of `topology.pairs`. An all-zero matrix becomes a gap.
            source: What error messages call the matrices.

        Raises:
            InputError: A demand is negative or not finite, every matrix is all zero, or the times are out of order
                or closer together than the interval.

        Examples:
            >>> topology = Topology.from_links({("A", "B"): 1e9})
            >>> times = np.array(["2024-01-01", "2024-01-02"], "datetime64[s]")
            >>> len(MemoryDataset.of("tiny", topology, Matrices(times, np.array([[5e6], [0]]))).trace)
            1
        """
        matrices.require_valid(topology, source)
        with np.errstate(over="ignore"):
            trace = Trace.in_memory(topology, matrices, f"dataset {name!r}")
        times = trace.times
        if len(overflows := times[np.isinf(trace.stored_total_bps)]):
            raise InputError.at(source, f"time {iso(overflows[0])}", "demand is too large")
        if not len(times):
            raise InputError.at(source, None, "every matrix is all zero")
        interval_s = matrices.interval_s or usual_interval(times)
        if len(close := np.flatnonzero(np.diff(times).astype(np.int64) < interval_s)):
            cause = f"it is less than the interval of {interval_s} s after {iso(times[close[0]])}; see interval="
            raise InputError.at(source, f"time {iso(times[close[0] + 1])}", cause)
        return cls(name, replace(trace, interval_s=interval_s))

    @property
    def version(self) -> int:
        """Always 1."""
        return 1


def content_fingerprint(trace: Trace) -> str:
    """Hash the topology, times and values, however they are named or sharded."""
    return fingerprint(trace.topology.fingerprint, str(trace.interval_s), trace.times.astype(np.int64), trace.digests)
