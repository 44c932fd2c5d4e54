"""Cases with known faults, to show that the fuzzer reports each kind and goes on."""

import os
import re
import signal
import warnings
from dataclasses import dataclass

from dote.core.errors import InputError

CPU_S = 0.2


def refuse():
    raise InputError("no")


def crash():
    return {}["absent"]


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def loop():
    re.match(r"(a+)+b", "a" * 60)


def swell():
    return bytes(2**31)


def warn():
    warnings.warn("overflow", RuntimeWarning, stacklevel=1)


READERS = [refuse, crash, crash, die, loop, swell, warn, dict]


@dataclass
class Case:
    number: int

    def save(self, folder):
        pass

    def read(self, folder):
        READERS[self.number]()


def case(seed, number):
    return Case(number)
