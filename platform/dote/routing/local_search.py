"""A search over routings that keep the limits, for one whose changes are all worth their cost.

It lowers the mean over scenarios of a smooth MLU, plus the costs of stretch, churn and rewritten pairs. The smooth MLU
is the p-norm of the utilisations, over its value for a reference routing. Each step changes one pair.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dote.core.arrays import Bools, Floats, Ints
from dote.network.compiled import F, kernel

_SQUARINGS = 5  # p = 32
_LARGEST_UTILISATION = 1e4  # of the reference's MLU; its pth power must fit a float
_LEAST_TOTAL = 1e-200
_LEAST_GAIN = 1e-9
_ROUNDING = 1e-9
_FORBIDDEN = 1e30  # the kernels are compiled on the promise that no value is infinite


def _compiled(function: F) -> F:
    return kernel(function, fastmath=True, error_model="numpy")


class SearchInputs(NamedTuple):
    """What the search reads."""

    pair_start: Ints
    link_start: Ints
    links: Ints
    order: Ints  # the pairs, largest first
    demand: Floats  # pairs × scenarios, each scenario in units of the reference's MLU
    likelihood: Floats  # scenarios, adding up to 1
    inverse_capacity: Floats  # links
    is_alive: Bools  # tunnels
    floor: Floats  # tunnels: the least split
    previous: Floats  # tunnels
    may_stay: Bools  # pairs: whether the previous splits keep every limit
    length_cost: Floats  # tunnels: for a split of 1
    moving_cost: Floats  # pairs: for moving all of the demand
    rewrite_cost: float  # for one pair
    traffic_share: Floats  # pairs: of the last matrix, which weighs the churn that is bounded
    max_churn: float
    most_tunnels: int
    step: float  # splits move by whole multiples of this


class _State(NamedTuple):
    split: Floats  # tunnels
    utilisation: Floats  # links × scenarios
    total: Floats  # scenarios: the sum of the utilisations' pth powers
    norm: Floats  # scenarios: its pth root
    churn: Floats  # one value
    trial: Floats  # tunnels: the splits that are being tried, for one pair
    trial_total: Floats
    change: Floats  # links: the share of the pair's demand that the trial adds
    touched: Ints  # the links with a change


@_compiled
def search(given: SearchInputs, split: Floats) -> None:
    """Improve `split`, which keeps the limits, in place.

    Pairs first go back to their previous splits, smallest first, wherever that costs nothing. Then each moves traffic
    between its tunnels, largest first, which makes up for the rounding and for the pairs that went back.
    """
    state = _start(given, split)
    for pair in given.order[::-1]:
        _try_staying(given, state, pair)
    for pair in given.order:
        for _ in range(given.most_tunnels):
            if not _try_moving(given, state, pair):
                break
    for pair in given.order[::-1]:
        _try_staying(given, state, pair)


@_compiled
def _start(given: SearchInputs, split: Floats) -> _State:
    links, scenarios = len(given.inverse_capacity), len(given.likelihood)
    state = _State(
        split,
        np.zeros((links, scenarios)),
        np.zeros(scenarios),
        np.zeros(scenarios),
        np.zeros(1),
        split.copy(),
        np.zeros(scenarios),
        np.zeros(links),
        np.zeros(len(given.links), np.int64),
    )
    for pair in range(len(given.order)):
        demand = given.demand[pair]
        for tunnel in range(given.pair_start[pair], given.pair_start[pair + 1]):
            if split[tunnel] > 0:
                state.churn[0] += given.traffic_share[pair] * max(split[tunnel] - given.previous[tunnel], 0)
                for link in given.links[given.link_start[tunnel] : given.link_start[tunnel + 1]]:
                    used, part = state.utilisation[link], split[tunnel] * given.inverse_capacity[link]
                    for s in range(scenarios):
                        used[s] += part * demand[s]
    _add_up(state)
    return state


@_compiled
def _try_staying(given: SearchInputs, state: _State, pair: int) -> None:
    first, last = given.pair_start[pair], given.pair_start[pair + 1]
    if given.may_stay[pair] and _differs(state.split, given.previous, first, last):
        for tunnel in range(first, last):
            state.trial[tunnel] = given.previous[tunnel]
        if _cost_of_trial(given, state, pair, False) < _LEAST_GAIN:
            _cost_of_trial(given, state, pair, True)


@_compiled
def _try_moving(given: SearchInputs, state: _State, pair: int) -> bool:
    """Move traffic between the two tunnels where that promises most, if some amount is worth it."""
    giver, taker, gain, least = _most_promising(given, state, pair)
    first, last = given.pair_start[pair], given.pair_start[pair + 1]
    is_rewritten = not given.may_stay[pair] or _differs(state.split, given.previous, first, last)
    if gain <= _LEAST_GAIN + (0 if is_rewritten else given.rewrite_cost):
        return False
    best_cost, best_amount, amount = _FORBIDDEN, 0.0, least
    spare = state.split[giver] - given.floor[giver]
    while True:  # the cost is convex in the amount
        _set_trial(given, state, pair, giver, taker, amount)
        cost = _cost_of_trial(given, state, pair, False)
        if cost >= best_cost:
            break
        best_cost, best_amount = cost, amount
        if amount >= spare - _ROUNDING:
            break
        amount = min(2 * amount, spare)
    if best_cost > -_LEAST_GAIN:
        return False
    _set_trial(given, state, pair, giver, taker, best_amount)
    _cost_of_trial(given, state, pair, True)
    return True


@_compiled
def _most_promising(given: SearchInputs, state: _State, pair: int) -> tuple[int, int, float, float]:
    """Return the tunnels to move traffic from and to, a bound on the gain, and the least amount that can move."""
    first, last = given.pair_start[pair], given.pair_start[pair + 1]
    slope, weight, demand = state.trial, state.trial_total, given.demand[pair]
    for s in range(len(weight)):
        weight[s] = given.likelihood[s] * demand[s] * state.norm[s] / state.total[s]
    in_use = 0
    for tunnel in range(first, last):
        in_use += state.split[tunnel] > 0
        slope[tunnel] = given.length_cost[tunnel]
        for link in given.links[given.link_start[tunnel] : given.link_start[tunnel + 1]]:
            used, price = state.utilisation[link], 0.0
            for s in range(len(weight)):
                price += weight[s] * _power_less_one(used[s])
            slope[tunnel] += price * given.inverse_capacity[link]
    best = first, first, 0.0, 0.0
    for giver in range(first, last):
        spare = state.split[giver] - given.floor[giver]
        if spare < _ROUNDING:
            continue
        saved = slope[giver] + given.moving_cost[pair] * (state.split[giver] > given.previous[giver] + _ROUNDING)
        for taker in range(first, last):
            needs_place = state.split[taker] == 0 and in_use >= given.most_tunnels
            if taker == giver or not given.is_alive[taker] or (needs_place and given.floor[giver] > 0):
                continue
            paid = slope[taker] + given.moving_cost[pair] * (state.split[taker] > given.previous[taker] - _ROUNDING)
            if (saved - paid) * spare > best[2]:
                best = giver, taker, (saved - paid) * spare, spare if needs_place else min(given.step, spare)
    return best


@_compiled
def _set_trial(given: SearchInputs, state: _State, pair: int, giver: int, taker: int, amount: float) -> None:
    for tunnel in range(given.pair_start[pair], given.pair_start[pair + 1]):
        state.trial[tunnel] = state.split[tunnel]
    state.trial[taker] += amount
    state.trial[giver] = state.split[giver] - amount if state.split[giver] > amount + _ROUNDING else 0


@_compiled
def _cost_of_trial(given: SearchInputs, state: _State, pair: int, adopt: bool) -> float:
    """Return what the pair's trial splits would add to the cost, and adopt them if told to."""
    first, last = given.pair_start[pair], given.pair_start[pair + 1]
    split, trial, previous, demand = state.split, state.trial, given.previous, given.demand[pair]
    cost = moved = 0.0
    for tunnel in range(first, last):
        cost += (trial[tunnel] - split[tunnel]) * given.length_cost[tunnel]
        moved += max(trial[tunnel] - previous[tunnel], 0) - max(split[tunnel] - previous[tunnel], 0)
    churn = state.churn[0] + moved * given.traffic_share[pair]
    if moved > _ROUNDING and churn > given.max_churn:
        return _FORBIDDEN
    cost += moved * given.moving_cost[pair]
    if given.may_stay[pair]:
        cost += given.rewrite_cost * (_differs(trial, previous, first, last) - _differs(split, previous, first, last))
    count = 0
    for tunnel in range(first, last):
        if trial[tunnel] != split[tunnel]:
            for link in given.links[given.link_start[tunnel] : given.link_start[tunnel + 1]]:
                state.change[link] += trial[tunnel] - split[tunnel]
                state.touched[count] = link
                count += 1
    total = state.trial_total
    for s in range(len(total)):
        total[s] = state.total[s]
    for link in state.touched[:count]:
        used, part = state.utilisation[link], state.change[link] * given.inverse_capacity[link]
        state.change[link] = 0
        if part != 0:
            for s in range(len(total)):
                total[s] += _power(used[s] + part * demand[s]) - _power(used[s])
            if adopt:
                for s in range(len(total)):
                    used[s] += part * demand[s]
    if not adopt:
        for s in range(len(total)):
            cost += given.likelihood[s] * (_root(total[s]) - state.norm[s])
        return float(cost)
    state.churn[0] = churn
    for tunnel in range(first, last):
        split[tunnel] = trial[tunnel]
    is_inexact = False  # a sum that has lost most of its size has lost its precision too
    for s in range(len(total)):
        is_inexact |= total[s] < 0.5 * state.total[s]
        state.total[s], state.norm[s] = total[s], _root(total[s])
    if is_inexact:
        _add_up(state)
    return float(cost)


@_compiled
def _add_up(state: _State) -> None:
    total = state.total
    total.fill(_LEAST_TOTAL)
    for used in state.utilisation:
        for s in range(len(total)):
            total[s] += _power(used[s])
    for s in range(len(total)):
        state.norm[s] = _root(total[s])


@_compiled
def _differs(split: Floats, previous: Floats, first: int, last: int) -> int:
    distance = 0.0
    for tunnel in range(first, last):
        distance += abs(split[tunnel] - previous[tunnel])
    return int(distance > _ROUNDING)


@_compiled
def _power(x: float) -> float:
    x = min(x, _LARGEST_UTILISATION)
    for _ in range(_SQUARINGS):
        x *= x
    return x


@_compiled
def _power_less_one(x: float) -> float:
    x, product = min(x, _LARGEST_UTILISATION), 1.0
    for _ in range(_SQUARINGS):
        product *= x
        x *= x
    return product


@_compiled
def _root(x: float) -> float:
    x = max(x, _LEAST_TOTAL)
    for _ in range(_SQUARINGS):
        x = math.sqrt(x)
    return x
