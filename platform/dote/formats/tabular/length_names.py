"""What the names and units of link lengths mean: "latency_ms", "RTT (µs)", "igp_metric" and "km"."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

_UNITS = {
    "latency": [
        ("ns nsec nsecs nanosec nanosecond nanoseconds nanos", 1e-6),
        ("us μs usec usecs μsec microsec microsecond microseconds micros", 1e-3),
        ("ms msec msecs millisec millisecond milliseconds millis", 1.0),
        ("s sec secs second seconds", 1e3),
    ],
    "distance": [
        ("m meter meters metre metres", 1e-3),
        ("km kms kilometer kilometers kilometre kilometres", 1.0),
        ("mi mile miles", 1.609344),
        ("nmi", 1.852),
    ],
    "metric": [],
}
_SIZES = {length: {name: size for names, size in units for name in names.split()} for length, units in _UNITS.items()}
_PLAIN = "(?:link|edge|avg|average|mean|median|measured|total|value)"
_ROUND_TRIP = "(?:rtt|rtd|roundtrip(?:time)?|twoway)"
_DELAY = "(?:latency|delay|owd)"
_ROUTING = "(?:igp|ospf|isis|routing)"
# Each length's names, with the words that may stand around them. The first that a file has wins.
_NAMES = [
    ("latency", _DELAY, "oneway|1way|propagation|prop|unidirectional"),
    ("latency", _ROUND_TRIP, _DELAY),
    ("metric", f"metric|{_ROUTING}(?:weight|cost)|igp", _ROUTING),
    ("metric", "weight|cost", "admin"),
    ("distance", "distance|dist", "fiber|fibre|cable|route|span|geo"),
    ("distance", "length|len", "fiber|fibre|cable|route|span"),
    ("distance", "(?=km|kilomet|mile)", "fiber|fibre|cable|route|span"),
]
_PATTERNS = [
    (length, re.compile(rf"(?:{_PLAIN}|{around})*(?:{name})(?:{_PLAIN}|{around})*(?:in)?(.*)"))
    for length, name, around in _NAMES
]
_BRACKETED = re.compile(r"(.*?)[(\[]([^()\[\]]*)[)\]]\s*", re.DOTALL)
_UNIT_IN_TITLE = re.compile(r"(?:\bin\s+|[(\[])(\w+)\b(?!/)")


class LengthName(NamedTuple):
    """What a column's or an attribute's name says."""

    length: str  # latency, metric or distance
    rank: int  # the lowest wins
    unit: str  # as written, which may be no known unit; or empty
    is_round_trip: bool


def squashed(text: str) -> str:
    """Drop the letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text)).casefold()


def unit_size(length: str, unit: str) -> float | None:
    """Return the unit's size in ms or km, or None if this length has no such unit."""
    return _SIZES[length].get(unicodedata.normalize("NFKC", unit).strip(" .").casefold())


@lru_cache(maxsize=4096)
def length_name(name: str) -> LengthName | None:
    """Return the length that a name stands for, if any. "delay_variation" and "cost (USD)" stand for none."""
    if len(name) > 200:
        return None
    bracketed = _BRACKETED.fullmatch(name)
    if bracketed and not squashed(bracketed[2]):  # a sign, such as $ or %
        return None
    for rank, (length, pattern) in enumerate(_PATTERNS):
        if match := pattern.fullmatch(squashed(name)):
            unit = match[1]
            is_a_word = len(unit) > 1 or [unit] == _words(name)[-1:]  # the s of "delays" is none
            if not unit or (is_a_word and unit_size(length, unit)):
                return LengthName(length, rank, unit, bool(re.search(_ROUND_TRIP, match[0])))
    if bracketed and (known := length_name(bracketed[1])) and known.length != "metric" and not known.unit:
        return _from_words(known.length, name, known.rank)
    return None


def named_as(length: str, name: str) -> LengthName:
    """Read the unit in a name of the user's choice, which is known to give this length."""
    known = length_name(name)
    return known if known and known.length == length else _from_words(length, name, 0)


def unit_in_title(length: str, title: str) -> str:
    """Return the one unit of this length that the lines above a header name, as in "delays in µs", or else ""."""
    named = {size: word for word in _UNIT_IN_TITLE.findall(title) if word != "US" and (size := unit_size(length, word))}
    return next(iter(named.values())) if len(named) == 1 else ""


def _from_words(length: str, name: str, rank: int) -> LengthName:
    bracketed, words = _BRACKETED.fullmatch(name), _words(name)
    unknown = bracketed[2].strip() if bracketed and length != "metric" else ""
    unit = next((word for word in reversed(words[1:] or words) if unit_size(length, word)), unknown)
    is_round_trip = re.search(r"\b(rtt|rtd|round ?trip|two ?way)", " ".join(words))
    return LengthName(length, rank, unit, length == "latency" and bool(is_round_trip))


def _words(name: str) -> list[str]:
    return [word.casefold() for word in re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", name) if word]
