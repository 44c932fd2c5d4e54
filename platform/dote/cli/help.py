"""The text of `--help`. It imports no more than the settings, so that it answers at once."""

from __future__ import annotations

import re
import shutil
import textwrap
from collections.abc import Sequence
from enum import Enum

from dote.baselines.kind import BASELINES
from dote.cli.commands import COMMANDS, Command
from dote.cli.keys import Key, keys_of, section_keys
from dote.core.plugins import PluginError
from dote.core.shipped import shipped
from dote.models.kind import MODELS

_FLAGS = """\
flags:
  --json                    print the result as one JSON object; progress and logs stay on standard error
  -m, --multirun            run a job for each combination of values, as in seed=0,1,2 or 'seed=range(3)'
  -c, --cfg job             print the resolved config as YAML, and stop; -p PART prints a part of it
  --show-config             print it as JSON, and stop
  -cn, --config-name NAME   read keys from your own file NAME.yaml; '~key' puts one back to its default
  -cp, --config-path DIR    the folder of that file
  -cd, --config-dir DIR     also look in DIR for config groups, such as DIR/experiment/NAME.yaml
  -h, --help [--all], --version"""
_COLUMN = 32


def overview() -> str:
    commands = "\n".join(f"  {name:<10}{command.summary}" for name, command in COMMANDS.items())
    return (
        f"dote: learned traffic engineering for wide-area networks\n\nusage: dote COMMAND key=value ... [--json]\n\n"
        f"commands:\n{commands}\n\n{_FLAGS}\n\n`dote COMMAND --help` lists a command's keys."
    )


def command_help(command: Command, words: Sequence[str] = (), everything: bool = False) -> str:
    """List the command's main keys, those of the model and schemes that `words` choose, and on request the rest."""
    keys = keys_of(command.config)
    rows = {key.name.removesuffix(".kind"): _row(key) for key in keys.values()}
    if "sweep.space" in keys:
        rows["sweep"] = _group_row("sweep", "a space and how to search it")
    if "delay" in keys:
        rows["experiment"] = _group_row("experiment", "an overlay that sets several keys at once")
    main = [rows.pop(name) for name in command.main_keys.split()]
    lines = [f"usage: dote {command.name} key=value ... [--json]\n\n{command.summary}.\n\nkeys:", *main]
    lines += _chosen_sections(keys, words)
    if everything:
        lines += ["\nother keys:", *rows.values()]
    else:
        lines.append(f"\n`dote {command.name} --help --all` lists the {len(rows)} other keys.")
    return "\n".join([*lines, "", _FLAGS])


def _chosen_sections(keys: dict[str, Key], words: Sequence[str]) -> list[str]:
    values = {name.removesuffix(".kind"): value for name, _, value in (w.lstrip("+").partition("=") for w in words)}
    chosen = [("model", name) for name in re.findall(r"[\w.-]+", values.get("model", "")) if "model.kind" in keys]
    chosen += [("scheme", name) for name in re.findall(r"[\w.-]+", values.get("schemes", "")) if "schemes" in keys]
    lines = []
    for noun, name in chosen:
        if noun == "scheme" and name not in BASELINES.names():
            continue
        try:
            settings = MODELS[name].settings if noun == "model" else BASELINES[name].settings
        except PluginError as error:
            lines.append(f"\n{error}")
            continue
        own = section_keys(settings, "model." if noun == "model" else f"scheme_settings.{name}.") if settings else []
        if rows := [_row(key) for key in own if key.name != "model.kind"]:
            lines += [f"\nkeys of the {noun} {name}:", *rows]
    return lines


def _group_row(group: str, note: str) -> str:
    return _wrapped(f"{group}={'|'.join(sorted(path.stem for path in shipped(f'conf/{group}').glob('*.yaml')))}", note)


def _row(key: Key) -> str:
    name, note = key.name.removesuffix(".kind"), key.help
    if name != key.name:
        return _wrapped(
            f"{name}={'|'.join(MODELS.names() if name == 'model' else key.choices)}", note.partition(";")[0]
        )
    if key.is_open:
        return _wrapped(f"{name}.KEY=", note)
    if key.choices:
        note += f" ({', '.join(key.choices)})"
    if not key.defaults and "." not in name:
        note += " (required)"
    return _wrapped(f"{name}={_as_typed(key.defaults[0]) if len(set(map(repr, key.defaults))) == 1 else ''}", note)


def _as_typed(value: object) -> str:
    if isinstance(value, tuple | list | set | frozenset):
        return f"[{','.join(map(_as_typed, value))}]"
    if isinstance(value, Enum):
        return str(value.value)
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def _wrapped(left: str, note: str) -> str:
    width = max(shutil.get_terminal_size((120, 24)).columns, 80)
    indent = f"  {left} ".ljust(_COLUMN)
    return textwrap.fill(note, width, initial_indent=indent, subsequent_indent=" " * _COLUMN) or indent.rstrip()
