"""`dote retrain`: look at the new traffic, train a challenger if one is due, and promote it only on evidence."""

from __future__ import annotations

import logging
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass, field

from dote.config.registry import RetrainConfig
from dote.core.arrays import fingerprint
from dote.core.display import Displayed
from dote.core.errors import InputError
from dote.core.storage import Location
from dote.evaluation.scoring import Summary
from dote.formats.settings import changed_table_keys
from dote.pipeline.replay import RoutingFigures
from dote.pipeline.side_files import check_keys
from dote.policy.policy import Policy
from dote.policy.store import save_policy
from dote.retraining.challenger import ChallengerSource
from dote.retraining.champion_status import FEWEST_TIMES, ChampionStatus
from dote.retraining.comparison import invalid
from dote.retraining.decision import Decision, RetrainDecision, already_judged, conclude, stated
from dote.retraining.gate import GateCheck
from dote.retraining.gate_result import DECISION_TAG, GATE_RESULT_TAG, PENDING, Attempt, GateResult, RegistrySnapshot
from dote.retraining.recipe import inherited, request
from dote.tracking.changes import changing, settled_state
from dote.tracking.errors import MissingDriverError, TrackingError
from dote.tracking.registry import Registry, policy_digest, policy_tags
from dote.tracking.runs import Run, reopen_run, tracked_run
from dote.training.loop import DivergedError
from dote.workspace.policies import open_registry, policy_in
from dote.workspace.workspace import Workspace

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RetrainResult(Displayed):
    """What `dote.retrain` decided, and the evidence. A notebook shows it as tables.

    Attributes:
        decision: `promoted` if the challenger became champion, `kept` if it did not, or `skipped` if none was judged.
        reason: Why, in words.
        champion: The version that is now in service, if any.
        challenger: The version that this run registered, if any.
        champion_fits: Whether there is now a champion for the dataset's network.
        passed: Whether the challenger passed the gate. None if none was judged.
        triggers: Why a challenger was due.
        period: The first and last time scored, in ISO 8601. Empty if none was.
        schemes: The ratios of `challenger`, and of `champion` or, if none was comparable, `last`. With
            `gate.new_limits`, also those of `champion_under_new_limits`.
        checks: The gate's checks, each with `name`, `passed`, `figure` and `detail`.
        dataset: The dataset's name.
        dataset_version: The dataset's version.
        policy: The folder in which the challenger is saved, if any.
        details: The `stretch`, `churn` and `rewritten` of each of the schemes.
    """

    decision: Decision
    reason: str
    champion: int | None
    challenger: int | None
    champion_fits: bool
    passed: bool | None
    triggers: list[str]
    period: list[str]
    schemes: dict[str, Summary]
    checks: list[GateCheck]
    dataset: str
    dataset_version: int
    policy: str | None
    details: dict[str, RoutingFigures] = field(default_factory=dict)


def retrain(config: RetrainConfig) -> RetrainResult:
    workspace = Workspace.of(config)
    registry = open_registry(workspace, config.name)
    lock = workspace.lock("retrain", workspace.mlflow.server_uri or "", config.name)
    try:
        lock.acquire(timeout=0).lock.release()
    except TimeoutError:
        log.info("another run is retraining %r; waiting for it", config.name)
    with lock:
        retraining = _Retraining.of(config, workspace, registry)
        return retraining.result(retraining.run())


@dataclass(frozen=True, eq=False)
class _Retraining:
    """One run of `retrain`."""

    config: RetrainConfig
    workspace: Workspace
    registry: Registry
    snapshot: RegistrySnapshot
    champion_status: ChampionStatus
    given: Policy | None
    attempt: Attempt

    @classmethod
    def of(cls, asked: RetrainConfig, workspace: Workspace, registry: Registry) -> _Retraining:
        """Read the registry and the dataset, without changing either."""
        snapshot = RegistrySnapshot.of(registry, registry.state())
        if snapshot.state.is_hidden:
            log.warning("there is no model %r that this user may read, so it is taken for a new one", asked.name)
        number = snapshot.state.champion
        champion = _champion(registry, number) if number else None
        config = inherited(asked, champion)
        if changed_table_keys(asked):
            check_keys(config)
        dataset = workspace.dataset(config.dataset or snapshot.dataset())
        gate_result = snapshot.gate_result(number) if number else None
        champion_status = ChampionStatus.of(
            config, dataset, config.scale, champion, gate_result, snapshot.latest, workspace.runtime
        )
        if champion_status.health.problem:
            raise InputError.at(dataset.trace.name, None, champion_status.health.problem)
        if left_out := len(dataset.trace) - len(champion_status.trace):
            log.warning("%s: %d matrices are far off the usual level, and are left out", dataset.trace.name, left_out)
        given = policy_in(workspace, config.challenger) if config.challenger else None
        data_key = fingerprint(dataset.fingerprint, str(dataset.version))
        attempt = Attempt(
            key=fingerprint(data_key, request(asked), policy_digest(given) if given else ""),
            data_key=data_key,
            forced=bool(config.force or config.data.new_level or config.gate.new_limits or given),
            dataset=dataset.name,
            level_bps=champion_status.health.level_bps,
            incumbent=number,
            triggers=[],
            approval=config.approval,
        )
        return cls(config, workspace, registry, snapshot, champion_status, given, attempt)

    @property
    def folder(self) -> Location:
        attempt = self.attempt
        name = fingerprint(self.config.name, attempt.key, str(attempt.forced), str(attempt.incumbent))
        return self.workspace.storage / "results" / f"retrain-{name[:16]}"

    def run(self) -> RetrainDecision:
        if not self.config.dry_run and (finished := self._finish_interrupted()):
            return finished
        if repeated := already_judged(self.snapshot, self.attempt, bool(self.champion_status.fitting_champion)):
            return repeated
        triggers = [*self.champion_status.triggers.values(), *(["a run was forced"] if self.attempt.forced else [])]
        if not triggers:
            age = f"{self.champion_status.age_days:.1f} days"
            return RetrainDecision("skipped", f"the champion fits the network, shows no drift, and is only {age} old")
        source = ChallengerSource.of(self.config, self.champion_status, self.given, self.workspace)
        is_all_seen = (
            len(self.champion_status.trace) - self.champion_status.unseen_by(source.comparison.incumbent) < FEWEST_TIMES
        )
        if source.comparison.incumbent and is_all_seen:
            return RetrainDecision(
                "skipped", "the champion has seen all but the last few matrices, so nothing can be judged"
            )
        source.require_times()
        if not self.config.dry_run:
            self.registry.require_writable()
        log.info("%s", "; ".join(triggers))
        with self._tracked(source) as run:
            decided = self._challenge(source, self.attempt.model_copy(update={"triggers": triggers}), run)
            run.set_tags({"decision": decided.decision, "reason": decided.reason})
        self._run_file.remove()
        return decided

    def result(self, decided: RetrainDecision) -> RetrainResult:
        champion, gate_result, dataset = (
            self.registry.state().champion,
            decided.gate_result,
            self.champion_status.dataset,
        )
        fits = bool(self.champion_status.fitting_champion)
        if champion and champion != self.attempt.incumbent:
            fits = (
                self.registry.version(champion).tags.get("topology_fingerprint") == dataset.trace.topology.fingerprint
            )
        if not fits:
            log.warning("model %r has no champion for the network of %s", self.config.name, dataset.trace.name)
        return RetrainResult(
            decision=decided.decision,
            reason=decided.reason,
            champion=champion,
            challenger=decided.version,
            champion_fits=fits,
            passed=gate_result.passed if gate_result else None,
            triggers=gate_result.attempt.triggers if gate_result else [],
            period=list(gate_result.period or ()) if gate_result else [],
            schemes=gate_result.schemes if gate_result else {},
            checks=gate_result.checks if gate_result else [],
            dataset=dataset.name,
            dataset_version=dataset.version,
            policy=str(self.folder) if gate_result and self.folder.exists() else None,
            details=gate_result.details if gate_result else {},
        )

    def _finish_interrupted(self) -> RetrainDecision | None:
        """Finish any interrupted run, and return its decision if it was on today's data."""
        settled_state(self.registry, self.snapshot.state)
        if not self.snapshot.pending():
            return None
        with changing(self.registry) as state:
            return self._conclude_pending(RegistrySnapshot.of(self.registry, state))

    def _conclude_pending(self, snapshot: RegistrySnapshot) -> RetrainDecision | None:
        current = None
        for number in snapshot.pending():
            gate_result = snapshot.gate_result(number)
            assert gate_result
            is_current = gate_result.attempt.data_key == self.attempt.data_key
            decided = conclude(self.registry, number, is_current, self.config.approval)
            log.info("finished the interrupted run of version %d", number)
            if run := reopen_run(self.registry.connection, snapshot.versions[number].run_id or ""):
                run.end("FINISHED")
            current = current or (decided if is_current else None)
        return current

    @property
    def _run_file(self) -> Location:
        return Location.of(self.workspace.root) / "locks" / f"{self.folder.parts[-1]}-{self.config.dry_run:d}.run"

    def _tracked(self, source: ChallengerSource) -> AbstractContextManager[Run]:
        """Open the run that was cut short, or a new one."""
        workspace, name = self.workspace, f"retrain {self.config.name}"
        tags = {"command": "retrain", **source.comparison.problem.tags()}
        return tracked_run(
            workspace.mlflow, workspace.experiment, name, tags, asdict(self.config), id_file=self._run_file
        )

    def _challenge(self, source: ChallengerSource, attempt: Attempt, run: Run) -> RetrainDecision:
        try:
            challenger = source.challenger(run, purpose=self.folder.parts[-1])
        except DivergedError as error:
            return self._decide(None, invalid(attempt, str(error)), run)
        save_policy(challenger, self.folder)
        gate_result = source.comparison.on_tunnels_of(challenger).judge(challenger, attempt)
        for name, summary in gate_result.schemes.items():
            figures = vars(summary) | vars(gate_result.details[name])
            run.log_metrics({f"{name}.{figure}": value for figure, value in figures.items() if value is not None})
        try:
            if run.failure:
                raise run.failure
            # One that cannot route gets no version, so that nobody can put it in service by mistake.
            return self._decide(challenger if gate_result.schemes else None, gate_result, run)
        except TrackingError as error:
            advice = "the same command finishes the job without training again"
            raise TrackingError(
                f"{error}. The challenger is safe in {self.folder}, and {advice}", error.is_down
            ) from error

    def _decide(self, challenger: Policy | None, gate_result: GateResult, run: Run) -> RetrainDecision:
        if self.config.dry_run:
            return RetrainDecision("kept", f"dry run, which changes nothing: {stated(gate_result)}", None, gate_result)
        source = self.registry.upload(challenger, run.id) if challenger else ""
        self.registry.create()
        with changing(self.registry) as state:
            # Another machine may have been at the same work.
            snapshot = RegistrySnapshot.of(self.registry, state)
            fits = bool(self.champion_status.fitting_champion)
            if earlier := self._conclude_pending(snapshot) or already_judged(snapshot, self.attempt, fits):
                return earlier
            if not challenger:
                self.registry.set_tag(GATE_RESULT_TAG, gate_result.model_dump_json())
                return RetrainDecision("kept", stated(gate_result), None, gate_result)
            tags = policy_tags(challenger) | {DECISION_TAG: PENDING, GATE_RESULT_TAG: gate_result.model_dump_json()}
            number = self.registry.register(source, run.id, tags | {"dataset": self.attempt.dataset}).number
            return conclude(self.registry, number, True, self.config.approval)


def _champion(registry: Registry, number: int) -> Policy:
    try:
        return registry.policy(number)
    except MissingDriverError:
        raise
    except InputError as error:
        raise InputError(f"the champion does not load: {error}. See `dote rollback` and `dote promote`") from None
