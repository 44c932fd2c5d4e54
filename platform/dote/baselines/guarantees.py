"""Fit the two schemes whose ratio has a bound that holds for every matrix."""

from __future__ import annotations

import numpy as np

from dote.baselines.cache import cached
from dote.baselines.equal import Fixed
from dote.baselines.fit_data import FitData
from dote.baselines.fitting import FitInputs, FittedBaseline
from dote.baselines.kind import BaselineKind
from dote.baselines.oblivious import cope_split, oblivious_split, size_reason, worst_ratio
from dote.core.arrays import Floats, fingerprint, spread
from dote.core.cache import Arrays
from dote.network.tunnels import Tunnels
from dote.routing.objective import Objective
from dote.routing.routing import Routing
from dote.routing.scores import score
from dote.solvers.settings import SolverName

_RECENT = np.timedelta64(7, "D")
_SAMPLED_MATRICES = 256
_GOALS = {"all": "the least MLU over the training matrices", "recent": "the least ratio over the last week of training"}


def fit_oblivious(inputs: FitInputs) -> FittedBaseline:
    arrays, preparation_s = _oblivious(inputs)
    return _fitted(inputs, arrays, preparation_s, _bound(arrays))


def fit_cope(inputs: FitInputs) -> FittedBaseline:
    (oblivious, oblivious_s), data, options = _oblivious(inputs), FitData.of(inputs, 0).latest(), inputs.options
    most_ratio = options.cope_envelope * float(oblivious["ratio"])
    age = data.trace.times[data.training[-1]] - data.trace.times[data.training]
    recent = spread(data.training[age < _RECENT], _SAMPLED_MATRICES)
    goals = list(_GOALS) if options.cope_matrices == "best" else [options.cope_matrices]

    def matrices(goal: str) -> Floats:
        if goal == "all":
            return data.trace.take(data.training)
        return data.trace.take(recent) / inputs.unscaled_optima(recent)[:, None]

    def fit() -> Arrays:
        splits = [cope_split(inputs.tunnels, matrices(goal), most_ratio, inputs.pinned_share) for goal in goals]
        chosen = _best_on_validation(inputs, data, splits) if len(splits) > 1 else 0
        return _with_ratio(inputs, splits[chosen]) | {"chosen": np.array(chosen)}

    key = fingerprint(inputs.routes_key, data.fingerprint, recent, str(options.cope_envelope), *goals)
    arrays, own_s = cached(inputs.cache, "cope", key, fit)
    note = f"{_GOALS[goals[int(arrays['chosen'])]]}, and {_bound(arrays)}"
    return _fitted(inputs, arrays, oblivious_s + own_s, note)


def _fitted(inputs: FitInputs, arrays: Arrays, preparation_s: float, note: str) -> FittedBaseline:
    scheme = Fixed(inputs.tunnels, Objective.MLU, arrays["split"], pinned_share=inputs.pinned_share)
    if inputs.operable.weights or inputs.operable.max_tunnels:
        note += " and before the limits"
    return FittedBaseline(scheme, preparation_s, False, note, holds_pinned=True)


def _oblivious(inputs: FitInputs) -> tuple[Arrays, float]:
    def fit() -> Arrays:
        return _with_ratio(inputs, oblivious_split(inputs.tunnels, inputs.pinned_share))

    return cached(inputs.cache, "oblivious", inputs.routes_key, fit)


def _with_ratio(inputs: FitInputs, split: Floats) -> Arrays:
    return {"split": split, "ratio": np.array(worst_ratio(inputs.tunnels, split, inputs.solver))}


def _bound(arrays: Arrays) -> str:
    return f"a ratio of at most {float(arrays['ratio']):.3f} on any matrix, with all links up"


def _best_on_validation(inputs: FitInputs, data: FitData, splits: list[Floats]) -> int:
    times = spread(data.validation, _SAMPLED_MATRICES)
    demand_bps = data.trace.take(times) / inputs.unscaled_optima(times)[:, None]
    return int(np.argmin([score(Objective.MLU, Routing(inputs.tunnels, split), demand_bps).mean() for split in splits]))


def _size_reason(tunnels: Tunnels, solver: SolverName, history: int) -> str | None:
    return size_reason(tunnels, solver)


OBLIVIOUS = BaselineKind("oblivious", fit_oblivious, [Objective.MLU], learns=False, size_reason=_size_reason)
COPE = BaselineKind("cope", fit_cope, [Objective.MLU], size_reason=_size_reason)
