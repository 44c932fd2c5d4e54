"""Files on the local disk or at any `pyarrow.fs` URI, written whole or not at all."""

from __future__ import annotations

import os
import re
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

import pyarrow as pa
import pyarrow.fs

from dote.core.errors import InputError

_URI = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://")
_READ_ATTEMPTS = 5


@dataclass(frozen=True)
class Location:
    """A file or folder: `root` is an absolute path or a URI, and `parts` lead down from it."""

    root: str
    parts: tuple[str, ...] = ()

    @classmethod
    def of(cls, place: str | os.PathLike[str] | Location) -> Location:
        if isinstance(place, Location):
            return place
        text = os.fspath(place)
        if text.startswith("file://"):
            text = unquote(urlsplit(text).path)
        return cls(text if _URI.match(text) else os.path.abspath(os.path.expanduser(text)))

    def __truediv__(self, name: str) -> Location:
        return Location(self.root, (*self.parts, name))

    def __str__(self) -> str:
        if self.local:
            return str(self.local)
        base, mark, query = self.root.partition("?")
        return "/".join([base.rstrip("/"), *map(quote, self.parts)]) + mark + query

    @property
    def parent(self) -> Location:
        """The folder above. Only a location that was made with `/` has one."""
        return Location(self.root, self.parts[:-1])

    @property
    def local(self) -> Path | None:
        return None if _URI.match(self.root) else Path(self.root, *self.parts)

    @property
    def is_object(self) -> bool:
        """Whether this is in an object store, which shows an upload only once it is complete, and cannot rename."""
        return self.resolve()[0].type_name in ("s3", "gcs", "abfs")

    def resolve(self) -> tuple[pyarrow.fs.FileSystem, str]:
        if self.local:
            return pyarrow.fs.LocalFileSystem(), str(self.local)
        filesystem, path = _remote(self.root)
        return filesystem, "/".join([path.rstrip("/"), *self.parts])

    def exists(self) -> bool:
        filesystem, path = self.resolve()
        return bool(filesystem.get_file_info(path).type != pyarrow.fs.FileType.NotFound)

    def require_folder(self) -> None:
        """Raise InputError if this is a local path at which a folder can be neither written nor made."""
        if self.local:
            nearest = next(path for path in (self.local, *self.local.parents) if os.path.exists(path))
            if not nearest.is_dir():
                raise InputError.at(nearest, None, "is a file, and a folder is needed there")
            if not os.access(nearest, os.W_OK):
                raise InputError.at(nearest, None, "cannot be written (permission denied)")

    def names(self) -> list[str]:
        """List the folder, without writes in progress. The list is empty if the folder does not exist."""
        filesystem, path = self.resolve()
        found = filesystem.get_file_info(pyarrow.fs.FileSelector(path, allow_not_found=True))
        return sorted(info.base_name for info in found if not info.base_name.startswith("."))

    def read(self) -> pa.Buffer:
        """Return the file's bytes, memory-mapped when it is local."""
        filesystem, path = self.resolve()
        for _ in range(_READ_ATTEMPTS):
            with pa.memory_map(path) if self.local else filesystem.open_input_file(path) as source:
                data = source.read_buffer()
            # pyarrow asks for the size and then for that many bytes, which cuts a file that is replaced in between.
            if self.local or filesystem.get_file_info(path).size == data.size:
                return data
        raise OSError(f"{self}: was replaced during each of {_READ_ATTEMPTS} attempts to read it")

    def write(self, data: bytes | pa.Buffer) -> None:
        """Replace the file atomically, making its folder if need be."""
        if self.local:
            _write_local(self.local, data)
            return
        # Closing an upload commits whatever it holds, and pyarrow cannot abort one. So it runs in another thread,
        # where no signal raises an exception, and an interrupt waits for it.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(_write_remote, self, pa.py_buffer(data)).result()

    @contextmanager
    def marker(self) -> Iterator[Location]:
        """Keep a hidden file in this folder during the block, for other machines to look for."""
        file = self / _partial_name("probe")
        file.write(b"dote")
        try:
            yield file
        finally:
            file.remove()

    def remove(self) -> None:
        """Delete the file or folder, if it is there.

        A folder's own files go before its subfolders, so that an interrupt leaves no record of parts that are gone.
        """
        filesystem, path = self.resolve()
        kind = filesystem.get_file_info(path).type
        with suppress(FileNotFoundError):  # another process was quicker
            if kind == pyarrow.fs.FileType.File:
                filesystem.delete_file(path)
            elif kind == pyarrow.fs.FileType.Directory:
                for info in filesystem.get_file_info(pyarrow.fs.FileSelector(path)):
                    if info.is_file:
                        (self / info.base_name).remove()
                filesystem.delete_dir(path)


@cache
def _remote(uri: str) -> tuple[pyarrow.fs.FileSystem, str]:
    try:
        filesystem, path = pyarrow.fs.FileSystem.from_uri(uri)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        raise InputError.at(uri, None, str(error)) from error
    return filesystem, path


def _partial_name(name: str) -> str:
    return f".{name[:100]}.{uuid.uuid4().hex[:8]}.partial"


def _write_remote(file: Location, data: pa.Buffer) -> None:
    filesystem, path = file.resolve()
    folder, _, name = path.rpartition("/")
    first = path if file.is_object else f"{folder}/{_partial_name(name)}"
    if first != path:
        filesystem.create_dir(folder)
    with filesystem.open_output_stream(first, compression=None) as sink:
        sink.write(data)
    if first != path:
        filesystem.move(first, path)


def _write_local(path: Path, data: bytes | pa.Buffer) -> None:
    partial = path.parent / _partial_name(path.name)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as sink:
                sink.write(data)
                sink.flush()
                os.fsync(sink.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except (PermissionError, IsADirectoryError, NotADirectoryError, FileExistsError, FileNotFoundError) as error:
        raise InputError.at(path, None, f"cannot be written ({error.strerror})") from error


def to_ipc(table: pa.Table) -> pa.Buffer:
    """Serialise a table as an uncompressed Arrow IPC file of one batch, which can be mapped without a copy."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_file(sink, table.schema) as writer:
        writer.write_table(table.combine_chunks())
    return sink.getvalue()


def from_ipc(data: pa.Buffer) -> pa.Table:
    return pa.ipc.open_file(data).read_all()
