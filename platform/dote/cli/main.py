"""`dote COMMAND key=value ... [--json]`"""

from __future__ import annotations

import argparse
import dataclasses
import json
import logging
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any, NoReturn

import dote
from dote.cli.commands import COMMANDS
from dote.cli.help import command_help, overview
from dote.cli.interrupts import interruptible
from dote.core.errors import DoteError, InputError, did_you_mean

_INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. Settings are written key=value; see `dote --help`")


def main(arguments: Sequence[str] | None = None) -> int:
    is_program = arguments is None
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        with interruptible(then_exit=is_program):
            _obey(_parse(arguments))
    except InputError as error:
        return _fail(str(error), 2, arguments)
    except (DoteError, OSError, MemoryError) as error:
        return _fail(str(error) or "out of memory", 1, arguments)
    except KeyboardInterrupt:
        return _fail("interrupted", _INTERRUPTED, arguments)
    return 0


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog="dote", add_help=False, allow_abbrev=False)
    parser.add_argument("command", nargs="?")
    parser.add_argument("words", nargs="*")
    parser.add_argument("--config-dir", action="append", default=[])
    parser.add_argument("-h", "--help", action="store_true")
    for flag in ("--json", "--show-config", "--version"):
        parser.add_argument(flag, action="store_true")
    return parser.parse_intermixed_args(arguments)


def _obey(asked: argparse.Namespace) -> None:
    if asked.version:
        print(f"dote {dote.__version__}")
    elif asked.command is None:
        print(overview())
    elif asked.command not in COMMANDS:
        raise InputError(
            f"there is no command {asked.command!r}.{did_you_mean(asked.command, COMMANDS)} See `dote --help`"
        )
    elif asked.help:
        print(command_help(COMMANDS[asked.command]))
    else:
        result = _result(asked)
        if asked.json or asked.show_config:
            print(json.dumps(result, indent=1 if asked.show_config else None, allow_nan=False))
        else:
            from rich.console import Console

            from dote.cli.tables import print_result

            print_result(result, Console(highlight=False))


def _result(asked: argparse.Namespace) -> dict[str, Any]:
    from dote.cli.compose import compose

    command = COMMANDS[asked.command]
    with _reporting_on_standard_error():
        config: Any = compose(command, asked.words, asked.config_dir)
        return dataclasses.asdict(config if asked.show_config else command(config))


def _fail(message: str, status: int, arguments: Sequence[str]) -> int:
    print(f"dote: error: {message}", file=sys.stderr)
    if "--json" in arguments:
        print(json.dumps({"error": message}))
    return status


class _LogLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        level = "" if record.levelno < logging.WARNING else f"{record.levelname.lower()}: "
        # `sys.stderr` is looked up each time, because a progress bar replaces it while it is drawn.
        print(f"dote: {level}{record.getMessage()}", file=sys.stderr)


@contextmanager
def _reporting_on_standard_error() -> Iterator[None]:
    """Standard output is kept for the result, even from native libraries and child processes."""
    from rich.console import Console

    from dote.core.progress import show_progress_on

    logger, handler = logging.getLogger("dote"), _LogLines()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    show_progress_on(Console(stderr=True))
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)
        show_progress_on(None)
        logger.removeHandler(handler)
