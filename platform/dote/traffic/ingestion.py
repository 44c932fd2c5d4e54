"""Storing a dataset's next version, and mending its damaged files on the way. Refused data leaves nothing behind."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from contextlib import closing, suppress

import numpy as np

from dote.core.errors import InputError, first_few
from dote.core.manifest import DamagedError
from dote.core.storage import Location
from dote.network.topology import Topology
from dote.traffic.dataset import ClashError, Dataset
from dote.traffic.draft import Draft, columns_in
from dote.traffic.mending import Mending
from dote.traffic.trace import Matrices, Trace

log = logging.getLogger(__name__)
VALUES_PER_SHARD = 2**20


class NameTakenError(InputError):
    """A dataset of this name holds other data."""


def create_dataset(folder: Location, name: str, topology: Topology, blocks: Iterable[Matrices], source: str) -> Dataset:
    """Store version 1. Doing so again with the same content only mends damage, and other content is refused.

    The same content with new lengths is stored as the next version.
    """
    with closing(Draft(folder, name, topology, source, VALUES_PER_SHARD)) as draft:
        for block in blocks:
            draft.add(block)
        created = draft.finish()
        if not Dataset.exists(folder):
            draft.store()
            with suppress(ClashError):
                created.publish()
                return created
        mending = Mending(folder, name, topology, draft.blocks, VALUES_PER_SHARD)
        mending.mend()
    try:
        newest = Dataset.open(folder, name)
    except DamagedError:
        mending.require_whole()
        raise
    # The data of a later append may be given in this form too, to mend what it stored.
    is_a_repair = mending.has_mended and _holds(newest.trace, created.trace)
    if not is_a_repair and Dataset.open(folder, name, version=1).fingerprint != created.fingerprint:
        raise NameTakenError(
            f"dataset {name!r} already holds other data than {source}. "
            "Choose another dataset=NAME, or add to it with `dote ingest append=true`"
        )
    mending.require_whole()
    return _with_lengths(newest, created, source)


def _with_lengths(newest: Dataset, given: Dataset, source: str) -> Dataset:
    """Take the lengths of a repeated first ingest, unless they would undo what later appends brought."""
    ours, theirs = newest.trace.topology, given.trace.topology
    if not theirs.lengths or not ours.length_changes_to(theirs):
        return newest
    if newest.fingerprint == given.fingerprint or not (ours.lengths or ours.changes_to(theirs)):
        return append_to_dataset(newest, theirs, None, source)
    message = (
        "dataset %r has had appends, and keeps their lengths. To change them, ingest the topology with append=true"
    )
    log.warning(message, newest.name)
    return newest


def append_to_dataset(stored: Dataset, topology: Topology, matrices: Matrices | None, source: str) -> Dataset:
    """Store a version with new matrices, a changed topology, or both. With nothing new, return `stored`.

    Raise `ClashError` if `stored` is no longer the newest version. Damage that this data cannot mend is an error too,
    raised once the new version is stored.
    """
    before = stored.trace.topology
    changes = before.changes_to(topology) + before.length_changes_to(topology)
    if matrices and matrices.interval_s and stored.trace.interval_s not in (0, matrices.interval_s):
        cause = (
            f"its interval is {matrices.interval_s} s, and that of {stored.trace.name} is {stored.trace.interval_s} s"
        )
        raise InputError.at(source, None, cause)
    _check_pairs(stored.trace, topology)
    mending = mending_from(stored.folder, stored.name, topology, matrices)
    if is_damaged := mending.is_needed():
        mending.mend()
    with closing(Draft(stored.folder, stored.name, topology, source, VALUES_PER_SHARD)) as draft:
        draft.inherit(stored)
        fresh = draft.unseen(matrices, stored.empty_times) if matrices else None
        if not changes and (fresh is None or not len(fresh.times)):
            if not is_damaged:
                mending.mend()  # so that only a repeated ingest reads the earlier versions
            mending.require_whole()
            return stored
        if fresh:
            draft.add(fresh)
        appended = draft.finish()
        draft.store()
    appended.publish()
    if changes:
        log.warning("the topology of dataset %r changes: %s", stored.name, "; ".join(changes))
    mending.require_whole(f"version {appended.version} is stored, but ")
    return appended


def mending_from(folder: Location, name: str, topology: Topology, matrices: Matrices | None) -> Mending:
    return Mending(folder, name, topology, lambda: [matrices] if matrices else [], VALUES_PER_SHARD)


def _holds(trace: Trace, part: Trace) -> bool:
    """Whether the trace has the network and every matrix of `part`."""
    same_times = np.isin(trace.times, part.times)
    return not trace.topology.changes_to(part.topology) and np.array_equal(trace.digests[same_times], part.digests)


def _check_pairs(trace: Trace, topology: Topology) -> None:
    is_gone = columns_in(topology, trace.topology) < 0
    if is_gone.all():
        raise InputError(f"the new topology has no pair of {trace.name}. Another network needs another dataset=NAME")
    if is_gone.any():
        gone = first_few(">".join(pair) for pair in trace.topology.named(trace.pairs[is_gone]))
        log.warning(
            "these pairs are not in the new topology, and their past demand stays in earlier versions: %s", gone
        )
