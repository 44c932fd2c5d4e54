"""Mirror descent on a soft maximum, which comes within a few per cent of the least weighted sum of MLUs."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dote.core.arrays import Floats
from dote.solvers.commodities import Commodities

_TEMPERATURES = np.geomspace(0.3, 0.03, 20).tolist() + [0.03] * 20  # of each round's soft maximum, relative to the MLU
_MOMENTUM = 0.6
_STEP = 1.2 * (1 + _MOMENTUM)  # times the temperature: 60% of the limit at which the rounds would oscillate
_LEAST_SHARE = 1e-3  # a smaller one would only make an LP's columns dense
_TINY = np.finfo(np.float64).tiny


def smoothed_shares(
    commodities: Commodities,
    weight: Floats,
    utilisation_of: Callable[[Floats], Floats],
    paid_at: Callable[[Floats], Floats],
    length_cost: Floats | float = 0.0,
) -> Floats:
    """options: shares that keep each commodity spread over its options, found with no LP.

    Args:
        commodities: What is routed.
        weight: One for each matrix.
        utilisation_of: From shares to matrices × links.
        paid_at: From prices (matrices × links, for a whole capacity) to what the whole commodity pays on each option.
        length_cost: options: what a share of 1 costs besides, relative to the weighted sum of MLUs.
    """
    logit, velocity = -commodities.tunnels.hops[commodities.tunnel].astype(np.float64), np.zeros(1)
    for temperature in _TEMPERATURES:
        utilisation = utilisation_of(_softmax(commodities, logit))
        mlu = utilisation.max(axis=1)
        price = np.exp((utilisation / mlu[:, None] - 1) / temperature)
        price *= (weight / price.sum(axis=1))[:, None]
        cost = paid_at(price) + (weight @ mlu) * length_cost
        velocity = _MOMENTUM * velocity - _STEP * temperature * np.log(cost + _TINY)
        logit += velocity
    shares = _softmax(commodities, logit)
    shares[shares < _LEAST_SHARE / np.diff(commodities.option_start)[commodities.commodity_of]] = 0
    return np.asarray(shares / commodities.total(shares)[commodities.commodity_of])


def _softmax(commodities: Commodities, logit: Floats) -> Floats:
    shares = np.exp(logit - np.maximum.reduceat(logit, commodities.option_start[:-1])[commodities.commodity_of])
    return np.asarray(shares / commodities.total(shares)[commodities.commodity_of])
