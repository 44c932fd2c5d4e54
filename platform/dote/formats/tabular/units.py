"""Rates and durations, as people write them."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from functools import lru_cache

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
PER_INTERVAL = 0  # the period of a volume that is counted from one row to the next
_USUAL_INTERVAL_S = 300
_TERA = 1e12


@dataclass(frozen=True)
class Unit:
    """A unit of rate or of volume."""

    text: str
    bits: float
    period_s: int | None = 1  # None where none is written
    prefix: float = 1.0  # the part of `bits` that its k, M, G or T gives
    is_bytes: bool = False
    is_prefix: bool = False  # whether it is a k, M, G or T alone
    factor: float = 1.0  # a number before it

    @classmethod
    def of_bps(cls, bps: float) -> Unit:
        names = {1.0: "bit/s", 1e3: "kbit/s", 1e6: "Mbit/s", 1e9: "Gbit/s"}
        return cls(names.get(bps, f"{bps:g} bit/s"), bps, prefix=bps if bps in names or bps > 1e9 else 1.0)

    @property
    def scale(self) -> float:
        """What turns a number into bit/s, or into bits where the period is not known."""
        return self.factor * (self.bits / (self.period_s or 1))

    @property
    def has_rate(self) -> bool:
        """Whether `scale` is in bit/s. "Gbit" has, as people leave the second out, and "GB" has not."""
        return not self.is_bytes if self.period_s is None else self.period_s != PER_INTERVAL

    @property
    def is_volume(self) -> bool:
        """Whether it is counted over a period other than a second."""
        return self.period_s not in (None, 1)

    def times(self, prefix: Unit) -> Unit:
        """Apply a k, M, G or T that is written alone: 10k of Mbit/s is 10 Gbit/s.

        Where an M, G or T would give terabits a second, it replaces the unit's own prefix: 10G of Gbit/s is 10 Gbit/s.
        """
        bps = prefix.bits * self.bits / (_USUAL_INTERVAL_S if self.period_s == PER_INTERVAL else self.period_s or 1)
        kept = 1.0 if prefix.bits >= 1e6 and bps >= _TERA else self.prefix
        bits = self.bits / self.prefix * kept * prefix.bits
        text = f"{prefix.text} of {self.text}" if kept == self.prefix else f"{prefix.text} for {self.text}"
        return replace(self, text=text, bits=bits, prefix=kept * prefix.bits, is_prefix=False)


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
    parsed = parse_unit(unit)
    return parsed.scale if parsed and parsed.has_rate else None


@lru_cache(maxsize=1024)
def parse_unit(text: str) -> Unit | None:
    """Parse a rate ("Mbit/s"), a volume ("MB", "bytes/5min", "bytes/interval") or a prefix alone ("M")."""
    match = _RATE_UNIT.fullmatch(re.sub(r"(?i)^gig(?=e?$)", "G", "".join(text.split())))
    if not match:
        return None
    prefix, base, per = (part or "" for part in match.groups())
    # A capital B means bytes, except in a "GBPS" that is all capitals.
    is_bytes = base.lower().startswith(("byte", "octet")) or (base == "B" and per != "PS")
    per = per.lower()
    if (per and not (prefix or base)) or (per == "e" and (is_bytes or prefix.lower() != "g")):
        return None
    period = per.removeprefix("/").removeprefix("per")
    period_s = 1 if per in ("e", "ps") else PER_INTERVAL if period == "interval" else duration_s(period)
    if per and period_s is None:
        return None
    power = "kmgt".index(prefix[0].lower()) + 1 if prefix else 0
    size = (1024.0 if len(prefix) == 2 else 1000.0) ** power
    return Unit(text, size * (8 if is_bytes else 1), period_s, size, is_bytes, is_prefix=not (base or per))


def unit_option(name: str, text: str | None) -> Unit | None:
    """A key's unit, which may have a factor, as "100 bytes/5min" has. Only `unit` may be a volume per interval."""
    if text is None:
        return None
    number, written = _split(text)
    unit = parse_unit(written)
    if name == "unit" and unit and unit.period_s is None and unit.is_bytes:
        advice = f"Write {text}/interval for a volume over the time between rows, or {text}/s for a rate"
        raise InputError(f"{name}={text}: is not a rate, since it lacks a time. {advice}")
    if not (name == "unit" and unit and unit.period_s == PER_INTERVAL and 0 < number * unit.bits < math.inf):
        rate_option(name, text)
    assert unit
    return replace(unit, text=text, factor=number) if written else Unit.of_bps(number)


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
