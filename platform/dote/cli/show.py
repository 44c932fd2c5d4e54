"""A resolved config as `--cfg job` and `--show-config` print it. Neither shows a password."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

from omegaconf import OmegaConf
from pydantic_core import to_jsonable_python

from dote.cli.space import Tree
from dote.config.sweep import SWEPT_SECTIONS
from dote.config.train import LearningConfig
from dote.core.errors import InputError, did_you_mean
from dote.tracking.errors import without_password

_FROM_CHAMPION = (
    *("objective", "scale", "history", "tunnels", "length", "pinned", "model", "training"),
    *("operable", "screen", "delay"),
)


def whole_tree(config: Any) -> Tree:
    """Return every field of the config."""
    return dict(_with_text(to_jsonable_python(dataclasses.asdict(config)), without_password))


def reusable_tree(config: Any, package: str | None = None) -> Any:
    """Return the keys that give the same run when read back as a primary config, or the part named `package`."""
    tree = whole_tree(config)
    if getattr(config, "sweep", None) and tree["sweep"].pop("variants"):
        tree = _without_varying_keys(tree, config)
    if (given := tree.pop("given", None)) is not None:
        tree = _without_inherited_keys(tree, given)
    part: Any = tree
    for name in package.split(".") if package and package != "_global_" else ():
        if not isinstance(part, dict) or name not in part:
            known = part if isinstance(part, dict) else ()
            raise InputError(f"--package {package}: the config has no such part.{did_you_mean(name, known)}")
        part = part[name]
    return part


def as_yaml(part: Any) -> str:
    escaped = _with_text(part, lambda text: text.replace("${", r"\${"))
    return OmegaConf.to_yaml(escaped) if isinstance(part, dict | list) else f"{'null' if part is None else part}\n"


def _with_text(value: Any, change: Callable[[str], str]) -> Any:
    if isinstance(value, dict):
        return {name: _with_text(item, change) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_with_text(item, change) for item in value]
    return change(str(value)) if isinstance(value, str) else value


def _without_varying_keys(tree: Tree, config: Any) -> Tree:
    """Leave out what differs between the recipes of a sweep. In a file, it would apply to them all."""
    base = {name: getattr(config, name) for name in SWEPT_SECTIONS}
    recipes = [
        whole_tree(
            LearningConfig(**{name: part for name, part in (base | variant.sections).items() if part is not None})
        )
        for variant in config.sweep.variants
    ]
    for name in SWEPT_SECTIONS:
        sections = [recipe[name] for recipe in recipes]
        if isinstance(sections[0], dict):
            merged = {key: value for section in sections for key, value in section.items()}
            tree[name] = {
                key: value for key, value in merged.items() if all(each.get(key, value) == value for each in sections)
            }
        elif any(section != tree[name] for section in sections):
            del tree[name]
    return tree


def _without_inherited_keys(tree: Tree, given: list[str]) -> Tree:
    """Leave out what `retrain` takes from the champion. In a file, it would count as the user's choice."""
    for name in _FROM_CHAMPION:
        if isinstance(tree.get(name), dict):
            tree[name] = {key: value for key, value in tree[name].items() if f"{name}.{key}" in given}
        if name not in given and not (isinstance(tree.get(name), dict) and tree[name]):
            tree.pop(name, None)
    return tree
