"""Side tables about a policy's tunnels and pairs: an earlier routing, and the shares of pinned traffic."""

from __future__ import annotations

import logging

import numpy as np

from dote.core.arrays import Floats
from dote.core.errors import InputError, first_few
from dote.formats.settings import ReadSettings
from dote.formats.tabular.names import NodeNames, located
from dote.formats.tabular.records import read_records
from dote.network.tunnels import Tunnels

log = logging.getLogger(__name__)
_SUM_TOLERANCE = 0.02  # for splits that a spreadsheet has rounded


def read_splits(path: str, tunnels: Tunnels, options: ReadSettings | None = None) -> Floats:
    """Read each tunnel's split from the columns path and split, as `route` writes them. An unlisted tunnel has 0."""
    records = read_records(path, {"path": str, "split": float}, options=options)
    place_of = {name: place for place, name in enumerate(tunnels.labels["path"].to_pylist())}
    split = np.zeros(len(tunnels))
    names = NodeNames(tunnels.topology)
    listed: dict[str, int] = {}
    for row, (written, value) in enumerate(zip(records["path"], records["split"], strict=True)):
        name = written if written in place_of else _respelled(written, names)
        if not 0 <= value <= 1 + 1e-9:
            raise records.error(row, f"the split {value:g} is not between 0 and 1")
        if name in listed:
            raise records.error(row, f"the path {name} is also at {records.place(listed[name])}")
        if name not in place_of and value > 0:
            raise records.error(row, f"the path {name} carries traffic, and is not one of the policy's tunnels")
        listed[name] = row
        if name in place_of:
            split[place_of[name]] = value
    total = tunnels.pair_sum(split)
    wrong = np.flatnonzero((total > 0) & (abs(total - 1) > _SUM_TOLERANCE))
    if len(wrong):
        pair = ">".join(tunnels.topology.named(tunnels.pairs[wrong[:1]])[0])
        raise InputError.at(path, f"pair {pair}", f"its splits add up to {total[wrong[0]]:.4g}, not to 1")
    is_listed = np.zeros(len(total), dtype=bool)
    is_listed[tunnels.pair_of[[place_of[name] for name in listed if name in place_of]]] = True
    if not is_listed.all():
        absent = first_few(map(">".join, tunnels.topology.named(tunnels.pairs[~is_listed])))
        log.warning("%s: has no row for %s, so all their traffic counts as moved", path, absent)
    return np.asarray(split / np.where(total > 0, total, 1)[tunnels.pair_of])


def _respelled(path: str, names: NodeNames) -> str:
    """Spell a path as `route` does. A path of another network stays as it is."""
    try:
        return ">".join(names.path(path))
    except InputError:
        return path


def read_shares(path: str, tunnels: Tunnels, default: float) -> Floats:
    """Read each pair's share from the columns source, target and share. An unlisted pair has the default."""
    records = read_records(path, {"source": str, "target": str, "share": float})
    place_of = {pair: place for place, pair in enumerate(tunnels.topology.named(tunnels.pairs))}
    shares = np.full(len(place_of), default, dtype=np.float64)
    names = NodeNames(tunnels.topology)
    listed: dict[tuple[str, str], int] = {}
    for row, share in enumerate(records["share"]):
        with located(records.file, records.place(row)):
            pair = names.name(records["source"][row]), names.name(records["target"][row])
        if pair not in place_of:
            raise records.error(row, f"{'>'.join(pair)} has no tunnel")
        if not 0 <= share <= 1:
            raise records.error(row, f"the share {share:g} is not between 0 and 1")
        if pair in listed:
            raise records.error(row, f"the pair {'>'.join(pair)} is also at {records.place(listed[pair])}")
        listed[pair], shares[place_of[pair]] = row, share
    return shares
