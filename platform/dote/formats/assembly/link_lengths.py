"""The lengths of a topology's links, from what a graph's edges and nodes state."""

from __future__ import annotations

import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from dote.core.errors import first_few
from dote.formats.assembly.coordinates import great_circle_km, places_of
from dote.formats.assembly.stated_lengths import StatedLengths, stated_lengths
from dote.formats.reading import note_column
from dote.network.lengths import COLUMNS
from dote.network.topology import Link, Topology

if TYPE_CHECKING:
    from dote.formats.assembly.graph import Edge, Graph

log = logging.getLogger(__name__)


def with_lengths_of(graph: Graph, names: Mapping[str, str], topology: Topology) -> Topology:
    """Give the graph's topology its lengths. `names` has each node's name by its id."""
    edges = [edge for edge in graph.edges if edge.source != edge.target]
    written = [(edge.place, edge.attributes) for edge in edges]
    lengths, notes = {}, {}
    for length in COLUMNS:
        stated = stated_lengths(graph.file, length, written, graph.length_context, graph.options)
        if stated.names:
            note_column(graph.file, length, " and ".join(stated.names))
        # Nodes without a place are usual, and concern only those who ask for distances.
        quiet = _add_great_circles(stated, graph, edges, names) if length == "distance" else []
        lengths[length] = _of_links(stated, length, edges, names, topology)
        for note in stated.notes:
            log.warning("%s, %s: %s", graph.file, length, note)
        if told := [*stated.notes, *quiet]:
            notes[length] = "; ".join(told)
    return topology.with_lengths(lengths, notes)


def merged_lengths(path: str, topologies: Mapping[str, Topology]) -> Topology:
    """Join the lengths that several files give for one network. One on which they disagree is missing."""
    lengths, notes = {}, {}
    for length in COLUMNS:
        having = {file: each for file, each in topologies.items() if length in each.lengths}
        told = [each.length_notes[length] for each in (having or topologies).values() if length in each.length_notes]
        if having:
            values = np.array([each.lengths[length] for each in having.values()])
            least = np.fmin.reduce(values)
            if (np.fmax.reduce(values) > least * (1 + 1e-6)).any():
                told = [f"{first_few(having)} give different values. Name one of them"]
                log.warning("%s, %s: %s", path, length, told[0])
            else:
                lengths[length] = least
        if told:
            notes[length] = told[0]
    return replace(next(iter(topologies.values())), lengths=lengths, length_notes=notes)


def _add_great_circles(stated: StatedLengths, graph: Graph, edges: list[Edge], names: Mapping[str, str]) -> list[str]:
    """Fill in the distances that no edge states from the places of its ends, and return notes on that."""
    if None not in stated.values:
        return []
    linked = {end for edge in edges for end in (edge.source, edge.target)}
    attributes = {names[id]: graph.node_attributes.get(id, {}) for id in graph.labels if id in linked}
    places, notes = places_of(attributes, may_be_drawn=graph.length_context.may_be_drawn)
    if places and not stated.has_unit:
        return ["distances of no known unit are not mixed with those between the nodes' places"]
    filled = 0
    for i, edge in enumerate(edges):
        one, other = places.get(names[edge.source]), places.get(names[edge.target])
        if stated.values[i] is None and one and other:
            stated.values[i], filled = great_circle_km(one, other), filled + 1
    return [f"{filled:,} of {len(edges):,} edges are measured on a great circle"] * bool(filled) + notes


def _of_links(
    stated: StatedLengths, length: str, edges: list[Edge], names: Mapping[str, str], topology: Topology
) -> dict[Link, float]:
    """Return the length of each directed link that has one, and note where parallel links differ."""
    if not any(value is not None for value in stated.values):
        return {}
    parts: dict[Link, list[float]] = {}
    for edge, value in zip(edges, stated.values, strict=True):
        link = names[edge.source], names[edge.target]
        for way in [link] if edge.is_directed else [link, link[::-1]]:
            parts.setdefault(way, []).append(math.nan if value is None else value)
    whole = {link: values for link, values in parts.items() if not any(map(math.isnan, values))}
    if partly := [
        ">".join(link) for link, values in parts.items() if link not in whole and not all(map(math.isnan, values))
    ]:
        stated.notes.append(f"only some of the parallel links have one, so these have none: {first_few(partly)}")
    # An IGP goes by the least metric. Traffic that fills the added capacities also takes the slowest member.
    choose, word = (min, "least") if length == "metric" else (max, "largest")
    if unequal := [">".join(link) for link, values in whole.items() if min(values) != max(values)]:
        stated.notes.append(f"parallel links differ, and the {word} counts: {first_few(unequal)}")
    listed = {link: link if link in parts else link[::-1] for link in topology.link_index}  # the others are mirrored
    return {link: choose(whole[row]) for link, row in listed.items() if row in whole}
