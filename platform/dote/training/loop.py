"""The training loop. One worker runs it directly, and several run it side by side."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from dote.core.arrays import Floats, Ints, spread
from dote.core.errors import DoteError
from dote.models.base import Model
from dote.routing.routing import Routing
from dote.routing.settings import DecisionSettings, OperableSettings
from dote.traffic.trace import Trace
from dote.traffic.windows import TimeSplit, runs_up_to, stretches
from dote.training.failures import random_failures
from dote.training.limited import LimitedModel
from dote.training.losses import burst_penalty, window_losses
from dote.training.plan import Plan
from dote.training.process_group import ProcessGroup
from dote.training.sampler import Sampler
from dote.training.settings import TrainingSettings
from dote.training.state import TrainingState, Weights, snapshot

_WARM_UP_SHARE = 0.05
_VALIDATION_RUN = 32  # consecutive times, for a policy that reads its previous routing
_FAILURES_PER_WINDOW = 4  # rescaling one routing several times costs little, and steadies the gradient


class DivergedError(DoteError):
    """The loss or its gradient stopped being finite."""


@dataclass(frozen=True, eq=False)
class TrainingInputs:
    """What a model is trained on, and how."""

    trace: Trace
    split: TimeSplit
    recipe: TrainingSettings
    plan: Plan
    seed: int
    pinned_share: Floats | None = None
    decision: DecisionSettings = field(default_factory=DecisionSettings)


class Trainer:
    """One worker's part of a training: its model, optimiser and samplers."""

    def __init__(self, model: Model, inputs: TrainingInputs, process_group: ProcessGroup | None = None) -> None:
        self.process_group, self.inputs = process_group or ProcessGroup(), inputs
        self.model = model.to(self.process_group.device)
        self.validated = LimitedModel(self.model, inputs.decision.operable)
        self.trained = self.validated if model.heeds_limits else LimitedModel(self.model, OperableSettings())
        self.wrapped = self.process_group.wrap(self.trained)
        self.sampler, self.refit_sampler = (
            Sampler(targets, inputs.plan.batch_size, inputs.seed, self.process_group.rank, self.process_group.size)
            for targets in (inputs.split.training, inputs.split.for_refit())
        )
        self._targets = np.concatenate([inputs.split.training, inputs.split.validation])
        matrices, others = ([p for p in model.parameters() if (p.ndim > 1) == wanted] for wanted in (True, False))
        groups = [
            {"params": matrices, "weight_decay": inputs.recipe.weight_decay},
            {"params": others, "weight_decay": 0},
        ]
        self.optimiser = torch.optim.AdamW(groups, inputs.recipe.lr, fused=self.process_group.device != "meta")

    def run(self, state: TrainingState, advance: Callable[[int], None] = lambda _: None) -> Iterator[TrainingState]:
        """Train from `state` to the end of the plan, and yield the state at every check."""
        self._restore(state)
        if not state.curve:  # the starting weights compete too, so a warm start cannot end worse than it began
            yield (state := self._check(state, 0, {"seconds": 0}))
        plan = self.inputs.plan
        while state.step < plan.steps:
            if state.step == plan.held_out_steps:
                self.model.load_state_dict(state.best_weights)
            began, stop = time.perf_counter(), min(state.step + plan.steps_between_checks, plan.steps)
            loss = torch.zeros((), dtype=torch.float64, device=self.process_group.device)
            for step in range(state.step, stop):
                loss += self._step(step)
                advance(1)
            seconds = state.curve[-1]["seconds"] + time.perf_counter() - began
            figures = {"seconds": seconds, "training_loss": self.process_group.total(loss) / (stop - state.step)}
            yield (state := self._check(state, stop, figures))

    def backward(self, step: int) -> Tensor:
        """Leave the gradient of this step's batch in the parameters, and return this worker's part of the loss."""
        recipe, plan = self.inputs.recipe, self.inputs.plan
        sampler = self.sampler if step < plan.held_out_steps else self.refit_sampler
        targets, weights = sampler.batch(step)
        runs, weights = runs_up_to(targets, plan.run_length, self._targets), weights / plan.run_length
        pairs = len(self.model.wiring.tunnels.pairs)
        factors = np.exp(recipe.augmentation * sampler.noise(step, pairs)) if recipe.augmentation else None
        surges = sampler.surges(step, pairs, recipe.surges) if recipe.surges else None
        total = torch.zeros((), device=self.process_group.device)
        for start in range(0, len(targets), plan.at_once):
            part, previous = slice(start, start + plan.at_once), None
            for place, times in enumerate(runs[part].T, 1):
                matrices = self._matrices(times)
                if factors is not None:
                    matrices *= torch.from_numpy(factors[part, None]).to(matrices)
                if surges is not None:
                    largest = matrices[:, :-1].mean(dim=1, keepdim=True).amax(dim=2, keepdim=True)
                    matrices += largest * torch.from_numpy(surges[part, None]).to(matrices)
                with self.process_group.accumulating(self.wrapped, part.stop < len(targets) or place < plan.run_length):
                    losses, previous = self._losses(matrices, self._failures(times, step + 1), previous, training=True)
                    loss = losses @ torch.from_numpy(weights[part]).to(losses)
                    # The workers' gradients are averaged, and we want their sum.
                    (loss * self.process_group.size).backward()
                total += loss.detach()
        return total

    def _step(self, step: int) -> Tensor:
        self.optimiser.zero_grad()
        loss = self.backward(step)
        gradients = [parameter.grad for parameter in self.model.parameters() if parameter.grad is not None]
        norm = float(torch.stack([gradient.flatten().dot(gradient.flatten()) for gradient in gradients]).sum().sqrt())
        # Only the gradient is the same on all workers, so with several it alone decides.
        if not math.isfinite(norm) or (self.process_group.size == 1 and not loss.isfinite()):
            raise DivergedError(f"training diverged at step {step}: the loss is not finite. Try a lower training.lr")
        clip = self.inputs.recipe.clip
        if clip and norm > clip:
            for gradient in gradients:
                gradient *= clip / norm
        for group in self.optimiser.param_groups:
            group["lr"] = learning_rate(self.inputs.recipe, step, self.inputs.plan)
        self.optimiser.step()
        return loss

    def _matrices(self, targets: Ints) -> Tensor:
        """targets × (history + delay + 1) × pairs: each window, the matrices that pass unseen, and the routed one."""
        wide = self.model.wiring.capacity.dtype == torch.float64
        length = self.model.history + self.inputs.decision.delay + 1
        windows = self.inputs.trace.windows(targets + 1, length, np.float64 if wide else np.float32)
        return self.model.tensor(windows)

    def _failures(self, targets: Ints, draw: int) -> Tensor | None:
        """Draw capacities: links × (draws × targets). Validation is draw 0, so every check has the same failures."""
        recipe, topology = self.inputs.recipe, self.model.wiring.tunnels.topology
        if not recipe.failures:
            return None
        seeds = [(self.inputs.seed, draw, target) for target in targets.tolist()]
        share, draws = (recipe.failures, 1) if recipe.failures_known else (1, _FAILURES_PER_WINDOW)
        return self.model.tensor(random_failures(topology, share, recipe.failed_links, seeds, draws))

    def _losses(
        self, matrices: Tensor, capacity: Tensor | None, previous: Routing | None, *, training: bool
    ) -> tuple[Tensor, Routing | None]:
        """Return each window's loss and, under limits, the routings that go into service."""
        model, recipe, limited = self.model, self.inputs.recipe, self.trained if training else self.validated
        known, smoothing = capacity if recipe.failures_known else None, recipe.smoothing if training else 0
        windows, demand, routing = matrices[:, : model.history], matrices[:, -1].T, None
        with torch.autocast("cuda" if matrices.is_cuda else "cpu", torch.bfloat16, enabled=recipe.bf16):
            outputs, scenarios = (self.wrapped if training else limited)(windows, known, previous)
        if limited.operable.is_set and outputs.isfinite().all():
            routing = limited.installed(outputs, scenarios, windows, known, previous)
            # The search has no gradient, so training scores the routing that it starts from.
            outputs = outputs if training else limited.as_outputs(routing)
        losses = window_losses(model.wiring, model.objective, outputs, demand, smoothing, known, is_told=True)
        if capacity is not None and known is None:
            repeated = outputs.repeat(1, _FAILURES_PER_WINDOW), demand.repeat(1, _FAILURES_PER_WINDOW)
            rescaled = window_losses(model.wiring, model.objective, *repeated, smoothing, capacity)
            losses = losses.lerp(rescaled.view(_FAILURES_PER_WINDOW, -1).mean(dim=0), recipe.failures)
        if recipe.hedging:
            losses = losses + recipe.hedging * burst_penalty(model.wiring, outputs, model.usual[1])
        return losses if routing is None else losses + limited.costs(outputs, demand, routing, previous), routing

    @torch.no_grad()
    def _validation_loss(self) -> float:
        plan, runs = self.inputs.plan, self._validation_runs()
        own = np.array_split(runs, self.process_group.size)[self.process_group.rank]
        total = torch.zeros((), dtype=torch.float64, device=self.process_group.device)
        at_once = min(plan.at_once, 64)
        for start in range(0, len(own), at_once):
            previous = None
            for times in own[start : start + at_once].T:
                losses, previous = self._losses(
                    self._matrices(times), self._failures(times, 0), previous, training=False
                )
                total += losses.sum()
        return self.process_group.total(total) / runs.size

    def _validation_runs(self) -> Ints:
        """runs × times: each is routed in closed loop, from a first decision."""
        targets, count = self.inputs.split.validation, self.inputs.plan.validation_windows
        if not self.inputs.decision.operable.reads_previous:
            return spread(targets, count)[:, None]
        count = min(count, len(targets))
        length = min(count, _VALIDATION_RUN)
        return stretches(targets, count - count % length, length).reshape(-1, length)

    def _check(self, state: TrainingState, step: int, figures: dict[str, float]) -> TrainingState:
        loss, weights = self._validation_loss(), snapshot(self.model.state_dict())
        if not math.isfinite(loss):
            raise DivergedError(f"training diverged by step {step}: the validation loss is not finite")
        curve = [*state.curve, {"step": step, **figures}]
        best = state.best_weights, state.best_loss
        if step <= self.inputs.plan.held_out_steps:
            curve[-1]["validation_loss"] = loss
            best = (weights, loss) if loss < state.best_loss else best
        return TrainingState(weights, step, snapshot(self._moments()), *best, curve)

    def _moments(self) -> Weights:
        return {
            f"{name}/{moment}": value
            for name, parameter in self.model.named_parameters()
            for moment, value in self.optimiser.state.get(parameter, {}).items()
        }

    def _restore(self, state: TrainingState) -> None:
        self.model.load_state_dict(state.weights)
        parameters = dict(self.model.named_parameters())
        for key, value in state.optimiser.items():
            name, _, moment = key.partition("/")
            self.optimiser.state[parameters[name]][moment] = value.to(self.process_group.device, copy=True)


def learning_rate(recipe: TrainingSettings, step: int, plan: Plan) -> float:
    """Return a step's learning rate. A refit has its own cycle of warm-up and decay."""
    if recipe.schedule == "constant":
        return recipe.lr
    is_refit = step >= plan.held_out_steps
    step, steps = (step - plan.held_out_steps, plan.refit_steps) if is_refit else (step, plan.held_out_steps)
    warm_up = min(1, (step + 1) / (_WARM_UP_SHARE * steps))
    return recipe.lr * warm_up * (1 + math.cos(math.pi * step / steps)) / 2
