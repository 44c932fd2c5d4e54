"""Rates and durations, as people write them."""

from __future__ import annotations

import math
import re

from dote.core.errors import InputError

_QUANTITY = re.compile(r"((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)?\s*(.*)", re.DOTALL)
_RATE_UNIT = re.compile(r"([kmgt]i?|kilo|mega|giga|tera)?(bits?|bytes?|octets?|b)?(e|ps|(?:/|per).+)?", re.IGNORECASE)
_SECONDS = {
    name: seconds
    for names, seconds in [
        ("s sec secs second seconds", 1),
        ("m min mins minute minutes", 60),
        ("h hr hrs hour hours", 3600),
        ("d day days", 86400),
        ("w week weeks", 604800),
    ]
    for name in names.split()
}
_LONGEST_S = 100 * 366 * 86400


def parse_rate(text: str) -> float:
    """Convert "1e10", "10G", "2.5Gbps", "9920 Mbit/s" or "100 bytes/5min" to bit/s. A unit alone counts as 1 of it."""
    number, unit = _split(text)
    factor = unit_bps(unit)
    if factor is None or not text.strip() or not math.isfinite(number * factor):
        raise InputError(f"{text!r} is not a rate such as 1e10, 10G, 2.5Gbps, 9920 Mbit/s or MB/5min")
    return number * factor


def parse_duration(text: str) -> int:
    """Convert "300", "5min", "1h", "30d" or "2w" to seconds."""
    seconds = duration_s(text)
    if seconds is None:
        raise InputError(f"{text!r} is not a duration of whole seconds, such as 300, 5min, 1h, 30d or 2w")
    return seconds


def duration_s(text: str) -> int | None:
    number, unit = _split(text)
    seconds = number * (_SECONDS.get(unit.lower(), 0) if unit else 1)
    is_whole = text.strip() and 1 <= seconds <= _LONGEST_S and math.isclose(seconds, round(seconds))
    return round(seconds) if is_whole else None


def unit_bps(unit: str) -> float | None:
    """Return the unit's size in bit/s, or None if it is not a unit of rate. "MB" is not, since it lacks a time."""
    match = _RATE_UNIT.fullmatch(re.sub(r"(?i)^gig(?=e?$)", "G", "".join(unit.split())))
    if not match:
        return None
    prefix, base, per = (part or "" for part in match.groups())
    # A capital B means bytes, except in a "GBPS" that is all capitals.
    is_bytes = base.lower().startswith(("byte", "octet")) or (base == "B" and per != "PS")
    per = per.lower()
    if (is_bytes and per in ("", "e")) or (per and not (prefix or base)) or (per == "e" and prefix.lower() != "g"):
        return None
    seconds = 1 if per in ("", "e", "ps") else duration_s(per.removeprefix("/").removeprefix("per"))
    power = "kmgt".index(prefix[0].lower()) + 1 if prefix else 0
    size = (1024.0 if len(prefix) == 2 else 1000.0) ** power * (8 if is_bytes else 1)
    return size / seconds if seconds else None


def rate_option(name: str, text: str | None) -> float | None:
    """A key's value in bit/s, or None where it is unset."""
    if text is None:
        return None
    try:
        rate_bps = parse_rate(text)
    except InputError as error:
        raise InputError(f"{name}={text}: {error}") from None
    if rate_bps == 0:
        raise InputError(f"{name}={text}: must be more than 0")
    return rate_bps


def duration_option(name: str, text: str | None) -> int | None:
    try:
        return None if text is None else parse_duration(text)
    except InputError as error:
        raise InputError(f"{name}={text}: {error}") from None


def _split(text: str) -> tuple[float, str]:
    match = _QUANTITY.fullmatch(text.strip())
    assert match  # both parts may be empty
    return float(match[1] or 1), match[2]
