"""Side tables about a policy's tunnels and pairs: an earlier routing, and the shares of pinned traffic."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np

from dote.core.arrays import Floats
from dote.core.errors import InputError, first_few
from dote.formats.settings import TableSettings
from dote.formats.tabular.names import NodeNames, located
from dote.formats.tabular.node_map import node_names
from dote.formats.tabular.records import Records, read_records
from dote.network.tunnels import Tunnels, links_of_path

log = logging.getLogger(__name__)
_SUM_TOLERANCE = 0.02  # for splits that a spreadsheet has rounded
_COLUMNS = {"path": str, "split": float}
_MARKS = {"fallback": str}

OtherPaths = dict[tuple[str, ...], float]  # each path's nodes, and its split


def read_splits(path: str, tunnels: Tunnels, options: TableSettings | None = None) -> Floats:
    """Read each tunnel's split from the columns path and split, as `route` writes them. An unlisted tunnel has 0."""
    return _routing(read_records(path, _COLUMNS, options=options), tunnels, options, takes_others=False)[0]


def read_routing(source: Any, tunnels: Tunnels, options: TableSettings | None = None) -> tuple[Floats, OtherPaths]:
    """Like `read_splits`, from a file or a frame, and also return the splits of other paths through the network.

    Those are fallback paths, or the tunnels of the policy that was in service before this one.
    """
    if isinstance(source, str):
        return _routing(read_records(source, _COLUMNS, _MARKS, options), tunnels, options, takes_others=True)
    from dote.formats.objects.frames import records_in

    return _routing(records_in("previous", source, _COLUMNS, _MARKS, options), tunnels, options, takes_others=True)


def _routing(
    records: Records, tunnels: Tunnels, options: TableSettings | None, takes_others: bool
) -> tuple[Floats, OtherPaths]:
    place_of = {name: place for place, name in enumerate(tunnels.labels["path"].to_pylist())}
    pair_of = {pair: place for place, pair in enumerate(tunnels.topology.named(tunnels.pairs))}
    split, names = np.zeros(len(tunnels)), node_names(tunnels.topology, options)
    listed: dict[str, int] = {}
    others: OtherPaths = {}
    for row, (written, value) in enumerate(zip(records["path"], records["split"], strict=True)):
        name = written if written in place_of else _respelled(written, names)
        if not 0 <= value <= 1 + 1e-9:
            raise records.error(row, f"the split {value:g} is not between 0 and 1")
        if name in listed:
            raise records.error(row, f"the path {name} is also at {records.place(listed[name])}")
        listed[name] = row
        if name in place_of:
            split[place_of[name]] = value
        elif value > 0:
            cause = f"the path {name} carries traffic, and is not one of the policy's tunnels"
            if not takes_others:
                raise records.error(row, cause)
            try:
                nodes = tuple(names.path(written))
                links_of_path(tunnels.topology, nodes)
            except InputError as error:
                advice = "If the network has changed, make a first decision, with no previous routing"
                raise records.error(row, f"{cause} or a path of its network ({error}). {advice}") from None
            others[nodes] = value
    if unmarked := [name for name in map(">".join, others) if not _is_marked(records, listed[name])]:
        message = "%s: is another policy's routing. This one lacks the tunnels %s, so their traffic has to move"
        log.warning(message, records.file, first_few(unmarked))
    others = {nodes: value for nodes, value in others.items() if (nodes[0], nodes[-1]) in pair_of}
    other_pairs = [pair_of[nodes[0], nodes[-1]] for nodes in others]
    total = tunnels.pair_sum(split)
    np.add.at(total, other_pairs, list(others.values()))
    wrong = np.flatnonzero((total > 0) & (abs(total - 1) > _SUM_TOLERANCE))
    if len(wrong):
        pair = ">".join(tunnels.topology.named(tunnels.pairs[wrong[:1]])[0])
        raise InputError.at(records.file, f"pair {pair}", f"its splits add up to {total[wrong[0]]:.4g}, not to 1")
    is_listed = total > 0
    is_listed[tunnels.pair_of[[place_of[name] for name in listed if name in place_of]]] = True
    if not is_listed.all():
        absent = first_few(map(">".join, tunnels.topology.named(tunnels.pairs[~is_listed])))
        log.warning("%s: has no row for %s, so all their traffic counts as moved", records.file, absent)
    others = {nodes: float(others[nodes] / total[pair]) for nodes, pair in zip(others, other_pairs, strict=True)}
    return np.asarray(split / np.where(total > 0, total, 1)[tunnels.pair_of]), others


def _is_marked(records: Records, row: int) -> bool:
    return str(records["fallback"][row]).lower() in ("true", "1")


def _respelled(path: str, names: NodeNames) -> str:
    """Spell a path as `route` does. A path of another network stays as it is."""
    try:
        return ">".join(names.path(path))
    except InputError:
        return path


def read_shares(path: str, tunnels: Tunnels, default: float, options: TableSettings | None = None) -> Floats:
    """Read each pair's share from the columns source, target and share. An unlisted pair has the default."""
    records = read_records(path, {"source": str, "target": str, "share": float}, options=options)
    place_of = {pair: place for place, pair in enumerate(tunnels.topology.named(tunnels.pairs))}
    shares = np.full(len(place_of), default, dtype=np.float64)
    names = node_names(tunnels.topology, options)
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
