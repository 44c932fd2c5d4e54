"""The spellings of rates and times."""

from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from decimal import Decimal
from zoneinfo import ZoneInfo

UNITS = {
    "bit/s": 1,
    "bps": 1,
    "kbit/s": 10**3,
    "Kbps": 10**3,
    "Mbit/s": 10**6,
    "Mbps": 10**6,
    "Mb/s": 10**6,
    "Gbps": 10**9,
    "Tbit/s": 10**12,
    "B/s": 8,
    "kB/s": 8000,
    "MB/s": 8 * 10**6,
    "MiB/s": 8 * 2**20,
}
ZONES = {
    **{name: ZoneInfo(name) for name in ("UTC", "Europe/Paris", "America/New_York", "Asia/Kathmandu")},
    "+05:30": timezone(timedelta(minutes=330)),
    "UTC-8": timezone(timedelta(hours=-8)),
}
_LOCAL_FORMS = {
    "%Y-%m-%d %H:%M:%S": None,
    "%Y-%m-%dT%H:%M:%S.000": None,
    "%Y/%m/%d %H:%M": None,
    "%Y%m%d-%H%M": None,
    "%d %b %Y %H:%M": None,
    "%a %b %d %H:%M:%S %Y": None,
    "%d.%m.%Y %H:%M": "dmy",
    "%d/%m/%Y %H:%M:%S": "dmy",
    "%m/%d/%Y %I:%M %p": "mdy",
}


@dataclass(frozen=True)
class Rate:
    """A number, and any unit after it. The file's form decides how its digits are written."""

    number: float
    unit: str = ""

    def text(self, marks="."):
        """`marks` is the decimal mark, then any between thousands; or "e"."""
        if marks == "e":
            return f"{self.number:.15e}{self.unit}"
        digits = f"{Decimal(repr(self.number)).normalize():,f}"
        return digits.translate({ord("."): marks[0], ord(","): marks[1:]}) + self.unit


class Rates:
    """A unit, and the place where it is stated. `key` is `unit` or `capacity_unit`."""

    def __init__(self, export, key, places, interval_s=None):
        volumes = {f"MB/{interval_s // 60}min": 8e6 / interval_s} if interval_s else {}
        self.place = export.pick(["key", *places])
        if interval_s and self.place == "key":
            volumes["bytes/interval"] = 8 / interval_s
            export.keys["interval"] = f"{interval_s}s"
        self.unit, self.unit_bps = export.pick([*UNITS.items(), *volumes.items()])
        self.gap = export.pick(["", " "])
        # A bare prefix multiplies the unit, wherever that is stated.
        self.prefix = export.pick(["", "", "K", "G"]) if "cell" in places and self.unit in ("bps", "B/s") else ""
        if self.place == "key":
            export.keys[key] = self.unit

    def cell(self, bps):
        suffix = self.prefix + self.unit * (self.place == "cell")
        number = bps / self.unit_bps / {"": 1, "K": 1e3, "G": 1e9}[self.prefix]
        return Rate(number, suffix and self.gap + suffix)

    def header(self, name):
        return f"{name} ({self.unit})" if self.place == "name" else name


class Clock:
    """A spelling of times, and the place where their zone is stated."""

    def __init__(self, export, times, has_dates=False):
        self.note = ""
        name, self.zone = export.pick(list(ZONES.items()))
        forms = ["offset", "epoch", "local", "local", *["typed"] * has_dates]
        # The hour that occurs twice needs its offset, unless the rows show the clock being turned back.
        local = [time.astimezone(self.zone) for time in times]
        is_unclear = any(time.replace(fold=0).utcoffset() != time.replace(fold=1).utcoffset() for time in local)
        self.form = export.pick(forms[:2] if is_unclear else forms)
        if self.form == "epoch":
            self.per_second = export.pick([1, 10**3, 10**6, 10**9])
        elif self.form == "offset":
            self.pattern = export.pick(["%Y-%m-%dT%H:%M:%S%z", "%Y-%m-%d %H:%M:%S %z", "%a, %d %b %Y %H:%M:%S %z"])
        else:
            self.pattern, order = export.pick(list(_LOCAL_FORMS.items()))
            export.keys |= {"date_order": order} if order and self.form == "local" else {}
            if export.maybe():
                self.note = f" ({name})"
            elif name != "UTC":
                export.keys["timezone"] = name

    def cell(self, time: datetime):
        if self.form == "epoch":
            return int(time.timestamp()) * self.per_second
        local = time.astimezone(self.zone)
        return local.replace(tzinfo=None) if self.form == "typed" else local.strftime(self.pattern)
