"""The files behind a path: a file, a folder, a glob or an archive, one at a time and never unpacked to disk."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from dote.core.errors import InputError
from dote.core.progress import Advance, progress
from dote.core.storage import Location
from dote.formats.files import limits
from dote.formats.files.listing import file_names, may_be_data

_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
_DAMAGE = OSError, EOFError, ValueError, RuntimeError, OverflowError, zlib.error, lzma.LZMAError
_DAMAGE_OF_ARCHIVES = *_DAMAGE, tarfile.TarError, zipfile.BadZipFile
_CHUNK_BYTES = 2**20
_PROGRESS_FROM_BYTES = 2**21
_OPENING_BYTES = 2**14  # opening a file costs about as much as reading so many bytes
_WORKBOOK_COST = 20  # a byte of a workbook takes at least so much longer than one of text


class OtherContent(InputError):
    """The file does not hold what is being looked for. In a folder, it is skipped."""


class Unrecognised(OtherContent):
    """The file is of no kind that is expected there. In a folder, it is skipped with a warning."""


class NoData(Unrecognised):
    """The file is of no use to any reader: it is empty, a web page or a pickle."""


@dataclass(frozen=True, eq=False)
class Source:
    """One file's name and its bytes, after unpacking."""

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


class _Bar:
    """The progress through a path, in per cent. The file that is being read has the span from `start` to `stop`."""

    def __init__(self, advance: Advance, total_bytes: int) -> None:
        self._advance, self._total_bytes, self._percent = advance, total_bytes, 0
        self.start = self.stop = 0.0

    def reach(self, share: float) -> None:
        percent = int(100 * (self.start + min(share, 1) * (self.stop - self.start)) / self._total_bytes)
        if percent > self._percent:
            self._advance(percent - self._percent)
            self._percent = percent


_bars: list[_Bar] = []


def report_progress(share: float) -> None:
    """Say how far a reader is through the current file, so that the bar also moves within a large one."""
    for bar in _bars[-1:]:
        bar.reach(share)


def sources(path: str) -> Generator[Source]:
    """Yield each file behind a path. Close the generator when leaving early, to end its progress display."""
    sizes = {name: _cost_bytes(name) for name in file_names(path)}
    total_bytes, read_bytes = sum(sizes.values()), 0
    is_long = total_bytes > _PROGRESS_FROM_BYTES
    with progress(f"reading {path} (%)", 100) if is_long else nullcontext(lambda _: None) as advance:
        _bars.append(bar := _Bar(advance, total_bytes))
        try:
            for name, size in sizes.items():
                unpacker = _Unpacker(Source(name, _read(name)))
                for source in unpacker.files():
                    bar.start, bar.stop = bar.stop, read_bytes + unpacker.share_read * size
                    yield source
                    bar.reach(1)
                bar.stop = read_bytes = read_bytes + size
                bar.reach(1)
        finally:
            _bars.remove(bar)


def _cost_bytes(name: str) -> int:
    size = os.path.getsize(name) if os.path.isfile(name) else 0
    return _OPENING_BYTES + size * (_WORKBOOK_COST if name.lower().endswith((".xlsx", ".xlsm")) else 1)


def zip_parts(source: Source) -> Iterator[Source]:
    """Every member of a zip file that is one document, by its own name, within the limits of an archive."""
    return _Unpacker(source).parts()


def array_files(source: Source) -> Iterator[Source]:
    """The members of a .npz file."""
    return _Unpacker(source, keeps_npz=False).files()


def _read(name: str) -> bytes:
    location = Location.of(name)
    try:
        return Path(location.local).read_bytes() if location.local else bytes(location.read())
    except OSError as error:
        raise InputError.at(name, None, f"cannot be read ({error.strerror or error})") from None


def _is_npz(names: list[str]) -> bool:
    """Tell an .npz from a zip of numbered files such as 1.npy and 2.npy. NumPy's own arr_0 and arr_1 are an .npz."""
    patterns = {re.sub(r"[0-9]+", "0", name) for name in names}
    is_series = len(names) > len(patterns) == 1 and patterns != {"arr_0.npy"}
    return bool(names) and not is_series and all(name.endswith(".npy") and "/" not in name for name in names)


class _Unpacker:
    """Opens one file's layers of compression and archives, within the limits."""

    def __init__(self, packed: Source, keeps_npz: bool = True) -> None:
        self._packed, self._keeps_npz = packed, keeps_npz
        by_ratio = max(limits.UNPACK_RATIO_FROM_BYTES, limits.MAX_UNPACK_RATIO * len(packed.data))
        self._most_bytes = min(limits.MAX_UNPACKED_BYTES, by_ratio)
        self._unpacked_bytes = 0
        self._outermost = io.BytesIO(packed.data)

    @property
    def share_read(self) -> float:
        """The share of an archive's bytes that has been read. A file that is not packed is read at once."""
        return self._outermost.tell() / len(self._packed.data) if self._unpacked_bytes else 1.0

    def files(self) -> Iterator[Source]:
        return self._reporting_damage(self._files(self._packed, depth=0))

    def parts(self) -> Iterator[Source]:
        return self._reporting_damage(self._parts())

    def _parts(self) -> Iterator[Source]:
        archive = zipfile.ZipFile(self._outermost)
        for name in dict.fromkeys(archive.namelist()):
            with archive.open(name) as stream:
                yield Source(name, self._take(f"{self._packed.name}/{name}", stream).data)

    def _reporting_damage(self, files: Iterator[Source]) -> Iterator[Source]:
        try:
            yield from files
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
        """Return the members of an archive or a compressed file, or None for a file that is not packed."""
        stream: IO[bytes] = self._outermost if source is self._packed else io.BytesIO(source.data)
        if source.data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            archive = zipfile.ZipFile(stream)
            names = archive.namelist()
            is_office = "[Content_Types].xml" in names or names[:1] == ["mimetype"]
            is_whole = is_office or any(name.endswith("data.pkl") for name in names)
            return None if is_whole or (self._keeps_npz and _is_npz(names)) else self._zip_members(source.name, archive)
        opener = next((opener for magic, opener in _COMPRESSIONS.items() if source.data.startswith(magic)), None)
        stream = opener(stream) if opener else stream
        is_tar = stream.read(263)[257:] in (b"ustar\0", b"ustar ")
        stream.seek(0)
        if is_tar:
            return self._tar_members(source.name, stream)
        return iter([self._take(source.name, stream)]) if opener else None

    def _zip_members(self, name: str, archive: zipfile.ZipFile) -> Iterator[Source]:
        for member in archive.infolist():
            if member.filename and not member.is_dir() and may_be_data(member.filename):
                with archive.open(member) as stream:
                    yield self._take(f"{name}/{member.filename}", stream)

    def _tar_members(self, name: str, stream: IO[bytes]) -> Iterator[Source]:
        with tarfile.open(fileobj=stream, mode="r|") as archive:
            for member in archive:
                if member.isfile() and may_be_data(member.name) and (content := archive.extractfile(member)):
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
