"""The data to write, and the files and keys that it becomes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta


@dataclass(frozen=True)
class Network:
    nodes: list[str]
    circuits: dict[tuple[str, str], int]  # bit/s, the same in both directions

    @property
    def links(self):
        return self.circuits | {(b, a): bps for (a, b), bps in self.circuits.items()}


@dataclass(frozen=True)
class Traffic:
    nodes: list[str]
    start: datetime
    interval_s: int
    matrices: list[dict[tuple[str, str], int]]  # bit/s, all with the same pairs

    @property
    def times(self):
        return [self.start + timedelta(seconds=self.interval_s * step) for step in range(len(self.matrices))]

    @property
    def pairs(self):
        return list(self.matrices[0])


@dataclass
class Export:
    """Files, and the keys that the manual says they need. `pick` chooses one of a list, wherever there is a choice."""

    pick: Callable
    files: dict[str, bytes] = field(default_factory=dict)
    keys: dict = field(default_factory=dict)

    def maybe(self):
        return self.pick([False, True])

    def name(self, role, usual, unusual):
        """A column's name: one that dote knows, or one that a key has to give."""
        name = self.pick([*usual, unusual])
        if name == unusual:
            self.keys.setdefault("columns", {})[role] = name
        return name

    def save(self, folder):
        for name, data in self.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(data)

    def __str__(self):
        return "\n".join([f"keys: {self.keys}", *(f"{name}: {data[:1200]!r}" for name, data in self.files.items())])
