"""Deferring signals during work that must not be interrupted."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def keeping_handler(number: signal.Signals) -> Iterator[bool]:
    """Put the signal's handler back afterwards. Yields whether this thread may set one."""
    handler = signal.getsignal(number)
    may_set = threading.current_thread() is threading.main_thread() and handler is not None
    try:
        yield may_set
    finally:
        if may_set:
            signal.signal(number, handler)


@contextmanager
def deferred(*numbers: signal.Signals) -> Iterator[None]:
    """Deliver these signals only after the block."""
    held: list[int] = []
    try:
        with ExitStack() as stack:
            for number in numbers:
                if stack.enter_context(keeping_handler(number)):
                    signal.signal(number, lambda received, _: held.append(received))
            yield
    finally:
        if held:
            signal.raise_signal(held[0])
