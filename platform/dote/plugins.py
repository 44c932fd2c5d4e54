"""All that a plug-in needs, in one place. A name is imported when it is first used, so a format loads no PyTorch."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dote.baselines.kind import BaselineKind
from dote.core.settings import key, settings
from dote.models.kind import Footprint, ModelKind, ModelSettings
from dote.routing.objective import Objective

if TYPE_CHECKING:
    from dote.baselines.fitting import FitInputs, FittedBaseline
    from dote.baselines.lp import ForecastLp
    from dote.baselines.scheme import Baseline
    from dote.formats.files.input_file import InputFile
    from dote.formats.kind import FileFormat
    from dote.models.base import Model
    from dote.models.tunnel_ops import TunnelOps
    from dote.network.tunnels import Tunnels
    from dote.routing.routing import Routing, fill_spare_capacity

__all__ = [
    "Baseline",
    "BaselineKind",
    "FileFormat",
    "FitInputs",
    "FittedBaseline",
    "Footprint",
    "ForecastLp",
    "InputFile",
    "Model",
    "ModelKind",
    "ModelSettings",
    "Objective",
    "Routing",
    "TunnelOps",
    "Tunnels",
    "fill_spare_capacity",
    "key",
    "settings",
]
_MODULES = {
    "Baseline": "baselines.scheme",
    "FileFormat": "formats.kind",
    "FitInputs": "baselines.fitting",
    "FittedBaseline": "baselines.fitting",
    "ForecastLp": "baselines.lp",
    "InputFile": "formats.files.input_file",
    "Model": "models.base",
    "Routing": "routing.routing",
    "TunnelOps": "models.tunnel_ops",
    "Tunnels": "network.tunnels",
    "fill_spare_capacity": "routing.routing",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"dote.{_MODULES[name]}"), name)
