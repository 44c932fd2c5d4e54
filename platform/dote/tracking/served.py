"""The pyfunc model. MLflow copies this file into each registered version, and runs it to load the policy."""

from typing import Any

import numpy as np
import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.models import set_model
from mlflow.pyfunc.model import PythonModel, PythonModelContext

from dote.core.errors import InputError
from dote.core.storage import Location
from dote.policy.store import read_policy
from dote.tracking.answers import answer


class ServedPolicy(PythonModel):
    """Maps the latest matrices, a row each and oldest first, to a table with a row for each tunnel."""

    def load_context(self, context: PythonModelContext) -> None:
        self.policy = read_policy(Location.of(context.artifacts["policy"]))
        self.columns = [">".join(pair) for pair in self.policy.pairs]

    def predict(
        self, context: PythonModelContext, model_input: pd.DataFrame, params: dict[str, Any] | None = None
    ) -> pd.DataFrame:
        """Route the input: a data frame with a column for each pair or, on the largest networks, a plain array."""
        demands_bps = model_input[self.columns] if isinstance(model_input, pd.DataFrame) else model_input
        try:
            window_bps = np.ascontiguousarray(demands_bps)[-self.policy.history :]
            return answer(self.policy, window_bps, params or {}).to_pandas()
        except InputError as error:
            raise MlflowException.invalid_parameter_value(str(error)) from error  # HTTP status 400


set_model(ServedPolicy())
