"""From `key=value` words, through Hydra, to a command's checked config."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import hydra
import pydantic
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from dote.cli.commands import Command
from dote.cli.keys import Key, keys_of
from dote.cli.space import Tree, is_space_word, with_space
from dote.config.common import CommonConfig
from dote.config.train import LearningConfig
from dote.core.errors import InputError, did_you_mean
from dote.core.settings import dotted
from dote.core.shipped import shipped
from dote.models.kind import MODELS

log = logging.getLogger(__name__)
GROUPS = "tunnels", "model", "sweep", "experiment"
_GROUP_SIGNS = {"experiment": "training.lr", "sweep": "sweep.space"}  # a command with that key takes the group
_OVERRIDE = re.compile(r"\+{0,2}([\w.]+)=(.*)", re.DOTALL)
_LIST_ITEM = re.compile(r"""\s*("[^"]*"|'[^']*'|[^,]+?)\s*(?:,|$)""")
# Scripts pass one set of these to every command, so a command that has no use for one only says so.
_SHARED = {*keys_of(LearningConfig), *GROUPS, "policy"}


def compose(
    command: Command, words: Sequence[str], config_dirs: Sequence[str] = (), *, values: Tree | None = None
) -> CommonConfig:
    """Build a command's config, or raise InputError.

    Args:
        command: The command.
        words: Its `key=value` words.
        config_dirs: Folders with more config groups.
        values: Keys from a Python caller, with a dict for each group. They override all else.
    """
    keys, values = keys_of(command.config), values or {}
    if any(word.lstrip("+").startswith("model.") and word.lstrip("+").partition("=")[0] not in keys for word in words):
        keys = keys_of(command.config, with_plugins=True)
    _add_plugin_models()
    folders = [shipped("conf"), *map(_config_dir, config_dirs)]
    space_words = [word for word in words if "sweep.space" in keys and is_space_word(word)]
    plain_words = [word for word in words if word not in space_words]
    overrides = [override for word in plain_words if (override := _override(word, command, keys, folders))]
    if len({override for override in overrides if override.startswith("++failed=")}) > 1:
        # The last would win, as for any key, and traffic would be sent into the other failed links.
        raise InputError("failed= is given more than once. Write one list, as failed=[A:B,C:D]")
    typed = {*(override.lstrip("+").partition("=")[0] for override in overrides), *dotted(values)}

    def tree_with(chosen: Mapping[str, str | None]) -> Tree:
        groups = (_group(name, value, folders) for name, value in chosen.items())
        return _merged(_tree([*overrides, *groups], folders), values)

    tree = tree_with({})
    if "sweep.space" in keys and (space_words or "sweep" in tree):
        tree = with_space(tree, space_words, typed, tree_with)
    if hasattr(command.config, "given"):
        tree["given"] = _given(tree, _tree([], folders), typed)
    unused = {name.partition(".")[0] for name in _SHARED} - {name.partition(".")[0] for name in keys} - set(values)
    try:
        return command.config(**{name: value for name, value in tree.items() if name not in unused})
    except pydantic.ValidationError as error:
        # A list whose only item is wrong is also reported as too short.
        errors = [problem for problem in error.errors() if not (problem["type"] == "too_short" and problem["input"])]
        problems = dict.fromkeys(_explained(problem, command, keys) for problem in errors or error.errors())
        raise InputError("; ".join(problems)) from None


def _tree(overrides: list[str], folders: list[Path]) -> Tree:
    search_path = f"hydra.searchpath=[{','.join(_quoted(f'file://{folder}') for folder in folders[1:])}]"
    try:
        with _own_hydra(), hydra.initialize_config_dir(str(folders[0]), version_base="1.3"):
            composed = hydra.compose("config", [*overrides, search_path], return_hydra_config=True)
            experiment = composed.hydra.runtime.choices.get("experiment")
            with open_dict(composed):
                del composed["hydra"]
            tree = cast(Tree, OmegaConf.to_container(composed, resolve=True))
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise InputError(
            f"the config cannot be composed: {' '.join(str(error).split('See https')[0].split())}"
        ) from None
    if "experiment" in tree:  # Hydra has put a file's keys under its group's name, where nothing reads them
        files = [file for folder in folders if (file := folder / "experiment" / f"{experiment}.yaml").exists()]
        cause = "it, and each experiment that it includes, must start with the line `# @package _global_`"
        raise InputError.at(files[0] if files else "the config", "line 1", f"{cause}, with no byte-order mark")
    return tree


@contextmanager
def _own_hydra() -> Iterator[None]:
    """Set aside the Hydra of a program that calls dote, since a process can have only one."""
    theirs = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        yield
    finally:
        GlobalHydra.instance().hydra = theirs


def _add_plugin_models() -> None:
    """Make each installed model a choice of the group `model`. Its record then supplies the recipe."""
    for name in MODELS.names()[len(MODELS.built_in) :]:
        node = {"model": {"kind": name}, "training": {}}
        ConfigStore.instance().store(name, node, group="model", package="_global_", provider="dote")


def _merged(tree: Tree, values: Tree) -> Tree:
    both = [name for name in values if isinstance(values[name], dict) and isinstance(tree.get(name), dict)]
    return tree | values | {name: _merged(tree[name], values[name]) for name in both}


def _group(name: str, value: str | None, folders: list[Path]) -> str:
    if value is None and name != "model":
        return f"{name}=[]"
    files = (path.stem for folder in folders for path in (folder / name).glob("*.yaml"))
    options = sorted({*files, *(MODELS.names() if name == "model" else ())})
    if value not in options:
        raise InputError(f"{name}={value}: {name} is one of {', '.join(options)}.{did_you_mean(str(value), options)}")
    return f"{name}={_quoted(str(value))}"


def _override(word: str, command: Command, keys: dict[str, Key], folders: list[Path]) -> str | None:
    """The word in Hydra's grammar. Text is quoted, so that a path may hold spaces, commas, `=` or accents."""
    match = _OVERRIDE.fullmatch(word)
    if not match:
        raise InputError(f"{word!r} is not of the form key=value. See `dote {command.name} --help`")
    name, value = match[1].removesuffix(".kind"), match[2]
    holder = next((key for key in keys.values() if key.is_open and name.startswith(f"{key.name}.")), None)
    is_used = holder or name in keys or f"{name}.kind" in keys or _GROUP_SIGNS.get(name) in keys
    if not is_used:
        if name not in _SHARED:
            known = [*(key.removesuffix(".kind") for key in keys), *GROUPS]
            raise InputError(f"{word}: dote {command.name} has no key {name!r}.{did_you_mean(name, known)}")
        log.warning("dote %s has no use for %s", command.name, word)
        return None
    if name in GROUPS:
        return _group(name, value, folders)
    if value in ("", "null"):
        return f"++{name}=null"
    if value.startswith("[") if holder else keys[name].is_list:
        inside = _unquoted(value).strip()
        inside = inside[1:-1] if inside.startswith("[") and inside.endswith("]") else inside
        return f"++{name}=[{','.join(_quoted(_unquoted(item)) for item in _LIST_ITEM.findall(inside.strip()))}]"
    return f"++{name}={_quoted(_unquoted(value))}"  # the config classes turn text into numbers


def _given(tree: Tree, defaults: Tree, typed: set[str]) -> list[str]:
    """The dotted keys that the user set, or chose a group for. Those of the default model are not among them."""
    usual = () if typed & {"model", "experiment"} else dotted(defaults).items()
    return [name for name, value in dotted(tree).items() if name in typed or (name, value) not in usual]


def _quoted(text: str) -> str:
    return str(QuotedString(text, Quote.single).with_quotes())


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text


def _config_dir(name: str) -> Path:
    if not Path(name).is_dir():
        raise InputError.at(name, None, "--config-dir needs a folder")
    for ours in sorted(shipped("conf").rglob("*.yaml")):
        theirs = Path(name, ours.relative_to(shipped("conf")))
        if theirs.is_file() and theirs.read_bytes() != ours.read_bytes():
            log.warning("%s is not read, because dote ships a file of that name. Rename it", theirs)
    return Path(name).resolve()


def _explained(problem: Any, command: Command, keys: dict[str, Key]) -> str:
    place = [part for part in problem["loc"] if isinstance(part, str)]
    if place[:2] == ["sweep", "space"]:
        return f"{'.'.join(place[:3])} takes a list of values, such as [4,12], or a range, such as {{low:4,high:12}}"
    # Under a group with several classes, pydantic puts the class's kind after the group's name.
    kind = place.pop(1) if len(place) > 2 and place[0] in GROUPS else None
    name = ".".join(place)
    if problem["type"] == "value_error":
        return str(problem["ctx"]["error"])
    if problem["type"] == "missing":
        return f"dote {command.name} needs {name}=" + (f" ({keys[name].help})" if name in keys else "")
    if problem["type"] == "unexpected_keyword_argument":
        owner = f"{place[0]}={kind}" if kind else f"dote {command.name}"
        return f"{owner} has no key {name!r}.{'' if name in keys else did_you_mean(name, keys)}"
    return f"{name}={'' if problem['input'] is None else problem['input']}: {problem['msg'].replace('Input', 'it', 1)}"
