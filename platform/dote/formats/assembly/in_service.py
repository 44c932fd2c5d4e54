"""Signs in a table of links that some of them are not in service."""

from __future__ import annotations

import json
import logging
import re
import shlex

import numpy as np

from dote.core.arrays import Bools
from dote.core.errors import InputError, first_few
from dote.formats.assembly.capacity_names import short_name
from dote.formats.files.text import shown
from dote.formats.reading import note
from dote.formats.tabular.headers import filtered_columns
from dote.formats.tabular.length_names import squashed
from dote.formats.tabular.table import Table

log = logging.getLogger(__name__)
_MOST_COLUMNS = 20

# Names and values are compared in lower case, without punctuation.
_STATUS = re.compile(r"(?:.*(?:status|state|lifecycle|phase|stage)|oper|admin)(?:label|name|code|text)?")
_FLAG_OF = r"(?:link|circuit|port|if|admin|oper)?(?:is)?"
_TRUE = r"true|yes|y|t|on|1|10"  # the last is 1.0
_FALSE = r"false|no|n|f|off|0|00"
_UP = r"active|up|upup|enabled?|inservice|is|operational|live|online|connected|ok|(?:in)?production|inuse|installed"
_DOWN = r".*down.*|disabled?|shut|failed|faulty|(?:in)?maintenance|drained|dormant|notpresent|notconnect(?:ed)?|testing"
_GONE = (
    r"plan(?:ned|ning)|proposed|future|(?:on)?order(?:ed)?|pending.*|(?:de)?provisioning|deprovisioned|staged|reserved"
    r"|(?:under|in)?construction|decom.*|retired|removed|deleted|cancell?ed|terminated|ceased|disconnected|offline"
    r"|inactive|notactive|outofservice|notinservice|oos"
)
_SIGN = re.compile(rf"{_STATUS.pattern}|{_FLAG_OF}(?:{_UP}|{_DOWN}|{_GONE})")
_RESEARCH_NAME = "LinkStatus"  # Topology Zoo's, whose maps are usually studied with their planned links


def check_in_service(table: Table, counts: Bools) -> None:
    """Refuse links that are planned or gone, and warn of those that are down or of a status that is not known.

    `counts` marks the rows that add capacity. A column that `where` has used is taken as settled.
    """
    settled = {short_name(table.headers[column]).partition(".")[0] for column in filtered_columns(table.headers)}
    names = [squashed(short_name(header[:100])) for header in table.headers]
    for column in [column for column, name in enumerate(names) if _SIGN.fullmatch(name)][:_MOST_COLUMNS]:
        whole = short_name(table.headers[column]).partition(".")[0]  # status.value and status.label are one
        if whole not in settled and _check(table, column, names[column], counts):
            settled.add(whole)


def _check(table: Table, column: int, name: str, counts: Bools) -> bool:
    """Check one column, and return whether it drew a warning."""
    try:
        texts, codes = table.distinct(column)
    except InputError:  # such as lists
        return False
    kinds = [_kind(name, text) for text in texts]
    # A column such as "state" may hold something else, as addresses do, where OK is Oklahoma.
    has_known = any(kind in ("up", "down", "gone") and text != "OK" for text, kind in zip(texts, kinds, strict=True))
    is_status = _STATUS.fullmatch(name) and ("status" in name or has_known)
    doubted = {"gone", "down", *(["unknown"] if is_status and len(set(filter(None, texts))) > 1 else [])}
    is_doubted = np.array([kind in doubted for kind in kinds], dtype=bool)[codes] & counts
    if not is_doubted.any():
        return False
    present, header = np.unique(codes[is_doubted]).tolist(), table.headers[column]
    found = first_few(shown(texts[code]) for code in present)
    good = [text for text, kind in zip(texts, kinds, strict=True) if kind not in doubted]
    cause = f"{is_doubted.sum()} of {len(table)} links may not be in service, since {shown(header)} is {found}"
    advice = f"Set {_where(header, good) if good else _where(header, ['VALUE'])} to count only those that are"
    if header != _RESEARCH_NAME and any(kinds[code] == "gone" for code in present):
        raise table.error(int(is_doubted.argmax()), None, f"{cause}. {advice}, or list there each value that counts")
    log.warning("%s: %s. They are counted. %s", table.file, cause, advice)
    note(table.file, f"links whose {header} is {found} are counted")
    return True


def _kind(name: str, text: str) -> str:
    """Sort a value into "up", "down" (for now), "gone" (or not yet there), "unknown" and "" (no value)."""
    value = squashed(re.sub(r"(?<=\w)\([0-9]+\)$", "", text[:100]))  # SNMP writes down(2)
    if not _STATUS.fullmatch(name):  # a flag, such as "enabled" or "decommissioned"
        is_set, is_clear = re.fullmatch(_TRUE, value), re.fullmatch(_FALSE, value)
        if re.fullmatch(rf"{_FLAG_OF}(?:{_UP})", name):
            return "down" if is_clear else ""
        return "" if not is_set else "gone" if re.fullmatch(rf"{_FLAG_OF}(?:{_GONE})", name) else "down"
    down = rf"{_DOWN}|{_FALSE}" + "|[2-7]" * bool(re.search("oper|admin", name))  # the numbers are the IF-MIB's
    kinds = {"": "", "up": f"{_UP}|{_TRUE}", "gone": _GONE, "down": down}
    return next((kind for kind, pattern in kinds.items() if re.fullmatch(pattern, value)), "unknown")


def _where(header: str, values: list[str]) -> str:
    """Spell the key that keeps these values, as a shell takes it."""
    words = [value if re.fullmatch(r"[\w-]+", value) else json.dumps(value[:40]) for value in values[:6]]
    listed = ",".join(words)
    return shlex.quote(f"where.{header}={listed}" if len(words) == 1 else f"where.{header}=[{listed}]")
