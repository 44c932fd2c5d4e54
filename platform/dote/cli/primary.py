"""A user's primary config, from `--config-name` and `--config-path`, laid over dote's own groups."""

from __future__ import annotations

import codecs
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from dote.cli.overrides import GROUPS, NO_HYDRA_KEYS
from dote.cli.space import Tree
from dote.core.errors import InputError, did_you_mean
from dote.core.settings import dotted
from dote.models.kind import DEFAULT_MODEL

_SUFFIXES = ".yaml", ".yml"
_PACKAGE_LINE = re.compile(r"\s*#\s*@package\s+(?!_global_)\S")
_HIDDEN_PASSWORD = re.compile(r":\*\*\*@|=\*\*\*")


class _TextLoader(yaml.SafeLoader):  # type: ignore[misc]
    """Leaves values as text, as on the command line. YAML would read the name 007 as 7, and the link 1:2 as 62."""

    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        tag: str = super().resolve(kind, value, implicit)
        return tag if tag.endswith((":null", ":merge", ":seq", ":map")) else self.DEFAULT_SCALAR_TAG


@dataclass(frozen=True)
class Layer:
    """The keys that one file sets."""

    file: Path
    values: Tree


@dataclass
class PrimaryConfig:
    """A file and those that it includes, as one defaults list."""

    file: Path
    # In the order of merging: a file's keys, the name of a group, or an entry that is left to Hydra.
    entries: list[Layer | str | Tree] = field(default_factory=list)
    choices: dict[str, Any] = field(default_factory=dict)  # of the groups that the files choose

    @classmethod
    def find(cls, name: str | None, path: str | None, config_dirs: Sequence[str] = ()) -> PrimaryConfig:
        """Read NAME.yaml from `path` or, without one, from the working folder or one of `config_dirs`."""
        if path is not None and not Path(path).expanduser().is_dir():
            raise InputError.at(path, None, "--config-path needs a folder. Name a file with --config-name")
        folders = [Path(folder).expanduser() for folder in ([path] if path is not None else [".", *config_dirs])]
        name = "config" if name is None else name
        if not (file := _file_in(folders, name)):
            known = [other.stem for folder in folders for other in folder.glob("*.yaml")]
            wanted = name if name.lower().endswith(_SUFFIXES) else f"{name}.yaml"
            cause = f"there is no such config file. See --config-name and --config-path.{did_you_mean(name, known)}"
            raise InputError.at(folders[0] / wanted, None, cause)
        config = cls(file)
        config._include(file, ())
        before, after = ([group for group in half if group not in config.entries] for half in (GROUPS[:2], GROUPS[2:]))
        for group, choice in config.choices.items():
            names = choice if isinstance(choice, list) and group not in GROUPS else [choice]
            if choice is not None and not all(isinstance(each, str) for each in names):
                raise InputError.at(file, group, f"is chosen by one name, and not by {choice}")
        config.entries = [*before, *config.entries, *after]
        return config

    @property
    def layers(self) -> list[Layer]:
        return [entry for entry in self.entries if isinstance(entry, Layer)]

    @property
    def keys(self) -> dict[str, Path]:
        """The dotted keys that are set, each with the last file that sets it."""
        return {name: layer.file for layer in self.layers for name in dotted(layer.values)}

    def choice(self, group: str) -> Any:
        return self.choices.get(group) or (DEFAULT_MODEL if group == "model" else None)

    def _include(self, file: Path, parents: tuple[Path, ...]) -> None:
        if file.resolve() in parents:
            raise InputError.at(file, "defaults", "the file includes itself")
        values = _read(file)
        defaults = values.pop("defaults", None) or []
        if not isinstance(defaults, list):
            raise InputError.at(file, "defaults", "must be a list, with lines such as `- model: mlp`")
        inline = _take_choices(values)
        for entry in defaults if "_self_" in defaults else [*defaults, "_self_"]:
            if entry == "_self_":
                self.entries.append(Layer(file, values))
            elif isinstance(entry, dict) and len(entry) == 1:
                self._add_group(*next(iter(entry.items())))
            elif not isinstance(entry, str):
                raise InputError.at(file, "defaults", f"{entry} is neither `GROUP: NAME` nor a file's name")
            elif (parts := entry.strip("/").partition("/"))[0] in GROUPS and parts[2]:
                self._add_group(parts[0], parts[2])
            elif "/" in entry.lstrip("/") or "@" in entry:
                self.entries.append({"": entry})
            elif included := _file_in([file.parent], entry.lstrip("/")):
                self._include(included, (*parents, file.resolve()))
            elif entry.lstrip("/") != "config":  # dote's own, which always applies
                raise InputError.at(file, "defaults", f"there is no {entry}.yaml beside it")
        self.choices |= inline

    def _add_group(self, key: object, choice: Any) -> None:
        group = str(key).removeprefix("override ").lstrip("/")
        if not re.fullmatch(r"[\w/]+", group):
            self.entries.append({str(key): choice})
        elif group.startswith("hydra/"):
            raise InputError.at(self.file, "defaults", NO_HYDRA_KEYS)
        else:
            is_placed = group in self.entries or (group != key and str(key).startswith("override") and group in GROUPS)
            self.entries += [] if is_placed else [group]
            self.choices[group] = choice


def _file_in(folders: list[Path], name: str) -> Path | None:
    names = [name] if name.lower().endswith(_SUFFIXES) else [name + suffix for suffix in _SUFFIXES]
    files = (folder / Path(each).expanduser() for folder in folders for each in names)
    return next(filter(Path.is_file, files), None)


def _take_choices(values: Tree) -> dict[str, str]:
    """Remove `model: mlp` and `model: {kind: mlp}` from the keys, and return them as choices of groups."""
    choices = {}
    for group in GROUPS:
        section = values.get(group)
        if section is None:
            values.pop(group, None)
        elif isinstance(section, str):
            choices[group] = values.pop(group)
        elif isinstance(section, dict) and "kind" in section:
            choices[group] = section.pop("kind")
    return choices


def _read(file: Path) -> Tree:
    try:
        data = file.read_bytes()
        text = data.decode("utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
        values = _parsed(text)
    except OSError as error:
        raise InputError.at(file, None, f"cannot be read ({error.strerror})") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError.at(file, f"line {line}", "is not UTF-8. Save the file as UTF-8") from None
    except yaml.MarkedYAMLError as error:
        place = error.problem_mark and f"line {error.problem_mark.line + 1}"
        raise InputError.at(file, place, f"is not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, OmegaConfBaseException) as error:
        raise InputError.at(file, None, f"is not a valid config: {str(error).splitlines()[0]}") from None
    if not values:
        raise InputError.at(file, None, "sets no key. Write lines such as `history: 6`")
    if _PACKAGE_LINE.match(text):
        raise InputError.at(file, "line 1", "a primary config takes no `# @package` other than _global_")
    for name in values:
        if name == "hydra":
            raise InputError.at(file, "hydra", NO_HYDRA_KEYS)
        if not isinstance(name, str) or "." in name:
            raise InputError.at(file, str(name), "is not a key. Write `training:`, and `lr:` indented below it")
    for name, value in dotted(values).items():
        if isinstance(value, str) and _HIDDEN_PASSWORD.search(value):
            raise InputError.at(file, name, "its password is hidden as ***. Write ${oc.env:NAME} in its place")
    return values


def _parsed(text: str) -> Tree:
    """Return the keys with their values as text, apart from a sweep's space, whose values have no declared type."""
    values = yaml.load(text, _TextLoader)
    if not isinstance(values, dict):
        return {}
    typed: Any = OmegaConf.to_container(OmegaConf.create(text))  # it also refuses a key that is set twice
    if "sweep.space" in dotted(values) and isinstance(values.get("sweep"), dict):
        values["sweep"]["space"] = typed["sweep"]["space"]
    return values
