"""What screening found in a window, and how it is put into words."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from dote.core.errors import first_few

SuspectKind = Literal["spike", "silent", "incomplete", "frozen"]


@dataclass(frozen=True)
class Suspect:
    """Readings of one matrix that look false.

    Attributes:
        kind: A `spike`, a `silent` router, an `incomplete` matrix or `frozen` counters.
        subject: The pair (`A>B`), a router's traffic (`from A`, `to A`), or `the matrix`.
        matrices_ago: The matrix's place in the window, where 0 is the last. For frozen counters, the first repeat.
        pairs: The pairs whose readings these are, each as `A>B`.
        read_bps: The sum of those readings.
        expected_bps: The sum of the nearest trusted ones. None where a repair leaves them: for frozen counters,
            which have nothing newer, and for the silence of a very small router.
        replaced: Whether the decision used those instead.
    """

    kind: SuspectKind
    subject: str
    matrices_ago: int
    pairs: list[str]
    read_bps: float
    expected_bps: float | None
    replaced: bool


def described(suspects: Sequence[Suspect]) -> list[str]:
    """Return a line for each kind of fault in each matrix."""
    groups: dict[tuple[int, str, bool], list[Suspect]] = {}
    for suspect in suspects:
        groups.setdefault((suspect.matrices_ago, suspect.kind, suspect.replaced), []).append(suspect)
    return [_line(group) for group in groups.values()]


def _line(group: list[Suspect]) -> str:
    first, subjects = group[0], first_few(suspect.subject for suspect in group)
    matrix = f"the matrix {first.matrices_ago} before the latest" if first.matrices_ago else "the latest matrix"
    match first.kind:
        case "frozen":
            repeated = "every demand" if first.subject == "the matrix" else f"the traffic {subjects}"
            return (
                f"counters may be frozen: {repeated} is exactly the same in the last {first.matrices_ago + 2} matrices"
            )
        case "spike":
            readings = (
                f"{each.subject} reads {each.read_bps:.3g} bit/s (expected {each.expected_bps:.3g})" for each in group
            )
            found = f"{matrix} may have a false spike: {first_few(readings)}"
        case "silent":
            found = f"a router may be silent: {matrix} has no traffic {subjects}"
        case "incomplete":
            found = f"{matrix} may be incomplete. It has nothing for {first_few(first.pairs)}, unlike those around it"
    return f"{found}. {'The nearest trusted readings are used instead' if first.replaced else 'It is routed as read'}"
