"""`dote retrain`: look at the new traffic, train a challenger if one is due, and promote it only on evidence."""

from __future__ import annotations

import logging
from dataclasses import asdict, dataclass

from dote.config.registry import RetrainConfig
from dote.core.arrays import fingerprint
from dote.core.errors import InputError
from dote.core.storage import Location
from dote.evaluation.scoring import Summary
from dote.policy.policy import Policy
from dote.policy.store import save_policy
from dote.retraining.challenger import Entry
from dote.retraining.champion_status import FEWEST_TIMES, Situation
from dote.retraining.comparison import invalid
from dote.retraining.decision import Decision, Verdict, already_judged, conclude, stated
from dote.retraining.gate import Check
from dote.retraining.gate_result import DECISION_TAG, JUDGEMENT_TAG, PENDING, Attempt, Judgement, Standing
from dote.retraining.recipe import inherited, request
from dote.tracking.changes import changing, settled_state
from dote.tracking.errors import MissingDriverError, TrackingError
from dote.tracking.registry import Registry, policy_digest, policy_tags
from dote.tracking.runs import Run, closing_run, remembered_run, reopen_run, start_remembered_run
from dote.training.loop import DivergedError
from dote.workspace.policies import open_policy, open_registry
from dote.workspace.workspace import Workspace

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RetrainResult:
    decision: Decision
    reason: str
    champion: int | None
    challenger: int | None  # the version that this run registered
    champion_fits: bool  # whether there is now a champion for the dataset's network
    passed: bool | None  # whether the challenger passed the gate
    triggers: list[str]
    period: list[str]  # the first and last time scored
    schemes: dict[str, Summary]
    checks: list[Check]
    dataset: str
    dataset_version: int
    policy: str | None  # where the challenger is saved


def retrain(config: RetrainConfig) -> RetrainResult:
    workspace = Workspace.of(config)
    registry = open_registry(config, config.name)
    lock = workspace.lock("retrain", workspace.mlflow.server_uri or "", config.name)
    try:
        lock.acquire(timeout=0).lock.release()
    except TimeoutError:
        log.info("another run is retraining %r; waiting for it", config.name)
    with lock:
        retraining = _Retraining.of(config, workspace, registry)
        return retraining.result(retraining.verdict())


@dataclass(frozen=True, eq=False)
class _Retraining:
    config: RetrainConfig
    workspace: Workspace
    registry: Registry
    standing: Standing
    situation: Situation
    given: Policy | None
    attempt: Attempt

    @classmethod
    def of(cls, asked: RetrainConfig, workspace: Workspace, registry: Registry) -> _Retraining:
        """Reads, and changes nothing."""
        standing = Standing.of(registry, registry.state())
        if standing.state.is_hidden:
            log.warning("there is no model %r that this user may read, so it is taken for a new one", asked.name)
        number = standing.state.champion
        champion = _champion(registry, number) if number else None
        config = inherited(asked, champion)
        dataset = workspace.dataset(config.dataset or standing.dataset())
        judgement = standing.judgement(number) if number else None
        situation = Situation.of(config, dataset, config.scale, champion, judgement, standing.latest)
        if situation.health.problem:
            raise InputError.at(dataset.trace.name, None, situation.health.problem)
        if left_out := len(dataset.trace) - len(situation.trace):
            log.warning("%s: %d matrices are far off the usual level, and are left out", dataset.trace.name, left_out)
        given = open_policy(config.challenger, config) if config.challenger else None
        data_key = fingerprint(dataset.fingerprint, str(dataset.version))
        attempt = Attempt(
            key=fingerprint(data_key, request(asked), policy_digest(given) if given else ""),
            data_key=data_key,
            forced=bool(config.force or config.data.new_level or given),
            dataset=dataset.name,
            level_bps=situation.health.level_bps,
            incumbent=number,
            triggers=[],
            approval=config.approval,
        )
        return cls(config, workspace, registry, standing, situation, given, attempt)

    @property
    def folder(self) -> Location:
        attempt = self.attempt
        name = fingerprint(self.config.name, attempt.key, str(attempt.forced), str(attempt.incumbent))
        return self.workspace.storage / "results" / f"retrain-{name[:16]}"

    def verdict(self) -> Verdict:
        if not self.config.dry_run and (finished := self._finish_interrupted()):
            return finished
        if repeated := already_judged(self.standing, self.attempt, bool(self.situation.fitting_champion)):
            return repeated
        triggers = [*self.situation.triggers.values(), *(["a run was forced"] if self.attempt.forced else [])]
        if not triggers:
            age = f"{self.situation.age_days:.1f} days"
            return Verdict("skipped", f"the champion fits the network, shows no drift, and is only {age} old")
        entry = Entry.of(self.config, self.situation, self.given)
        is_all_seen = len(self.situation.trace) - self.situation.unseen_by(entry.contest.rival) < FEWEST_TIMES
        if entry.contest.rival and is_all_seen:
            return Verdict("skipped", "the champion has seen all but the last few matrices, so nothing can be judged")
        entry.require_times()
        if not self.config.dry_run:
            self.registry.require_writable()
        log.info("%s", "; ".join(triggers))
        with closing_run(self._begin(entry)) as run:
            verdict = self._challenge(entry, self.attempt.model_copy(update={"triggers": triggers}), run)
            run.set_tags({"decision": verdict.decision, "reason": verdict.reason})
        self._run_file.remove()
        return verdict

    def result(self, verdict: Verdict) -> RetrainResult:
        champion, judgement, dataset = self.registry.state().champion, verdict.judgement, self.situation.dataset
        fits = bool(self.situation.fitting_champion)
        if champion and champion != self.attempt.incumbent:
            fits = (
                self.registry.version(champion).tags.get("topology_fingerprint") == dataset.trace.topology.fingerprint
            )
        if not fits:
            log.warning("model %r has no champion for the network of %s", self.config.name, dataset.trace.name)
        return RetrainResult(
            decision=verdict.decision,
            reason=verdict.reason,
            champion=champion,
            challenger=verdict.version,
            champion_fits=fits,
            passed=judgement.passed if judgement else None,
            triggers=judgement.attempt.triggers if judgement else [],
            period=list(judgement.period or ()) if judgement else [],
            schemes=judgement.schemes if judgement else {},
            checks=judgement.checks if judgement else [],
            dataset=dataset.name,
            dataset_version=dataset.version,
            policy=str(self.folder) if judgement and self.folder.exists() else None,
        )

    def _finish_interrupted(self) -> Verdict | None:
        """The verdict of an interrupted run, if that was on today's data."""
        settled_state(self.registry, self.standing.state)
        if not self.standing.pending():
            return None
        with changing(self.registry) as state:
            return self._conclude_pending(Standing.of(self.registry, state))

    def _conclude_pending(self, standing: Standing) -> Verdict | None:
        current = None
        for number in standing.pending():
            judgement = standing.judgement(number)
            assert judgement
            is_current = judgement.attempt.data_key == self.attempt.data_key
            verdict = conclude(self.registry, number, is_current, self.config.approval)
            log.info("finished the interrupted run of version %d", number)
            if run := reopen_run(self.registry.connection, standing.versions[number].run_id or ""):
                run.end("FINISHED")
            current = current or (verdict if is_current else None)
        return current

    @property
    def _run_file(self) -> Location:
        return Location.of(self.workspace.root) / "locks" / f"{self.folder.parts[-1]}-{self.config.dry_run:d}.run"

    def _begin(self, entry: Entry) -> Run:
        """The run that was cut short, or a new one."""
        mlflow, config = self.workspace.mlflow, self.config
        name, tags = f"retrain {config.name}", {"command": "retrain", **entry.contest.problem.tags()}
        return remembered_run(mlflow, self._run_file) or start_remembered_run(
            mlflow, config.tracking.experiment, name, self._run_file, asdict(config), tags
        )

    def _challenge(self, entry: Entry, attempt: Attempt, run: Run) -> Verdict:
        try:
            challenger = entry.challenger(run, purpose=self.folder.parts[-1])
        except DivergedError as error:
            return self._decide(None, invalid(attempt, str(error)), run)
        save_policy(challenger, self.folder)
        judgement = entry.contest.on_tunnels_of(challenger).judge(challenger, attempt)
        for name, summary in judgement.schemes.items():
            run.log_metrics({f"{name}.{figure}": value for figure, value in vars(summary).items()})
        try:
            if run.failure:
                raise run.failure
            # One that cannot route gets no version, so that nobody can put it in service by mistake.
            return self._decide(challenger if judgement.schemes else None, judgement, run)
        except TrackingError as error:
            advice = "the same command finishes the job without training again"
            raise TrackingError(
                f"{error}. The challenger is safe in {self.folder}, and {advice}", error.is_down
            ) from error

    def _decide(self, challenger: Policy | None, judgement: Judgement, run: Run) -> Verdict:
        if self.config.dry_run:
            return Verdict("kept", f"dry run, which changes nothing: {stated(judgement)}", None, judgement)
        source = self.registry.upload(challenger, run.id) if challenger else ""
        self.registry.create()
        with changing(self.registry) as state:
            # Another machine may have been at the same work.
            standing = Standing.of(self.registry, state)
            fits = bool(self.situation.fitting_champion)
            if earlier := self._conclude_pending(standing) or already_judged(standing, self.attempt, fits):
                return earlier
            if not challenger:
                self.registry.set_tag(JUDGEMENT_TAG, judgement.model_dump_json())
                return Verdict("kept", stated(judgement), None, judgement)
            tags = policy_tags(challenger) | {DECISION_TAG: PENDING, JUDGEMENT_TAG: judgement.model_dump_json()}
            number = self.registry.register(source, run.id, tags | {"dataset": self.attempt.dataset}).number
            return conclude(self.registry, number, True, self.config.approval)


def _champion(registry: Registry, number: int) -> Policy:
    try:
        return registry.policy(number)
    except MissingDriverError:
        raise
    except InputError as error:
        raise InputError(f"the champion does not load: {error}. See `dote rollback` and `dote promote`") from None
