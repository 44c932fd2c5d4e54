"""Runs Hydra on folders of config files and a list of overrides, and returns plain dicts."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import hydra
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from dote.cli.overrides import quoted
from dote.cli.primary import Layer, PrimaryConfig
from dote.cli.space import Tree
from dote.core.errors import InputError
from dote.core.shipped import shipped
from dote.models.kind import MODELS

log = logging.getLogger(__name__)
_STORED = "_dote_primary"


def config_folders(config_dirs: Sequence[str], primary: PrimaryConfig | None) -> list[Path]:
    """Return the folders to search for groups, with the shipped one first."""
    ours, home = shipped("conf"), [primary.file.parent.resolve()] if primary else []
    for name in config_dirs:
        if not Path(name).is_dir():
            raise InputError.at(name, None, "--config-dir needs a folder")
    folders = list(dict.fromkeys([ours, *home, *(Path(name).resolve() for name in config_dirs)]))
    for folder in folders[1:]:
        for file in sorted(ours.rglob("*/*.yaml" if folder in home else "*.yaml")):
            theirs = folder / file.relative_to(ours)
            if theirs.is_file() and theirs.read_bytes() != file.read_bytes():
                message = f"{theirs} is not read, because dote ships a file of that name. Rename it"
                if folder in home:
                    raise InputError(message)
                log.warning("%s", message)
    return folders


def composed_tree(overrides: Sequence[str], folders: list[Path], primary: PrimaryConfig | None = None) -> Tree:
    """Compose the config, and resolve its interpolations."""
    _store_plugin_models()
    search_path = f"hydra.searchpath=[{','.join(quoted(f'file://{folder}') for folder in folders[1:])}]"
    subject = primary.file if primary else "the config"
    try:
        with _own_hydra(), hydra.initialize_config_dir(str(folders[0]), version_base="1.3"):
            name = _store(primary) if primary else "config"
            choices = [override for override in overrides if not override.startswith("++")]
            composed = hydra.compose(name, [*choices, search_path], return_hydra_config=True)
            # Hydra would take `out=` for the choice of a group if a folder `out` were beside the user's config.
            for key in OverridesParser.create().parse_overrides([each for each in overrides if each not in choices]):
                OmegaConf.update(composed, key.key_or_group, key.value(), force_add=True)
            experiment = composed.hydra.runtime.choices.get("experiment")
            with open_dict(composed):
                del composed["hydra"]
            tree = cast(Tree, OmegaConf.to_container(composed, resolve=True, throw_on_missing=True))
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, UnicodeDecodeError) as error:
        cause = " ".join(str(error).split("See https")[0].split("Config search path")[0].split())
        raise InputError(f"{subject} cannot be composed: {cause.replace(_STORED, 'defaults')}") from None
    if "experiment" in tree:  # Hydra has put a file's keys under its group's name, where nothing reads them
        files = [file for folder in folders if (file := folder / "experiment" / f"{experiment}.yaml").exists()]
        cause = "it, and each experiment that it includes, must start with the line `# @package _global_`"
        raise InputError.at(files[0] if files else "the config", "line 1", f"{cause}, with no byte-order mark")
    for section in "model", "training":  # these are read before the config class checks them
        if not isinstance(tree.get(section, {}), dict):
            raise InputError.at(subject, section, "must have its keys indented below it")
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


def _store_plugin_models() -> None:
    """Make each installed model a choice of the group `model`. Its record then supplies the recipe."""
    for name in MODELS.names()[len(MODELS.built_in) :]:
        node = {"model": {"kind": name}, "training": {}}
        ConfigStore.instance().store(name, node, group="model", package="_global_", provider="dote")


def _store(primary: PrimaryConfig) -> str:
    """Give the primary config to Hydra, and return the name that it has there."""
    store = ConfigStore.instance()
    defaults: list[Any] = ["_self_"]
    for number, entry in enumerate(primary.entries):
        if isinstance(entry, Layer):
            store.store(f"{_STORED}_{number}", entry.values, package="_global_", provider="dote")
            defaults.append(f"{_STORED}_{number}")
        else:
            defaults.append({entry: primary.choice(entry)} if isinstance(entry, str) else entry.get("", entry))
    store.store(_STORED, {"defaults": defaults}, provider="dote")
    return _STORED
