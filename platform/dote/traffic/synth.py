"""Seeded gravity traffic: a mean pattern, times cycles, noise and bursts.

Each part is an endless stream with its own random numbers, so changing one leaves the others as they were.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import count

import numpy as np
from numpy.random import Generator

from dote.core.arguments import require_count
from dote.core.arrays import Floats, Ints
from dote.core.errors import InputError
from dote.network.congestion import achievable_mlu
from dote.network.topology import Topology
from dote.traffic.settings import SynthSettings
from dote.traffic.trace import Matrices

_VALUES_PER_BLOCK = 2**22
_HOUR_S, _DAY_S, _WEEK_S = 3600, 86_400, 604_800
_PEAK_S = 6 * _DAY_S + 15 * _HOUR_S  # 15:00 UTC on the first Wednesday of 1970
_YEAR_10000_S = 253_402_300_800


def gravity_traffic(
    topology: Topology, matrices: int, interval_s: int, options: SynthSettings, seed: int
) -> Iterator[Matrices]:
    """Generate blocks of float32 matrices over `topology.pairs`. A longer trace extends a shorter one."""
    for name, value, least in ("matrices", matrices, 1), ("interval", interval_s, 1), ("seed", seed, 0):
        require_count(name, value, least)
    times_s = range(options.start_s(), options.start_s() + matrices * interval_s, interval_s)
    if times_s[-1] >= _YEAR_10000_S:
        raise InputError(f"{matrices:,} matrices, {interval_s:,} s apart, would end after the year 9999")
    sizes, shift, drift, phases, node_noise, pair_noise, bursts = np.random.default_rng(seed).spawn(7)
    patterns_bps = _patterns(topology, _gravity(topology, options, sizes), options, shift)
    if options.drift:
        patterns_bps = _drifting(topology, patterns_bps, options.drift * math.sqrt(interval_s / _WEEK_S), drift)
    parts = [patterns_bps, _cycles(topology, times_s, options, phases)]
    if options.node_noise:
        parts.append(_node_noise(topology, interval_s, options, node_noise))
    if options.pair_noise:
        parts.append(_pair_noise(len(topology.pairs), options.pair_noise, pair_noise))
    if options.bursts:
        parts.append(_bursts(len(topology.pairs), interval_s, options, bursts))
    return _products(parts, times_s, len(topology.pairs))


def _products(parts: list[Iterator[Floats]], times_s: range, pairs: int) -> Iterator[Matrices]:
    size = max(1, _VALUES_PER_BLOCK // pairs)
    for first in range(0, len(times_s), size):
        times = np.array(times_s[first : first + size]).astype("datetime64[s]")
        demand_bps = np.ones((len(times), pairs), dtype=np.float32)
        for matrix_bps in demand_bps:
            for part in parts:
                matrix_bps *= next(part)
        yield Matrices(times, demand_bps, times_s.step)


def _ends(topology: Topology) -> Ints:
    """2 × pairs: the sources and the targets, laid out for fast indexing."""
    return np.ascontiguousarray(topology.pairs.T, dtype=np.intp)


def _attached_bps(topology: Topology) -> Floats:
    """2 × nodes: the capacity that leaves each node, and that enters it."""
    return np.stack([np.bincount(ends, topology.capacity_bps, len(topology.nodes)) for ends in topology.links.T])


def _gravity(topology: Topology, options: SynthSettings, rng: Generator) -> Floats:
    """pairs, in bit/s: the source's size as a sender times the target's as a receiver, scaled to `load`."""
    source, target = _ends(topology)
    sends, receives = _attached_bps(topology) * rng.lognormal(0, options.spread, (2, len(topology.nodes)))
    pattern = sends[source] * receives[target]
    return np.asarray(pattern * (options.load / achievable_mlu(topology, pattern)))


def _patterns(topology: Topology, mean_bps: Floats, options: SynthSettings, rng: Generator) -> Iterator[Floats]:
    """The mean matrix of each time. At `shift_at`, a share of the same total moves to a few of the lighter pairs."""
    lighter_half = np.argsort(mean_bps, kind="stable")[: max(1, len(mean_bps) // 2)]
    hot = rng.choice(lighter_half, max(1, math.isqrt(len(mean_bps)) // 2), replace=False)
    (source, target), (out_bps, in_bps) = topology.pairs[hot].T, _attached_bps(topology)
    room_bps = np.minimum(out_bps[source], in_bps[target])
    shifted_bps = (1 - options.shift) * mean_bps
    shifted_bps[hot] += options.shift * mean_bps.sum() * room_bps / room_bps.sum()
    for matrix in count():
        yield mean_bps if options.shift_at is None or matrix < options.shift_at else shifted_bps


def _drifting(topology: Topology, patterns_bps: Iterator[Floats], step: float, rng: Generator) -> Iterator[Floats]:
    """Let the nodes' log sizes take a random walk, while the total demand stays the same."""
    source, target = _ends(topology)
    walk = np.zeros((2, len(topology.nodes)))
    for pattern_bps in patterns_bps:
        sends, receives = np.exp(np.maximum(walk - walk.max(), -300))  # the floor keeps each product above 0
        drifted = pattern_bps * sends[source] * receives[target]
        yield drifted / drifted.sum() * pattern_bps.sum()
        walk += rng.normal(0, step, walk.shape)


def _cycles(topology: Topology, times_s: range, options: SynthSettings, rng: Generator) -> Iterator[Floats]:
    """Yield the daily and weekly factors. Each node has a local time, and a pair takes the mean of its ends."""
    source, target = _ends(topology)
    peak_s = _PEAK_S + options.time_zones_h * _HOUR_S * rng.uniform(-0.5, 0.5, len(topology.nodes))
    for time_s in times_s:
        angle = (time_s % _WEEK_S - peak_s) * (2 * math.pi / _WEEK_S)
        half = ((0.5 + 0.5 * options.daily * np.cos(7 * angle)) * (1 + options.weekly * np.cos(angle))).astype("f4")
        yield half[source] + half[target]


def _node_noise(topology: Topology, interval_s: int, options: SynthSettings, rng: Generator) -> Iterator[Floats]:
    """A log-normal AR(1) factor of mean 1 for what each node sends, and another for what it receives."""
    source, target = _ends(topology)
    kept = _correlation(interval_s, options.node_noise_s)
    state = rng.normal(0, options.node_noise, (2, len(topology.nodes)))
    while True:
        sends, receives = np.exp(state - options.node_noise**2 / 2).astype(np.float32)
        yield sends[source] * receives[target]
        state = kept * state + rng.normal(0, options.node_noise * math.sqrt(1 - kept**2), state.shape)


def _pair_noise(pairs: int, width: float, rng: Generator) -> Iterator[Floats]:
    while True:
        yield 1 - width + 2 * width * rng.random(pairs, dtype=np.float32)


def _bursts(pairs: int, interval_s: int, options: SynthSettings, rng: Generator) -> Iterator[Floats]:
    """Yield the burst factors. Each pair follows a two-state Markov process, sampled once an interval."""
    kept = _correlation(interval_s, options.burst_s * (1 - options.bursts))
    bursting = rng.random(pairs) < options.bursts
    while True:
        yield np.where(bursting, np.float32(options.burst_factor), np.float32(1))
        bursting = rng.random(pairs) < (1 - kept) * options.bursts + kept * bursting


def _correlation(interval_s: int, memory_s: float) -> float:
    return math.exp(-interval_s / memory_s) if memory_s else 0.0
