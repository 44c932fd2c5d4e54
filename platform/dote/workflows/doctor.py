"""`dote doctor`: check that the configured cluster, storage and MLflow can run a training."""

from __future__ import annotations

from dataclasses import dataclass

from dote.cluster.runtime import ray_runtime
from dote.config.workspace import DoctorConfig
from dote.core.errors import DoteError, InputError, first_few
from dote.doctor.check import DRIVER, Check
from dote.doctor.nodes import node_checks
from dote.doctor.tracking import mlflow_check
from dote.workspace.workspace import Workspace

_RAY_REMEDY = "Start the cluster, and run this on one of its nodes with the same versions of Python and Ray"


@dataclass(frozen=True)
class DoctorResult:
    """The checks, and an `error` that names the failed ones, if there are any."""

    checks: list[Check]
    error: str | None


def doctor(config: DoctorConfig) -> DoctorResult:
    workspace, cluster, checks = Workspace.of(config), config.cluster, list[Check]()
    try:
        with ray_runtime(cluster):
            uses_gpus, is_embedded = cluster.gpus_per_worker != 0, not cluster.address
            checks += node_checks(workspace.storage, config.solver, uses_gpus, is_embedded, config.timeout_s)
    except InputError:
        raise
    except DoteError as error:
        checks.append(Check("ray", DRIVER, "failed", str(error), _RAY_REMEDY))
    checks.append(mlflow_check(workspace.mlflow, workspace.experiment))
    failed = [f"{check.check} ({check.place})" for check in checks if check.status == "failed"]
    return DoctorResult(
        checks, f"{len(failed)} of {len(checks)} checks failed: {first_few(failed)}" if failed else None
    )
