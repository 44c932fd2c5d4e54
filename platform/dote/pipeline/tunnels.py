"""The tunnels that a config asks for: read, searched or learned, and cached by content."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import pyarrow as pa

from dote.core.arrays import fingerprint
from dote.core.errors import InputError
from dote.core.storage import Location, from_ipc, to_ipc
from dote.network.settings import TunnelSettings
from dote.network.topology import Topology
from dote.network.tunnels import Tunnels
from dote.traffic.trace import Trace
from dote.traffic.windows import first_test_index, routable
from dote.workspace.workspace import Workspace

_METHOD_VERSION = "1"  # raise it when a method starts to return other tunnels
_LEARNED_COUNT, _LEARNING_HISTORY = 3, 12


def tunnels_for(trace: Trace, options: TunnelSettings, workspace: Workspace, stop: int | None = None) -> Tunnels:
    """Learned tunnels come from the matrices before `stop`, which by default is where the test set starts."""
    topology = trace.topology
    if options.path:
        from dote.formats.read import read_tunnels

        tunnels = read_tunnels(options.path, topology)
        return tunnels.first(options.k) if options.k else tunnels
    if options.kind == "learned":
        return _learned(
            trace, options.k or _LEARNED_COUNT, workspace, first_test_index(trace) if stop is None else stop
        )

    def search() -> Tunnels:
        from dote.network.search import find_tunnels

        return find_tunnels(topology, options)

    return _cached(topology, fingerprint(options.kind, str(options.k)), workspace, search)


def _learned(trace: Trace, count: int, workspace: Workspace, stop: int) -> Tunnels:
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
        candidates = union([tunnels_for(trace, kind, workspace) for kind in kinds])
        return learn_tunnels(candidates, count, trace.on(candidates), targets, _LEARNING_HISTORY)

    return _cached(trace.topology, fingerprint("learned", str(count), targets, trace.digests[:stop]), workspace, learn)


def _cached(topology: Topology, request: str, workspace: Workspace, make: Callable[[], Tunnels]) -> Tunnels:
    name = fingerprint(_METHOD_VERSION, topology.fingerprint, request)[:32]
    cached = Location.of(workspace.cache("tunnels") / f"{name}.arrow")
    with suppress(OSError, pa.ArrowException, KeyError):  # a missing or damaged entry is made again
        table = from_ipc(cached.read())
        tunnels = Tunnels.from_arrow(topology, table)
        if (table.schema.metadata or {})[b"fingerprint"] == tunnels.fingerprint.encode():
            return tunnels
    tunnels = make()
    cached.write(to_ipc(tunnels.to_arrow().replace_schema_metadata({"fingerprint": tunnels.fingerprint})))
    return tunnels
