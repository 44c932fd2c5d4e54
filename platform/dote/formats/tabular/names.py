"""Node names, and the pairs and paths that are spelled with them."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby, islice

import numpy as np

from dote.core.arrays import Ints
from dote.core.errors import InputError, did_you_mean, first_few
from dote.formats.files.text import shown
from dote.network.topology import Link, Topology

ARROWS = "->", ">", "→"
PAIR_MARKS = ">", "->", "→", "=>", " to ", "_to_", "_", "-", ":", "|", ",", "/", " ", "\u2013"
_PATH_MARKS = "=>", ",", ";", "|", "/", "-", "\u2013", "_", " "
_WHOLE_FLOAT = re.compile(r"(0|-?[1-9][0-9]*)\.0+")


def clean_name(text: str) -> str:
    """Normalise Unicode and white space, so that names that look the same are equal."""
    return " ".join(unicodedata.normalize("NFC", text).replace("\u200b", "").replace("\ufeff", "").split())


def loose_name(text: str) -> str:
    return as_integer(clean_name(unicodedata.normalize("NFKC", text))).casefold()


def as_integer(name: str) -> str:
    """Spell 7.0 as 7, since a column of ids easily becomes one of floats. 007, 7.10 and 1e3 stay as they are."""
    return match[1] if (match := _WHOLE_FLOAT.fullmatch(name)) else name


@contextmanager
def located(file: str, place: str | None) -> Iterator[None]:
    """Add the file and the place to the message of an `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError.at(file, place, str(error)) from None


class NodeNames:
    """Finds a topology's nodes in text. A name may itself hold the mark that joins names."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._index = {clean_name(name): i for i, name in enumerate(topology.nodes)} | topology.node_index
        loose = Counter(map(loose_name, topology.nodes))
        self._loose_index = {key: i for i, key in enumerate(map(loose_name, topology.nodes)) if loose[key] == 1}
        self._most_marks = max(name.count(">") for name in topology.nodes)
        self._free_marks = [mark for mark in _PATH_MARKS if not any(mark[0] in name for name in topology.nodes)]

    def find(self, text: str) -> int | None:
        """Return the node's index, or None. Letter case counts only where it tells two nodes apart."""
        if text in self._index:
            return self._index[text]
        return self._index.get(clean_name(text), self._loose_index.get(loose_name(text)))

    def node(self, text: str) -> int:
        index = self.find(text)
        if index is None:
            nodes = self._topology.nodes
            hint = did_you_mean(text[:200], nodes) or f" Its nodes are {first_few(map(repr, nodes))}"
            cause = f"the topology has no node {shown(text)}.{hint}"
            raise InputError(cause if text.strip() else "the node's name is empty")
        return index

    def name(self, text: str) -> str:
        """The node as the topology spells it."""
        return self._topology.nodes[self.node(text)]

    def link(self, text: str) -> Link:
        """The ends of "A:B", which a link joins in one direction or both."""
        readings = [(text[:cut], text[cut + 1 :]) for cut, letter in enumerate(text) if letter == ":"]
        found = [sum(self.find(end) is not None for end in ends) for ends in readings]
        if not readings or found.count(2) > 1:
            raise InputError(f'{text!r} does not name one link. Write NODE:NODE, or ["A, B:C"] if a name has a comma')
        one, other = map(self.name, readings[found.index(max(found))])
        if (other, one) not in self._topology.link_index:
            self._topology.link(one, other)
        return one, other

    def permutation(self, names: Sequence[str]) -> Ints:
        """The index of each of the names, which must be all the nodes, each once."""
        order = [self.node(name) for name in names]
        if sorted(order) != list(range(len(self._topology.nodes))):
            raise InputError(f"must name each of the topology's {len(self._topology.nodes)} nodes once")
        return np.array(order)

    def pair_readings(self, text: str) -> list[tuple[int, int]]:
        """Each way to read the text as two nodes, with the first mark that gives any."""
        for mark in PAIR_MARKS if len(text) < 1000 else ():
            cuts = [found.start() for found in re.finditer(re.escape(mark), text)]
            ends = [(self.find(text[:cut]), self.find(text[cut + len(mark) :])) for cut in cuts]
            if readings := [(source, target) for source, target in ends if source is not None and target is not None]:
                return list(dict.fromkeys(readings))
        return []

    def pair(self, text: str) -> tuple[int, int]:
        """The node indices of "A>B"."""
        readings = self.pair_readings(text)
        if len(readings) > 1:
            nodes = self._topology.nodes
            ways = " or ".join(f"from {nodes[source]!r} to {nodes[target]!r}" for source, target in readings[:2])
            raise InputError(f"the pair may lead {ways}. Use separate source and target columns")
        if readings:
            return readings[0]
        marks = [mark for mark in ("=>", *ARROWS) if mark in text][:1] or [m for m in PAIR_MARKS if m in text] or [">"]
        cuts = [cut(mark)[::2] for mark in marks for cut in (text.partition, text.rpartition)]
        source, target = max(cuts, key=lambda ends: sum(self.find(end) is not None for end in ends))
        return self.node(source.strip()), self.node(target.strip())

    def path(self, text: str, source: str | None = None, target: str | None = None) -> list[str]:
        """The node names of "A>C>B". Its ends, where they are known, can settle how it is read."""
        if ("=>" in text or not any(arrow in text for arrow in ARROWS)) and (listed := self._listed(text)):
            return listed
        mark = ">" if self._most_marks else next((mark for mark in ARROWS if mark in text), ">")
        parts = text.split(mark)
        if mark == "->" and self.find(parts[0]) is None:
            parts = text.split(">")
        readings = self._path_readings(parts) if self._most_marks else []
        for stated, end in (source, 0), (target, -1):
            if stated is not None:
                readings = [way for way in readings if self.find(way[end]) == self.find(stated)] or readings
        if len(readings) > 1:
            raise InputError(f"the path {shown(text)} may be {readings[0]} or {readings[1]}. Rename a node")
        return readings[0] if readings else list(map(self.name, parts))

    def _listed(self, text: str) -> list[str] | None:
        """The nodes of "A-C-B" or "['A', 'C', 'B']", where no node has that mark in its name."""
        for mark in self._free_marks:
            if len(parts := text.strip("[]").split(mark)) > 1:
                found = [self.find(part.strip(" '\"")) for part in parts]
                if None not in found:
                    return [self._topology.nodes[index] for index in found if index is not None]
        return None

    def _path_readings(self, parts: list[str]) -> list[list[str]]:
        """List the ways to join the parts into a path along links, at most two for each first and last node."""
        nodes, links = self._topology.nodes, self._topology.link_index
        ending_at: list[list[list[str]]] = [[[]]]
        for end in range(1, len(parts) + 1):
            ending_at.append([])
            for start in range(max(0, end - self._most_marks - 1), end):
                if (index := self.find(">".join(parts[start:end]))) is not None:
                    joined = [way for way in ending_at[start] if not way or (way[-1], nodes[index]) in links]
                    for _, ways in groupby(sorted(joined), key=lambda way: way[:1]):
                        ending_at[end] += [[*way, nodes[index]] for way in islice(ways, 2)]
        return [way for way in ending_at[-1] if len(way) > 1]
