"""Which windows each step takes: a function of the seed and the step, whatever the number of workers.

The training times are cut into as many runs as a batch has windows, and a step takes one window from each run. A worker
owns neighbouring runs, so it reads one stretch of the trace, and every batch spans the whole training period.
"""

from __future__ import annotations

import numpy as np

from dote.core.arrays import Bools, Floats, Ints

_ORDER, _NOISE, _SURGES = range(3)


class Sampler:
    """Gives one worker its windows and random augmentations for each step."""

    def __init__(self, targets: Ints, batch_size: int, seed: int, rank: int = 0, workers: int = 1) -> None:
        self.runs = np.array_split(targets, batch_size)
        self.own = np.array_split(np.arange(batch_size), workers)[rank]
        self.lengths = np.array([len(run) for run in self.runs])
        self.steps_per_epoch = int(self.lengths.max())
        self.seed = seed
        self._epoch, self._order = -1, np.empty((0, 0), dtype=np.int64)

    def batch(self, step: int) -> tuple[Ints, Floats]:
        """Return this worker's targets, and the weight of each in the mean over all workers.

        In an epoch's last step the shorter runs are used up. They repeat a window, with weight 0.
        """
        epoch, place = divmod(step, self.steps_per_epoch)
        if epoch != self._epoch:
            shuffled = [self._random(_ORDER, epoch, run).permutation(self.runs[run]) for run in self.own.tolist()]
            self._epoch, self._order = epoch, np.stack([np.resize(run, self.steps_per_epoch) for run in shuffled])
        active: Bools = place < self.lengths
        return self._order[:, place], active[self.own] / active.sum()

    def noise(self, step: int, pairs: int) -> Floats:
        """This worker's windows × pairs, standard normal."""
        return self._random(_NOISE, step).standard_normal((self.own[-1] + 1, pairs), dtype=np.float32)[self.own]

    def surges(self, step: int, pairs: int, chance: float) -> Floats:
        """This worker's windows × pairs: uniform between 0 and 1 with this chance, and otherwise 0."""
        draws = self._random(_SURGES, step).random((self.own[-1] + 1, pairs), dtype=np.float32)[self.own]
        return np.where(draws < chance, draws / np.float32(chance), np.float32(0))

    def _random(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *purpose])
