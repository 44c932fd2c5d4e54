"""The result of one check."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

Status = Literal["ok", "warning", "failed"]


@dataclass(frozen=True)
class Check:
    """What was checked, where, and with what result.

    Attributes:
        check: ray, versions, storage, solver, training, all-reduce or mlflow.
        place: A node's address, perhaps with a GPU, or "driver" for the command's own process.
        status: A warning is something that commands can work around.
        detail: What was found.
        remedy: What to do about a warning or a failure.
    """

    check: str
    place: str
    status: Status
    detail: str
    remedy: str | None = None


DRIVER = "driver"
