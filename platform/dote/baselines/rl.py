"""The agent of reinforcement learning: a network that gives each link a weight."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dote.core.arrays import Floats
from dote.core.cache import Arrays
from dote.network.tunnels import Tunnels
from dote.routing.routing import Routing

WIDTH = 128
DEPTH = 5
MOST_INPUTS = 100_000
MOST_TUNNELS = 100_000


@dataclass(frozen=True, eq=False)
class Agent:
    """The trained agent as a scheme. It takes its mean action, and rescales around failed links."""

    tunnels: Tunnels
    history: int
    layers: Arrays  # "0.weight", "0.bias", ...

    def decide(self, windows_bps: Floats, capacity_bps: Floats | None = None) -> Routing:
        signal = observations(windows_bps[:, -self.history :])
        for layer in range(DEPTH):
            signal = np.maximum(signal, 0) if layer else signal
            signal = signal @ self.layers[f"{layer}.weight"].T + self.layers[f"{layer}.bias"]
        length = signal @ self.tunnels.incidence.T
        shortest = np.minimum.reduceat(length, self.tunnels.pair_start[:-1], axis=1)
        return Routing.from_weights(self.tunnels, np.exp(shortest[:, self.tunnels.pair_of] - length), capacity_bps)


def observations(windows_bps: Floats) -> Floats:
    """batch × (history × pairs): each window relative to its own mean, as the MLP model reads it."""
    flat = windows_bps.reshape(len(windows_bps), -1)
    logs = np.log1p(flat / (flat.mean(axis=1, keepdims=True) + 1e-20))
    return np.asarray(logs - logs.mean(axis=1, keepdims=True), dtype=np.float32)


def size_reason(tunnels: Tunnels, history: int) -> str | None:
    if (inputs := history * len(tunnels.pairs)) > MOST_INPUTS:
        return f"reads at most {MOST_INPUTS:,} numbers, and history={history} makes {inputs:,} on this network"
    if len(tunnels) > MOST_TUNNELS:
        return f"takes at most {MOST_TUNNELS:,} tunnels, and there are {len(tunnels):,}; lower tunnels.k"
    return None
