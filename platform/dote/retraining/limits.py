"""How a challenger's limits, costs, screening, delay and length differ from the champion's."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, get_args

from dote.policy.policy import Policy
from dote.retraining.gate import GateCheck
from dote.routing.settings import ScreenMode
from dote.tracking.limit_tags import DEFAULT_LIMITS, limit_keys, spelled_limits

_ADVICE = "If that is meant, run `dote retrain` again with gate.new_limits=true"


@dataclass(frozen=True)
class LimitChanges:
    """The keys that differ, with the challenger's values and the champion's."""

    ours: dict[str, Any]
    theirs: dict[str, Any]

    @classmethod
    def of(cls, challenger: Policy, champion: Policy) -> LimitChanges:
        ours, theirs = (
            DEFAULT_LIMITS | limit_keys(policy.decision, policy.tunnels.length) for policy in (challenger, champion)
        )
        names = [name for name in ours if ours[name] != theirs[name]]
        return cls({name: ours[name] for name in names}, {name: theirs[name] for name in names})

    def __bool__(self) -> bool:
        return bool(self.ours)

    def check(self, is_meant: bool, is_advised: bool) -> GateCheck:
        """Check that the challenger gives up none of the champion's limits, unless the operator says that it is meant.

        A refusal says how to do that. With `is_advised`, as when the challenger fails another check, a pass does too.
        """
        looser = (
            [] if is_meant else [name for name in self.ours if _is_looser(name, self.ours[name], self.theirs[name])]
        )
        advice = f". {_ADVICE}" if looser or (is_advised and not is_meant) else ""
        return GateCheck("limits", not looser, None, self._told(looser or list(self.ours)) + advice)

    def _told(self, names: list[str]) -> str:
        ours, theirs = (spelled_limits({name: keys[name] for name in names}) for keys in (self.ours, self.theirs))
        return f"it has {ours} where the champion has {theirs}"


def _is_looser(name: str, ours: Any, theirs: Any) -> bool:
    """Whether a changed key lets through routings or readings that the champion's does not."""
    if name == "length":
        return True
    if name == "screen":
        return get_args(ScreenMode).index(ours) < get_args(ScreenMode).index(theirs)
    if name == "delay":  # it would be scored on fresher data than the network has
        return bool(ours < theirs)
    if name.endswith("_cost"):  # what a lower cost does is measured by the other checks
        return not ours
    return ours is None or (theirs is not None and ours > theirs)
