"""Applies `sweep.space.KEY=` words to a sweep's space, and composes the recipe of each group that it varies."""

from __future__ import annotations

import dataclasses
import logging
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import product
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from dote.config.sweep import FIXED_KEYS, SWEPT_GROUPS, SWEPT_SECTIONS
from dote.core.errors import InputError
from dote.models.kind import DEFAULT_MODEL, MODELS
from dote.training.settings import TrainingSettings

Tree = dict[str, Any]

log = logging.getLogger(__name__)
_PREFIX = "sweep.space."


def is_space_word(word: str) -> bool:
    return word.lstrip("+~").startswith(_PREFIX) and ("=" in word or word.startswith("~"))


def with_space(
    tree: Tree, words: Sequence[str], fixed: Collection[str], tree_with: Callable[[Mapping[str, str | None]], Tree]
) -> Tree:
    """Return the tree with its sweep completed. The keys in `fixed` were set by the user, and are not varied."""
    sweep = tree.get("sweep") or {}
    if not isinstance(sweep, dict) or not isinstance(sweep.get("space") or {}, dict):
        raise InputError("sweep.space maps keys to their values; set one with sweep.space.KEY=[A,B]")
    asked = dict(map(_parsed, words))
    space = {name: values for name, values in {**(sweep.get("space") or {}), **asked}.items() if values is not None}
    for name in [name for name in space if name in fixed]:
        if name in asked:
            raise InputError(f"{name}= and {_PREFIX}{name}= cannot both hold; leave one out")
        log.warning("%s is set, so the sweep does not vary it", name)
        del space[name]
    groups = {name: values for name, values in space.items() if name in SWEPT_GROUPS and isinstance(values, list)}
    choices = [dict(zip(groups, point, strict=True)) for point in product(*groups.values())] if groups else []
    trees = [_with_recipe(tree_with(chosen)) for chosen in choices]
    for chosen, own in zip(choices, trees, strict=True):
        for name, cause in FIXED_KEYS.items():
            if own.get(name) != tree.get(name):
                raise InputError(f"sweep.space: experiment={chosen.get('experiment')} changes {name}, but {cause}")
    kinds = set(map(model_kind, trees))
    tree, *trees = (_without_foreign_model_keys(each, kinds) for each in (_with_recipe(tree), *trees))
    if kinds and model_kind(tree) not in kinds:  # a model that no trial uses must not refuse their keys
        tree = tree | {name: trees[0][name] for name in ("model", "training")}
    variants = [
        {"chosen": chosen, "sections": {name: own[name] for name in SWEPT_SECTIONS if own.get(name) != tree.get(name)}}
        for chosen, own in zip(choices, trees, strict=True)
    ]
    return tree | {"sweep": sweep | {"space": space, "variants": variants}}


def model_kind(tree: Tree) -> str:
    return str(tree.get("model", {}).get("kind", DEFAULT_MODEL))


def _with_recipe(tree: Tree) -> Tree:
    """Complete `training` as the config class would, so that two models whose files state none are seen to differ."""
    training, fields = tree.get("training", {}), TrainingSettings.__pydantic_fields__  # type: ignore[attr-defined]
    if not isinstance(training, dict) or all(name in training for name in fields if fields[name].is_required()):
        return tree
    return tree | {"training": MODELS[model_kind(tree)].recipe | training}


def _parsed(word: str) -> tuple[str, Any]:
    name, _, value = word.lstrip("+~").removeprefix(_PREFIX).partition("=")
    if word.startswith("~") or value in ("", "null"):
        return name, None
    try:
        (override,) = OverridesParser.create().parse_overrides(
            [f"values={value if value[0] in '[{' else f'[{value}]'}"]
        )
        return name, override.value()
    except HydraException:
        raise InputError(f"{word}: write a list, such as [4,12], or a range, such as {{low:4,high:12}}") from None


def _without_foreign_model_keys(tree: Tree, kinds: Collection[str]) -> Tree:
    """Drop the keys, such as model.rounds, that belong to another of the swept models."""
    theirs = {name for kind in kinds for name in _model_keys(kind)}
    foreign = theirs - _model_keys(model_kind(tree))
    return tree | {"model": {name: value for name, value in tree.get("model", {}).items() if name not in foreign}}


def _model_keys(kind: str) -> set[str]:
    return {field.name for field in dataclasses.fields(MODELS[kind].settings)}
