"""A description of a training, which any process can continue from its checkpoint."""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace

import torch
from safetensors import SafetensorError

from dote.core.errors import DoteError, InputError
from dote.core.storage import Location
from dote.models.base import Model
from dote.models.factory import build_model, footprint
from dote.models.kind import ModelSettings
from dote.network.tunnels import Tunnels
from dote.routing.objective import HasObjective, Objective
from dote.training.devices import CPU_ADVICE, fitted_to_device
from dote.training.loop import Trainer, TrainingInputs
from dote.training.process_group import ProcessGroup
from dote.training.state import TrainingState, Weights, snapshot


@dataclass(frozen=True, eq=False)
class TrainingJob(HasObjective):
    """One training: the model to build, its inputs, and the place of its checkpoint."""

    tunnels: Tunnels
    objective: Objective
    history: int
    options: ModelSettings
    inputs: TrainingInputs
    checkpoint: Location

    def new_model(self) -> Model:
        return build_model(
            self.tunnels, self.objective, self.history, self.options, self.inputs.seed, self.inputs.pinned_share
        )

    def start(self, parameters: Weights | None = None) -> None:
        """Write the checkpoint of step 0: fresh weights, or the parameters of another model."""
        model = self.new_model()
        model.observe(self.inputs.trace, self.inputs.split.training)
        self.checkpoint.write(TrainingState(snapshot({**model.state_dict(), **(parameters or {})})).to_bytes())

    def state(self) -> TrainingState:
        try:
            return TrainingState.from_bytes(self.checkpoint.read().to_pybytes())
        except (SafetensorError, KeyError, ValueError) as error:
            raise InputError.at(
                self.checkpoint, None, "the checkpoint is damaged; start anew with resume=false"
            ) from error

    def is_over(self, state: TrainingState) -> bool:
        return bool(state.curve) and state.step >= self.inputs.plan.steps

    def last_state(self) -> TrainingState:
        """Return the state of a training that has just ended. Hosts that share a storage share its checkpoint."""
        if not self.is_over(state := self.state()):
            cause = "another host has started the same training over. Run the command again, with resume=true"
            raise DoteError(f"{self.checkpoint}: {cause}")
        return state

    def run(
        self, process_group: ProcessGroup | None = None, advance: Callable[[int], None] = lambda _: None
    ) -> Generator[TrainingState, None, None]:
        """Go on from the checkpoint, and yield each later state once it is saved."""
        process_group, pairs = process_group or ProcessGroup(), len(self.tunnels.pairs)
        cost = footprint(pairs, len(self.tunnels), self.objective, self.history, self.options)
        plan = fitted_to_device(self.inputs.plan, process_group.device, cost, self.options, pairs)
        try:
            trainer = Trainer(self.new_model(), replace(self.inputs, plan=plan), process_group)
            for state in trainer.run(self.state(), advance):
                if process_group.rank == 0:
                    self.checkpoint.write(state.to_bytes())
                yield state
        except torch.OutOfMemoryError:
            cause = f"{process_group.device} ran out of memory, perhaps because another process uses it"
            advice = f"Lower training.batch_size, or give each trial a whole GPU. {CPU_ADVICE}"
            raise DoteError(f"{cause}. {advice}") from None

    def best_model(self, state: TrainingState | None = None) -> Model:
        """Return the model with the best validation loss, from before any refit on the validation data."""
        return self._model_with((state or self.state()).best_weights)

    def final_model(self, state: TrainingState | None = None) -> Model:
        """Return the refitted model if a refit has finished, and otherwise the best model."""
        state, plan = state or self.state(), self.inputs.plan
        return self._model_with(state.weights if plan.refit_steps and state.step == plan.steps else state.best_weights)

    def _model_with(self, weights: Weights) -> Model:
        model = self.new_model()
        model.load_state_dict(weights)
        return model.eval()
