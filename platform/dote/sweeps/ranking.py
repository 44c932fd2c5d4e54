"""The one score by which a sweep's trials are ranked: the ratio, with the costs of stretch and of change."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

from dote.config.sweep import SweepSettings
from dote.config.train import LearningConfig
from dote.core.arrays import Floats, Ints
from dote.evaluation.scoring import ratios
from dote.models.base import Model
from dote.models.kind import ModelSettings
from dote.network.tunnels import Tunnels
from dote.pipeline.replay import Replay, RoutingFigures
from dote.policy.policy import Lineage, Policy
from dote.routing.settings import DecisionSettings
from dote.traffic.trace import Trace


@dataclass(frozen=True)
class RankingCosts:
    """What stretch above 1, churn and pairs rewritten add to a trial's ratio. They are the same for every trial."""

    stretch_cost: float = 0
    churn_cost: float = 0
    rewrite_cost: float = 0

    @classmethod
    def of(cls, base: LearningConfig, settings: SweepSettings, extremes: Sequence[LearningConfig]) -> RankingCosts:
        """Take each cost from `sweep.*`, else from the command's `operable.*`, else from the middle of those tried.

        Without the last, a sweep over a cost would be won by the trial that has none.
        """

        def cost(name: str) -> float:
            if (asked := getattr(settings, name)) is not None:
                return float(asked)
            tried = [getattr(each.operable, name) for each in extremes]
            return float(getattr(base.operable, name) or (min(tried) + max(tried)) / 2)

        return cls(**{each.name: cost(each.name) for each in fields(cls)})

    def total(self, figures: RoutingFigures) -> float:
        changes = self.churn_cost * (figures.churn or 0) + self.rewrite_cost * (figures.rewritten or 0)
        return self.stretch_cost * (figures.stretch - 1) + changes


@dataclass(frozen=True)
class Rating:
    """A model's figures on the validation times. As a float, it is its score, negated where higher is better."""

    cost: float
    ratio: float
    figures: RoutingFigures

    def __float__(self) -> float:
        return self.cost


@dataclass(frozen=True, eq=False)
class TrialScorer:
    """Rates a model as the policy that its trial would give. It is sent to the trial's worker."""

    trace: Trace
    targets: Ints
    optima: Floats
    reference: Tunnels
    costs: RankingCosts
    options: ModelSettings
    lineage: Lineage
    decision: DecisionSettings

    def __call__(self, model: Model) -> Rating:
        policy = Policy(model, self.options, self.lineage, self.decision)
        replay = Replay.of_policy(policy, self.trace, self.targets, self.reference)
        ratio = float(ratios(replay.scores, self.optima).mean())
        return Rating(model.objective.sign * ratio + self.costs.total(replay.figures), ratio, replay.figures)
