"""Oblivious routing (Applegate and Cohen) and COPE, both measured against the optimum on the same tunnels.

The shared variables are the splits of all tunnels but each pair's first, and last the level that is minimised. Each
link has a block. Its sums are the pairs' shares on the link, and the level. Its own variables are lengths for all
links, which prove by duality that no matrix that the tunnels could carry loads it beyond their total.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from dote.baselines.interior import Block, BlockLp, RowPool, minimise
from dote.core.arrays import Bools, Floats, Ints
from dote.network.tunnels import Tunnels
from dote.routing.pinning import pinned_splits
from dote.routing.routing import Routing
from dote.solvers.backend import Matrix
from dote.solvers.lp import LinearProgram, gurobi_refusal
from dote.solvers.settings import SolverName

MOST_TUNNELS = 10_000
MOST_COEFFICIENTS = 100_000_000

# Relative. COPE's level is only a proxy for its quality, so it is not worth more steps.
_OBLIVIOUS_TOLERANCE, _COPE_TOLERANCE = 1e-6, 1e-4
_FULLEST_MATRICES = 8
_MOST_PINNED = 1 - 1e-4  # a pair with no choice would leave the LP no interior


def size_reason(tunnels: Tunnels, solver: SolverName) -> str | None:
    if len(tunnels) > MOST_TUNNELS:
        return f"takes at most {MOST_TUNNELS:,} tunnels, and there are {len(tunnels):,}; lower tunnels.k"
    links, reaches = len(tunnels.topology.links), link_shares(tunnels, np.ones(len(tunnels))) > 0
    coefficients = int((reaches @ np.diff(tunnels.pair_start) + links) @ (reaches.sum(axis=1) + links))
    if coefficients > MOST_COEFFICIENTS:
        return f"takes an LP of at most {MOST_COEFFICIENTS:,} coefficients, and this network's has {coefficients:,}"
    if solver == "gurobi" and (refusal := gurobi_refusal(links, len(tunnels))):
        return f"cannot have its worst case solved with solver=gurobi: {refusal}"
    return None


def link_shares(tunnels: Tunnels, split: Floats) -> Matrix:
    """links × pairs, sparse: the share of each pair that crosses each link."""
    by_pair = csr_array((split, (np.arange(len(tunnels)), tunnels.pair_of)))
    return (tunnels.incidence.T @ by_pair).tocsr()


def worst_ratio(tunnels: Tunnels, split: Floats, solver: SolverName = "auto") -> float:
    """Return these splits' largest ratio on any matrix, by finding each link's most load from one that fits."""
    capacity_bps, lp, worst = tunnels.topology.capacity_bps, LinearProgram(solver, presolve=False), 0.0
    for share, its_bps in zip(link_shares(tunnels, split).toarray(), capacity_bps, strict=True):
        gain = share[tunnels.pair_of]
        if len(used := np.flatnonzero(gain)):
            lp.load(-gain[used], tunnels.incidence[used].T, capacity_bps / its_bps)
            worst = max(worst, -lp.solve().objective)
    return worst


def oblivious_split(tunnels: Tunnels, pinned_share: Floats | None = None) -> Floats:
    """Find the splits whose worst ratio over all matrices is least."""
    layout = _Layout(tunnels, pinned_share)
    lp = layout.lp(None)
    return layout.split(minimise(lp, layout.start(None), _OBLIVIOUS_TOLERANCE))


def cope_split(tunnels: Tunnels, demand_bps: Floats, most_ratio: float, pinned_share: Floats | None = None) -> Floats:
    """Find the splits with the least largest MLU over these matrices, given a worst ratio within `most_ratio`."""
    layout = _Layout(tunnels, pinned_share)
    # At the oblivious ratio itself, the LP would have no interior.
    lp = layout.lp(most_ratio * (1 + _OBLIVIOUS_TOLERANCE))
    return layout.split(minimise(lp, layout.start(2.0), _COPE_TOLERANCE, _MatrixRows(layout, demand_bps)))


class _Layout:
    """The variables and blocks of the LP, for one set of tunnels."""

    def __init__(self, tunnels: Tunnels, pinned_share: Floats | None) -> None:
        self.tunnels = tunnels
        share = np.zeros(len(tunnels.pairs)) if pinned_share is None else np.minimum(pinned_share, _MOST_PINNED)
        self._least_split = pinned_splits(tunnels, share)
        self.crosses: Bools = tunnels.incidence.toarray().T > 0  # links × tunnels
        self.links: list[int] = np.flatnonzero(self.crosses.any(axis=1)).tolist()
        self.pairs_on = [np.unique(tunnels.pair_of[self.crosses[link]]) for link in self.links]
        self.first = tunnels.pair_start[:-1]
        self._free = np.setdiff1d(np.arange(len(tunnels)), self.first)
        self._first_of_free = self.first[tunnels.pair_of[self._free]]

    def split(self, shared: Floats) -> Floats:
        split = np.zeros(len(self.tunnels))
        split[self._free] = shared[:-1]
        split[self.first] = 1 - self.tunnels.pair_sum(split)
        return Routing.from_weights(self.tunnels, np.maximum(split, 0)).split

    def start(self, level: float | None) -> Floats:
        """Return a starting point: even splits, lengths that cover any share, and by default a level above them."""
        tunnels, capacity_bps = self.tunnels, self.tunnels.topology.capacity_bps
        even = 1 / np.diff(tunnels.pair_start)[tunnels.pair_of[self._free]]
        lengths = 1.5 * capacity_bps / capacity_bps[self.links, None]
        return np.concatenate([even, [level or 1.5 * lengths.sum(axis=1).max()], lengths.ravel()])

    def lp(self, most_ratio: float | None) -> BlockLp:
        """Build the LP. Without `most_ratio`, the level that it minimises is the worst ratio."""
        tunnels, count = self.tunnels, len(self._free)
        signs, places = np.repeat([-1.0, 1.0], count), (np.append(self._free, self._first_of_free), np.arange(count))
        bounds = csr_array((signs, (places[0], np.tile(places[1], 2))), shape=(len(tunnels), count + 1))
        limits = np.isin(np.arange(len(tunnels)), self.first) - self._least_split
        blocks = [self._block(link, pairs, most_ratio) for link, pairs in zip(self.links, self.pairs_on, strict=True)]
        return BlockLp(np.append(np.zeros(count), 1), bounds, limits, blocks)

    def _block(self, link: int, pairs: Ints, most_ratio: float | None) -> Block:
        tunnels, capacity_bps, crosses = self.tunnels, self.tunnels.topology.capacity_bps, self.crosses[link]
        links, level = len(capacity_bps), len(pairs)
        covered = np.flatnonzero(np.isin(tunnels.pair_of, pairs))
        # A pair's share on the link is at most the length of each of its tunnels.
        shares = tunnels.pair_of[covered, None] == np.append(pairs, -1)
        cover = np.hstack([shares, self.crosses[:, covered].T * -(capacity_bps[link] / capacity_bps)])
        total = np.concatenate([np.zeros(level), [0 if most_ratio else -1], np.ones(links)])
        on_first, is_first = crosses[self.first].astype(np.float64), np.isin(covered, self.first)
        pool = RowPool(cover, -on_first[tunnels.pair_of[covered]], tunnels.pair_of[covered], is_first)
        rows = np.vstack([cover[is_first], total, -np.eye(links, level + 1 + links, level + 1)])
        rhs = np.concatenate([pool.rhs[is_first], [most_ratio or 0], np.zeros(links)])
        moved = crosses[self._free] - on_first[tunnels.pair_of[self._free]]
        shared = np.flatnonzero(moved)
        into = np.append(pairs.searchsorted(tunnels.pair_of[self._free[shared]]), level)
        return Block(np.append(shared, len(moved)), into, np.append(moved[shared], 1), level + 1, rows, rhs, pool)


class _MatrixRows:
    """Lazy rows: a link's utilisation is at most the level, under each matrix that has been among its fullest."""

    def __init__(self, layout: _Layout, demand_bps: Floats) -> None:
        self._layout, self._demand_bps = layout, demand_bps
        self._added = np.zeros((len(layout.links), len(demand_bps)), dtype=bool)
        even = Routing.from_weights(layout.tunnels, np.ones(len(layout.tunnels)))
        self._unit = self._utilisation(even.split).max()

    def __call__(self, shared: Floats) -> list[tuple[Floats, Floats]]:
        layout, rows = self._layout, []
        utilisation = self._utilisation(layout.split(shared))
        for link, pairs, added, its in zip(layout.links, layout.pairs_on, self._added, utilisation, strict=True):
            fullest = np.argpartition(-its, min(_FULLEST_MATRICES, len(its)) - 1)[:_FULLEST_MATRICES]
            new = fullest[~added[fullest]]
            added[new] = True
            load = self._demand_bps[np.ix_(new, pairs)] / (layout.tunnels.topology.capacity_bps[link] * self._unit)
            on_first = layout.crosses[link, layout.first[pairs]]
            rows.append((np.hstack([load, -np.ones((len(new), 1))]), -load @ on_first))
        return rows

    def _utilisation(self, split: Floats) -> Floats:
        """The links in use × matrices."""
        tunnels, links = self._layout.tunnels, self._layout.links
        shares = link_shares(tunnels, split).toarray()[links] / tunnels.topology.capacity_bps[links, None]
        return np.asarray(shares @ self._demand_bps.T)
