import signal
import time

import pytest

from dote.workflows import inspect


def directly(number):
    signal.raise_signal(number)


def turned_into_another_error(number):
    try:
        signal.raise_signal(number)
    except KeyboardInterrupt:
        raise ImportError("initialisation failed") from None


def in_a_finaliser(number):
    class Finalised:
        def __del__(self):
            signal.raise_signal(number)

    Finalised()
    for _ in range(3000):
        time.sleep(0.01)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT], ids=lambda number: number.name)
@pytest.mark.parametrize("receive", [directly, turned_into_another_error, in_a_finaliser])
def test_a_signal_ends_a_command_with_130_and_one_line(dote, monkeypatch, request, receive, number):
    # A background job starts with SIGINT ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    handler = signal.getsignal(number)
    monkeypatch.setattr(inspect.Workspace, "dataset", lambda *_: receive(number))
    assert dote.status("inspect", "dataset=net") == (130, {"error": "interrupted"})
    assert dote.log == "dote: error: interrupted\n"
    assert signal.getsignal(number) == handler
