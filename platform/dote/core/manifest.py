"""The storage of datasets and policies: a JSON manifest over immutable files, named by their checksums.

The files go first and the manifest last, so a reader sees the old version or the new one, never a mix.
"""

from __future__ import annotations

import hashlib
import json
from typing import Annotated, Any, TypeVar

import pyarrow as pa
import pydantic

from dote.core.errors import InputError
from dote.core.plugins import PluginError
from dote.core.storage import Location


class DamagedError(InputError):
    """A stored file is missing, or does not hold what was written to it."""


class Record(pydantic.BaseModel, frozen=True):
    """A part of a manifest, checked when it is read."""


class StoredFile(Record, frozen=True):
    """A manifest's reference to a file: its name and its checksum."""

    name: Annotated[str, pydantic.Field(pattern=r"^\w[\w.-]*$")]
    sha256: str

    @classmethod
    def of(cls, stem: str, suffix: str, data: bytes | pa.Buffer) -> StoredFile:
        """Name the data by its checksum, without writing it."""
        sha256 = hashlib.sha256(data).hexdigest()
        return cls(name=f"{stem}-{sha256[:16]}{suffix}", sha256=sha256)

    @classmethod
    def put(cls, folder: Location, stem: str, suffix: str, data: bytes | pa.Buffer) -> StoredFile:
        file = cls.of(stem, suffix, data)
        (folder / file.name).write(data)
        return file

    def get(self, folder: Location) -> pa.Buffer:
        location = folder / self.name
        try:
            data = location.read()
        except FileNotFoundError:
            raise DamagedError.at(location, None, "is missing, though its manifest lists it") from None
        if hashlib.sha256(data).hexdigest() != self.sha256:
            raise DamagedError.at(location, None, "its checksum differs from the manifest's, so the file is damaged")
        return data


R = TypeVar("R", bound=Record)


def manifest_bytes(record: Record, kind: str, version: int, *, checksum: bool = False) -> bytes:
    """Return the record as JSON. With `checksum`, it holds a hash of its other fields, which reading checks."""
    content = {"format": f"dote-{kind}", "format_version": version, **record.model_dump(mode="json")}
    if checksum:
        content["sha256"] = _checksum(content)
    return json.dumps(content, indent=1, ensure_ascii=False).encode()


def write_manifest(location: Location, record: Record, kind: str, version: int) -> None:
    location.write(manifest_bytes(record, kind, version))


def read_manifest(location: Location, shape: type[R], kind: str, newest_version: int) -> R:
    try:
        data = location.read().to_pybytes()
    except FileNotFoundError:
        raise DamagedError.at(location, None, "is missing") from None
    try:
        content: Any = json.loads(data)
    except ValueError as error:
        cause = f"is not valid JSON ({error})" if data else "is empty"
        raise DamagedError.at(location, None, cause) from None
    if not isinstance(content, dict) or content.get("format") != f"dote-{kind}":
        raise InputError.at(location, None, f"is not the manifest of a dote {kind}")
    version = content.get("format_version")
    if not isinstance(version, int) or not 1 <= version <= newest_version:
        cause = f"is {version!r}, and this dote reads up to {newest_version}. Upgrade dote to open it"
        raise InputError.at(location, "format_version", cause)
    if "sha256" in content and content.pop("sha256") != _checksum(content):
        raise DamagedError.at(location, None, "does not match its own checksum")
    try:
        return shape.model_validate(content)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        if isinstance(missing := first.get("ctx", {}).get("error"), PluginError):
            raise PluginError.at(location, None, str(missing)) from None
        raise DamagedError.at(location, ".".join(map(str, first["loc"])), first["msg"]) from None


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
