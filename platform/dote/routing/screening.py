"""Finding readings in a window that look false, and replacing them. Nothing is remembered between windows.

A reading is doubted only while it lasts at most two matrices, so the third of a true step in traffic is believed.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dote.core.arrays import Bools, Floats, Ints
from dote.network.tunnels import Tunnels
from dote.routing.suspects import Suspect, SuspectKind

_LONGEST_FAULT = 2  # matrices in a row
_OVER_HELD = 20.0  # a spike is this many times the level that its pair has held in the window,
_OVER_OTHERS = 8.0  # and this many times the pair's largest other reading
_WHOLE_MATRIX = 3.0  # a matrix with a spike is false as a whole if most pairs are this many times their level
_LEAST_FROZEN = 3  # pairs, since fewer may repeat by chance
_LEAST_CHANGE = 1e-3  # of a pair's share: one that usually changes less is constant, and not frozen
# The sizes from which a fault is worth the risk that it is true.
_SPIKE_SIZE = 0.6  # times the largest pair of a typical matrix
_FELLOW_SIZE = 0.05  # the same, for further spikes in a matrix that has one, which then need no more proof
_SPIKE_DEVIATIONS = 5.0  # above the pair's long-run mean, so that one which is given to bursts keeps them
_ROUTER_SIZE = 0.08  # times the largest router's traffic
_MISSING_SHARE = 0.02  # of the traffic
_MOST_OF_MATRIX = 0.25  # a matrix that lacks this share is incomplete, even if one pair or router explains it
_OLD_FACTOR = 5.0  # on those sizes before the last two matrices, where a fault sways a decision less


@dataclass(frozen=True, eq=False)
class Screener:
    """Screens windows of a network's demands.

    Attributes:
        tunnels: The tunnels, whose pairs are the columns of a window.
        usual: `Model.usual`: each pair's long-run share of a matrix, its deviation, and the size of its changes.
    """

    tunnels: Tunnels
    usual: Floats

    def screen(self, windows_bps: Floats) -> Screening:
        """Screen a batch of windows: batch × history × pairs. With a history of 1 there is nothing to compare."""
        batch, history, _ = windows_bps.shape
        if history < 2:
            pairs, groups = np.zeros(windows_bps.shape, bool), np.zeros((batch, 1, len(self.subjects)), bool)
            return Screening(self, windows_bps, pairs, pairs[:, :, 0], groups, groups, pairs[:, :, 0], groups[:, 0])
        strictness = np.where(np.arange(history) < history - _LONGEST_FAULT, _OLD_FACTOR, 1)[:, None]
        spikes, inflated = self._spikes(windows_bps, strictness)
        # A spike would make every other pair's share of the traffic look small.
        plain_bps = _filled(windows_bps, spikes | inflated[:, :, None]) if spikes.any() else windows_bps
        silent, minor = self._silent(plain_bps, strictness)
        incomplete = self._incomplete(plain_bps, silent, strictness)
        return Screening(self, windows_bps, spikes, inflated, silent, minor, incomplete, self._frozen(windows_bps))

    @cached_property
    def subjects(self) -> list[str]:
        """The names of the groups of pairs: those from each router, and then those to each."""
        return [f"{way} {node}" for way in ("from", "to") for node in self.tunnels.topology.nodes]

    @cached_property
    def groups_of(self) -> Ints:
        """2 × pairs: each pair's two groups."""
        return np.ascontiguousarray(self.tunnels.pairs.T + np.array([[0], [len(self.tunnels.topology.nodes)]]))

    def group_sum(self, per_pair: NDArray[Any]) -> Floats:
        """Sum over each group's pairs, from ... × pairs to ... × groups."""
        sums = self._members @ per_pair.reshape(-1, per_pair.shape[-1]).T
        return np.asarray(sums.T.reshape(*per_pair.shape[:-1], len(self.subjects)))

    def members(self, groups: Bools) -> Bools:
        """... × groups to ... × pairs: whether a pair is in any of the marked groups."""
        return np.asarray(groups[..., self.groups_of[0]] | groups[..., self.groups_of[1]])

    @cached_property
    def _members(self) -> Any:
        from scipy.sparse import csr_array

        pairs = len(self.tunnels.pairs)
        places = self.groups_of.ravel(), np.tile(np.arange(pairs), 2)
        return csr_array((np.ones(2 * pairs), places), shape=(len(self.subjects), pairs))

    def _spikes(self, windows_bps: Floats, strictness: Floats) -> tuple[Bools, Bools]:
        """Return the readings that are spikes, and the matrices that are too large as a whole."""
        spikes, inflated = np.zeros(windows_bps.shape, bool), np.zeros(windows_bps.shape[:2], bool)
        top_bps, bottom_bps = windows_bps.max(axis=1), windows_bps.min(axis=1)
        varies = top_bps > _OVER_HELD * bottom_bps
        if not (varies & (top_bps > _SPIKE_SIZE * bottom_bps.max(axis=1, keepdims=True))).any():
            return spikes, inflated
        mean_bps, largest_bps = _typical(windows_bps.mean(axis=2)), _typical(windows_bps.max(axis=2))
        window, pair = np.nonzero(varies & (top_bps > _FELLOW_SIZE * largest_bps[:, None]) & (mean_bps > 0)[:, None])
        series = windows_bps[window, :, pair]
        is_high = series > _OVER_HELD * _held(series)[:, None]
        is_high &= series > _OVER_OTHERS * np.where(is_high, 0, series).max(axis=1, keepdims=True)
        usual = self.usual[0, pair] + strictness * _SPIKE_DEVIATIONS * self.usual[1, pair]
        least_bps = np.maximum(strictness * _SPIKE_SIZE * largest_bps[window], usual * mean_bps[window])
        spikes[window, :, pair] = is_high & (series > least_bps.T)
        if not spikes.any():
            return spikes, inflated
        spikes[window, :, pair] = is_high & np.asarray(spikes.any(axis=2))[window]
        hit = spikes.any(axis=(1, 2))
        hit_bps = windows_bps[hit]
        raised = np.count_nonzero(hit_bps > _WHOLE_MATRIX * _held(hit_bps)[:, None], axis=2)
        inflated[hit] = spikes[hit].any(axis=2) & (raised > np.maximum(np.count_nonzero(hit_bps, axis=2) / 2, 1))
        return spikes, inflated

    def _silent(self, windows_bps: Floats, strictness: Floats) -> tuple[Bools, Bools]:
        """Return the groups that are silent in each matrix: those worth replacing, and the smaller recent ones."""
        groups_bps = self.group_sum(windows_bps)
        if not ((groups_bps.min(axis=1) == 0) & (groups_bps.max(axis=1) > 0)).any():
            return (nothing := np.zeros(groups_bps.shape, bool)), nothing
        lost_bps = _lost_bps(groups_bps)
        largest_bps = (groups_bps + lost_bps).mean(axis=1, keepdims=True).max(axis=2, keepdims=True)
        is_large = lost_bps > strictness * _ROUTER_SIZE * largest_bps
        return is_large, (lost_bps > 0) & ~is_large & (strictness == 1)

    def _incomplete(self, windows_bps: Floats, silent: Bools, strictness: Floats) -> Bools:
        """batch × history: whether a matrix lacks steady pairs that matter."""
        history, sums_bps = windows_bps.shape[1], windows_bps.sum(axis=1)[:, :, None]
        # Most windows end here: their zeros are in pairs that together carry too little.
        most_bps = ((windows_bps == 0) @ sums_bps) * (history / (history - _most_dropouts(history)))
        if (most_bps <= strictness * _MISSING_SHARE * sums_bps.sum(axis=1, keepdims=True)).all():
            return np.zeros(windows_bps.shape[:2], bool)
        lost_bps = _lost_bps(windows_bps)
        total_bps = (windows_bps + lost_bps).sum(axis=(1, 2))[:, None] / history
        lacks_much = lost_bps.sum(axis=2) > _MOST_OF_MATRIX * total_bps
        lost_bps = lost_bps * ~self.members(silent)
        others_bps = lost_bps.sum(axis=2) - lost_bps.max(axis=2)  # one pair alone may well pause
        return np.asarray(lacks_much | (others_bps > strictness.T * _MISSING_SHARE * total_bps))

    def _frozen(self, windows_bps: Floats) -> Bools:
        """batch × groups: whether a group's last readings are exactly those before them."""
        last_bps = windows_bps[:, -1]
        is_same = last_bps == windows_bps[:, -2]
        if np.count_nonzero(last_bps[is_same]) < _LEAST_FROZEN:
            return np.zeros((len(last_bps), len(self.subjects)), bool)
        # The same demand for every pair is made up, as for a trial run.
        is_uneven = ((last_bps > 0) & (last_bps < last_bps.max(axis=1, keepdims=True))).any(axis=1, keepdims=True)
        is_telling = is_same & is_uneven & (last_bps > 0) & (self.usual[2] > _LEAST_CHANGE * self.usual[0])
        changed, telling, traffic_bps = self.group_sum(np.stack([~is_same, is_telling, last_bps]))
        is_large = traffic_bps > _ROUTER_SIZE * traffic_bps.max(axis=1, keepdims=True)
        is_whole = is_same.all(axis=1, keepdims=True) & (is_telling.sum(axis=1, keepdims=True) >= _LEAST_FROZEN)
        return np.asarray(is_whole | ((changed == 0) & (telling >= _LEAST_FROZEN) & is_large))


@dataclass(frozen=True, eq=False)
class Screening:
    """What looks false in a batch of windows.

    Attributes:
        screener: What found it.
        windows_bps: batch × history × pairs, as read.
        spikes: batch × history × pairs.
        inflated: batch × history: the matrices that are a spike as a whole.
        silent: batch × history × the screener's groups.
        minor: The same, for silent routers that are too small to be worth replacing.
        incomplete: batch × history.
        frozen: batch × groups, in the last matrix.
    """

    screener: Screener
    windows_bps: Floats
    spikes: Bools
    inflated: Bools
    silent: Bools
    minor: Bools
    incomplete: Bools
    frozen: Bools

    @cached_property
    def changed(self) -> Bools:
        """batch: whether `repaired_bps` differs from the window."""
        return np.asarray(self.spikes.any(axis=(1, 2)) | self.silent.any(axis=(1, 2)) | self.incomplete.any(axis=1))

    @property
    def suspected(self) -> Bools:
        """batch: whether anything looks false. That includes what is never replaced, such as frozen counters."""
        return np.asarray(self.changed | self.minor.any(axis=(1, 2)) | self.frozen.any(axis=1))

    @cached_property
    def repaired_bps(self) -> Floats:
        """The windows, with each false reading replaced by its pair's last trusted one, or else its next."""
        if not self.changed.any():
            return self.windows_bps
        is_missing = self.screener.members(self.silent) | (self.incomplete[:, :, None] & _dropouts(self.windows_bps))
        return _filled(self.windows_bps, self.spikes | self.inflated[:, :, None] | is_missing)

    def suspects(self, window: int, repairs: bool) -> tuple[Suspect, ...]:
        """List the findings in one window, latest first. `repairs` says whether `repaired_bps` is in use."""
        if not self.suspected[window]:
            return ()
        tunnels, read_bps, suspects = self.screener.tunnels, self.windows_bps[window], []
        for kind, subject, row, pairs in self._findings(window):
            names = list(map(">".join, tunnels.topology.named(tunnels.pairs[pairs])))
            as_read, repaired = float(read_bps[row, pairs].sum()), float(self.repaired_bps[window, row, pairs].sum())
            can_replace = repaired != as_read and kind != "frozen"
            figures = as_read, repaired if can_replace else None, repairs and can_replace
            suspects.append(Suspect(kind, subject or names[0], len(read_bps) - 1 - int(row), names, *figures))
        return tuple(sorted(suspects, key=lambda suspect: suspect.matrices_ago))

    def _findings(self, window: int) -> Iterator[tuple[SuspectKind, str | None, int, Ints]]:
        """Yield each finding's kind, subject (None for a pair), row and pairs."""
        screener, read_bps = self.screener, self.windows_bps[window]
        differs = self.repaired_bps[window] != read_bps

        def pairs_of(group: int) -> Ints:
            return np.flatnonzero((screener.groups_of == group).any(axis=0))

        for row in np.flatnonzero(self.inflated[window]):
            yield "spike", "the matrix", int(row), np.flatnonzero(differs[row])
        for row, pair in np.argwhere(self.spikes[window] & ~self.inflated[window, :, None]):
            yield "spike", None, int(row), np.array([pair])
        for row, group in np.argwhere(self.silent[window] | self.minor[window]):
            pairs = pairs_of(group)
            yield "silent", screener.subjects[group], int(row), pairs[read_bps[:, pairs].any(axis=0)]
        for row in np.flatnonzero(self.incomplete[window]):
            yield "incomplete", "the matrix", int(row), np.flatnonzero(differs[row] & (read_bps[row] == 0))
        frozen = self.frozen[window]
        if frozen.all():
            yield "frozen", "the matrix", _first_repeat(read_bps), np.flatnonzero(read_bps[-1])
            return
        for group in np.flatnonzero(frozen):
            pairs = pairs_of(int(group))
            yield "frozen", screener.subjects[group], _first_repeat(read_bps[:, pairs]), pairs


def _longest_fault(history: int) -> int:
    return min(_LONGEST_FAULT, history - 1)


def _typical(series: Floats) -> Floats:
    """Along the second axis, return the median or, in a short window, the most that no fault can have raised."""
    history = series.shape[1]
    return np.asarray(np.sort(series, axis=1)[:, min(history // 2, history - 1 - _longest_fault(history))])


def _held(series: Floats) -> Floats:
    """Along the second axis, return the highest level that is typical, or that lasted longer than a fault does."""
    return np.asarray(np.maximum(_lasting(series).max(axis=1), _typical(series)))


def _lasting(values: NDArray[Any]) -> NDArray[Any]:
    """Along the second axis, return the least value of each run that is one longer than a fault."""
    longest = _longest_fault(values.shape[1])
    return reduce(np.minimum, (values[:, start : start - longest or None] for start in range(longest + 1)))


def _most_dropouts(history: int) -> int:
    return max(_longest_fault(history), history // 3)


def _dropouts(values: Floats) -> Bools:
    """batch × history × columns: the zeros of those columns in which they are both brief and rare."""
    is_zero = values == 0
    is_steady = (is_zero.sum(axis=1) <= _most_dropouts(values.shape[1])) & ~_lasting(is_zero).any(axis=1)
    return np.asarray(is_zero & is_steady[:, None])


def _lost_bps(values_bps: Floats) -> Floats:
    """batch × history × columns: at each dropout, the mean of its column's other readings."""
    dropouts = _dropouts(values_bps)
    mean_bps = values_bps.sum(axis=1) / (values_bps.shape[1] - dropouts.sum(axis=1))
    return np.asarray(dropouts * mean_bps[:, None])


def _filled(windows_bps: Floats, is_false: Bools) -> Floats:
    """Return a copy in which each false reading is its pair's last trusted one, or else its first."""
    window, pair = np.nonzero(is_false.any(axis=1))
    is_trusted = ~is_false[window, :, pair]
    rows = np.where(is_trusted, np.arange(windows_bps.shape[1]), is_trusted.argmax(axis=1)[:, None])
    filled_bps = windows_bps.copy()
    series = windows_bps[window, :, pair]
    filled_bps[window, :, pair] = np.take_along_axis(series, np.maximum.accumulate(rows, axis=1), axis=1)
    return filled_bps


def _first_repeat(window_bps: Floats) -> int:
    """Return the first row from which on each equals the one before."""
    changes = np.flatnonzero((window_bps[1:] != window_bps[:-1]).any(axis=1))
    return int(changes[-1]) + 2 if len(changes) else 1
