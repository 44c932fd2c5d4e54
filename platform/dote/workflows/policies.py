"""Opening a policy by any of the names that a user may give it."""

from __future__ import annotations

from dote.core.storage import Location
from dote.policy.policy import Policy
from dote.policy.store import read_policy
from dote.workflows.settings.common import CommonConfig


def open_policy(source: str, config: CommonConfig) -> Policy:
    return read_policy(Location.of(source))
