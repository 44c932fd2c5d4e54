"""The files of the ROADEF 2026 challenge that lie beside its network, which is node-link JSON."""

from __future__ import annotations

from typing import Any

from dote.formats.files.sources import Source, Unrecognised
from dote.formats.reading import note_format
from dote.formats.settings import ReadSettings

_NAMES = {"s": "source", "t": "target", "v": "demand"}


def with_roadef_names(source: Source, content: Any, kind: str, options: ReadSettings) -> Any:
    """Spell out the names in its demands, whose `t` is the target and not the time. Other content stays as it is."""
    match content:
        case {"max_segments": _, "interventions": list()}:
            cause = "is a ROADEF 2026 scenario, whose interventions and budgets are not read"
            raise Unrecognised.at(source.name, None, cause)
        case {"demands": [_, *_] as demands} if all(map(_is_demand, demands)):
            if kind != "demands":
                raise source.other("holds ROADEF 2026 demands, and nothing else")
            _check(source, demands, content.get("num_time_slots"), options)
            note_format(source.name, "ROADEF 2026 demands")
            return content | {"demands": [{_NAMES.get(key, key): each[key] for key in each} for each in demands]}
    return content


def _is_demand(item: Any) -> bool:
    return isinstance(item, dict) and item.keys() >= _NAMES.keys() and isinstance(item["v"], list)


def _check(source: Source, demands: list[dict[str, Any]], slots: object, options: ReadSettings) -> None:
    if options.node_names != "id" and all(str(demand["s"]).isdigit() for demand in demands):
        raise source.error(None, "ROADEF 2026 demands give their nodes by id, not by name. Set node_names=id")
    expected = str(len(demands[0]["v"]) if slots is None else slots)
    for i, demand in enumerate(demands):
        if str(len(demand["v"])) != expected:
            raise source.error(f"demands[{i}]", f"has {len(demand['v'])} values for {expected[:20]} time slots")
