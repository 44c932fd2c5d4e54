"""The routings of a closed loop, kept so that a scenario can start from any of its times."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from dote.core.arrays import Floats, Ints, fingerprint
from dote.routing.routing import Routing


class RoutingLog:
    """The splits that were in service before each decision. It stores only the changes, which are usually few."""

    def __init__(self) -> None:
        self._latest: Floats = np.zeros(1)  # it broadcasts, until the first routing comes
        self._changes: dict[int, tuple[Ints, Floats] | None] = {}

    def add(self, time: int, previous: Routing | None) -> None:
        """Record what the decision for this index of the trace was given. Call it in time order."""
        if previous is None:
            self._changes[time] = None
        else:
            changed = np.flatnonzero(previous.split != self._latest)
            self._changes[time], self._latest = (changed, previous.split[changed]), previous.split

    @property
    def times(self) -> Ints:
        return np.array(list(self._changes))

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the finished log."""
        return fingerprint(self.times, *(part for change in self._changes.values() for part in change or ("",)))

    def before(self, times: Ints) -> list[Floats | None]:
        """Return the splits in service before the decision for each time, or None before a first decision."""
        split, wanted, found = np.zeros(len(self._latest)), set(times.tolist()), dict[int, Floats | None]()
        for time, change in self._changes.items():
            if change:
                split[change[0]] = change[1]
            if time in wanted:
                found[time] = split.copy() if change else None
        return [found[time] for time in times.tolist()]
