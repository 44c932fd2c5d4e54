"""What a column's name means: "Src", "capacity (Gbps)" and "demand_mbps"."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from dote.formats.tabular.units import unit_bps

_NODE_WORDS = "", "node", "router", "site", "pop", "name", "id"


def _ends(words: str) -> list[str]:
    return [word + kind for word in words.split() for kind in _NODE_WORDS]


def _sides(letters: str, word: str) -> list[str]:
    """Spell one side of a circuit, as in "Site A" and "A-End Site". Both sides rank their kinds of place alike."""
    places = "end", "node", "site", "side", "pop", "router", "device", "location", "loc", "termination", "endpoint"
    forms = "{0}{1}", "{1}{0}", "{0}end{1}", "{0}side{1}", "side{0}{1}", "termination{0}{1}"
    lettered = [form.format(letter, place) for place in places for letter in letters.split() for form in forms]
    return lettered + [word + place for place in ("node", "site", "pop", "router", "device")]


# The first name that a table has wins. Case, spaces and punctuation do not count.
_ALIASES = {
    "source": [
        *_ends("source src origin ingress from"),
        *_sides("a", "local"),
        *["node1", "peeripsrc", "nodeobjectname"],
    ],
    "target": [
        *_ends("target dst dest destination egress to tgt"),
        *["sink", *_sides("z b", "remote")],
        *["node2", "peeripdst", "remotenodeobjectname"],
    ],
    "capacity": [
        *["capacity", "linkcapacity", "cap", "linkspeedraw", "linkspeed", "speed", "bandwidth", "bw", "rate"],
        *["totalcapacity", "linkbandwidth", "maxbandwidth", "circuitcapacity", "circuitspeed", "circuitbandwidth"],
        *["portspeed", "interfacespeed", "ifhighspeed", "ifspeed", "commitrate", "committedrate", "cir"],
    ],
    "demand": ["demand", "demandvalue", "traffic", "volume", "throughput", "value", "load"],
    "rate": ["rate", "bitrate", "bandwidth", "bw", "bytes", "octets"],
    "time": [
        *["time", "timestamp", "datetime", "ts", "epoch", "unixtime", "starttime", "date", "day", "t", "step", "slot"],
        *["localtime", "intervalstart", "periodstart", "stampinserted"],
    ],
    "date": ["date", "day"],
    "pair": ["pair", "odpair", "od", "series", "seriesname", "legend", "metric"],
    "sampling_rate": [
        *["samplingrate", "samplerate", "sampling", "samplinginterval", "samplingratio", "samplingfactor"],
        *["samplerrandominterval", "samplingpacketinterval", "meanskipcount"],
    ],
    "unit": ["unit", "units", "capacityunit", "capacityunits"],
    "path": ["path", "tunnel", "route", "hops"],
}
# Roles that a nested name gives too, as metric.src does. Others are left out, since status.value is no demand.
_NESTED_ROLES = "source", "target", "pair", "sampling_rate"
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]", re.DOTALL)
_SUFFIXED = re.compile(r"(.*?)(?:[ _-]in|,)?(?:[\s_-]|(?<=[a-z])(?=[KMGT]b))([^\s_-]+)", re.DOTALL)
_PER_SECOND = re.compile(r"(bits?|bytes?)[ _](?:per[ _])?(s|sec|second)$", re.IGNORECASE)
ZONE_ABBREVIATION = "[CEW]ES?T|[ABCEIJKMP][SD]T|(?:A[CEKW]|NZ)[SD]T|MSK|HKT|SGT"
_NOTED_TIME = re.compile(
    rf"(date|ts|epoch|(?:date)?time(?:stamp)?)[ _-](ms|s|sec|seconds|min|minutes|h|hours|{ZONE_ABBREVIATION})",
    re.IGNORECASE,
)
_VOLUME = re.compile(r"[kmgt]i?b|[kmgt]?(bytes|octets)", re.IGNORECASE)


@dataclass(frozen=True)
class Header:
    """A column's name, split from the unit or time zone that is noted in it."""

    name: str  # as written, without the note
    note: str  # a unit or a time zone, or empty

    @property
    def key(self) -> str:
        return re.sub(r"[\s_.#@/-]", "", unicodedata.normalize("NFKC", self.name)).casefold()

    def __str__(self) -> str:
        return f"{self.name} ({self.note})" if self.note else self.name


@lru_cache(maxsize=4096)
def parse_header(text: str) -> Header:
    text = text.strip()
    if len(text) > 200:
        return Header(text, "")
    spelled = _PER_SECOND.sub(r"\1/\2", text)
    if len(text) > 2 and unit_bps(spelled):
        return Header("rate", spelled)
    if text.lower() in ("bytes", "octets"):
        return Header(text, text)
    if match := _BRACKETED.fullmatch(text) or _NOTED_TIME.fullmatch(text):
        return Header(match[1], match[2].strip())
    match = _SUFFIXED.fullmatch(spelled)
    note = match[2] if match else ""
    if match and ((len(note) > 1 and unit_bps(note)) or _VOLUME.fullmatch(note) or note.lower() == "utc"):
        return Header(match[1], note)
    return Header(text, "")


Filter = tuple[list[int], Sequence[str]]


class Headers(list[str]):
    """A table's column names, with what the keys have settled about them.

    Attributes:
        chosen: The columns that a key names, by role. A role that is set to `none` has none.
        filters: The columns of each `where` key that the table has, and the values to keep.
    """

    def __init__(
        self, names: Iterable[str], chosen: Mapping[str, list[int]], filters: Mapping[str, Filter] | None = None
    ) -> None:
        super().__init__(names)
        self.chosen, self.filters = chosen, filters or {}


def is_chosen(headers: Sequence[str], role: str) -> bool:
    """Whether a key has settled the role."""
    return isinstance(headers, Headers) and role in headers.chosen


def filtered_columns(headers: Sequence[str]) -> set[int]:
    """Return the columns that `where` keys use."""
    filters = headers.filters.values() if isinstance(headers, Headers) else ()
    return {column for columns, _ in filters for column in columns}


def columns_for(headers: Sequence[str], role: str) -> list[int]:
    """Find the columns that a key names for the role, or else those with its best name. Several are ambiguous."""
    chosen = headers.chosen if isinstance(headers, Headers) else {}
    if role in chosen:
        return chosen[role]
    taken = {column for columns in chosen.values() for column in columns}
    name = role.casefold()
    if exact := [i for i, header in enumerate(headers) if header.strip().casefold() == name and i not in taken]:
        return exact
    keys = _keys(tuple(headers))
    found = _with_best_key(keys, role, taken)
    if not found and role in _NESTED_ROLES:
        return _with_best_key(_last_keys(tuple(headers)), role, taken)
    return found


def unclaimed(headers: Sequence[str]) -> list[int]:
    """List the columns that no key has given a role."""
    chosen = headers.chosen.values() if isinstance(headers, Headers) else ()
    taken = {column for columns in chosen for column in columns}
    return [column for column in range(len(headers)) if column not in taken]


def named_like(headers: Sequence[str], role: str) -> list[int]:
    """Find the unclaimed columns that have any of the role's names, and not only the best."""
    keys, aliases = _keys(tuple(headers)), set(_ALIASES[role])
    return [column for column in unclaimed(headers) if keys[column] in aliases]


def _with_best_key(keys: list[str], role: str, taken: Collection[int]) -> list[int]:
    present = set(keys)
    for alias in _ALIASES.get(role, [parse_header(role).key]):
        if alias in present and (found := [i for i, key in enumerate(keys) if key == alias and i not in taken]):
            return found
    return []


def columns_named(headers: Sequence[str], name: str) -> list[int]:
    """Find the columns that a name of the user's stands for. "a|b" stands for a, or else for b.

    The closest spelling wins. Case, punctuation, a unit and the start of a dotted path may be left out.

    Examples:
        >>> [columns_named(["metric.src", "In (Mbps)"], name) for name in ("src", "in", "out|IN_MBPS", "out")]
        [[0], [1], [1], []]
    """
    for spell in str.strip, _squashed:
        if spell(name) and (found := [i for i, header in enumerate(headers) if spell(header) == spell(name)]):
            return found
    if "|" in name:
        return next(filter(None, (columns_named(headers, each) for each in name.split("|"))), [])
    wanted = _squashed(name)
    if not wanted:
        return []
    found = [i for i, header in enumerate(headers) if _squashed(parse_header(header).name) == wanted]
    return found or [i for i, header in enumerate(headers) if wanted in map(_squashed, _path_ends(header))]


def _squashed(text: str) -> str:
    return re.sub(r"[^\w>]|_", "", unicodedata.normalize("NFKC", text)).casefold()


def _path_ends(header: str) -> list[str]:
    return [header[dot.end() :] for dot in re.finditer(r"\.", header[:200])]


@lru_cache(maxsize=4)
def _last_keys(headers: tuple[str, ...]) -> list[str]:
    return [parse_header(header.rpartition(".")[2]).key if "." in header else "" for header in headers]


@lru_cache(maxsize=4)
def _keys(headers: tuple[str, ...]) -> list[str]:
    """Return each header's key. Cached, since a table may have half a million columns and is searched several times."""
    return [parse_header(header).key for header in headers]


def has(headers: Sequence[str], *roles: str) -> bool:
    return all(columns_for(headers, role) for role in roles)
