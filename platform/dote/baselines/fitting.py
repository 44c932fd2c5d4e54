"""The inputs and the result of fitting a baseline."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dote.baselines.scheme import Baseline
from dote.baselines.settings import BaselineSettings
from dote.core.arrays import Floats, Ints, fingerprint
from dote.core.cache import Cache
from dote.network.tunnels import Tunnels
from dote.routing.objective import HasObjective, Objective
from dote.routing.settings import OperableSettings
from dote.solvers.settings import SolverName
from dote.traffic.trace import Trace
from dote.traffic.windows import TimeSplit


@dataclass(frozen=True, eq=False)
class FitInputs(HasObjective):
    """The data and the problem that `BaselineKind.fit` is given.

    Attributes:
        trace: The scaled demands in bit/s, with a column for each of `tunnels.pairs`. `trace.take(indices)` gives
            indices × pairs, and `trace.windows(indices - delay, history)` their windows: indices × history × pairs.
            It includes the test set, so a fit must read nothing after the last index of `split`.
        split: The indices of the target matrices, as `split.training` and `split.validation`. Each follows a full
            window. They may be empty for a scheme whose record has `learns=False`.
        tunnels: The tunnels of the policy and the optimum.
        objective: What routings are scored on.
        history: The most past matrices that the scheme may read.
        solver: The LP solver to use.
        seed: The seed for any randomness.
        options: The `rivals.*` keys, which are the built-in baselines' settings.
        optima: Returns the optimal scores of the matrices at the given indices, with no traffic pinned.
        racke_tunnels: Returns the network's Räcke tunnels, which are found on first use.
        cache: Where `dote.baselines.cache.cached` can keep a slow fit.
        pinned_share: For each pair, the share of demand that must take its shortest live tunnel, or None.
        settings: An instance of the record's `settings` class, if it has one.
        operable: The policy's limits and costs, which every scheme is held to.
        delay: The intervals that pass unseen between a window and the matrix that it is routed for.
    """

    trace: Trace
    split: TimeSplit
    tunnels: Tunnels
    objective: Objective
    history: int
    solver: SolverName
    seed: int
    options: BaselineSettings
    optima: Callable[[Ints], Floats]
    racke_tunnels: Callable[[], Tunnels]
    cache: Cache | Path
    pinned_share: Floats | None = None
    settings: Any = None
    operable: OperableSettings = field(default_factory=OperableSettings)
    delay: int = 0

    @property
    def routes_key(self) -> str:
        """A hash of the tunnels and the pinned shares, for cache keys."""
        own = self.tunnels.fingerprint
        return own if self.pinned_share is None else fingerprint(own, self.pinned_share)

    def unscaled_optima(self, indices: Ints) -> Floats:
        """Return the optima at scale 1. This holds only for `mlu`, whose optimum is proportional to the scale."""
        return self.optima(indices) / self.trace.scale


@dataclass(frozen=True, eq=False)
class FittedBaseline:
    """What `BaselineKind.fit` returns: a scheme that is ready to decide, and facts for the report.

    Attributes:
        scheme: An object with `tunnels`, `history` and `decide`, as in the `Baseline` protocol. It may be sent to
            Ray actors.
        preparation_s: The seconds that the fit took; for a cached fit, those that it first took.
        solves_lp: Whether every decision solves an LP. If so, its decisions may be spread over actors.
        note: A few words for the report, such as the settings that it chose.
        holds_pinned: Whether its routings include the pinned traffic. If not, they are taken to be for the rest,
            and the evaluation adds the pinned traffic.
    """

    scheme: Baseline
    preparation_s: float = 0.0
    solves_lp: bool = False
    note: str = ""
    holds_pinned: bool = False
