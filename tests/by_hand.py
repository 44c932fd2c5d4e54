"""A closed loop written out plainly, to check the figures of the gate and of sweeps."""

import numpy as np

from dote.routing.scores import score
from dote.solvers.oracle import Oracle


def loop_by_hand(policy, demand_bps, decided, scored, delay=0, link_lengths=None, reference=None):
    """Return the mean ratio, stretch, churn and rewritten at the scored times, and each decided time's routing."""
    tunnels, reference = policy.tunnels, reference or policy.tunnels
    link_lengths = np.ones(len(tunnels.topology.links)) if link_lengths is None else link_lengths
    lengths, others = (
        np.array([link_lengths[links].sum() for links in np.split(each.links, each.link_start[1:-1])])
        for each in (tunnels, reference)
    )
    least = np.array([others[reference.pair_of == pair].min() for pair in range(len(tunnels.pairs))])
    oracle, routings, previous, rows = Oracle(reference, "mlu"), {}, None, []
    for time in decided:
        window = demand_bps[time - delay - policy.history : time - delay]
        routing = routings[time] = policy.decide(window[None], None, previous)
        if time in scored:
            split, now = routing.split[0], demand_bps[time]
            change = split - previous.split[0]
            rows.append(
                (
                    score("mlu", routing, now).item() / oracle.optimum(now).value,
                    (split * lengths) @ now[tunnels.pair_of] / (least @ now),
                    abs(change) @ window[-1][tunnels.pair_of] / 2 / window[-1].sum(),
                    len(set(tunnels.pair_of[abs(change) > 1e-9])) / len(least),
                )
            )
        previous = routing
    return np.mean(rows, axis=0).tolist(), routings
