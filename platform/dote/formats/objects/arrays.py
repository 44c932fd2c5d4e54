"""Arrays and nested lists of demands, and their times."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Set
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from dote.core.arrays import Ints, float_array
from dote.core.errors import InputError
from dote.formats.assembly.file_demands import FileDemands, ReadContext
from dote.formats.files.sources import Source
from dote.formats.objects.frames import is_frame
from dote.formats.read import node_order
from dote.formats.readers.numpy_files import array_demands
from dote.formats.settings import ReadSettings
from dote.formats.tabular.table import Table
from dote.formats.tabular.times import table_times


def is_array(value: object) -> bool:
    """Check for an array or nested lists. A list of frames is neither, since its labels would be ignored."""
    return not any(map(is_frame, value)) if isinstance(value, list | tuple) else hasattr(value, "__array__")


def demands_of(argument: str, values: Any, times: Any, context: ReadContext, has_own_pairs: bool) -> FileDemands:
    """Read a copy of the array. `has_own_pairs` says that the caller has the `Topology`, and so knows its `pairs`."""
    array, topology = _copied(argument, values), context.topology
    if array.ndim == 2 and array.shape[1] == len(topology.pairs) and len(array):
        part = _by_pair(argument, array, context, has_own_pairs)
    else:
        part = array_demands(Source(argument, b""), array, context)
        part = replace(part, ends=node_order(argument, context)[part.ends], is_by_position=False)

    def place(row: int, column: int) -> str:
        return f"{part.place(row, column)}, pair {'>'.join(topology.named(part.ends[[column]])[0])}"

    times_s = None if times is None else _times_s(times, len(part.demand_bps), context.options)
    return replace(part, times_s=times_s, place=place)


def _copied(argument: str, values: Any) -> NDArray[Any]:
    try:
        array = np.asanyarray(values)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError.at(argument, None, f"is not an array of numbers with rows of one length ({error})") from None
    if array.dtype.kind not in "fiuO":
        raise InputError.at(argument, None, f"holds {array.dtype}, where numbers are needed")
    is_narrow = array.dtype == np.float32 and not np.ma.is_masked(array)
    try:
        return np.array(array if is_narrow else float_array(argument, array), order="C")
    except OverflowError:
        raise InputError.at(argument, None, "holds a number that is too large for a float") from None


def _by_pair(argument: str, array: NDArray[Any], context: ReadContext, has_own_pairs: bool) -> FileDemands:
    """Read T × pairs, unless the columns could be meant in another order than that of `topology.pairs`."""
    topology, is_stated = context.topology, context.options.node_order is not None
    nodes = len(topology.nodes)
    advice = f"Give an array of shape (T, {nodes}, {nodes})"
    if array.shape == (nodes, nodes):
        raise InputError.at(argument, None, f"may be one matrix, or {nodes} rows with a column for each pair. {advice}")
    order = np.arange(nodes) if has_own_pairs and not is_stated else node_order(argument, context)
    has_every_pair = len(topology.pairs) == nodes * (nodes - 1)
    if (order != np.arange(nodes)).any() and not (is_stated and has_every_pair):
        cause = "has a column for each pair, and these may follow the nodes' given order or their sorted order"
        raise InputError.at(argument, None, f"{cause}. {advice}, or set node_order='sorted'")
    with np.errstate(over="ignore", invalid="ignore"):
        array *= context.bare_bps(argument, None)
    return FileDemands(argument, array, order[topology.pairs], None, lambda row, _: f"index {row}")


def _times_s(times: Any, matrices: int, options: ReadSettings) -> Ints:
    is_sequence = isinstance(times, Iterable) and not isinstance(times, str | bytes | Set | Mapping)
    if not is_sequence or getattr(times, "ndim", 1) != 1:
        cause = "must be a list or an array with a datetime64, a datetime or ISO 8601 text for each matrix"
        raise InputError.at("times", None, cause)
    texts = ["" if time is None else str(time) for time in times]
    if len(texts) != matrices:
        raise InputError.at("times", None, f"has {len(texts)} times, and there are {matrices} matrices")
    table = Table("times", ["time"], [pa.chunked_array([texts], pa.string())], np.arange(matrices), "index")
    return table_times(table, 0, options)
