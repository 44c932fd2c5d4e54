"""The rounds of `balance` for one window, and their gradient, compiled for the CPU."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from dote.core.arrays import Floats
from dote.models.price.balance import CHURN_WIDTH, LEAST_COST, LEAST_PEAK, PRICE_FLOOR
from dote.models.price.kernels.simd import (
    WIDTH,
    compiled,
    equal,
    exp,
    exp_lanes,
    f32,
    filled,
    inlined,
    larger,
    load,
    log,
    store,
    total,
)
from dote.models.price.kernels.tree import TunnelTree, add_pair_prices, link_loads, tunnel_costs


class Window(NamedTuple):
    """One window's part of `BalanceInputs`, or the gradient with respect to it."""

    scenarios: Floats
    background: Floats
    prior: Floats
    leak: Floats
    inverse_capacity: Floats
    schedule: Floats


class WindowCosts(NamedTuple):
    """One window's part of `RoundCosts`."""

    previous: Floats
    length_cost: Floats
    moving_cost: Floats


class Tape(NamedTuple):
    """The state before each round and after the last. With no gradient to come, one row is reused."""

    split: Floats  # rows × tunnels
    offset: Floats  # rows × tunnels
    cost: Floats  # rows × tunnels
    loads: Floats  # rows × links × 16


@compiled
def run_rounds(tree: TunnelTree, window: Window, tape: Tape, result: Floats, costs: WindowCosts | None = None) -> None:
    tunnels, links = len(window.prior), len(window.inverse_capacity)
    scratch = _rows(tree.most_branches)
    pressure, prices, peak = _rows(links), _rows(links), _rows(1)
    velocity, leak = np.zeros(tunnels, f32), _per_tunnel(tree, window.leak)
    _softmax(tree, window.prior, velocity, tape.split[0])
    tape.offset[0].fill(0)
    result.fill(0)
    for number in range(window.schedule.shape[1]):
        now, then = number % len(tape.split), (number + 1) % len(tape.split)
        step, temperature, momentum, weight = window.schedule[:, number]
        demand = window.scenarios[number % len(window.scenarios)]
        cost, offset, new_offset, new_split = tape.cost[now], tape.offset[now], tape.offset[then], tape.split[then]
        link_loads(tree, tape.split[now], demand, tape.loads[now], scratch)
        _add_rows(window.background[number % len(window.background)], tape.loads[now])
        _price_links(tape.loads[now], window.inverse_capacity, temperature, peak, pressure, prices)
        tunnel_costs(tree, prices, demand, cost, scratch)
        if costs is not None:
            _add_costs(costs, tape.split[now], cost)
        for p in range(tunnels):
            velocity[p] = momentum * velocity[p] - step * (log(cost[p] + f32(LEAST_COST)) + leak[p] * offset[p])
        if then != now:
            for p in range(tunnels):
                new_offset[p] = offset[p]
        for p in range(tunnels):
            new_offset[p] += velocity[p]
        _softmax(tree, window.prior, new_offset, new_split)
        for p in range(tunnels):
            result[p] += weight * new_split[p]


@compiled
def run_rounds_backward(
    tree: TunnelTree, window: Window, tape: Tape, d_result: Floats, d: Window, costs: WindowCosts | None = None
) -> None:
    """Add to `d` the gradient for all of the window but its capacities. `d_x` is the gradient for x."""
    tunnels, links = len(window.prior), len(window.inverse_capacity)
    scratch = _rows(tree.most_branches)
    pressure, prices, peak, d_links = _rows(links), _rows(links), _rows(1), _rows(links)
    leak = _per_tunnel(tree, window.leak)
    d_split, d_offset, d_velocity = np.zeros(tunnels, f32), np.zeros(tunnels, f32), np.zeros(tunnels, f32)
    d_cost, d_leak, d_prior = np.zeros(tunnels, f32), np.zeros(tunnels, f32), d.prior
    for number in range(window.schedule.shape[1] - 1, -1, -1):
        step, temperature, momentum, weight = window.schedule[:, number]
        demand, d_demand = window.scenarios[number % len(d.scenarios)], d.scenarios[number % len(d.scenarios)]
        cost, offset, before = tape.cost[number], tape.offset[number], tape.offset[max(number - 1, 0)]
        new_split = tape.split[number + 1]
        d_step = d_momentum = d_weight = f32(0)
        for p in range(tunnels):
            d_weight += d_result[p] * new_split[p]
            d_split[p] += weight * d_result[p]
        _softmax_backward(tree, new_split, d_split)
        for p in range(tunnels):
            d_prior[p] += d_split[p]
            d_offset[p] += d_split[p]
            d_velocity[p] += d_offset[p]
        for p in range(tunnels):
            d_momentum += d_velocity[p] * (offset[p] - before[p])
            d_step -= d_velocity[p] * (log(cost[p] + f32(LEAST_COST)) + leak[p] * offset[p])
        for p in range(tunnels):
            d_cost[p] = -step * d_velocity[p] / (cost[p] + f32(LEAST_COST))
            d_leak[p] -= step * d_velocity[p] * offset[p]
        for p in range(tunnels):
            d_offset[p] -= step * leak[p] * d_velocity[p]
            d_velocity[p] *= momentum
        _price_links(tape.loads[number], window.inverse_capacity, temperature, peak, pressure, prices)
        add_pair_prices(tree, prices, d_cost, d_demand, scratch)
        link_loads(tree, d_cost, demand, d_links, scratch)
        d_temperature = _price_links_backward(
            tape.loads[number], window.inverse_capacity, temperature, peak, pressure, prices, d_links
        )
        _add_rows(d_links, d.background[number % len(d.background)])
        add_pair_prices(tree, d_links, tape.split[number], d_demand, scratch)
        tunnel_costs(tree, d_links, demand, d_split, scratch)
        if costs is not None:
            _add_costs_backward(costs, tape.split[number], d_cost, d_split)
        d.schedule[0, number], d.schedule[1, number] = d_step, d_temperature
        d.schedule[2, number], d.schedule[3, number] = d_momentum, d_weight
    _softmax_backward(tree, tape.split[0], d_split)
    for pair in range(len(d.leak)):
        for p in range(tree.pair_start[pair], tree.pair_start[pair + 1]):
            d_prior[p] += d_split[p]
            d.leak[pair] += d_leak[p]


@compiled
def _add_costs(costs: WindowCosts, split: Floats, cost: Floats) -> None:
    previous, length_cost, moving_cost = costs.previous, costs.length_cost, costs.moving_cost
    for p in range(len(cost)):
        cost[p] += length_cost[p] + moving_cost[p] * _is_moving(split[p], previous[p])


@compiled
def _add_costs_backward(costs: WindowCosts, split: Floats, d_cost: Floats, d_split: Floats) -> None:
    previous, moving_cost = costs.previous, costs.moving_cost
    for p in range(len(d_cost)):
        is_moving = _is_moving(split[p], previous[p])
        d_split[p] += d_cost[p] * moving_cost[p] * is_moving * (f32(1) - is_moving) * f32(1 / CHURN_WIDTH)


@inlined
def _is_moving(split: np.float32, previous: np.float32) -> Any:
    return f32(1) / (f32(1) + exp((previous - split) * f32(1 / CHURN_WIDTH)))


@compiled
def _price_links(
    loads: Floats, inverse_capacity: Floats, temperature: np.float32, peak: Floats, pressure: Floats, prices: Floats
) -> None:
    largest = filled(0)
    for link in range(len(loads)):
        largest = larger(largest, load(loads, link) * inverse_capacity[link])
    store(peak, 0, largest)
    per_peak = 1 / (largest + LEAST_PEAK)
    sharpness, summed = per_peak / temperature, filled(0)
    for link in range(len(loads)):
        store(
            pressure, link, exp_lanes(larger((load(loads, link) * inverse_capacity[link] - largest) * sharpness, -40))
        )
        summed = summed + load(pressure, link)
    per_sum = 1 / summed
    for link in range(len(loads)):
        store(pressure, link, load(pressure, link) * per_sum)
        store(prices, link, (load(pressure, link) + PRICE_FLOOR) * per_peak * inverse_capacity[link])


@compiled
def _price_links_backward(
    loads: Floats,
    inverse_capacity: Floats,
    temperature: np.float32,
    peak: Floats,
    pressure: Floats,
    prices: Floats,
    d_links: Floats,
) -> np.float32:
    """Turn `d_links` from the gradient for prices into that for loads, and return the temperature's."""
    largest = load(peak, 0)
    per_peak = 1 / (largest + LEAST_PEAK)
    d_peak, mean, ties = filled(0), filled(0), filled(0)
    for link in range(len(loads)):
        d_peak = d_peak - load(d_links, link) * load(prices, link) * per_peak
        store(d_links, link, load(d_links, link) * load(pressure, link) * per_peak * inverse_capacity[link])
        mean = mean + load(d_links, link)
        ties = ties + equal(load(loads, link) * inverse_capacity[link], largest)
    d_scale = filled(0)  # for the logarithm of peak × temperature, negated
    for link in range(len(loads)):
        d_utilisation = (load(d_links, link) - load(pressure, link) * mean) * per_peak / temperature
        d_scale = d_scale + d_utilisation * (load(loads, link) * inverse_capacity[link] - largest)
        store(d_links, link, d_utilisation)
    d_peak = (d_peak - d_scale * per_peak) / larger(ties, 1)
    for link in range(len(loads)):
        is_peak = equal(load(loads, link) * inverse_capacity[link], largest)
        store(d_links, link, (load(d_links, link) + is_peak * d_peak) * inverse_capacity[link])
    return f32(-total(d_scale) / temperature)


@compiled
def _softmax(tree: TunnelTree, prior: Floats, offset: Floats, split: Floats) -> None:
    for p in range(len(split)):
        split[p] = prior[p] + offset[p]
    for pair in range(len(tree.pair_start) - 1):
        first, last = tree.pair_start[pair], tree.pair_start[pair + 1]
        largest = split[first]
        for p in range(first, last):
            largest = max(largest, split[p])
        for p in range(first, last):
            split[p] -= largest
    for p in range(len(split)):
        split[p] = exp(max(split[p], f32(-40)))
    for pair in range(len(tree.pair_start) - 1):
        first, last = tree.pair_start[pair], tree.pair_start[pair + 1]
        summed = f32(0)
        for p in range(first, last):
            summed += split[p]
        per_sum = f32(1) / summed
        for p in range(first, last):
            split[p] *= per_sum


@compiled
def _softmax_backward(tree: TunnelTree, split: Floats, gradient: Floats) -> None:
    for pair in range(len(tree.pair_start) - 1):
        first, last = tree.pair_start[pair], tree.pair_start[pair + 1]
        mean = f32(0)
        for p in range(first, last):
            mean += split[p] * gradient[p]
        for p in range(first, last):
            gradient[p] = split[p] * (gradient[p] - mean)


@compiled
def _add_rows(rows: Floats, sums: Floats) -> None:
    for row in range(len(rows)):
        store(sums, row, load(sums, row) + load(rows, row))


@compiled
def _per_tunnel(tree: TunnelTree, per_pair: Floats) -> Floats:
    values = np.empty(len(tree.leaf), f32)
    for pair in range(len(per_pair)):
        for p in range(tree.pair_start[pair], tree.pair_start[pair + 1]):
            values[p] = per_pair[pair]
    return values


@compiled
def _rows(count: int) -> Floats:
    """Allocate count × 16 values, with each row in one cache line."""
    flat = np.empty((count + 1) * WIDTH, f32)
    skip = (64 - np.int64(flat.ctypes.data) % 64) // 4
    return flat[skip : skip + count * WIDTH].reshape(count, WIDTH)
