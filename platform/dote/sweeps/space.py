"""A sweep's space: the config of each of its points, and which point to try next."""

from __future__ import annotations

import dataclasses
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pydantic

from dote.config.sweep import SWEPT_GROUPS, SWEPT_SECTIONS, Choice, Range, SweepSettings
from dote.config.train import LearningConfig
from dote.core.errors import InputError, did_you_mean
from dote.core.settings import narrowed

Params = dict[str, Choice]

_DEFAULT_TRIALS = 20
_GUIDED_DRAWS, _MOST_DRAWS = 5, 300


@dataclass(frozen=True, eq=False)
class Space:
    """The points of a sweep. A key that only some models have, such as model.rounds, is left out for the others."""

    base: LearningConfig
    settings: SweepSettings

    def extremes(self) -> list[LearningConfig]:
        """Return configs that cover every listed value and each range's ends, so that bad ones are refused early."""
        configs = [self.config(chosen) for chosen in self._group_choices()]
        for name, values in self._keys.items():
            owners = [chosen for chosen in self._group_choices() if name in self._names(chosen)]
            if not owners:
                known = [known for chosen in self._group_choices() for known in self._names(chosen)]
                raise InputError(f"sweep.space.{name}: no trial has such a key.{did_you_mean(name, known)}")
            ends = (values.low, values.high) if isinstance(values, Range) else values
            configs += [self.config({**chosen, name: value}) for chosen in owners for value in ends]
            if isinstance(values, Range) and not _is_whole(values):  # 1.0 to 8.0 passes as whole, and 4.5 does not
                self.config({**owners[0], name: values.low + (values.high - values.low) / np.pi})
        return configs

    def config(self, params: Mapping[str, Choice]) -> LearningConfig:
        sections = self._sections(params)
        for name, value in params.items():
            section, _, inner = name.partition(".")
            if name not in SWEPT_GROUPS:
                sections[section] = {**sections[section], inner: value} if inner else value
        try:
            return narrowed(self.base, LearningConfig, **sections)
        except pydantic.ValidationError as error:
            raise InputError(f"the sweep cannot try {spelled(params)}: {error.errors()[0]['msg']}") from None

    def propose(self, tried: Sequence[tuple[Params, float | None]]) -> Params | None:
        """Return an untried point, or None at the end. `tried` holds the earlier points, with any known costs."""
        is_grid = self.settings.search == "grid"
        if len(tried) >= (self.settings.trials or (np.inf if is_grid else _DEFAULT_TRIALS)):
            return None
        taken = [params for params, _ in tried]
        return next(
            (params for params in (self._grid() if is_grid else self._draws(tried)) if params not in taken), None
        )

    def _grid(self) -> Iterator[Params]:
        for chosen in self._group_choices():
            own: dict[str, Any] = {name: values for name, values in self._keys.items() if name in self._names(chosen)}
            yield from (chosen | dict(zip(own, point, strict=True)) for point in product(*own.values()))

    def _draws(self, tried: Sequence[tuple[Params, float | None]]) -> Iterator[Params]:
        """Draw candidate points. They follow from the seed and the trials so far, so a resume needs no other state."""
        import optuna

        optuna.logging.set_verbosity(logging.WARNING)
        seed = int(np.random.default_rng([self.base.seed, len(tried)]).integers(2**31))
        distributions = {name: _distribution(values) for name, values in self.settings.space.items()}
        blind = guided = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed))
        if self.settings.search == "optuna":
            opening = min(10, max(2, (self.settings.trials or _DEFAULT_TRIALS) // 3))
            guided = optuna.create_study(sampler=optuna.samplers.TPESampler(n_startup_trials=opening, seed=seed))
            for params, cost in tried:
                if cost is not None:
                    own = {name: distributions[name] for name in params}
                    guided.add_trial(optuna.trial.create_trial(params=params, distributions=own, value=cost))
        for draw in range(_MOST_DRAWS):
            trial = (guided if draw < _GUIDED_DRAWS else blind).ask()
            chosen = {name: _suggest(trial, name, values) for name, values in self._groups.items()}
            names = self._names(chosen)
            yield chosen | {name: _suggest(trial, name, values) for name, values in self._keys.items() if name in names}

    @cached_property
    def _groups(self) -> dict[str, Any]:
        return {name: values for name, values in self.settings.space.items() if name in SWEPT_GROUPS}

    @cached_property
    def _keys(self) -> dict[str, tuple[Choice, ...] | Range]:
        return {name: values for name, values in self.settings.space.items() if name not in SWEPT_GROUPS}

    def _group_choices(self) -> list[Params]:
        return [dict(zip(self._groups, point, strict=True)) for point in product(*self._groups.values())]

    def _sections(self, params: Mapping[str, Choice]) -> dict[str, Any]:
        whole = dataclasses.asdict(narrowed(self.base, LearningConfig))
        sections = {name: whole[name] for name in SWEPT_SECTIONS}
        chosen = {name: params[name] for name in self._groups}
        if not chosen:
            return sections
        for variant in self.settings.variants:
            if variant.chosen == chosen:
                return sections | variant.sections
        raise InputError(f"the sweep has no recipe for {spelled(chosen)}; compose its config with dote.cli.compose")

    def _names(self, chosen: Params) -> list[str]:
        """The dotted keys of the trials with these groups."""
        config, names = self.config(chosen), []
        for section in SWEPT_SECTIONS:
            value = getattr(config, section)
            is_section = dataclasses.is_dataclass(value)
            names += [f"{section}.{field.name}" for field in dataclasses.fields(value)] if is_section else [section]
        return names


def spelled(params: Mapping[str, Choice]) -> str:
    return " ".join(
        f"{name}={value:.3g}" if isinstance(value, float) else f"{name}={value}" for name, value in params.items()
    )


def _is_whole(values: Range) -> bool:
    return isinstance(values.low, int) and isinstance(values.high, int)


def _distribution(values: tuple[Choice, ...] | Range) -> Any:
    from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

    if not isinstance(values, Range):
        return CategoricalDistribution(values)
    if _is_whole(values):
        return IntDistribution(int(values.low), int(values.high), values.log)
    return FloatDistribution(values.low, values.high, values.log)


def _suggest(trial: Any, name: str, values: tuple[Choice, ...] | Range) -> Any:
    if not isinstance(values, Range):
        return trial.suggest_categorical(name, values)
    suggest = trial.suggest_int if _is_whole(values) else trial.suggest_float
    return suggest(name, values.low, values.high, log=values.log)
