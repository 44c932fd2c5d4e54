"""The demands of one file, before they are put in order with those of the others."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from dote.core.arrays import Floats, Ints
from dote.core.errors import InputError
from dote.formats.files.text import shown
from dote.formats.settings import ReadSettings
from dote.formats.tabular.names import NodeNames
from dote.formats.tabular.node_map import node_names
from dote.formats.tabular.numbers import parse_number
from dote.formats.tabular.units import rate_option
from dote.network.topology import Topology

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class FileDemands:
    """One file's demands: wide (a row for each matrix, a column for each pair) or long (an entry for each value)."""

    file: str
    demand_bps: Floats  # rows × columns, or entries; NaN where a cell is empty
    ends: Ints  # columns × 2, or entries × 2: node indices
    times_s: Ints | None  # rows or entries; None where the file has no times
    place: Callable[[int, int], str]  # of a row and a column; an entry's index is both
    interval_s: int | None = None
    is_by_position: bool = False  # `ends` count the rows and columns of a matrix, whose nodes have no names
    is_beside_links: bool = False  # from a topology's file; left out where other files hold demands

    @property
    def is_wide(self) -> bool:
        return self.demand_bps.ndim == 2


@dataclass
class ReadContext:
    """The topology, options and state that the readers of one trace share."""

    topology: Topology
    options: ReadSettings
    names: NodeNames = field(init=False)
    option_bps: float | None = field(init=False)
    listed_order: list[str] | None = None  # of the nodes in matrices, where a file beside them lists it
    _has_warned: bool = False
    graph_order: list[str] | None = None  # of the nodes, where the topology came as a NetworkX graph

    def __post_init__(self) -> None:
        self.names = node_names(self.topology, self.options)
        self.option_bps = rate_option("unit", self.options.unit)

    def bare_bps(self, file: str, stated_bps: float | None) -> float:
        """The unit of a file's bare numbers: its own, or else that of the option."""
        if stated_bps and self.option_bps not in (None, stated_bps) and not self._has_warned:
            self._has_warned = True
            log.warning("%s: states its own unit, so unit=%s does not apply to it", file, self.options.unit)
        return stated_bps or self.option_bps or 1.0

    def one_matrix(
        self, file: str, demands: Sequence[tuple[str, str, str]], unit_bps: float, time_s: int | None
    ) -> FileDemands:
        """Make one matrix from each demand's source, target and value, given as text."""
        ends, values = [], []
        for source, target, text in demands:
            try:
                ends.append((self.names.node(source), self.names.node(target)))
                values.append(_value_bps(text, unit_bps))
            except InputError as error:
                raise InputError.at(file, f"demand {shown(f'{source}>{target}')}", str(error)) from None
        # A zero on the diagonal keeps the time of a matrix that has no demands.
        pairs = np.array(ends or [(0, 0)], dtype=np.int16)
        times_s = None if time_s is None else np.broadcast_to(np.int64(time_s), len(pairs))
        nodes = self.topology.nodes
        return FileDemands(
            file,
            np.array(values or [0.0]),
            pairs,
            times_s,
            lambda i, _: "demand " + ">".join(nodes[n] for n in pairs[i]),
        )


def _value_bps(text: str, unit_bps: float) -> float:
    try:
        return float(text) * unit_bps
    except ValueError:
        if (value_bps := parse_number(text, ".", unit_bps)) is None:
            raise InputError(f"{shown(text)} is not a number") from None
        return value_bps


def square_matrices(file: str, demand_bps: Floats, nodes: int, place: Callable[[int], str]) -> FileDemands:
    """Make demands from rows that each hold a whole matrix, with or without its diagonal."""
    cells = np.ones((nodes, nodes), dtype=bool)
    if demand_bps.shape[1] == nodes * (nodes - 1):
        np.fill_diagonal(cells, False)
    ends = np.argwhere(cells)

    def cell_place(row: int, column: int) -> str:
        return f"{place(row)}, matrix cell [{ends[column, 0]}, {ends[column, 1]}]"

    return FileDemands(file, demand_bps, ends, None, cell_place, is_by_position=True)
