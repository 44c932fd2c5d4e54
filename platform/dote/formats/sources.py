"""The files behind a path: a file, a folder, a glob or an archive, one at a time and never unpacked to disk."""

from __future__ import annotations

import bz2
import glob
import gzip
import io
import lzma
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pyarrow.fs

from dote.core.errors import InputError, did_you_mean
from dote.core.storage import Location
from dote.formats import limits
from dote.network.topology import natural_order

_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
_DAMAGE = OSError, EOFError, ValueError, RuntimeError, OverflowError, zlib.error, lzma.LZMAError
_DAMAGE_OF_ARCHIVES = *_DAMAGE, tarfile.TarError, zipfile.BadZipFile
_NOT_DATA = re.compile(r"\..*|~\$.*|(readme|licen[cs]e|copying)(\W.*)?|.*\.opt|thumbs\.db|desktop\.ini", re.IGNORECASE)
_CHUNK_BYTES = 2**20


class OtherContent(InputError):
    """The file is not what is being looked for. In a folder, that is no fault."""


class NoData(OtherContent):
    """The file is of no use to any reader: it is empty, a web page or a pickle."""


@dataclass(frozen=True, eq=False)
class Source:
    name: str  # for messages; a member of an archive is ARCHIVE/MEMBER
    data: bytes

    @property
    def base_name(self) -> str:
        return re.sub(r"\.(gz|bz2|xz)$", "", PurePosixPath(self.name).name)

    def error(self, place: str | None, cause: str) -> InputError:
        return InputError.at(self.name, place, cause)

    def other(self, cause: str) -> InputError:
        return OtherContent.at(self.name, None, cause)

    def no_data(self, cause: str) -> InputError:
        return NoData.at(self.name, None, cause)


def sources(path: str) -> Iterator[Source]:
    for name in _file_names(path):
        source = Source(name, _read(name))
        yield from _Unpacker(source).files()


def array_files(source: Source) -> Iterator[Source]:
    """The members of a .npz file."""
    return _Unpacker(source, keeps_npz=False).files()


def _file_names(path: str) -> list[str]:
    location = Location.of(path)
    if not path:
        raise InputError("a file name is empty")
    if location.local is None:
        return _remote_names(location)
    if os.path.isdir(location.local):
        return _files_under(path if os.path.isdir(path) else str(location.local))
    if os.path.exists(location.local):
        return [path]
    matches = sorted(glob.glob(os.path.expanduser(path), recursive=True), key=natural_order)
    names = [name for match in matches for name in (_files_under(match) if os.path.isdir(match) else [match])]
    if not names:
        siblings = os.listdir(location.local.parent) if os.access(f"{location.local.parent}/", os.R_OK) else []
        raise InputError.at(path, None, f"there is no such file.{did_you_mean(location.local.name, siblings)}")
    return list(dict.fromkeys(names))


def _files_under(folder: str) -> list[str]:
    def refuse(error: OSError) -> None:
        raise InputError.at(error.filename, None, f"cannot be read ({error.strerror})")

    names: list[str] = []
    visited: set[str] = set()
    for parent, folders, files in os.walk(folder, onerror=refuse, followlinks=True):
        is_new = os.path.realpath(parent) not in visited
        visited.add(os.path.realpath(parent))
        folders[:] = filter(_may_be_data, folders) if is_new else []
        names += [os.path.join(parent, file) for file in files if is_new and _may_be_data(file)]
    return sorted(names, key=natural_order)


def _remote_names(location: Location) -> list[str]:
    filesystem, root = location.resolve()
    try:
        if filesystem.get_file_info(root).type != pyarrow.fs.FileType.Directory:
            return [str(location)]
        found = filesystem.get_file_info(pyarrow.fs.FileSelector(root, recursive=True))
    except OSError as error:
        raise InputError.at(location, None, f"cannot be read ({error})") from None
    inner = [PurePosixPath(info.path).relative_to(root) for info in found if info.is_file]
    names = [str(Location(location.root, path.parts)) for path in inner if _may_be_data(str(path))]
    return sorted(names, key=natural_order)


def _may_be_data(inner_path: str) -> bool:
    parts = PurePosixPath(inner_path).parts
    return not any(part == "__MACOSX" or _NOT_DATA.fullmatch(part) for part in parts if part != "..")


def _read(name: str) -> bytes:
    location = Location.of(name)
    try:
        return Path(location.local).read_bytes() if location.local else bytes(location.read())
    except OSError as error:
        raise InputError.at(name, None, f"cannot be read ({error.strerror or error})") from None


class _Unpacker:
    """Opens one file's layers of compression and archives, within the limits."""

    def __init__(self, packed: Source, keeps_npz: bool = True) -> None:
        self._packed, self._keeps_npz = packed, keeps_npz
        by_ratio = max(limits.UNPACK_RATIO_FROM_BYTES, limits.MAX_UNPACK_RATIO * len(packed.data))
        self._most_bytes = min(limits.MAX_UNPACKED_BYTES, by_ratio)
        self._unpacked_bytes = 0

    def files(self) -> Iterator[Source]:
        try:
            yield from self._files(self._packed, depth=0)
        except InputError:
            raise
        except _DAMAGE_OF_ARCHIVES as error:
            raise self._packed.error(None, f"cannot be unpacked: it is damaged or cut short ({error})") from None

    def _files(self, source: Source, depth: int) -> Iterator[Source]:
        if depth > limits.MAX_ARCHIVE_NESTING:
            raise source.error(None, f"is packed more times than the limit of {limits.MAX_ARCHIVE_NESTING}")
        members = self._members(source)
        if members is None:
            yield source
            return
        for member in members:
            yield from self._files(member, depth + 1)

    def _members(self, source: Source) -> Iterator[Source] | None:
        """None for a file that is not packed."""
        if source.data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            archive = zipfile.ZipFile(io.BytesIO(source.data))
            names = archive.namelist()
            is_npz = self._keeps_npz and names and all(name.endswith(".npy") and "/" not in name for name in names)
            is_whole = is_npz or "[Content_Types].xml" in names or any(name.endswith("data.pkl") for name in names)
            return None if is_whole else self._zip_members(source.name, archive)
        stream: IO[bytes] = io.BytesIO(source.data)
        opener = next((opener for magic, opener in _COMPRESSIONS.items() if source.data.startswith(magic)), None)
        stream = opener(stream) if opener else stream
        is_tar = stream.read(263)[257:] in (b"ustar\0", b"ustar ")
        stream.seek(0)
        if is_tar:
            return self._tar_members(source.name, stream)
        return iter([self._take(source.name, stream)]) if opener else None

    def _zip_members(self, name: str, archive: zipfile.ZipFile) -> Iterator[Source]:
        for member in archive.infolist():
            if member.filename and not member.is_dir() and _may_be_data(member.filename):
                with archive.open(member) as stream:
                    yield self._take(f"{name}/{member.filename}", stream)

    def _tar_members(self, name: str, stream: IO[bytes]) -> Iterator[Source]:
        with tarfile.open(fileobj=stream, mode="r|") as archive:
            for member in archive:
                if member.isfile() and _may_be_data(member.name) and (content := archive.extractfile(member)):
                    yield self._take(f"{name}/{member.name.removeprefix('./')}", content)
                else:
                    self._count(member.size + tarfile.BLOCKSIZE)
            members_end = archive.offset
        # tarfile takes a cut or a bad header for the end, and a checksum is verified only at the stream's end.
        rest = self._take(name, stream).data
        if stream.tell() < members_end + tarfile.BLOCKSIZE or rest.strip(b"\0"):
            raise EOFError("the archive has no proper end")

    def _take(self, name: str, stream: IO[bytes]) -> Source:
        content = io.BytesIO()
        while chunk := stream.read(_CHUNK_BYTES):
            self._count(content.write(chunk))
            if content.tell() > limits.MAX_FILE_BYTES:
                raise InputError.at(name, None, f"unpacks to more than the limit of {limits.MAX_FILE_BYTES:,} bytes")
        return Source(name, content.getvalue())

    def _count(self, unpacked_bytes: int) -> None:
        self._unpacked_bytes += unpacked_bytes
        if self._unpacked_bytes > self._most_bytes:
            cause = f"unpacks to more than {self._most_bytes:,} bytes, the limit for its size. Unpack it first"
            raise self._packed.error(None, cause)
