"""Checks the words of a command line against a command's keys, and translates them to Hydra's grammar."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.override_parser.types import Quote, QuotedString

from dote.cli.commands import Command
from dote.cli.keys import Key, keys_of
from dote.config.train import LearningConfig
from dote.core.errors import InputError, did_you_mean
from dote.formats.settings import PRESETS
from dote.models.kind import MODELS
from dote.tracking.errors import without_password

log = logging.getLogger(__name__)
GROUPS = "tunnels", "model", "sweep", "experiment"
# Scripts pass one set of these to every command, so a command that does not use one only warns.
SHARED_KEYS = {*keys_of(LearningConfig), *GROUPS, "policy"}
NO_HYDRA_KEYS = "dote uses Hydra only to compose a config, so hydra.* keys do not apply. See out=, workers= and -m"
SWEEP_FUNCTION = re.compile(r"(?:range|choice|glob|interval|sort|shuffle|tag|int|float|str|bool)\(.*\)", re.DOTALL)
SEVERAL_LISTS = re.compile(r"\[.*\]\s*,\s*\[.*\]", re.DOTALL)
_GROUP_KEYS = {"experiment": "delay", "sweep": "sweep.space"}  # a command with that key takes the group
_WORD = re.compile(r"(?:\+{0,2}(?=.*=)|(~))(where\.[^=]+|[\w./]+)(?:=(.*))?", re.DOTALL)
_PLAIN_PATH = re.compile(r"[A-Za-z_]\w*(\.[A-Za-z_]\w*)*", re.ASCII)
_ENCODED = "utf8__"  # starts the name of a column that Hydra's grammar does not allow, spelled in hexadecimal
_LIST_ITEM = re.compile(r"""\s*("[^"]*"|'[^']*'|[^,]+?)\s*(?:,|$)""")


@dataclass(frozen=True)
class Word:
    """One of `key=value`, `+key=value`, `++key=value`, `~key` and `~key=value`."""

    text: str
    name: str
    value: str | None
    removes: bool

    @classmethod
    def parse(cls, text: str, command: Command) -> Word:
        if re.match(r"[+~]*hydra[./=]", f"{text}="):
            raise InputError(f"{text}: {NO_HYDRA_KEYS}")
        if not (match := _WORD.fullmatch(text)):
            raise InputError(f"{text!r} is not of the form key=value. See `dote {command.name} --help`")
        return cls(text, match[2].removesuffix(".kind"), match[3], bool(match[1]))

    def covers(self, name: str) -> bool:
        """Whether `name` is this word's key, or a key inside it."""
        return f"{name}.".startswith(f"{self.name}.")


@dataclass(frozen=True)
class Vocabulary:
    """The keys and groups that a command takes, given the folders of config files."""

    command: Command
    keys: dict[str, Key]
    folders: list[Path]  # the shipped one first

    @classmethod
    def of(cls, command: Command, words: Sequence[str], folders: list[Path]) -> Vocabulary:
        """Plug-in models are imported only if a word names a key that no built-in model has."""
        keys = keys_of(command.config)
        names = (word.lstrip("+~").partition("=")[0] for word in words)
        if any(name.startswith("model.") and name not in keys for name in names):
            keys = keys_of(command.config, with_plugins=True)
        return cls(command, keys, folders)

    def options(self, group: str) -> list[str]:
        files = (path.stem for folder in self.folders for path in (folder / group).glob("*.yaml"))
        return sorted({*files, *(MODELS.names() if group == "model" else ())})

    def is_group(self, name: str) -> bool:
        is_key = name in self.keys or name == "preset"  # presets have a folder, but the readers apply them
        return name in GROUPS or (not is_key and "." not in name and bool(self.options(name)))

    def preset_file(self, name: object) -> str | None:
        """Return the path of a preset in one of the user's folders, unless dote ships one of that name."""
        files = (folder / "preset" / f"{name}.yaml" for folder in self.folders[1:])
        return None if name in tuple(PRESETS) else next(map(str, filter(os.path.isfile, files)), None)

    def is_inside_open_key(self, name: str) -> bool:
        return any(key.is_open and name.startswith(f"{key.name}.") for key in self.keys.values())

    def uses(self, word: Word) -> bool:
        """Whether the command uses the word. If not, warn of a shared key, and raise InputError for any other."""
        name, keys = word.name, self.keys
        if self.is_inside_open_key(name) or name in keys or f"{name}.kind" in keys or _GROUP_KEYS.get(name) in keys:
            return True
        if (word.removes and any(map(word.covers, keys))) or (name not in GROUPS and self.is_group(name)):
            return True
        shown = without_password(word.text)
        if name not in SHARED_KEYS or self.command.is_strict:
            known = [*(key.removesuffix(".kind") for key in keys), *(group for group in GROUPS if group != name)]
            raise InputError(f"{shown}: dote {self.command.name} has no key {name!r}.{did_you_mean(name, known)}")
        log.warning("dote %s has no use for %s", self.command.name, shown)
        return False

    def group_override(self, name: str, value: str | None, listed: Collection[str] = GROUPS) -> str:
        """Return the override that chooses a group's file, or none. `listed` are the groups in the defaults list."""
        sign = "" if name in listed else "+"
        if value is None and name != "model":
            return f"{sign}{name}=[]"
        if value not in (options := self.options(name)):
            self._refuse_sweep(name, str(value))
            choice = f"{name} is one of {', '.join(options)}.{did_you_mean(str(value), options)}"
            raise InputError(f"{name}={value}: {choice}")
        return f"{sign}{name}={quoted(str(value))}"

    def key_override(self, name: str, value: str) -> str:
        """Return the override that sets a key. Text is quoted, so a path may hold spaces, commas, `=` or accents."""
        key = None if self.is_inside_open_key(name) else self.keys[name]
        if name.startswith("where.") and not _PLAIN_PATH.fullmatch(name):
            name = f"where.{_ENCODED}{name.removeprefix('where.').encode(errors='replace').hex()}"
        if value in ("", "null"):
            return f"++{name}=null"
        if key.is_list if key else value.startswith("["):
            if SEVERAL_LISTS.fullmatch(value):
                self._refuse_sweep(name, value)
            return f"++{name}=[{','.join(map(quoted, list_items(value)))}]"
        if key and not key.is_text and unquoted(value) not in key.choices:
            self._refuse_sweep(name, value)
        return f"++{name}={quoted(unquoted(value))}"  # the config classes turn text into numbers

    def _refuse_sweep(self, name: str, value: str) -> None:
        if len(comma_separated(value)) > 1 or SWEEP_FUNCTION.fullmatch(value):
            raise InputError(
                f"{name}={value}: {name} takes one value. Add -m to run a job for each, "
                "or use `dote sweep` to choose among trainings"
            )


def with_column_names(tree: dict[str, Any]) -> dict[str, Any]:
    """Give the `where` keys the names that `key_override` had to encode, such as "Admin state" or "état"."""
    if not isinstance(where := tree.get("where"), dict):
        return tree
    encoded = {name: re.fullmatch(f"{_ENCODED}((?:[0-9a-f]{{2}})+)", str(name)) for name in where}
    names = {name: bytes.fromhex(found[1]).decode(errors="replace") for name, found in encoded.items() if found}
    return tree | {"where": {names.get(name, name): value for name, value in where.items()}}


def comma_separated(text: str) -> list[str]:
    """Split at the commas that are outside quotes."""
    return _LIST_ITEM.findall(text.strip())


def list_items(value: str) -> list[str]:
    """Return the items of `[A,B]` or `A,B`."""
    inside = unquoted(value).strip()
    inside = inside[1:-1] if inside.startswith("[") and inside.endswith("]") else inside
    return [unquoted(item) for item in comma_separated(inside)]


def quoted(text: str) -> str:
    return str(QuotedString(text, Quote.single).with_quotes())


def unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text
