"""A record of how each file was read, which `ingest` and `inspect` show.

Readers call the `note_*` functions where they make a choice. Those do nothing outside `recording`.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import asdict, dataclass, field, replace

from dote.core.display import fields_in_words

log = logging.getLogger(__name__)


@dataclass
class FileReading:
    """How one file was read, or several that were read alike.

    Attributes:
        file: The file, or the first of them.
        files: How many were read in this way.
        holds: "links" or "demands".
        format: What kind of file it is, such as "a Parquet table".
        columns: The column, label or attribute that gave each role, such as {"source": "peer_ip_src"}.
        units: The unit of each quantity and where it came from, such as {"demand": "Mbit/s, from unit="}.
        timezone: The zone of its times and where it came from, or None if it has no times.
        left_out: What it holds and was not used.
        notes: Other choices, such as a shift of its times.
    """

    file: str
    files: int = 1
    holds: str = ""
    format: str = ""
    columns: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    timezone: str | None = None
    left_out: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass
class Recording:
    """The readings of the files so far."""

    readings: list[FileReading] = field(default_factory=list)
    _latest: dict[str, FileReading] = field(default_factory=dict)

    def of(self, file: str) -> FileReading:
        if file not in self._latest:
            self.start(FileReading(file))
        return self._latest[file]

    def start(self, reading: FileReading) -> None:
        self.readings.append(reading)
        self._latest[reading.file] = reading

    def summary(self) -> list[FileReading]:
        """Return the readings, with one for all files that were read alike."""
        alike: dict[str, FileReading] = {}
        for reading in self.readings:
            choices = replace(reading, file="", files=0)
            alike.setdefault(repr(choices), replace(reading, files=0)).files += 1
        return list(alike.values())


_current: ContextVar[Recording | None] = ContextVar("recording", default=None)


@contextmanager
def recording() -> Iterator[Recording]:
    """Collect the notes of all that is read in the block.

    Examples:
        >>> with recording() as record:
        ...     for file in ("1.csv", "2.csv"):
        ...         with reading_of(file, "demands", "a table"):
        ...             note_unit(file, "demand", "Mbit/s", "unit=")
        >>> [(each.file, each.files, each.units) for each in record.summary()]
        [('1.csv', 2, {'demand': 'Mbit/s, from unit='})]
    """
    token = _current.set(record := Recording())
    try:
        yield record
    finally:
        _current.reset(token)


@contextmanager
def reading_of(file: str, holds: str, format: str) -> Iterator[None]:
    """Start a file's record. If the block raises, as for a file of other content, the record is dropped."""
    record = _current.get() or Recording()
    before = len(record.readings)
    record.start(FileReading(file, holds=holds, format=format))
    try:
        yield
    except BaseException:
        del record.readings[before:]
        raise


def log_readings(readings: list[FileReading]) -> None:
    """Log a line for each, for callers whose result has no place for them."""
    for reading in readings:
        log.info("Read: %s", "; ".join(f"{name}: {text}" for name, text in fields_in_words(asdict(reading))))


def _reading(file: str) -> FileReading:
    record = _current.get()
    return record.of(file) if record else FileReading(file)


def note_format(file: str, format: str) -> None:
    """Name the format more exactly than its recogniser did, such as "a Prometheus answer" for JSON."""
    _reading(file).format = format


def note_column(file: str, role: str, name: str) -> None:
    _reading(file).columns[role] = name


def note_unit(file: str, quantity: str, unit: str, origin: str) -> None:
    """Note the unit of "demand" or "capacity". `origin` is such as "unit=", "the column's name" or "the default"."""
    _reading(file).units[quantity] = f"{unit}, from {origin}"


def rename_origin(file: str, old: str, new: str) -> None:
    """Say that what was noted as coming from a key, such as "unit=", came from elsewhere."""
    reading = _reading(file)
    reading.units = {quantity: text.replace(f"from {old}", f"from {new}") for quantity, text in reading.units.items()}
    reading.notes = [text.replace(f"from {old}", f"from {new}") for text in reading.notes]
    reading.timezone = reading.timezone and reading.timezone.replace(f"from {old}", f"from {new}")


def note_timezone(file: str, zone: str, origin: str) -> None:
    _reading(file).timezone = f"{zone}, from {origin}"


def note_left_out(file: str, what: str) -> None:
    _add(_reading(file).left_out, what)


def note(file: str, choice: str) -> None:
    _add(_reading(file).notes, choice)


def _add(texts: list[str], text: str) -> None:
    if text not in texts:
        texts.append(text)
