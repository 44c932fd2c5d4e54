"""Rewriting a dataset's damaged or missing files, from its other files and from data that is ingested again.

A file is rewritten only with bytes that have the checksum in its manifest, so mending cannot store anything wrong.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress

import numpy as np
import pyarrow as pa

from dote.core.arrays import from_iso
from dote.core.errors import InputError, first_few
from dote.core.manifest import DamagedError, StoredFile
from dote.core.storage import Location
from dote.network.topology import Topology
from dote.traffic.dataset import Dataset, DatasetManifest, earlier_manifest, mend_manifest, newest_manifest
from dote.traffic.draft import Draft, index_bytes, index_of, over_pairs_of
from dote.traffic.shards import shard_content
from dote.traffic.trace import Matrices

log = logging.getLogger(__name__)


class Mending:
    """The repair of one dataset's files.

    `blocks` gives the ingested matrices, over the pairs of `topology`. It may be called once for each version.
    """

    def __init__(
        self, folder: Location, name: str, topology: Topology, blocks: Callable[[], Iterable[Matrices]], shard_size: int
    ) -> None:
        self.folder, self.name, self.topology, self.blocks, self.shard_size = folder, name, topology, blocks, shard_size
        self.has_mended = mend_manifest(folder)
        self._newest = newest_manifest(folder)
        self._is_whole: dict[StoredFile, bool] = {}
        self._sources: dict[StoredFile, str] = {}  # of the first version that lists each file

    def is_needed(self) -> bool:
        """Whether a file of the newest version is damaged."""
        return bool(self._damaged(self._newest.files))

    def mend(self) -> None:
        """Repair every version, oldest first. Warn of remaining damage that affects only earlier versions."""
        before = None
        for manifest in self._manifests():
            new = [file for file in manifest.files if file not in self._sources]
            self._sources |= dict.fromkeys(new, manifest.source)
            if self._damaged(new):
                self._from_data(manifest, before)
            if self._damaged([manifest.index]):
                self._index_from_shards(manifest)
            before = manifest
        if earlier := self._damaged(self._sources.keys() - set(self._newest.files)):
            log.warning("an earlier version of %s", self._report(earlier))

    def require_whole(self, prefix: str = "") -> None:
        """Raise an error that names the damaged files of the newest version, if there are any."""
        if damaged := self._damaged(self._newest.files):
            raise DamagedError(prefix + self._report(damaged))

    def _manifests(self) -> Iterator[DatasetManifest]:
        for version in range(1, self._newest.version):
            try:
                yield earlier_manifest(self.folder, version)
            except DamagedError as error:
                log.warning("%s. Version %d cannot be opened until it is restored from a backup", error, version)
        yield self._newest

    def _from_data(self, manifest: DatasetManifest, before: DatasetManifest | None) -> None:
        """Build the version again, as its ingest did."""
        with closing(Draft(self.folder, self.name, manifest.topology.topology(), "", self.shard_size)) as draft:
            with suppress(InputError):  # other data, or damage in the version before; some files may still be right
                if before:
                    draft.inherit(stored := Dataset.of(self.folder, self.name, before))
                    is_lost = before.empty and self._damaged([before.empty])
                    empty_times = stored.trace.times[:0] if is_lost else stored.empty_times
                    if fresh := [draft.unseen(block, empty_times) for block in self._blocks_of(manifest)]:
                        times = np.concatenate([block.times for block in fresh])
                        draft.add(Matrices(times, np.concatenate([block.demand_bps for block in fresh])))
                else:
                    for block in self._blocks_of(manifest):
                        draft.add(block)
                draft.finish()
            for file in self._damaged(draft.files.keys() & set(manifest.files)):
                self._rewrite(file, draft.read(file))

    def _blocks_of(self, manifest: DatasetManifest) -> Iterator[Matrices]:
        """Yield the ingested matrices that this version may hold, over its pairs. The others came later."""
        times = None if self._damaged([manifest.index]) else Dataset.of(self.folder, self.name, manifest).trace.times
        topology = manifest.topology.topology()
        for block in self.blocks():
            held = np.full(len(block.times), True)
            if times is not None:
                held &= np.isin(block.times, times) | ~block.demand_bps.any(axis=1)
            if manifest.delivery_ends:
                held &= block.times <= from_iso(manifest.delivery_ends[-1])
            yield over_pairs_of(topology, self.topology, Matrices(block.times[held], block.demand_bps[held]))

    def _index_from_shards(self, manifest: DatasetManifest) -> None:
        if not self._damaged(manifest.shards):
            shards = (shard_content(shard.get(self.folder)) for shard in manifest.shards)
            data = index_bytes([index_of(number, *shard) for number, shard in enumerate(shards)])
            if StoredFile.of("index", ".arrow", data) == manifest.index:
                self._rewrite(manifest.index, data)

    def _rewrite(self, file: StoredFile, data: pa.Buffer) -> None:
        (self.folder / file.name).write(data)
        self.has_mended = self._is_whole[file] = True
        log.warning("%s was damaged or missing, and is mended", self.folder / file.name)

    def _damaged(self, files: Iterable[StoredFile]) -> list[StoredFile]:
        """Return those of the files that are damaged or missing. Each is read at most once."""
        wanted = set(files)
        for file in wanted - self._is_whole.keys():
            try:
                file.get(self.folder)
                self._is_whole[file] = True
            except DamagedError:
                self._is_whole[file] = False
        return sorted((file for file in wanted if not self._is_whole[file]), key=lambda file: file.name)

    def _report(self, damaged: list[StoredFile]) -> str:
        files = first_few(str(self.folder / file.name) for file in damaged)
        sources = first_few(dict.fromkeys(self._sources[file] for file in damaged))
        return (
            f"dataset {self.name!r} has damaged or missing files that this data cannot mend: {files}. "
            f"Ingest {sources} again, or restore them from a backup"
        )
