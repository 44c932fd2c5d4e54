"""The optima of one problem in the cache, by the digest of each matrix."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from dote.core.arrays import Floats, fingerprint
from dote.core.cache import Cache, Rows
from dote.network.tunnels import Tunnels
from dote.routing.objective import Objective


class OptimaCache:
    """Each matrix's optimum and bound. The solver is no part of the key, because every optimum is certified."""

    def __init__(
        self,
        folder: Cache | Path,
        tunnels: Tunnels,
        objective: Objective,
        scale: float = 1.0,
        capacity_bps: Floats | None = None,
        pinned_share: Floats | None = None,
    ) -> None:
        state = tunnels.topology.capacity_bps if capacity_bps is None else capacity_bps
        numbers = np.array([scale]), state, np.empty(0) if pinned_share is None else pinned_share
        self._cache = Cache.of(folder).of_kind("optima", "dote.solvers.oracle")
        self._key = fingerprint(tunnels.fingerprint, objective, *(np.asarray(n, dtype=np.float64) for n in numbers))
        self.path = self._cache.file(self._key, ".sqlite")

    def read(self) -> Rows:
        return self._cache.read_rows(self._key)

    def add(self, entries: Rows) -> None:
        self._cache.add_rows(self._key, entries)
