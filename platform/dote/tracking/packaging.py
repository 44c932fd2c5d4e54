"""A policy as an MLflow pyfunc model: from code, with no pickle."""

from __future__ import annotations

import tempfile
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from dote.core.storage import Location
from dote.policy.policy import Policy
from dote.policy.store import save_policy
from dote.tracking.answers import answer_columns
from dote.tracking.client import prepare_environment

POLICY_FOLDER = "artifacts/policy"
# dote is not among them: it is on no package index, so that name would install a stranger's code. Its source is
# copied into the model instead.
_LIBRARIES = "mlflow", "numba", "numpy", "pandas", "pyarrow", "pydantic", "safetensors", "scipy", "torch"
# MLflow checks named columns one by one, which takes seconds a request on the largest networks.
MOST_NAMED_PAIRS = 5000
_PACKAGE = Path(__file__).resolve().parents[1]


def save_model(policy: Policy, folder: Path) -> None:
    prepare_environment()
    from mlflow import pyfunc

    with tempfile.TemporaryDirectory() as scratch:
        save_policy(policy, Location.of(scratch) / "policy")
        signature, example = _interface(policy)
        pyfunc.save_model(
            str(folder),
            python_model=str(Path(__file__).with_name("served.py")),
            artifacts={"policy": str(Path(scratch, "policy"))},
            code_paths=[str(_PACKAGE)],
            signature=signature,
            input_example=example,
            # A local label, as in 2.13.0+cpu, names a build that the usual index does not have.
            pip_requirements=[f"{name}=={version(name).partition('+')[0]}" for name in _LIBRARIES],
            metadata={"history": policy.history, "objective": str(policy.objective), "demand_unit": "bit/s"},
        )


def _interface(policy: Policy) -> tuple[Any, Any]:
    """Return the signature and an input example. The example is even demand, so no real traffic is published."""
    import pandas as pd
    from mlflow.models import ModelSignature
    from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema, TensorSpec

    names = [">".join(pair) for pair in policy.pairs]
    example = np.full((policy.history, len(names)), np.median(policy.topology.capacity_bps) / len(names))
    is_named = len(names) <= MOST_NAMED_PAIRS
    inputs: list[Any] = (
        [ColSpec("double", name) for name in names] if is_named else [TensorSpec(example.dtype, (-1, len(names)))]
    )
    outputs: list[Any] = [ColSpec(kind, name) for name, kind in answer_columns(policy).items()]
    params = [
        ParamSpec("failed", "string", [], (-1,)),
        ParamSpec("fallback", "boolean", False),
        *(ParamSpec(name, "string", "") for name in ("previous", "screen", "last_time", "max_age")),
    ]
    signature = ModelSignature(Schema(inputs), Schema(outputs), ParamSchema(params))
    return signature, pd.DataFrame(example, columns=names) if is_named else example
