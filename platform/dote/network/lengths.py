"""The lengths that a link may have, and their sums along paths."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from dote.core.arrays import Bools, Floats, Ints
from dote.core.errors import InputError, first_few

if TYPE_CHECKING:
    from dote.network.topology import Topology

# Each length's name with its unit, as a column of a table or an attribute of a graph. Latency is one-way.
COLUMNS = {"latency": "latency_ms", "metric": "metric", "distance": "distance_km"}
UNITS = {"latency": "ms", "distance": "km"}
_HOW_TO_SUPPLY = {
    "latency": "a column or link attribute such as latency_ms, delay_us or rtt_ms (columns.latency= names any other)",
    "metric": "a column or link attribute called metric, weight or cost (columns.metric= names any other)",
    "distance": "a column or link attribute such as distance_km, or each node's latitude and longitude",
}
_ZERO_COUNTS_AS = 1e-3  # of the shortest other link
_DIGITS = 10  # of the longest link. A 32-bit metric is exact, and so is a sum over 900,000 links in float64.


def usable_lengths(topology: Topology, length: str) -> Floats:
    """links: this length of each, above 0, or raise InputError if any lacks it."""
    if length == "hops":
        return np.ones(len(topology.links))
    if length not in COLUMNS:
        raise InputError(f"length={length} is not one of hops, {', '.join(COLUMNS)}")
    stated = topology.lengths.get(length, np.full(len(topology.links), np.nan))
    if np.isnan(stated).any():
        raise _missing(topology, length, np.flatnonzero(np.isnan(stated)))
    if not stated.any():
        raise InputError(f"length={length} cannot tell paths apart, because the {length} of every link is 0")
    # Without this, paths could circle among nodes in one place for free, and their stretch would be 0 over 0.
    return np.where(stated > 0, stated, stated[stated > 0].min() * _ZERO_COUNTS_AS)


def whole_lengths(link_lengths: Floats) -> tuple[Ints, float]:
    """Return lengths as whole numbers from 1, and the power of ten that they were multiplied by.

    Sums of these are exact in any order, so that 0.1 + 0.2 ties with 0.3 wherever paths are compared.
    """
    factor = 10.0 ** (_DIGITS - 1 - np.floor(np.log10(link_lengths.max())))
    return np.maximum(np.rint(link_lengths * factor), 1).astype(np.int64), float(factor)


def is_within(lengths: Floats, max_stretch: float, least_lengths: Floats) -> Bools:
    # The margin keeps a path that is exactly at the bound, as 115 is for 1.15 × 100.
    return np.asarray(lengths <= max_stretch * (1 + 1e-12) * least_lengths)


def _missing(topology: Topology, length: str, lacking: Ints) -> InputError:
    names = first_few(">".join(link) for link in topology.named(topology.links[lacking]))
    cause = f" ({topology.length_notes[length]})" if length in topology.length_notes else ""
    complete = [name for name, values in topology.lengths.items() if not np.isnan(values).any()]
    others = " or ".join(f"length={name}" for name in [*complete, "hops"])
    return InputError(
        f"length={length} needs the {length} of every link, and {len(lacking):,} of {len(topology.links):,} have none: "
        f"{names}{cause}. Give the topology {_HOW_TO_SUPPLY[length]} and ingest it again, or use {others}"
    )
