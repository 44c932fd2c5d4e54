"""What a column's name means: "Src", "capacity (Gbps)" and "demand_mbps"."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from dote.core.errors import InputError
from dote.formats.tabular.units import unit_bps

_NODE_WORDS = "", "node", "router", "site", "pop", "name", "id"


def _ends(words: str) -> list[str]:
    return [word + kind for word in words.split() for kind in _NODE_WORDS]


# The first name that a table has wins. Case, spaces and punctuation do not count.
_ALIASES = {
    "source": [*_ends("source src origin ingress from"), "aend", "nodea", "sitea", "node1"],
    "target": [
        *_ends("target dst dest destination egress to tgt"),
        *["sink", "zend", "bend", "nodeb", "nodez", "siteb", "sitez", "node2"],
    ],
    "capacity": [
        *["capacity", "linkcapacity", "cap", "linkspeedraw", "linkspeed", "speed", "bandwidth", "bw", "rate"],
        *["totalcapacity", "linkbandwidth", "maxbandwidth", "portspeed"],
    ],
    "demand": ["demand", "demandvalue", "traffic", "volume", "throughput", "value", "load"],
    "rate": ["rate", "bitrate", "bandwidth", "bw", "bytes", "octets"],
    "time": [
        *["time", "timestamp", "datetime", "ts", "epoch", "unixtime", "starttime", "date", "day", "t", "step", "slot"],
        *["localtime", "intervalstart", "periodstart"],
    ],
    "date": ["date", "day"],
    "pair": ["pair", "odpair"],
    "unit": ["unit", "units", "capacityunit", "capacityunits"],
    "path": ["path", "tunnel", "route", "hops"],
}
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


def columns_for(headers: Sequence[str], role: str) -> list[int]:
    """Find the columns with the best name for the role. More than one means that the file is ambiguous."""
    wanted = parse_header(role)
    exact = [i for i, header in enumerate(headers) if header.strip().casefold() == role.casefold()]
    keys = _keys(tuple(headers))
    best = next((alias for alias in _ALIASES.get(role, [wanted.key]) if alias in keys), None)
    return exact or [i for i, key in enumerate(keys) if key == best]


@lru_cache(maxsize=4)
def _keys(headers: tuple[str, ...]) -> list[str]:
    """Return each header's key. Cached, since a table may have half a million columns and is searched several times."""
    return [parse_header(header).key for header in headers]


def has(headers: Sequence[str], *roles: str) -> bool:
    return all(columns_for(headers, role) for role in roles)


def stated_unit_bps(file: str, header: str, option: str, option_bps: float | None) -> float | None:
    """The unit that a column's name states. One that is no rate, such as "bytes", must be settled by the option."""
    note = parse_header(header).note
    stated_bps = unit_bps(note) if note else None
    # In a name like "traffic_gb", letter case cannot be trusted to tell bits from bytes.
    if note and (stated_bps is None or _VOLUME.fullmatch(note)):
        if option_bps is None:
            cause = f"{note!r} is not a unit of rate. Set {option}= to what it means, such as Mbit/s or MB/5min"
            raise InputError.at(file, f"column {header!r}", cause)
        return None
    return stated_bps
