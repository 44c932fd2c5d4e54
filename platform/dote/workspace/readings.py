"""How the files of each version of a dataset were read, kept beside it. A dataset is whole without this."""

from __future__ import annotations

import logging
from contextlib import suppress

from dote.core.errors import DoteError, InputError
from dote.core.manifest import Record, read_manifest, write_manifest
from dote.core.storage import Location
from dote.formats.reading import FileReading
from dote.traffic.dataset import Dataset

log = logging.getLogger(__name__)
_KIND, _FORMAT_VERSION = "record of reading", 1


class _Readings(Record, frozen=True):
    read: list[FileReading]


def keep_readings(dataset: Dataset, readings: list[FileReading]) -> None:
    """Store them, unless an earlier ingest made this version and its record is sound."""
    try:
        if not _is_sound(dataset):
            write_manifest(_file(dataset), _Readings(read=readings), _KIND, _FORMAT_VERSION)
    except (DoteError, OSError) as error:
        log.warning("%s, so how the files were read is not kept. The dataset itself is stored", error)


def kept_readings(dataset: Dataset) -> list[FileReading]:
    try:
        return read_manifest(_file(dataset), _Readings, _KIND, _FORMAT_VERSION).read if _file(dataset).exists() else []
    except InputError as error:
        log.warning("%s, so how the dataset's files were read is not shown", error)
        return []


def _is_sound(dataset: Dataset) -> bool:
    with suppress(InputError):
        return _file(dataset).exists() and bool(read_manifest(_file(dataset), _Readings, _KIND, _FORMAT_VERSION))
    return False


def _file(dataset: Dataset) -> Location:
    return dataset.folder / "readings" / f"{dataset.version}.json"
