"""The tunnels that settings ask for: read, searched or learned, and cached by content."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from dote.core.arrays import fingerprint
from dote.core.cache import Arrays, Cache
from dote.core.errors import InputError
from dote.core.storage import from_ipc, to_ipc
from dote.formats.settings import TableSettings
from dote.network.settings import Length, TunnelSettings
from dote.network.topology import Topology
from dote.network.tunnels import Tunnels, measure
from dote.traffic.trace import Trace
from dote.traffic.windows import first_test_index, routable

_LEARNED_COUNT, _LEARNING_HISTORY = 3, 12


def tunnels_for(
    trace: Trace,
    options: TunnelSettings,
    cache: Cache,
    stop: int | None = None,
    length: Length = "hops",
    reading: TableSettings | None = None,
) -> Tunnels:
    """Read, search or learn the tunnels. Learning uses the matrices before `stop`, by default the test set's start."""
    topology = trace.topology
    topology.link_lengths(length)  # refuses a missing length before any work
    if options.path:
        from dote.formats.read import read_tunnels

        tunnels = replace(read_tunnels(options.path, topology, reading), length=length).within_stretch(
            options.max_stretch
        )
        return tunnels.first(options.k) if options.k else tunnels
    if options.kind == "learned":
        return _learned(trace, options, length, cache, first_test_index(trace) if stop is None else stop)

    def search() -> Tunnels:
        from dote.network.search import find_tunnels

        return find_tunnels(topology, options, length)

    key = fingerprint(options.kind, str(options.k), str(options.max_stretch))
    return _cached(cache.of_kind("searched", "dote.network.search"), topology, length, key, search)


def _learned(trace: Trace, options: TunnelSettings, length: Length, cache: Cache, stop: int) -> Tunnels:
    count = options.k or _LEARNED_COUNT
    targets = routable(trace, _LEARNING_HISTORY, 0, stop)
    if not len(targets):
        cause = f"tunnels=learned needs {_LEARNING_HISTORY + 1} matrices with no gap before the test set"
        raise InputError.at(trace.name, None, cause)

    def learn() -> Tunnels:
        from dote.training.tunnel_choice import learn_tunnels, union

        most = max(count, 8)
        kinds = (
            TunnelSettings(kind="ksp", k=most),
            TunnelSettings(kind="disjoint"),
            TunnelSettings(kind="racke", k=most),
        )
        candidates = union([tunnels_for(trace, kind, cache, length=length) for kind in kinds])
        candidates = candidates.within_stretch(options.max_stretch)
        return learn_tunnels(candidates, count, trace.on(candidates), targets, _LEARNING_HISTORY)

    key = fingerprint("learned", str(count), str(options.max_stretch), targets, trace.digests[:stop])
    # The model is loaded by its name, so no import leads to it.
    return _cached(cache.of_kind("learned", __name__, "dote.models.built_in.price"), trace.topology, length, key, learn)


def _cached(cache: Cache, topology: Topology, length: Length, request: str, make: Callable[[], Tunnels]) -> Tunnels:
    def encoded() -> Arrays:
        return {"arrow": np.frombuffer(to_ipc(make().to_arrow()), np.uint8)}

    stored = (cache / "tunnels").fetch(fingerprint(topology.fingerprint, request, *measure(topology, length)), encoded)
    return Tunnels.from_arrow(topology, from_ipc(pa.py_buffer(stored["arrow"])), length)
