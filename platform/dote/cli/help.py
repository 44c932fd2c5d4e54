"""The text of `--help`. It imports no more than the settings, so that it answers at once."""

from __future__ import annotations

import shutil
import textwrap

from dote.cli.commands import COMMANDS, Command
from dote.cli.keys import Key, keys_of
from dote.core.shipped import shipped

_FLAGS = """\
flags:
  --json              print the result as one JSON object; progress and logs stay on standard error
  --config-dir DIR    also look in DIR for config groups, such as DIR/experiment/NAME.yaml
  --show-config       print the resolved config as JSON, and stop
  --help, --version"""
_COLUMN = 32


def overview() -> str:
    commands = "\n".join(f"  {name:<10}{command.summary}" for name, command in COMMANDS.items())
    return (
        f"dote: learned traffic engineering for wide-area networks\n\nusage: dote COMMAND key=value ... [--json]\n\n"
        f"commands:\n{commands}\n\n{_FLAGS}\n\n`dote COMMAND --help` lists a command's keys."
    )


def command_help(command: Command) -> str:
    keys = keys_of(command.config)
    rows = [_row(key) for key in keys.values()]
    if "sweep.space" in keys:
        rows.insert(list(keys).index("sweep.space"), _group_row("sweep", "a space and how to search it"))
    if "training.lr" in keys:
        rows.append(_group_row("experiment", "an overlay that sets several keys at once"))
    return "\n".join(
        [f"usage: dote {command.name} key=value ... [--json]\n\n{command.summary}.\n\nkeys:", *rows, "", _FLAGS]
    )


def _group_row(group: str, note: str) -> str:
    return _wrapped(f"{group}={'|'.join(sorted(path.stem for path in shipped(f'conf/{group}').glob('*.yaml')))}", note)


def _row(key: Key) -> str:
    is_group = key.name.endswith(".kind")
    name, note = key.name.removesuffix(".kind"), key.help
    if is_group:
        return _wrapped(f"{name}={'|'.join(key.choices)}", note.partition(";")[0])
    if key.is_open:
        return _wrapped(f"{name}.KEY=", note)
    if key.choices:
        note += f" ({', '.join(key.choices)})"
    if not key.defaults and "." not in name:
        note += " (required)"
    return _wrapped(f"{name}={_spelled(key.defaults[0]) if len(set(map(repr, key.defaults))) == 1 else ''}", note)


def _spelled(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{','.join(map(str, value))}]"
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def _wrapped(left: str, note: str) -> str:
    width = max(shutil.get_terminal_size((120, 24)).columns, 80)
    return textwrap.fill(note, width, initial_indent=f"  {left} ".ljust(_COLUMN), subsequent_indent=" " * _COLUMN)
