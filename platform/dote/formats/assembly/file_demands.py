"""The demands of one file, before they are put in order with those of the others."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from dote.core.arrays import Floats, Ints
from dote.core.errors import InputError
from dote.formats.files.text import shown
from dote.formats.settings import ReadSettings
from dote.formats.tabular.names import NodeNames
from dote.formats.tabular.node_map import LeftOut, MappedNames, node_names, note_mapping, series_of
from dote.formats.tabular.stated_units import Stated, Units
from dote.formats.tabular.units import Unit
from dote.network.topology import Topology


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
    stamped: Literal["start", "end"] | None = None  # which end of its interval a time marks, where the format says
    series: Ints | None = None  # columns or entries: values for one pair and time add up where these differ
    are_series: bool = False  # a pair that has no entry at some time is unknown there, not zero

    @property
    def is_wide(self) -> bool:
        return self.demand_bps.ndim == 2


@dataclass
class ReadContext:
    """The topology, options and state that the readers of one trace share."""

    topology: Topology
    options: ReadSettings
    names: NodeNames = field(init=False)
    units: Units = field(init=False)
    option_bps: float | None = field(init=False)
    listed_order: list[str] | None = None  # of the nodes in matrices, where a file beside them lists it
    graph_order: list[str] | None = None  # of the nodes, where the topology came as a NetworkX graph
    takes_link_lists: bool = False  # whether a table that could be links or one matrix, as with "bps", is a matrix

    def __post_init__(self) -> None:
        self.names = node_names(self.topology, self.options)
        self.units = Units("demand", self.options)
        self.option_bps = self.units.option.scale if self.units.option else None

    def bare_bps(self, file: str, stated_bps: float | None, *stated: Stated) -> float:
        """What a file's bare numbers are multiplied by: the unit that it or its format states, or else the option."""
        return self.units.settle(file, *stated, *([Unit.of_bps(stated_bps)] if stated_bps else [])).scale

    def one_matrix(
        self, file: str, demands: Sequence[tuple[str, str, str]], unit_bps: float | Unit, time_s: int | None
    ) -> FileDemands:
        """Make one matrix from each demand's source, target and value, given as text."""
        ends, values, written, leaves_out = [], [], [], False
        unit = unit_bps if isinstance(unit_bps, Unit) else self.units.volumes.get(file) or Unit.of_bps(unit_bps)
        for source, target, text in demands:
            try:
                ends.append((self.names.node(source), self.names.node(target)))
                values.append(self._value_bps(file, text, unit))
                written += [source, target]
            except LeftOut:
                leaves_out = True
            except InputError as error:
                raise InputError.at(file, f"demand {shown(f'{source}>{target}')}", str(error)) from None
        series = None
        if isinstance(self.names, MappedNames):
            note_mapping(file, self.names.map, leaves_out)
            series = series_of(*self.names.codes(written).reshape(-1, 2).T) if written else None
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
            series=series,
        )

    def _value_bps(self, file: str, text: str, unit: Unit) -> float:
        try:
            return float(text) * unit.scale
        except ValueError:
            if (value_bps := self.units.value(file, text, unit)) is None:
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
