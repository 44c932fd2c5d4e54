"""Builds a command's checked config from its words and the config files."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import pydantic

from dote.cli.commands import Command
from dote.cli.hydra_tree import composed_tree, config_folders
from dote.cli.overrides import GROUPS as GROUPS
from dote.cli.overrides import SHARED_KEYS, Vocabulary, Word, list_items, unquoted, with_column_names
from dote.cli.primary import Layer, PrimaryConfig
from dote.cli.problems import explained
from dote.cli.space import Tree, is_space_word, model_kind, with_space
from dote.config.common import CommonConfig
from dote.core.errors import InputError
from dote.core.settings import dotted
from dote.models.kind import DEFAULT_MODEL, MODELS
from dote.tracking.errors import without_password

log = logging.getLogger(__name__)


def compose(
    command: Command,
    words: Sequence[str],
    config_dirs: Sequence[str] = (),
    *,
    values: Tree | None = None,
    primary: PrimaryConfig | None = None,
) -> CommonConfig:
    """Build a command's config, or raise InputError.

    Args:
        command: The command.
        words: Its `key=value` and `~key` words.
        config_dirs: Folders with more config groups.
        values: Keys from a Python caller, with a dict for each group. They override all else.
        primary: The user's own config file, which the words override.
    """
    vocabulary = Vocabulary.of(command, words, config_folders(config_dirs, primary))
    keys, values = vocabulary.keys, values or {}
    space_words = [word for word in words if "sweep.space" in keys and is_space_word(word)]
    plain_words = [Word.parse(word, command) for word in words if word not in space_words]
    composition = _Composition(vocabulary, primary, values)
    for word in filter(vocabulary.uses, plain_words):
        composition.add(word)
    tree, typed = composition.tree({}), composition.typed()
    if "sweep.space" in keys and (space_words or "sweep" in tree):
        tree = with_space(tree, space_words, typed, composition.tree)
    if isinstance(presets := tree.get("preset"), str | list):
        names = [presets] if isinstance(presets, str) else presets
        tree["preset"] = [vocabulary.preset_file(name) or name for name in names]
    if hasattr(command.config, "given"):
        tree["given"] = composition.given(tree)
    unused = {name.partition(".")[0] for name in SHARED_KEYS} - {name.partition(".")[0] for name in keys} - set(values)
    if command.is_strict:  # the config class then refuses those that a file has set
        usual = composed_tree([], vocabulary.folders)
        unused = {name for name in unused if tree.get(name) == usual.get(name)}
    if experiment := composition.groups.get("experiment"):
        without = composition.tree({"experiment": None})
        if lost := ", ".join(sorted(name for name in unused if tree.get(name) != without.get(name))):
            log.warning("dote %s has no use for the keys %s of experiment=%s", command.name, lost, experiment)
    try:
        return command.config(**{name: value for name, value in tree.items() if name not in unused})
    except pydantic.ValidationError as error:
        files = {name: file for name, file in (primary.keys if primary else {}).items() if name not in typed}
        raise InputError(explained(error, command, keys, files)) from None


@dataclass
class _Composition:
    """The effect of the words so far. A later word for a key replaces an earlier one."""

    vocabulary: Vocabulary
    primary: PrimaryConfig | None
    values: Tree
    groups: dict[str, str | None] = field(default_factory=dict)  # None after `~group`
    overrides: dict[str, str] = field(default_factory=dict)
    removals: list[Word] = field(default_factory=list)
    warned: set[str] = field(default_factory=set)  # the models for which the file's section was left out

    def add(self, word: Word) -> None:
        name, is_group = word.name, self.vocabulary.is_group(word.name)
        if word.removes:
            self._check_value(word)
            self.overrides = {other: text for other, text in self.overrides.items() if not word.covers(other)}
            self.groups |= {name: None} if is_group else {}
            self.removals.append(word)
        elif is_group:
            self.vocabulary.group_override(name, word.value)
            self.groups[name] = word.value
            self.removals = [removal for removal in self.removals if removal.name != name]
            if name == "model":
                self.primary = self._primary_for(word.value)
        else:
            override = self.vocabulary.key_override(name, str(word.value))
            if name == "failed" and self.overrides.get(name, override) != override:
                # The last would win, as for any key, and traffic would be sent into the other failed links.
                raise InputError("failed= is given more than once. Write one list, as failed=[A:B,C:D]")
            self.overrides[name] = override

    def typed(self) -> set[str]:
        """Return the keys and groups that the words or the Python caller set."""
        return {*self.overrides, *(name for name, value in self.groups.items() if value), *dotted(self.values)}

    def tree(self, chosen: Mapping[str, str | None]) -> Tree:
        """Compose the config, with these further choices of groups."""
        vocabulary, listed = self.vocabulary, {*GROUPS, *(self.primary.choices if self.primary else ())}
        groups = {name: value or (DEFAULT_MODEL if name == "model" else None) for name, value in self.groups.items()}
        choices = [vocabulary.group_override(name, value, listed) for name, value in {**groups, **chosen}.items()]
        tree = composed_tree(
            [*choices, *self.overrides.values()], vocabulary.folders, self._primary_for(chosen.get("model"))
        )
        return merged(self._without_removed(with_column_names(tree), chosen), self.values)

    def given(self, tree: Tree) -> list[str]:
        """List the dotted keys that the user set or chose a group for, without the default model's."""
        in_file = [*self.primary.keys, *filter(self.primary.choices.get, self.primary.choices)] if self.primary else []
        stated = self.typed() | {name for name in in_file if not self._is_removed(name)}
        has_recipe = stated & {"model", "experiment"}
        usual = () if has_recipe else dotted(composed_tree([], self.vocabulary.folders)).items()
        changed = [name for name, value in dotted(tree).items() if name in stated or (name, value) not in usual]
        return [name for name in changed if not self._is_removed(name)]

    def _is_removed(self, name: str) -> bool:
        return name not in self.overrides and any(word.covers(name) for word in self.removals)

    def _without_removed(self, tree: Tree, chosen: Mapping[str, str | None]) -> Tree:
        """Delete the removed keys, so that their defaults apply. Those of `training` are the model's recipe."""
        if not self.removals:
            return tree

        def kept(section: Tree, prefix: str) -> Tree:
            result = {}
            for name, value in section.items():
                path = f"{prefix}{name}"
                inner = kept(value, f"{path}.") if isinstance(value, dict) else None
                is_choice = name == "kind" and (prefix == "model." or prefix[:-1] in chosen)
                if inner or is_choice or not self._is_removed(path):
                    result[name] = value if inner is None else inner
            return result

        tree = kept(tree, "")
        if "training.lr" in self.vocabulary.keys and any(word.name.startswith("training") for word in self.removals):
            tree["training"] = {**MODELS[model_kind(tree)].recipe, **tree.get("training", {})}
        return tree

    def _primary_for(self, kind: str | None) -> PrimaryConfig | None:
        """Return the primary config, without its `model` section if that was written for another model than `kind`."""
        primary = self.primary
        if not (primary and kind and any(map(_sets_model, primary.entries))):
            return primary
        if primary.choices.get("model") in (None, kind):
            return primary
        if kind not in self.warned:
            self.warned.add(kind)
            message = (
                "%s is for model=%s, so its model keys are left out for %s. Its training keys apply to every model"
            )
            log.warning(message, primary.file, primary.choices["model"], kind)
        entries = [_without_model(entry) if isinstance(entry, Layer) else entry for entry in primary.entries]
        return replace(primary, entries=entries)

    def _check_value(self, word: Word) -> None:
        """Refuse `~key=value` if the key has another value, as Hydra does."""
        if word.value is None:
            return
        actual: Any
        if self.vocabulary.is_group(word.name) and word.name not in ("model", "tunnels"):
            actual = self.groups.get(word.name, self.primary.choice(word.name) if self.primary else None)
        else:
            name = f"{word.name}.kind" if word.name in GROUPS else word.name
            key = self.vocabulary.keys.get(name)
            actual = dotted(self.tree({})).get(name, key.defaults[0] if key and key.defaults else None)
        if not _is_value(actual, word.value):
            shown = "unset" if actual is None else without_password(str(actual))
            raise InputError(f"{word.text}: {word.name} is {shown}. Write ~{word.name} to remove it whatever it is")


def _sets_model(entry: object) -> bool:
    return isinstance(entry, Layer) and bool(entry.values.get("model"))


def _without_model(layer: Layer) -> Layer:
    return Layer(layer.file, {name: value for name, value in layer.values.items() if name != "model"})


def _is_value(actual: Any, text: str) -> bool:
    if isinstance(actual, list | tuple):
        return list(map(str, actual)) == list_items(text)
    with suppress(TypeError, ValueError):
        return float(actual) == float(text)
    spelled = "null" if actual is None else str(actual).lower() if isinstance(actual, bool) else str(actual)
    return spelled == unquoted(text)


def merged(tree: Tree, values: Tree) -> Tree:
    """Lay `values` over `tree`, at every depth."""
    both = [name for name in values if isinstance(values[name], dict) and isinstance(tree.get(name), dict)]
    return tree | values | {name: merged(tree[name], values[name]) for name in both}
