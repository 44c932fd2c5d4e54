"""The number of steps and the batch sizes of a training. They follow from estimates, never from a clock."""

from __future__ import annotations

import math
from dataclasses import dataclass

from dote.models.kind import Footprint
from dote.routing.settings import OperableSettings
from dote.traffic.windows import TimeSplit
from dote.training.settings import TrainingSettings

_BYTES_AT_ONCE = 2**30
_ENOUGH_STEPS, _SMALLEST_BATCH = 100, 4
_VALIDATION_WINDOWS = 4, 1024
_VALIDATION_BUDGET_SHARE = 0.1
_FORWARD_SHARE = 1 / 3
_SEARCH_S_PER_TUNNEL = 2e-6


@dataclass(frozen=True)
class LimitsCost:
    """What a policy's limits add to the time for a window, and whether it is trained on runs of windows."""

    training_s: float = 0
    validation_s: float = 0
    takes_runs: bool = False

    @classmethod
    def of(cls, operable: OperableSettings, tunnels: int, model_heeds_limits: bool) -> LimitsCost:
        search_s = _SEARCH_S_PER_TUNNEL * tunnels * operable.is_set
        return cls(search_s * model_heeds_limits, search_s, model_heeds_limits and operable.reads_previous)


@dataclass(frozen=True)
class Plan:
    """A training's steps, batch sizes and checks, fixed before it starts."""

    steps: int
    batch_size: int
    at_once: int  # windows; a larger batch is accumulated in parts
    validation_windows: int
    steps_between_checks: int
    refit_steps: int = 0  # the last of the steps; they start at a check
    run_length: int = 1  # consecutive windows; `batch_size` and `at_once` count runs of this many

    @classmethod
    def of(cls, recipe: TrainingSettings, split: TimeSplit, cost: Footprint, limits: LimitsCost | None = None) -> Plan:
        limits = limits or LimitsCost()
        batch_size, window_s = min(recipe.batch_size, len(split.training)), cost.window_s + limits.training_s
        if recipe.budget_s and recipe.steps is None:  # on a large network, small batches leave room for enough steps
            batch_size = min(batch_size, max(_SMALLEST_BATCH, int(recipe.budget_s / (_ENOUGH_STEPS * window_s))))
        steps = max(recipe.min_steps, math.ceil(recipe.epochs * math.ceil(len(split.training) / batch_size)))
        fewest, windows = _VALIDATION_WINDOWS
        if recipe.budget_s:
            steps = min(steps, max(1, int(recipe.budget_s / (cost.step_s + batch_size * window_s))))
            check_s = _VALIDATION_BUDGET_SHARE * recipe.budget_s / recipe.checks
            windows = min(windows, max(fewest, int(check_s / (_FORWARD_SHARE * cost.window_s + limits.validation_s))))
        steps = steps if recipe.steps is None else recipe.steps
        between = max(1, math.ceil(steps / recipe.checks))
        refit_steps = max(0, steps - between * math.ceil((1 - recipe.refit) * steps / between - 1e-9))
        run_length = min(recipe.run_length, batch_size) if limits.takes_runs else 1
        return cls(steps, batch_size // run_length, windows_at_once(cost), windows, between, refit_steps, run_length)

    @property
    def held_out_steps(self) -> int:
        """The steps during which the validation times are unseen."""
        return self.steps - self.refit_steps


def windows_at_once(cost: Footprint) -> int:
    return min(256, max(1, _BYTES_AT_ONCE // cost.window_bytes))
