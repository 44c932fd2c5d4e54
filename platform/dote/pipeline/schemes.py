"""Choosing the schemes of an evaluation, and getting each ready to decide."""

from __future__ import annotations

import dataclasses
import logging
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from dote.baselines.catalogue import fit_baseline, unsupported_reason
from dote.baselines.fitting import FitInputs
from dote.baselines.kind import BASELINES, STRONGEST
from dote.core.arrays import fingerprint
from dote.core.errors import InputError
from dote.core.identity import identity_text
from dote.core.plugins import PluginError
from dote.core.versions import code_version
from dote.evaluation.named_scheme import POLICY, NamedScheme, RestrictedScheme
from dote.evaluation.results import TestTimes
from dote.evaluation.screening import WindowScreen
from dote.models.base import usual_shares
from dote.network.settings import TunnelSettings
from dote.network.tunnels import Tunnels
from dote.pipeline.problem import TraceProblem
from dote.pipeline.runtime import Runtime
from dote.pipeline.settings import SCHEME_GROUPS, ScoringSettings
from dote.pipeline.tunnels import tunnels_for
from dote.policy.policy import Policy
from dote.routing.objective import Objective
from dote.routing.routing import Routing
from dote.routing.screening import Screener
from dote.routing.settings import DecisionSettings, RouterLimits
from dote.solvers.problem import RoutingProblem
from dote.traffic.trace import Trace
from dote.traffic.windows import TimeSplit, first_test_index, routable

log = logging.getLogger(__name__)
_VALIDATION_SHARE = 0.1


@dataclass(frozen=True)
class BaselineSelection:
    """The baselines that an evaluation will score, and those that it skips."""

    names: list[str]
    skipped: dict[str, str]  # under `all` or `auto`: why each of the others does not apply
    history: int  # the most that any of them reads
    decision: DecisionSettings = field(default_factory=DecisionSettings)  # which they are all held to

    @classmethod
    def asked(
        cls,
        settings: ScoringSettings,
        tunnels: Tunnels,
        objective: Objective,
        history: int,
        trace: Trace | None = None,
        last_seen: np.datetime64 | None = None,
        decision: DecisionSettings | None = None,
    ) -> BaselineSelection:
        """Choose the baselines. One that does not apply is refused if it was named, and skipped if it was implied.

        With `trace`, that includes those for which it is too short. `last_seen` is the policy's.
        """
        decision = decision or DecisionSettings()
        names = [name for name in settings.schemes if name not in SCHEME_GROUPS]
        implied = [STRONGEST[objective], "ecmp"] if "auto" in settings.schemes else []
        implied += BASELINES.names() if "all" in settings.schemes else []
        shortage = None if trace is None else _shortage(trace, history, decision.delay, last_seen)
        problem = tunnels, objective, settings.solver, history, decision.operable
        reasons = {name: unsupported_reason(name, *problem) for name in names}
        if refusal := next(filter(None, reasons.values()), None):
            raise InputError(refusal)
        for name in [name for name in implied if name not in names]:
            try:
                reasons[name] = unsupported_reason(name, *problem)
                if shortage and BASELINES[name].learns:
                    reasons[name] = reasons[name] or f"{name} needs a longer trace. {shortage}"
            except PluginError as error:
                reasons[name] = str(error)
        names = [name for name, reason in reasons.items() if not reason]
        skipped = {name: reason for name, reason in reasons.items() if reason}
        return cls(names, skipped, history if _any_learns(names) else 1, decision)

    def fitted(self, problem: TraceProblem, settings: ScoringSettings, runtime: Runtime) -> Iterator[NamedScheme]:
        inputs = self._inputs(problem, settings, runtime)
        seen = problem.trace.digests[: first_test_index(problem.trace)], inputs.split.training
        recipe = repr((self.history, settings.rivals, problem.trace.scale))
        for name in self.names:
            kind, own_settings = BASELINES[name], settings.settings_of(name)
            if kind.learns:
                log.info("Fitting %s.", name)
            fit = fit_baseline(name, dataclasses.replace(inputs, settings=own_settings))
            code = code_version(type(fit.scheme).__module__, getattr(kind.fit, "func", kind.fit).__module__)
            identity = name, code, repr((settings.solver, settings.seed, own_settings, self.decision))
            yield NamedScheme(
                name,
                fit.scheme,
                key=fingerprint(*identity, *((recipe, *seen) if kind.learns else ())),
                preparation_s=fit.preparation_s,
                solves_lp=fit.solves_lp,
                heeds_failures=kind.reacts_to_failures,
                own_tunnels=fit.scheme.tunnels.fingerprint != problem.tunnels.fingerprint,
                note=fit.note,
                share_to_pin=None if fit.holds_pinned else problem.pinned_share,
                checked_for=None if name in BASELINES.built_in else problem.objective,
                delay=self.decision.delay,
            )

    def _inputs(self, problem: TraceProblem, settings: ScoringSettings, runtime: Runtime) -> FitInputs:
        split = TimeSplit(np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64))
        if _any_learns(self.names):
            split = TimeSplit.of(problem.trace, self.history, _VALIDATION_SHARE, delay=self.decision.delay)
        return FitInputs(
            trace=problem.trace,
            split=split,
            tunnels=problem.tunnels,
            objective=problem.objective,
            history=self.history,
            solver=settings.solver,
            seed=settings.seed,
            options=settings.rivals,
            optima=lambda indices: dataclasses.replace(problem, pinned_share=None).solve(indices, runtime).value,
            racke_tunnels=lambda: tunnels_for(
                problem.dataset.trace, TunnelSettings(kind="racke"), runtime.cache, length=problem.tunnels.length
            ),
            cache=runtime.cache / "rivals",
            pinned_share=problem.pinned_share,
            operable=self.decision.operable,
            delay=self.decision.delay,
        )


def _any_learns(names: list[str]) -> bool:
    return any(BASELINES[name].learns for name in names)


def _shortage(trace: Trace, history: int, delay: int, last_seen: np.datetime64 | None) -> str | None:
    """Return why a baseline with this history cannot be both fitted and scored on the trace, or None if it can."""
    try:
        TimeSplit.of(trace, history, _VALIDATION_SHARE, delay=delay)
        TestTimes.of(trace, history, last_seen=last_seen, delay=delay)
    except InputError as error:
        return str(error)
    return None


def policy_scheme(policy: Policy) -> NamedScheme:
    weights = [value.cpu().numpy() for value in policy.model.state_dict().values()]
    code = code_version(type(policy.model).__module__, type(policy).__module__)
    key = fingerprint(POLICY, code, identity_text((policy.options, policy.history, policy.decision)), *weights)
    return NamedScheme(POLICY, policy, key, policy.lineage.training_s, heeds_failures=True, delay=policy.decision.delay)


def restricted_schemes(
    free: NamedScheme, routing_problem: RoutingProblem, settings: ScoringSettings, previous: Routing | None = None
) -> Iterator[NamedScheme]:
    """Yield the policy within each router limit alone and then, if there are several, within all of them."""
    rows = {name: {name: value} for name, value in settings.limits.items()}
    for name, limits in (rows | {"limits": settings.limits} if len(rows) > 1 else rows).items():
        scheme = RestrictedScheme(free.scheme, RouterLimits(**limits), routing_problem.pinned_share)  # type: ignore[arg-type]
        note = " ".join(f"{limit}={value}" for limit, value in limits.items())
        yield dataclasses.replace(free, name=f"{POLICY}_{name}", scheme=scheme, key="", note=note, start=previous)


def window_screen(problem: TraceProblem, policy: Policy | None, history: int) -> WindowScreen:
    """Return the policy's screening or, with no policy, that of one with this history that was trained on the trace."""
    if policy:
        return WindowScreen(policy.screener, policy.history)
    trace = problem.trace
    training = routable(trace, 1, 0, first_test_index(trace))
    usual = usual_shares(trace, training) if len(training) else np.ones((4, len(trace.pairs)))
    return WindowScreen(Screener(problem.tunnels, usual), history)


def repairing(named: NamedScheme, screen: WindowScreen) -> NamedScheme:
    """Make a baseline read repaired windows."""
    return dataclasses.replace(named, repair=screen, key=fingerprint(named.key, screen.key))
