"""Side tables about a policy's tunnels and pairs: an earlier routing, and the shares of pinned traffic."""

from __future__ import annotations

import numpy as np

from dote.core.arrays import Floats
from dote.core.errors import InputError
from dote.formats.records import read_records
from dote.formats.settings import ReadSettings
from dote.network.tunnels import Tunnels

_SUM_TOLERANCE = 0.02  # for splits that a spreadsheet has rounded


def read_splits(path: str, tunnels: Tunnels, options: ReadSettings | None = None) -> Floats:
    """tunnels, from the columns path and split, as `route` writes them. A tunnel that is not listed had split 0."""
    records = read_records(path, {"path": str, "split": float}, options=options)
    place_of = {name: place for place, name in enumerate(tunnels.labels["path"].to_pylist())}
    split = np.zeros(len(tunnels))
    listed: dict[str, int] = {}
    for row, (name, value) in enumerate(zip(records["path"], records["split"], strict=True)):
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
    return np.asarray(split / np.where(total > 0, total, 1)[tunnels.pair_of])


def read_shares(path: str, tunnels: Tunnels, default: float) -> Floats:
    """pairs, from the columns source, target and share. A pair that is not listed has the default."""
    records = read_records(path, {"source": str, "target": str, "share": float})
    place_of = {pair: place for place, pair in enumerate(tunnels.topology.named(tunnels.pairs))}
    shares = np.full(len(place_of), default)
    listed: dict[tuple[str, str], int] = {}
    for row, pair in enumerate(zip(records["source"], records["target"], strict=True)):
        share = records["share"][row]
        if pair not in place_of:
            unknown = [node for node in pair if node not in tunnels.topology.node_index]
            cause = f"the topology has no node {unknown[0]!r}" if unknown else f"{'>'.join(pair)} has no tunnel"
            raise records.error(row, cause)
        if not 0 <= share <= 1:
            raise records.error(row, f"the share {share:g} is not between 0 and 1")
        if pair in listed:
            raise records.error(row, f"the pair {'>'.join(pair)} is also at {records.place(listed[pair])}")
        listed[pair], shares[place_of[pair]] = row, share
    return shares
