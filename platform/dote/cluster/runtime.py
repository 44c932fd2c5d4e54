"""The connection to Ray: the user's cluster, or an embedded one. Ray is imported only when it is started."""

from __future__ import annotations

import logging
import signal
import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from urllib.parse import urlsplit

from dote.cluster.embedded import embedded_options, reread_environment
from dote.cluster.settings import ClusterSettings
from dote.core.errors import DoteError, InputError
from dote.core.machine import local_cpus
from dote.core.signals import deferred, keeping_handler

log = logging.getLogger(__name__)

_CONNECT_TIMEOUT_S = 5
# Workers' output would land on the driver's standard output, which belongs to the result.
_QUIET = {"log_to_driver": False, "logging_level": logging.ERROR}


def is_running() -> bool:
    """Whether this process is connected to Ray already."""
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


@contextmanager
def ray_runtime(cluster: ClusterSettings) -> Iterator[None]:
    """Connect to Ray for the block. A connection that is open already is used, and left open."""
    if is_running():
        yield
        return
    if cluster.address:
        _check_reachable(cluster.address)
    import ray

    with ExitStack() as stack:
        stack.enter_context(keeping_handler(signal.SIGTERM))
        if cluster.address:
            reread_environment()
            stack.callback(_shut_down)
            _connect(cluster.address)
        else:
            log.info("Starting Ray.")
            options, private_home = stack.enter_context(embedded_options())
            stack.callback(_shut_down)
            # A Ray that is half started or half stopped leaves processes behind.
            with deferred(signal.SIGINT), private_home:
                ray.init(num_cpus=cluster.cpus or local_cpus(), **options, **_QUIET)  # type: ignore[arg-type]
        yield


def require_resources(cluster: ClusterSettings, purpose: str, *, cpus: float, gpus: float = 0) -> None:
    """Refuse a request that a fixed cluster could never meet, for which Ray would wait for ever.

    Call it inside `ray_runtime`, or before it, which spares a start of the embedded Ray where the CPUs are too few.
    """
    if cluster.autoscaling:
        return
    if is_running() or cluster.address or gpus:
        with ray_runtime(cluster):
            total = sys.modules["ray"].cluster_resources()
    else:
        total = {"CPU": cluster.cpus or local_cpus()}
    for name, wanted in ("CPU", cpus), ("GPU", gpus):
        if wanted > total.get(name, 0):
            remedy = "Ask for fewer"
            if cluster.address:
                remedy += ", or set cluster.autoscaling=true if the cluster can grow"
            elif name == "CPU":
                remedy += f", or set cluster.cpus={wanted:g} to share this machine's among them"
            raise InputError(
                f"{purpose} needs {wanted:g} {name}s, and the cluster has {total.get(name, 0):g}. {remedy}."
            )


def _check_reachable(address: str) -> None:
    """Fail at once if nothing answers at the address. Ray itself would keep trying for minutes."""
    if address == "auto":
        return
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not host or not port or parts.scheme not in ("", "ray"):
        raise InputError(f"cluster.address is {address!r}; write it as HOST:PORT, ray://HOST:PORT or auto")
    try:
        socket.create_connection((host, port), _CONNECT_TIMEOUT_S).close()
    except OSError as error:
        raise DoteError(f"no Ray cluster answers at {address} ({error.strerror or error})") from None


def _connect(address: str) -> None:
    import ray

    try:
        ray.init(address, **_QUIET)  # type: ignore[arg-type]
    except (ConnectionError, RuntimeError, ray.exceptions.RayError) as error:
        raise DoteError(f"cannot join the Ray cluster at {address}: {error}") from error


def _shut_down() -> None:
    import ray

    with deferred(signal.SIGINT):
        ray.shutdown()
