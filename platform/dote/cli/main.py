"""`dote COMMAND key=value ... [--json]`"""

from __future__ import annotations

import argparse
import dataclasses
import io
import json
import logging
import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import TYPE_CHECKING, Any, NoReturn

import dote
from dote.cli.commands import COMMANDS, Command
from dote.cli.help import command_help, overview
from dote.cli.interrupts import interruptible
from dote.core.errors import DoteError, InputError, did_you_mean, printable

if TYPE_CHECKING:
    from dote.cli.multirun import Job

_INTERRUPTED = 130
_UNFOLDED_WIDTH = 1000
_EXPECTED = DoteError, OSError, MemoryError  # reported in one line, with no traceback


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. Settings are written key=value; see `dote --help`")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, by default the process's own, and return its exit status."""
    is_program = arguments is None
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        with interruptible(then_exit=is_program):
            return _dispatch(_parse(arguments))
    except _EXPECTED as error:
        return _fail(*_message_and_status(error), arguments)
    except KeyboardInterrupt:
        return _fail("interrupted", _INTERRUPTED, arguments)


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog="dote", add_help=False, allow_abbrev=False)
    parser.add_argument("command", nargs="?")
    parser.add_argument("words", nargs="*")
    parser.add_argument("-cd", "--config-dir", action="append", default=[])
    parser.add_argument("-cn", "--config-name")
    parser.add_argument("-cp", "--config-path")
    parser.add_argument("-c", "--cfg")
    parser.add_argument("-p", "--package")
    parser.add_argument("-h", "--help", action="store_true")
    parser.add_argument("-m", "--multirun", action="store_true")
    for flag in ("--json", "--show-config", "--version", "--resolve", "--all"):
        parser.add_argument(flag, action="store_true")
    options = parser.parse_intermixed_args(arguments)
    if options.cfg not in (None, "job"):
        raise InputError(f"--cfg {options.cfg}: only `--cfg job` applies. dote uses Hydra only to compose a config")
    # Without these checks, a command that was meant to print something would run.
    if (options.package or options.resolve) and not (options.cfg or options.help):
        raise InputError("--package and --resolve go with `--cfg job`")
    if options.all and not options.help:
        raise InputError("--all goes with --help")
    return options


def _dispatch(options: argparse.Namespace) -> int:
    if options.version:
        print(f"dote {dote.__version__}")
    elif options.command is None:
        print(overview())
    elif options.command not in COMMANDS:
        raise InputError(
            f"there is no command {options.command!r}.{did_you_mean(options.command, COMMANDS)} See `dote --help`"
        )
    elif options.help:
        print(command_help(COMMANDS[options.command], options.words, options.all))
    else:
        return _run(COMMANDS[options.command], options)
    return 0


def _run(command: Command, options: argparse.Namespace) -> int:
    with _reporting_on_standard_error():
        jobs = _jobs(command, options)
    if options.cfg or options.show_config:
        _print_configs(jobs, options)
    elif options.multirun:
        return _run_jobs(command, jobs, options.json)
    else:
        with _reporting_on_standard_error():
            result = dataclasses.asdict(command(jobs[0].config))
        if options.json:
            print(json.dumps(result, allow_nan=False))
        else:
            _print_tables(result | {"error": None})
        if result.get("error"):  # a failure that has a result to show
            return _fail(result["error"], 1, ())
    return 0


def _jobs(command: Command, options: argparse.Namespace) -> list[Job]:
    from dote.cli.compose import compose
    from dote.cli.multirun import Job, jobs_of
    from dote.cli.primary import PrimaryConfig

    words, name, path = options.words, options.config_name, options.config_path
    if command.positional and (bare := [word for word in words if word.isidentifier()]):
        if both := [
            word for word in words if word not in bare and word.lstrip("+~").partition("=")[0] == command.positional
        ]:
            raise InputError(f"{bare[0]} and {both[0]} cannot both hold; leave one out")
        words = [f"{command.positional}=[{','.join(bare)}]", *(word for word in words if word not in bare)]
    primary = None if name is None and path is None else PrimaryConfig.find(name, path, options.config_dir)
    if options.multirun:
        return jobs_of(command, words, options.config_dir, primary)
    return [Job(0, [], compose(command, words, options.config_dir, primary=primary))]


def _print_configs(jobs: list[Job], options: argparse.Namespace) -> None:
    from dote.cli.show import as_yaml, reusable_tree, whole_tree

    trees = [reusable_tree(job.config, options.package) if options.cfg else whole_tree(job.config) for job in jobs]
    if options.json or options.show_config:
        trees = [{options.package: tree} if options.package else tree for tree in trees]
        print(json.dumps({"jobs": trees} if options.multirun else trees[0], indent=1, allow_nan=False))
        return
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")  # as a config file must be, in any locale
    for job, tree in zip(jobs, trees, strict=True):
        print(f"--- # {job.label}\n" * options.multirun + as_yaml(tree), end="")


def _run_jobs(command: Command, jobs: list[Job], as_json: bool) -> int:
    """Run the jobs in turn, whether or not one fails. Return 2 if all failures are bad input, and 1 for any other."""
    rows, statuses = [], []
    for job in jobs:
        print(f"dote: starting {job.label}", file=sys.stderr)
        row: dict[str, Any] = {"job": job.number, "overrides": job.overrides}
        try:
            # A handler of its own, so that an interrupt which a library turns into an error still ends all jobs.
            with interruptible(then_exit=False), _reporting_on_standard_error():
                result = dataclasses.asdict(command(job.config))
        except Exception as error:
            if not isinstance(error, _EXPECTED):
                traceback.print_exc()
            message, status = _message_and_status(error)
            print(f"dote: error: {job.label}: {printable(message)}", file=sys.stderr)
            rows.append(row | {"status": "failed", "result": None, "error": message})
            statuses.append(status)
        else:
            cause = result.get("error")
            rows.append(row | {"status": "failed" if cause else "finished", "result": result, "error": cause})
            statuses += [1] if cause else []
            if not as_json:
                print(job.label)
                _print_tables(result)
    failure = {"error": f"{len(statuses)} of {len(jobs)} jobs failed"} if statuses else {}
    if as_json:
        print(json.dumps({"jobs": rows, "failed": len(statuses), **failure}, allow_nan=False))
    else:
        cells = [{"overrides": " ".join(job.overrides), "result": None} for job in jobs]
        _print_tables({"jobs": [row | shown for row, shown in zip(rows, cells, strict=True)]})
    if failure:
        print(f"dote: error: {failure['error']}", file=sys.stderr)
    return min(statuses, default=0)


def _print_tables(result: dict[str, Any]) -> None:
    from rich.console import Console

    from dote.cli.tables import print_result

    # In a pipe or a log there is no width to fit, and folded cells could not be searched.
    print_result(result, Console(highlight=False, width=None if sys.stdout.isatty() else _UNFOLDED_WIDTH))


def _message_and_status(error: Exception) -> tuple[str, int]:
    message = str(error) or ("out of memory" if isinstance(error, MemoryError) else type(error).__name__)
    return message, 2 if isinstance(error, InputError) else 1


def _fail(message: str, status: int, arguments: Sequence[str]) -> int:
    print(f"dote: error: {printable(message)}", file=sys.stderr)
    if "--json" in arguments:
        print(json.dumps({"error": message}))
    return status


class _LogLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        level = "" if record.levelno < logging.WARNING else f"{record.levelname.lower()}: "
        # `sys.stderr` is looked up each time, because a progress bar replaces it while it is drawn.
        print(f"dote: {level}{printable(record.getMessage())}", file=sys.stderr)


@contextmanager
def _reporting_on_standard_error() -> Iterator[None]:
    """Send all output to standard error, even that of native libraries and child processes."""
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
