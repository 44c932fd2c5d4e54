"""The schemes of an evaluation: which were asked for and apply, and each of them ready to decide."""

from __future__ import annotations

import dataclasses
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import get_args

import numpy as np

from dote.baselines.catalogue import STRONGEST, fit_baseline, unsupported_reason
from dote.baselines.fitting import FitInputs
from dote.baselines.settings import BaselineName
from dote.config.evaluate import EvaluateConfig, ScoringConfig
from dote.core.arrays import fingerprint
from dote.core.errors import InputError
from dote.evaluation.named_scheme import POLICY, NamedScheme, Restricted
from dote.evaluation.results import TestTimes
from dote.network.settings import TunnelSettings
from dote.network.tunnels import Tunnels
from dote.pipeline.problem import TraceProblem
from dote.pipeline.tunnels import tunnels_for
from dote.policy.policy import Policy
from dote.routing.objective import Objective
from dote.routing.routing import Routing
from dote.routing.settings import RouterLimits
from dote.solvers.problem import RoutingProblem
from dote.traffic.trace import Trace
from dote.traffic.windows import TimeSplit, first_test_index
from dote.workspace.workspace import Workspace

log = logging.getLogger(__name__)
_VALIDATION_SHARE = 0.1
_BASELINES: tuple[BaselineName, ...] = get_args(BaselineName)
# These read one matrix at most and learn nothing from traffic, so they run on a trace of any length.
_UNTRAINED = {"last", "equal", "shortest", "ecmp", "oblivious"}


@dataclass(frozen=True)
class BaselineSelection:
    names: list[BaselineName]
    skipped: dict[str, str]  # under `all` or `auto`: why each of the others does not apply
    history: int  # the most that any of them reads

    @classmethod
    def asked(
        cls,
        config: ScoringConfig,
        tunnels: Tunnels,
        objective: Objective,
        history: int,
        trace: Trace | None = None,
        last_seen: np.datetime64 | None = None,
    ) -> BaselineSelection:
        """A rival that is named and does not apply is refused, before any work. One that is implied is skipped.

        With `trace`, that includes those for which it is too short. `last_seen` is the policy's.
        """
        names: list[BaselineName] = [name for name in config.schemes if name in _BASELINES]
        implied: list[BaselineName] = [STRONGEST[objective], "ecmp"] if "auto" in config.schemes else []
        implied += _BASELINES if "all" in config.schemes else ()
        reasons = {
            name: unsupported_reason(name, tunnels, objective, config.solver, history) for name in (*names, *implied)
        }
        if refusal := next(filter(None, map(reasons.get, names)), None):
            raise InputError(refusal)
        if trace is not None and (shortage := _shortage(trace, history, last_seen)):
            for name in set(implied) - set(names) - _UNTRAINED:
                reasons[name] = reasons[name] or f"{name} needs a longer trace. {shortage}"
        names = [name for name, reason in reasons.items() if not reason]
        skipped: dict[str, str] = {name: reason for name, reason in reasons.items() if reason}
        return cls(names, skipped, 1 if _UNTRAINED.issuperset(names) else history)

    def fitted(self, problem: TraceProblem, config: EvaluateConfig) -> Iterator[NamedScheme]:
        inputs = self._ground(problem, config)
        seen = problem.trace.digests[: first_test_index(problem.trace)], inputs.split.training
        recipe = repr((self.history, config.seed, config.solver, config.rivals, problem.trace.scale))
        for name in self.names:
            if name not in ("last", "equal", "shortest", "ecmp"):
                log.info("Fitting %s.", name)
            fit = fit_baseline(name, inputs)
            yield NamedScheme(
                name,
                fit.scheme,
                key=fingerprint(name, config.solver) if name in _UNTRAINED else fingerprint(name, recipe, *seen),
                preparation_s=fit.preparation_s,
                solves_lp=fit.solves_lp,
                heeds_failures=fit.solves_lp or name in ("shortest", "ecmp"),
                own_tunnels=fit.scheme.tunnels.fingerprint != problem.tunnels.fingerprint,
                note=fit.note,
                share_to_pin=None if fit.holds_pinned else problem.pinned_share,
            )

    def _ground(self, problem: TraceProblem, config: EvaluateConfig) -> FitInputs:
        workspace, nothing = Workspace.of(config), np.empty(0, dtype=np.int64)
        learns = not _UNTRAINED.issuperset(self.names)
        return FitInputs(
            trace=problem.trace,
            split=TimeSplit.of(problem.trace, self.history, _VALIDATION_SHARE)
            if learns
            else TimeSplit(nothing, nothing),
            tunnels=problem.tunnels,
            objective=problem.objective,
            history=self.history,
            solver=config.solver,
            seed=config.seed,
            options=config.rivals,
            optima=lambda indices: dataclasses.replace(problem, pinned_share=None).optima(indices, config).value,
            racke_tunnels=lambda: tunnels_for(problem.dataset.trace, TunnelSettings(kind="racke"), workspace),
            cache=workspace.cache("rivals"),
            pinned_share=problem.pinned_share,
        )


def _shortage(trace: Trace, history: int, last_seen: np.datetime64 | None) -> str | None:
    """Why a rival with this history cannot be both fitted and scored on the trace, or None if it can."""
    try:
        TimeSplit.of(trace, history, _VALIDATION_SHARE)
        TestTimes.of(trace, history, last_seen=last_seen)
    except InputError as error:
        return str(error)
    return None


def policy_scheme(policy: Policy) -> NamedScheme:
    weights = [value.cpu().numpy() for value in policy.model.state_dict().values()]
    key = fingerprint(POLICY, repr((policy.options, policy.history)), *weights)
    return NamedScheme(POLICY, policy, key, policy.lineage.training_s, heeds_failures=True)


def restricted_schemes(
    free: NamedScheme, routing_problem: RoutingProblem, config: ScoringConfig, previous: Routing | None = None
) -> Iterator[NamedScheme]:
    """The policy within each router limit alone and then, if there are several, within all of them."""
    rows = {name: {name: value} for name, value in config.limits.items()}
    for name, limits in (rows | {"limits": config.limits} if len(rows) > 1 else rows).items():
        scheme = Restricted(free.scheme, RouterLimits(**limits), routing_problem.pinned_share, previous)  # type: ignore[arg-type]
        note = " ".join(f"{limit}={value}" for limit, value in limits.items())
        yield dataclasses.replace(free, name=f"{POLICY}_{name}", scheme=scheme, key="", note=note)
