"""The child process: it runs a range of cases under the caps, and prints a line of JSON for each."""

import faulthandler
import importlib
import json
import logging
import resource
import shutil
import signal
import sys
import time
import traceback
import warnings
from pathlib import Path

import psutil

from dote.core.errors import InputError

MEMORY_BYTES = 2**30  # more than the process has when it starts


class TooSlow(BaseException):
    """No `except Exception` in a reader can hide it."""


class Formatted(logging.Handler):
    """Builds each message, so that a wrong format string is a fault too."""

    def emit(self, record):
        record.getMessage()


def interrupt(*_):
    raise TooSlow


def cap(limit, most):
    resource.setrlimit(limit, (most, resource.getrlimit(limit)[1]))


def outcome(case, folder, cpu_s):
    # The timer shows where Python was. The limit ends a loop in compiled code, which never sees the timer.
    cap(resource.RLIMIT_CPU, int(time.process_time() + 2 * cpu_s) + 2)
    try:
        try:
            signal.setitimer(signal.ITIMER_PROF, cpu_s)
            case.read(folder)
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
    except InputError:
        return ["refused"]
    except (Exception, TooSlow, SystemExit) as error:
        frames = traceback.extract_tb((error.__cause__ or error).__traceback__)
        ours = [frame for frame in frames if "/platform/dote/" in frame.filename]
        last = ours or [frame for frame in frames if "/tests/" in frame.filename and frame.filename != __file__]
        kind = f"{type(error).__name__} in {Path(last[-1].filename).name}, {last[-1].name}"
        return [kind, f"{case}\n{''.join(traceback.format_exception(error, limit=-6))[-3000:]}"]
    return ["read"]


def main(module, seed, first, stop, deadline, folder):
    cases = importlib.import_module(module)
    faulthandler.enable()
    logging.getLogger().addHandler(Formatted())
    warnings.simplefilter("error")  # such as NumPy's of an overflow
    warnings.simplefilter("ignore", ResourceWarning)
    signal.signal(signal.SIGPROF, interrupt)
    cap(resource.RLIMIT_CORE, 0)
    cap(resource.RLIMIT_AS, psutil.Process().memory_info().vms + MEMORY_BYTES)
    for number in range(int(first), int(stop)):
        if time.time() > float(deadline):
            return
        case = cases.case(seed, number)
        shutil.rmtree(folder, ignore_errors=True)
        case.save(Path(folder))
        print(json.dumps([number, *outcome(case, Path(folder), cases.CPU_S)]), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
