"""Every rival scheme by name: whether it applies, and how it is fitted."""

from __future__ import annotations

from dote.baselines.equal import Equal
from dote.baselines.ground import Fitted, Ground
from dote.baselines.lp import LastMatrixLp
from dote.baselines.settings import RivalName
from dote.core.errors import InputError
from dote.network.tunnels import Tunnels
from dote.objectives.settings import ObjectiveName
from dote.solvers.settings import SolverName

__all__ = ["Fitted", "Ground", "fit_rival", "objection"]


def objection(
    name: RivalName, tunnels: Tunnels, objective: ObjectiveName, solver: SolverName = "auto", history: int = 12
) -> str | None:
    """Why the scheme does not apply, as a sentence that names it, or None if it does. It does no work."""
    return None if name in ("last", "equal") else f"{name} is not available"


def fit_rival(name: RivalName, ground: Ground) -> Fitted:
    """Raises InputError where there is an objection."""
    if reason := objection(name, ground.tunnels, ground.objective, ground.solver, ground.history):
        raise InputError(reason)
    if name == "last":
        return Fitted(LastMatrixLp(ground.tunnels, ground.objective, ground.solver), 0.0, True, "")
    return Fitted(Equal(ground.tunnels, ground.objective), 0.0, False, "")
