"""Expands the words of `--multirun` into jobs, each with a checked config and an `out=` of its own."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice, product
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob
from hydra.errors import HydraException

from dote.cli.commands import Command
from dote.cli.compose import compose
from dote.cli.hydra_tree import config_folders
from dote.cli.overrides import SEVERAL_LISTS, SWEEP_FUNCTION, Vocabulary, Word, comma_separated
from dote.cli.primary import PrimaryConfig
from dote.cli.space import is_space_word
from dote.core.errors import InputError
from dote.core.storage import Location
from dote.tracking.errors import without_password

MAX_JOBS = 1000
# A comma in these keys is part of the value, since they hold new paths, addresses or prose. choice() varies them.
_NEVER_SPLIT = "out", "workspace", "storage", "reason", "tracking.uri", "cluster.address"
_FILE_NAME = re.compile(r"([^?]*?)((?:\.[A-Za-z]\w*){0,2}(?:\?.*)?)", re.DOTALL)


@dataclass(frozen=True)
class Job:
    number: int
    overrides: list[str]  # the words that set it apart from the other jobs, without passwords
    config: Any

    @property
    def label(self) -> str:
        return f"job {self.number} ({' '.join(self.overrides)})" if self.overrides else f"job {self.number}"


def jobs_of(
    command: Command, words: Sequence[str], config_dirs: Sequence[str] = (), primary: PrimaryConfig | None = None
) -> list[Job]:
    """Return a job for each combination of values, with the last word varying fastest, or raise InputError."""
    vocabulary = Vocabulary.of(command, words, config_folders(config_dirs, primary))
    axes = [[word] if is_space_word(word) else _alternatives(Word.parse(word, command), vocabulary) for word in words]
    _refuse_overridden_axes(command, words, axes)
    if math.prod(map(len, axes)) > MAX_JOBS:
        raise InputError(f"-m would run more than {MAX_JOBS:,} jobs. `dote sweep` can search a large space")
    jobs = []
    for number, own in enumerate(product(*axes)):
        job = Job(number, [without_password(new) for new, word in zip(own, words, strict=True) if new != word], None)
        try:
            jobs.append(replace(job, config=compose(command, own, config_dirs, primary=primary)))
        except InputError as error:
            raise InputError(f"{job.label}: {error}") from None
    outs = [str(Location.of(job.config.out)) for job in jobs if getattr(job.config, "out", None)]
    if len(set(outs)) == len(outs):
        return jobs
    return [replace(job, config=_with_own_out(command, job)) if job.config.out else job for job in jobs]


def _refuse_overridden_axes(command: Command, words: Sequence[str], axes: list[list[str]]) -> None:
    """Refuse a word with several values if a later word sets or removes its key, as all jobs would then be alike."""
    varied: list[Word] = []
    for text, axis in zip(words, axes, strict=True):
        if is_space_word(text):
            continue
        word = Word.parse(text, command)
        for earlier in varied:
            if word.name == earlier.name or (word.removes and word.covers(earlier.name)):
                raise InputError(
                    f"{earlier.name} is varied, and then {without_password(text)} overrides it; leave one out"
                )
        varied += [word] if len(axis) > 1 else []


def _alternatives(word: Word, vocabulary: Vocabulary) -> list[str]:
    """Return the word that each job gets in place of this one."""
    value, key = word.value or "", vocabulary.keys.get(word.name)
    is_one_value = (key and key.is_list) or value.startswith("[") or word.name in _NEVER_SPLIT
    if word.removes or os.path.lexists(os.path.expanduser(value)):
        return [word.text]
    if SWEEP_FUNCTION.fullmatch(value):
        values = _parsed_by_hydra(word, vocabulary)
    elif SEVERAL_LISTS.fullmatch(value):
        values = re.split(r"(?<=\])\s*,\s*(?=\[)", value)
    elif is_one_value or len(comma_separated(value)) < 2:
        return [word.text]
    elif "${" in value:
        values = _parsed_by_hydra(word, vocabulary)
    else:
        values = comma_separated(value)  # as text: Hydra would read the dataset 007 as 7, and refuse accents
    if not values:
        raise InputError(f"{word.text} gives no value, so there is no job to run")
    if len(values) > 1 and not vocabulary.uses(word):
        raise InputError(f"{word.text}: every job would be the same")
    return [f"{word.name}={each}" for each in values]


def _parsed_by_hydra(word: Word, vocabulary: Vocabulary) -> list[str]:
    try:
        (override,) = OverridesParser.create().parse_overrides([f"key={word.value}"])
        if isinstance(glob := override._value, Glob):  # Hydra offers it only through a loader of configs
            if not vocabulary.is_group(word.name):
                raise InputError(f"{word.text}: glob() is for groups, such as model and experiment")
            return glob.filter(vocabulary.options(word.name))
        if override.is_interval_sweep():
            raise InputError(f"{word.text}: -m needs a list or range(). `dote sweep` can draw from an interval")
        if not override.is_sweep_override():
            return [override.get_value_element_as_str()]
        return list(islice(override.sweep_string_iterator(), MAX_JOBS + 1))
    except InputError:
        raise
    except (HydraException, ValueError) as error:  # range() with a step of 0 raises the second
        raise InputError(f"{word.text}: {' '.join(str(error).split('See https')[0].split())}") from None


def _with_own_out(command: Command, job: Job) -> Any:
    """Return the job's config with DIR/NUMBER or FILE-NUMBER.csv as `out`."""
    if not command.writes_file:
        return replace(job.config, out=str(Location.of(job.config.out) / str(job.number)))
    return replace(job.config, out=_FILE_NAME.fullmatch(job.config.out).expand(rf"\1-{job.number}\2"))  # type: ignore[union-attr]
