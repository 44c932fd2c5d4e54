"""NumPy's .npy and .npz files of matrices. Arrays of objects are pickles, and are refused."""

from __future__ import annotations

import io
import logging
import math
import tokenize
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dote.core.arrays import Floats, Ints
from dote.core.errors import first_few
from dote.formats.assembly.file_demands import FileDemands, ReadContext, square_matrices
from dote.formats.files.sources import Source, array_files
from dote.formats.kind import FileFormat
from dote.formats.reading import note_left_out
from dote.formats.recognise import PICKLE_ADVICE
from dote.formats.tabular.names import located
from dote.formats.tabular.stated_units import Stated
from dote.formats.tabular.times import note_zone_of, parse_times

log = logging.getLogger(__name__)
_DEMAND_KEYS = "demands", "demand", "demand_bps", "matrices", "tms", "tm", "traffic"
_TIME_KEYS = "times", "time", "timestamps", "timestamp"
_NODE_KEYS = "nodes", "node_names", "names"


def read_npy(source: Source, context: ReadContext) -> FileDemands:
    return array_demands(source, _array(source), context)


def read_npz(source: Source, context: ReadContext) -> FileDemands:
    arrays = {file.base_name.removesuffix(".npy").lower(): _array(file) for file in array_files(source)}
    tables = [key for key in _DEMAND_KEYS if key in arrays][:1] or [key for key in arrays if arrays[key].ndim > 1]
    if len(tables) != 1:
        raise source.error(None, f"holds the arrays {sorted(arrays)[:8]}. Name the one with the matrices 'demands'")
    units = [key for key in ("unit", "units") if key in arrays and arrays[key].size == 1]
    stated = [Stated(_texts(arrays.pop(key))[0], f"the array {key!r}", f"array {key!r}") for key in units]
    part = array_demands(source, arrays.pop(tables[0]), context, stated=stated)
    if key := next((key for key in _TIME_KEYS if key in arrays), None):
        part = replace(part, times_s=_times_s(source, key, arrays.pop(key), len(part.demand_bps), context))
    if key := next((key for key in _NODE_KEYS if key in arrays), None):
        with located(source.name, f"array {key!r}"):
            order = context.names.permutation(_texts(arrays.pop(key)))
        part = replace(part, ends=order[part.ends], is_by_position=False)
    if unread := [repr(key) for key in arrays]:
        note_left_out(source.name, f"the arrays {first_few(unread)}")
        log.warning("%s: these arrays are not read: %s", source.name, first_few(unread))
    return part


def _array(source: Source) -> NDArray[Any]:
    """Load an array. Its header is checked against the file's size first, as NumPy allocates what a header claims."""
    stream, npy = io.BytesIO(source.data), np.lib.format
    try:
        with warnings.catch_warnings(action="ignore"):
            read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
            shape, _, dtype = read_header(stream)
            is_whole = 0 <= math.prod(shape) * max(dtype.itemsize, 1) <= len(source.data) - stream.tell()
            if is_whole and not dtype.hasobject:
                array = np.asarray(np.load(io.BytesIO(source.data), allow_pickle=False))
                if dtype.kind == "U":  # NumPy would make a broken string of a code that is no character
                    array.astype(dtype.newbyteorder("<")).tobytes().decode("utf-32-le")
                return array
    except (ValueError, TypeError, SyntaxError, OverflowError, EOFError, tokenize.TokenError) as error:
        raise source.error(None, f"is a damaged NumPy file ({str(error)[:100]})") from None
    raise source.error(None, PICKLE_ADVICE if dtype.hasobject else f"is too short for an array of shape {shape}")


def array_demands(
    source: Source,
    array: NDArray[Any],
    context: ReadContext,
    stated_bps: float | None = None,
    stated: Sequence[Stated] = (),
) -> FileDemands:
    """Read an array of matrices that name no nodes. The array may be changed in place."""
    nodes = len(context.topology.nodes)
    if array.dtype.kind not in "fiu":
        raise source.no_data(f"holds {array.dtype}, where numbers are needed")
    shape = array.shape
    if shape[-2:] == (nodes, nodes) and array.ndim <= 3:
        array = array.reshape(-1, nodes**2)
    if array.ndim != 2 or array.shape[1] not in (nodes**2, nodes * (nodes - 1)) or not len(array):
        shapes = f"(T, {nodes}, {nodes}), (T, {nodes**2}) or, without the diagonal, (T, {nodes * (nodes - 1)})"
        raise source.no_data(f"has the shape {shape}, and T matrices of the topology have {shapes}")
    with np.errstate(over="ignore", invalid="ignore"):
        demand_bps: Floats = np.ascontiguousarray(array, "float32" if array.dtype == np.float32 else "float64")
        demand_bps *= context.bare_bps(source.name, stated_bps, *stated)
    return square_matrices(source.name, demand_bps, nodes, lambda row: f"index {row}")


def _times_s(source: Source, key: str, times: NDArray[Any], matrices: int, context: ReadContext) -> Ints:
    if times.shape != (matrices,):
        raise source.error(f"array {key!r}", f"has the shape {times.shape}, and there are {matrices} matrices")
    times_s = parse_times(_texts(times), context.options, lambda i, cause: source.error(f"{key}[{i}]", cause))
    note_zone_of(source.name, _texts(times[[0, -1]]), context.options)
    return times_s


def _texts(array: NDArray[Any]) -> list[str]:
    return [item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in array.ravel()]


NPY = FileFormat("npy", "a NumPy array", lambda file: file.data[:6] == b"\x93NUMPY", None, read_npy, is_binary=True)
NPZ = FileFormat(
    "npz", "a set of NumPy arrays", lambda file: file.data[:4] == b"PK\x03\x04", None, read_npz, is_binary=True
)
