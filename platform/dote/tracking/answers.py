"""The served model's parameters, and the table that it answers with."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from dote.core.arguments import checked_choice
from dote.core.errors import InputError
from dote.network.failures import parse_link
from dote.policy.policy import Policy
from dote.routing.routing import Routing, with_weights
from dote.routing.settings import ScreenMode


def answer_columns(policy: Policy) -> dict[str, str]:
    """Return the columns of every answer, each with MLflow's name of its type."""
    columns = {"source": "string", "target": "string", "path": "string", "split": "double"}
    columns |= {"cap_bps": "double"} if policy.objective.has_caps else {}
    return columns | ({"weight": "long"} if policy.decision.operable.weights else {})


def answer(policy: Policy, window_bps: ArrayLike, params: Mapping[str, Any]) -> pa.Table:
    """Route a window. A parameter that is empty text is unset, since MLflow has no other way to leave one out."""
    if params.get("screen"):
        screen = checked_choice("screen", params["screen"], ScreenMode)
        policy = replace(policy, decision=replace(policy.decision, screen=screen))
    routing = policy.route(
        window_bps,
        [parse_link(policy.topology, str(link)) for link in params.get("failed", ())],
        previous=_previous(params["previous"]) if params.get("previous") else None,
        fallback=bool(params.get("fallback")),
        last_time=params.get("last_time") or None,
        max_age=params.get("max_age") or None,
    )
    table = with_weights(routing.to_arrow(), policy.decision.operable.weights)
    return _with_suspects(table, routing) if routing.suspects else table


def _previous(text: str) -> pa.Table:
    """Read an earlier answer's rows. They name their paths, so those of another version cannot be misread."""
    try:
        rows = json.loads(text)
        return pa.table({name: [row[name] for row in rows] for name in ("path", "split")}).append_column(
            "fallback", pa.array([bool(row.get("fallback")) for row in rows], pa.bool_())
        )
    except (ValueError, TypeError, KeyError, OverflowError, pa.ArrowException) as error:
        wanted = 'the rows of an earlier answer as JSON text, such as [{"path": "A>B", "split": 1}]'
        raise InputError(f"previous must be {wanted} ({type(error).__name__}: {error})") from None


def _with_suspects(table: pa.Table, routing: Routing) -> pa.Table:
    """Mark each row with the kinds of fault that its pair's readings may have, and whether any were replaced."""
    kinds: dict[str, set[str]] = {}
    replaced: set[str] = set()
    for suspect in routing.suspects:
        for pair in suspect.pairs:
            kinds.setdefault(pair, set()).add(suspect.kind)
        replaced.update(suspect.pairs if suspect.replaced else ())
    pairs = pc.binary_join_element_wise(table["source"], table["target"], ">")
    places = pc.index_in(pairs, pa.array(list(kinds), pa.string()))
    texts = pa.array([",".join(sorted(found)) for found in kinds.values()], pa.string())
    marks = pa.array([pair in replaced for pair in kinds], pa.bool_())
    table = table.append_column("suspect", texts.take(places).fill_null(""))
    return table.append_column("replaced", marks.take(places).fill_null(False))
