"""Released functions that each found one statement of a unit. Today `Units` weighs them all."""

from dote.formats.settings import ReadSettings
from dote.formats.tabular.headers import parse_header
from dote.formats.tabular.stated_units import IN_NAME, Stated, Units
from dote.formats.tabular.table import Table
from dote.formats.tabular.title_units import units_in
from dote.formats.tabular.units import unit_bps


def stated_unit_bps(file: str, header: str, option: str, option_bps: float | None) -> float | None:
    note = parse_header(header).note
    if not note or (option_bps and (not unit_bps(note) or note.lower() in ("kb", "mb", "gb", "tb"))):
        return None
    units = Units("demand" if option == "unit" else "capacity", ReadSettings())
    return units.settle(file, Stated(note, IN_NAME, f"column {header!r}")).scale


def title_unit_bps(table: Table, option: str) -> float | None:
    units = units_in(table.title, "demand" if option == "unit" else "capacity")
    return units[0].scale if len(units) == 1 and units[0].has_rate else None
