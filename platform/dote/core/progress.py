"""Progress bars on standard error. They stay off until the command line turns them on."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console

Advance = Callable[[int], None]

log = logging.getLogger(__name__)
_SECONDS_BETWEEN_LINES = 15
_console: Console | None = None


def show_progress_on(console: Console | None) -> None:
    global _console
    _console = console


@contextmanager
def progress(description: str, total: int) -> Iterator[Advance]:
    """Yield a function that counts finished units: a bar on a terminal, occasional log lines elsewhere."""
    if _console is None or not _console.is_terminal:
        yield _line_logger(description, total)
        return
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    label = TextColumn("{task.description}", markup=False)
    columns = label, BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(elapsed_when_finished=True)
    with Progress(*columns, console=_console, refresh_per_second=4, redirect_stdout=False) as bars:
        task = bars.add_task(description, total=total)
        yield lambda units: bars.advance(task, units)


def _line_logger(description: str, total: int) -> Advance:
    done, last_line = 0, time.monotonic()

    def advance(units: int) -> None:
        nonlocal done, last_line
        done += units
        if time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
            last_line = time.monotonic()
            log.info("%s: %d of %d", description, done, total)

    return advance
