"""Fit the two schemes whose ratio has a bound that holds for every matrix."""

from __future__ import annotations

import numpy as np

from dote.baselines.cache import Arrays, cached
from dote.baselines.equal import Fixed
from dote.baselines.fit_data import Past
from dote.baselines.fitting import Fitted, Ground
from dote.baselines.oblivious import cope_split, oblivious_split, worst_ratio
from dote.core.arrays import Floats, fingerprint, spread
from dote.routing.routing import Routing
from dote.routing.scores import score

_RECENT = np.timedelta64(7, "D")
_SAMPLED_MATRICES = 256
_GOALS = {"all": "the least MLU over the training matrices", "recent": "the least ratio over the last week of training"}


def fit_oblivious(ground: Ground) -> Fitted:
    arrays, preparation_s = _oblivious(ground)
    return _fitted(ground, arrays, preparation_s, _bound(arrays))


def fit_cope(ground: Ground) -> Fitted:
    (oblivious, oblivious_s), past, options = _oblivious(ground), Past.of(ground, 0).latest(), ground.options
    most_ratio = options.cope_envelope * float(oblivious["ratio"])
    age = past.trace.times[past.training[-1]] - past.trace.times[past.training]
    recent = spread(past.training[age < _RECENT], _SAMPLED_MATRICES)
    goals = list(_GOALS) if options.cope_matrices == "best" else [options.cope_matrices]

    def matrices(goal: str) -> Floats:
        if goal == "all":
            return past.trace.take(past.training)
        return past.trace.take(recent) / ground.unscaled_optima(recent)[:, None]

    def fit() -> Arrays:
        splits = [cope_split(ground.tunnels, matrices(goal), most_ratio, ground.pinned_share) for goal in goals]
        chosen = _best_on_validation(ground, past, splits) if len(splits) > 1 else 0
        return _with_ratio(ground, splits[chosen]) | {"chosen": np.array(chosen)}

    key = fingerprint(ground.routes_key, past.fingerprint, recent, str(options.cope_envelope), *goals)
    arrays, own_s = cached(ground.cache, "cope", key, fit)
    note = f"{_GOALS[goals[int(arrays['chosen'])]]}, and {_bound(arrays)}"
    return _fitted(ground, arrays, oblivious_s + own_s, note)


def _fitted(ground: Ground, arrays: Arrays, preparation_s: float, note: str) -> Fitted:
    scheme = Fixed(ground.tunnels, "mlu", arrays["split"], pinned_share=ground.pinned_share)
    return Fitted(scheme, preparation_s, False, note, holds_pinned=True)


def _oblivious(ground: Ground) -> tuple[Arrays, float]:
    def fit() -> Arrays:
        return _with_ratio(ground, oblivious_split(ground.tunnels, ground.pinned_share))

    return cached(ground.cache, "oblivious", ground.routes_key, fit)


def _with_ratio(ground: Ground, split: Floats) -> Arrays:
    return {"split": split, "ratio": np.array(worst_ratio(ground.tunnels, split, ground.solver))}


def _bound(arrays: Arrays) -> str:
    return f"a ratio of at most {float(arrays['ratio']):.3f} on any matrix, with all links up"


def _best_on_validation(ground: Ground, past: Past, splits: list[Floats]) -> int:
    times = spread(past.validation, _SAMPLED_MATRICES)
    demand_bps = past.trace.take(times) / ground.unscaled_optima(times)[:, None]
    return int(np.argmin([score("mlu", Routing(ground.tunnels, split), demand_bps).mean() for split in splits]))
