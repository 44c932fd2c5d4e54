"""Turns Ctrl-C and SIGTERM into `KeyboardInterrupt`, so that a command closes its runs and stops Ray."""

from __future__ import annotations

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_REPEAT_AFTER_S = 0.05


@contextmanager
def interruptible(then_exit: bool) -> Iterator[None]:
    """Raise `KeyboardInterrupt` on either signal, even where a library would turn it into another error.

    With `then_exit`, signals are ignored after the block, because the outcome is settled while Python shuts down.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    repeats: list[threading.Timer] = []
    is_running = True

    def interrupt(number: int, _: object) -> None:
        if is_running:
            received.append(number)
            raise KeyboardInterrupt

    def repeat_if_dropped(dropped: Any) -> None:
        """Send the signal again if its exception was raised in a finaliser or callback, where Python drops it."""
        if received and isinstance(dropped.exc_value, KeyboardInterrupt):
            repeats.append(threading.Timer(_REPEAT_AFTER_S, signal.raise_signal, received[-1:]))
            repeats[-1].start()
        else:
            hook(dropped)

    hook, sys.unraisablehook = sys.unraisablehook, repeat_if_dropped
    handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGINT)}
    if handlers[signal.SIGINT] == signal.SIG_IGN:  # as in a shell's background job
        del handlers[signal.SIGINT]
    try:
        for number in handlers:
            signal.signal(number, interrupt)
        yield
    except Exception as error:
        if received:
            raise KeyboardInterrupt from error
        raise
    finally:
        is_running = False
        for repeat in repeats:
            repeat.cancel()
            repeat.join()
        sys.unraisablehook = hook
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_IGN if then_exit else handler)
