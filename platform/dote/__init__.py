"""Learned traffic engineering for wide-area networks."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dote import _compat
from dote.core.errors import DoteError, InputError

if TYPE_CHECKING:
    import os

    from dote.policy.policy import Policy

__version__ = "0.1.0"
__all__ = ["DoteError", "InputError", "load_policy"]

_compat.install()


def load_policy(
    source: str | os.PathLike[str], *, workspace: str | os.PathLike[str] | None = None, tracking_uri: str | None = None
) -> Policy:
    """Load a policy from a directory, a `pyarrow.fs` URI or `models:/NAME@ALIAS`.

    A `models:/` name is looked up at `tracking_uri`, or else at `$MLFLOW_TRACKING_URI`, or else in the workspace's own
    registry, which `tracking_uri="workspace"` always means.
    """
    from dote.config.common import CommonConfig
    from dote.tracking.settings import TrackingSettings
    from dote.workspace.policies import open_policy

    config = CommonConfig(workspace=str(workspace) if workspace else None, tracking=TrackingSettings(uri=tracking_uri))
    return open_policy(str(source), config)
